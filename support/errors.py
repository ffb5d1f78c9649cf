"""The errors and warnings that a user can cause."""

import difflib
from collections.abc import Iterable


class LagflowError(Exception):
    """Base of every error that bad input can cause. The message names the place and the cause."""


class DiagramError(LagflowError, ValueError):
    """A diagram that cannot be read, wired or scheduled."""


class ModelError(LagflowError, ValueError):
    """A model whose matrices are invalid, or that does not suit the job."""


class DataError(LagflowError, ValueError):
    """Measurements, options or files that cannot be used."""


class SimulationError(LagflowError, ArithmeticError):
    """A run that could not go on: a value overflowed, or a diagram's own requirement failed."""


class LagflowWarning(UserWarning):
    """A result that was computed as asked but may not be usable."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence to append to an error about an unknown name: the nearest known one, or a short list."""
    choices = sorted(known)
    by_case = {choice.casefold(): choice for choice in choices}
    if close := difflib.get_close_matches(name.casefold(), by_case, n=1):
        return f" Did you mean {by_case[close[0]]!r}?"
    return f" Choose from: {', '.join(choices)}." if 0 < len(choices) <= 30 else ""
