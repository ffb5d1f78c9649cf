"""Numbers as callers give them."""

from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from .errors import DataError, LagflowError


def is_masked(given: object) -> TypeGuard[NDArray[np.generic]]:
    """``numpy.ma`` takes a while to import, so it is asked only about a subclass of ``ndarray``."""
    return isinstance(given, np.ndarray) and type(given) is not np.ndarray and isinstance(given, np.ma.MaskedArray)


def as_floats(name: str, given: object, error: type[LagflowError]) -> NDArray[np.float64]:
    """Real numbers as float64, with ``None`` and masked entries as NaN. Text, dates and complex numbers are refused."""
    if type(given) is np.ndarray and given.dtype == np.float64:
        return given
    if isinstance(given, list | tuple) and any(map(is_masked, given)):
        given = [as_floats(name, row, error) for row in given]
    try:
        array = np.asarray(given)
        text = array.dtype.kind == "O" and any(isinstance(entry, str | bytes) for entry in array.flat)
        if array.dtype.kind not in "biufO" or text:
            found = "text" if text or array.dtype.kind in "US" else array.dtype
            raise error(f"{name} must hold real numbers, but it holds {found}")
        array = array.astype(np.float64, copy=False)
    except LagflowError:
        raise
    except (ValueError, TypeError, OverflowError):
        raise error(f"{name} must hold real numbers, in rows of equal length") from None
    return np.where(np.ma.getmaskarray(given), np.nan, array) if is_masked(given) else array


def as_list(given: object) -> list[object]:
    """The entries of a collection, or else the one thing that was given. A text is one thing."""
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def symmetrised(matrix: NDArray[np.float64]) -> NDArray[np.float64]:
    """The mean of a matrix, or each of a stack, and its transpose. Halving first cannot overflow."""
    return np.asarray(matrix / 2 + matrix.mT / 2)


def as_count(name: str, given: object, least: int = 0, most: float = np.inf, otherwise: str = "") -> int:
    """A count that a caller gave. ``otherwise`` goes on the refusal's sentence, to say what else is allowed."""
    is_whole = not isinstance(given, bool) and (not isinstance(given, float) or given.is_integer())
    if isinstance(given, int | np.integer | float) and is_whole and least <= int(given) <= most:
        return int(given)
    span = f", {least} or more" if most == np.inf else f" from {least} to {most:,}"
    raise DataError(f"{name} must be a whole number{span}{otherwise}, but it is {given!r}")


def first_true(mask: NDArray[np.bool_]) -> Any:
    """The place of the first true entry, or None: a number in a flat array, and else a tuple."""
    if not mask.any():
        return None
    where = tuple(map(int, np.unravel_index(mask.argmax(), mask.shape)))
    return where[0] if mask.ndim == 1 else where
