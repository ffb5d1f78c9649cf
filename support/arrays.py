"""Numbers as callers give them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import LagflowError


def as_floats(name: str, given: Any, error: type[LagflowError]) -> NDArray[np.float64]:
    """Real numbers as float64, with ``None`` and masked entries as NaN. Text, dates and complex numbers are refused."""
    if isinstance(given, list | tuple) and any(isinstance(row, np.ma.MaskedArray) for row in given):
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
    return np.where(np.ma.getmaskarray(given), np.nan, array) if isinstance(given, np.ma.MaskedArray) else array
