PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test test-slow lint test-tools

demo: .venv/.runtime
	$(BIN)/linkfit demo

test: .venv/.dev
	$(BIN)/pytest --numprocesses 2 -m "not slow"

# Prefect's SQLite is now and then locked just as its UI sends a click, so a failure gets one rerun.
test-slow: .venv/.dev test-tools
	$(BIN)/pytest -m slow || $(BIN)/pytest -m slow --last-failed --last-failed-no-failures all

# Debian's packages have the same names as these commands.
MISSING = $(strip $(foreach tool,chromium strace,$(if $(shell command -v $(tool)),,$(tool))))
APT = $(if $(filter 0,$(shell id -u)),,sudo) env DEBIAN_FRONTEND=noninteractive apt-get -qq

test-tools:
	$(if $(MISSING),$(APT) update && $(APT) install --no-install-recommends $(MISSING))

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=src $(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "linkfit needs Python 3.11 or later. Name one with PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable ".[dev]"
	touch $@ .venv/.runtime
