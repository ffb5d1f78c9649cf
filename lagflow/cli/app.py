"""Choosing the command, and turning errors and warnings into messages and exit codes."""

import atexit
import gc
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, NoReturn, TextIO

import typer

from lagflow.support.errors import LagflowError, LagflowWarning
from lagflow.support.safe_writing import is_closed_pipe
from lagflow.support.version import __version__

COMMANDS = (
    "smooth",
    "fit",
    "run",
    "simulate",
    "compare",
    "lag",
    "check",
    "verify",
    "response",
    "render",
    "edit",
    "export",
    "list",
    "schema",
)
"""Each is the function ``command`` in the module of that name under ``commands``."""

BAD_INPUT, INTERNAL_ERROR, INTERRUPTED = 2, 70, 130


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

    Exit codes: 0 success, 1 check or verify found a fault, or compare no structure, 2 bad input.
    """


def build(names: Sequence[str] = COMMANDS) -> typer.Typer:
    from .flag_groups import with_groups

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

    def show(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if issubclass(category, LagflowWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            usual(message, category, filename, lineno, file, line)

    _let_any_text_out()
    try:
        if arguments == ["--version"]:
            print(f"lagflow {__version__}")
            sys.exit(0)
        # Importing only the chosen command keeps start-up short.
        app = build([arguments[0]] if arguments and arguments[0] in COMMANDS else COMMANDS)
        with warnings.catch_warnings():
            warnings.simplefilter("default", LagflowWarning)
            warnings.showwarning = show
            try:
                app(arguments, prog_name="lagflow")
            finally:
                sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except SystemExit as stop:
        # Typer ends a closed pipe with 1, which here would mean an unstable diagram.
        if not is_closed_pipe(stop.__context__):
            raise
    except (LagflowError, MemoryError, OSError) as error:
        if not is_closed_pipe(error):
            print(f"error: {_cause(error)}", file=sys.stderr)
            _drop_unwritten()
            sys.exit(BAD_INPUT)
    except Exception:
        traceback.print_exc()
        sys.exit(INTERNAL_ERROR)
    _drop_unwritten()
    sys.exit(0)


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return f"out of memory. {error}".strip()
    if isinstance(error, OSError):
        return f"{error.filename or 'cannot write to standard output'}: {error.strerror or error}"
    return str(error)


def _let_any_text_out() -> None:
    """A redirected output is UTF-8, like our files. A terminal shows an escape for a character that it lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")


def _drop_unwritten() -> None:
    """Python would try again at its exit, print the error and change the exit code."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
