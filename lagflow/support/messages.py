"""Messages that suit their reader, who has called a function or run a command."""

import sys
import warnings
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from types import FrameType

from .errors import LagflowWarning

NARRATOR: ContextVar[Callable[[str], None] | None] = ContextVar("narrator", default=None)
"""While a command runs, what prints its remarks."""


def spelled(in_python: str, in_command: str) -> str:
    """One of two wordings, such as ``dt`` and ``--dt``."""
    return in_python if NARRATOR.get() is None else in_command


def option(name: str) -> str:
    return spelled(name, "--" + name.replace("_", "-"))


def remark(message: str, or_warn: bool = False) -> None:
    """Tell of a choice that was made for the user. In Python the result shows it, so by default nothing is said."""
    if narrator := NARRATOR.get():
        narrator(message)
    elif or_warn:
        warn(message)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    """Warn at the line that called into lagflow."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("lagflow."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LagflowWarning, stacklevel=level)


def diagram_name(name: str, quoted: bool = False) -> str:
    """What a sentence calls a diagram, which may have neither a name nor a title."""
    if not name:
        return "the diagram"
    return repr(name) if quoted else name


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table whose rows are a name, any figures and a remark. The first row has every column."""
    full = [row for row in table if len(row) == len(table[0])]
    names, widths = max(len(row[0]) for row in table), [max(map(len, column)) for column in zip(*full, strict=True)]
    return ["  ".join([row[0].ljust(names), *map(str.rjust, row[1:-1], widths[1:]), row[-1]]).rstrip() for row in table]
