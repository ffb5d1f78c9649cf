"""The errors and warnings that a user can cause."""

import difflib
from collections.abc import Iterable


class LagflowError(Exception):
    """Base of every error that bad input can cause. The message names the place and the cause.

    Examples
    --------
    >>> try:
    ...     lf.smooth(lf.Model(1, 1, 1, 1), ["high"])
    ... except lf.LagflowError as error:
    ...     print(error)
    z must hold real numbers, but it holds text
    """


class DiagramError(LagflowError, ValueError):
    """A diagram that cannot be read, wired or scheduled.

    Examples
    --------
    >>> lf.load('ladder')
    Traceback (most recent call last):
    lagflow.support.errors.DiagramError: there is no shipped diagram 'ladder'...
    """


class ModelError(LagflowError, ValueError):
    """A model whose matrices are invalid, or that does not suit the job.

    Examples
    --------
    >>> lf.Model(A=1, H=1, Q=-1, R=1)
    Traceback (most recent call last):
    lagflow.support.errors.ModelError: Q is not a covariance...
    """


class DataError(LagflowError, ValueError):
    """Measurements, options or files that cannot be used.

    Examples
    --------
    >>> lf.smooth(lf.Model(1, 1, 1, 1), [1, 2], lag=-1)
    Traceback (most recent call last):
    lagflow.support.errors.DataError: lag must be a whole number...
    """


class TableOptionError(DataError):
    """A table that cannot be read with the options given. The message may name them, as the command's flags."""


class SimulationError(LagflowError, ArithmeticError):
    """A run that could not go on: a value overflowed, or a diagram's own requirement failed.

    Examples
    --------
    >>> try:
    ...     lf.smooth(lf.Model(A=1e200, H=1, Q=1, R=1, P0=1), [1, 2, 3], lag=0)
    ... except lf.SimulationError as error:
    ...     print(error)
    riccati.yaml:...overflowed at step 1...
    """


class Overflow(SimulationError):
    """A value became infinite."""


class UnmetRequirement(SimulationError):
    """A requirement of a diagram failed in a run. Whoever knows what the steps stand for may name the place better."""

    def __init__(self, step: int, cause: str) -> None:
        super().__init__(step, cause)
        self.step, self.cause = step, cause

    def __str__(self) -> str:
        return f"at step {self.step}: {self.cause}"


class LagflowWarning(UserWarning):
    """A result that was computed as asked but may not be usable.

    Examples
    --------
    Make every such warning an error:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=lf.LagflowWarning):
    ...     lf.smooth(lf.Model(0.9, 1, 1, 1, P0=1), [1, 2], lag=3, structure="meditch")
    Traceback (most recent call last):
    lagflow.support.errors.LagflowWarning: meditch, lag 3 is unstable...
    """


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence to append to an error about an unknown name: the nearest known one, or a short list."""
    choices = sorted(known)
    by_case = {choice.casefold(): choice for choice in choices}
    if close := difflib.get_close_matches(str(name).casefold(), by_case, n=1):
        return f" Did you mean {by_case[close[0]]!r}?"
    return f" Choose from: {', '.join(choices)}." if 0 < len(choices) <= 30 else ""
