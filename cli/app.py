"""Choosing the command, and turning errors and warnings into messages and exit codes."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from ..support.errors import LagflowError, LagflowWarning
from ..support.version import __version__

COMMANDS = ("smooth", "fit", "run", "simulate", "lag", "check", "response", "render", "export", "list", "schema")
"""Each is the function ``command`` in the module of that name under ``commands``."""

BAD_INPUT, INTERRUPTED = 2, 130


def _version(wanted: bool) -> None:
    if wanted:
        print(f"lagflow {__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Kalman smoothers as block diagrams.

    Start with: lagflow smooth DATA.csv --model velocity --time COLUMN

    Exit codes: 0 success, 1 check found a marginal or unstable realization, 2 bad input.
    """


def build(names: Sequence[str] = COMMANDS) -> typer.Typer:
    from .groups import with_groups

    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_overview)
    for name in names:
        app.command(name)(with_groups(import_module(f".commands.{name}", __package__).command))
    return app


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit."""
    if arguments is None:
        # Starting up makes many objects that live to the end, and searching them for garbage takes a tenth of a run.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **options: Any) -> None:
        if issubclass(category, LagflowWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            usual(message, category, *rest, **options)

    # Importing only the chosen command keeps start-up short.
    app = build([arguments[0]] if arguments and arguments[0] in COMMANDS else COMMANDS)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", LagflowWarning)
            warnings.showwarning = show
            app(arguments, prog_name="lagflow")
    except LagflowError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except SystemExit as stop:
        # Typer ends a closed pipe with 1, which here would mean an unstable diagram.
        if not isinstance(stop.__context__, BrokenPipeError):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(0)
