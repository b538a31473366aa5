"""The command line. Commands import what they need when called, so that --help is quick."""

import gc
import sys
from importlib import import_module
from io import TextIOWrapper
from pkgutil import iter_modules
from typing import Annotated

import typer

from linkfit import __version__
from linkfit.errors import InputError, LinkfitError
from linkfit.flows.cli import commands

OBJECTS_BETWEEN_COLLECTIONS = 50_000

# Plain help, because loading rich would double the time that --help takes.
app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for name in (module.name for module in iter_modules(commands.__path__)):
    app.command()(getattr(import_module(f"{commands.__name__}.{name}"), name))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"linkfit {__version__}")
        raise typer.Exit


@app.callback()
def linkfit(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Link files that share no key, and fit models that account for false links."""


def main() -> None:
    # The libraries make a million lasting objects. At the usual 700, a sixth of a small run is
    # spent looking through them for garbage.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    if isinstance(sys.stdout, TextIOWrapper):
        # Cron's locale and Windows pipes cannot encode λ, or a column name with an accent.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="linkfit")
    except (LinkfitError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        sys.exit("Error: this machine has too little free memory for the study.")
    finally:
        gc.freeze()
