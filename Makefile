PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test test-slow test-bounds lint test-tools

demo: .venv/.runtime
	$(BIN)/linkfit demo

test: .venv/.dev
	$(BIN)/pytest --numprocesses 2 -m "not slow and not long"

test-slow: .venv/.dev test-tools
	$(BIN)/pytest --numprocesses 2 -m "long and not slow"
	$(BIN)/pytest -m slow

# The quick and the long tests with every dependency at its lower bound, and the results read by DuckDB 1.0.0.
BOUNDS ?= .venv-bounds
test-bounds:
	$(PYTHON) -m venv --clear $(BOUNDS)
	$(BOUNDS)/bin/python tests/bounds/lowest.py > $(BOUNDS)/lowest.txt
	$(BOUNDS)/bin/python -m pip install --quiet --constraint $(BOUNDS)/lowest.txt --editable ".[dev]"
	$(BOUNDS)/bin/python -m pip install --quiet --no-deps --target $(BOUNDS)/oldest duckdb==1.0.0
	OLDEST_DUCKDB=$(abspath $(BOUNDS))/oldest $(BOUNDS)/bin/pytest -m "not slow" $(PYTEST_OPTIONS)

# Debian's packages have the same names as these commands, but for PostgreSQL's.
MISSING = $(strip $(foreach tool,chromium strace,$(if $(shell command -v $(tool)),,$(tool))) \
	$(if $(shell command -v initdb)$(wildcard /usr/lib/postgresql/*/bin/initdb),,postgresql))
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
