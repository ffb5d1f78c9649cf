"""Numbers such as -999 that stand for a missing value. They are pointed out, and never dropped unasked."""

import math
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

_NINES = re.compile(r"-?9{2,}(?:\.9*)?|-9\.9+|-?[78]{4,}(?:\.[78]*)?|-(?:777|888)(?:\.[78]*)?|-?9{3,}[08]")
_INTEGER_ENDS = frozenset({-128, -127, -32768, -32767, 32767, 65535, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1})
_HUGE = 1e20
"""The fill values of netCDF, and the overloads of meters, start here."""


def _spelling(value: float) -> str | None:
    """As the file has it, even if that holds 32-bit numbers. ``None`` for a number that is no usual marker."""
    if abs(value) >= _HUGE:
        return repr(value)
    text = f"{value:.7g}" if abs(value) < 1e5 and float(np.float32(value)) == value else f"{value:.15g}"
    return text if value in _INTEGER_ENDS or _NINES.fullmatch(text) else None


class MarkerWatch:
    """Follows one column for a usual marker that lies far from all the other values."""

    def __init__(self) -> None:
        self._low, self._high, self._others = math.inf, -math.inf, 0
        self._suspects: dict[float, tuple[int, int]] = {}
        """The first line of each, and how often it has come."""
        self._named: set[float] = set()

    def markers(self, values: NDArray[np.float64], lines: NDArray[np.int64]) -> Iterator[tuple[str, int]]:
        """Each marker that these values show for the first time, with its first line."""
        if len(values) == 1 and self._low <= values[0] <= self._high and self._others >= 2:  # A stream's usual row.
            return
        for _ in range(8):
            low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
            end = next((end for end in (low, high) if abs(end) > 9 and _spelling(end)), None)
            if end is None:
                break
            where = values == end
            line, count = self._suspects.get(end, (int(lines[where.argmax()]), 0))
            if end not in self._named and len(self._named) + len(self._suspects) < 20:
                self._suspects[end] = line, count + int(where.sum())
            values = np.where(where, np.nan, values)
        if not math.isnan(low):
            self._low, self._high = min(self._low, low), max(self._high, high)
            self._others += len(values) - int(np.isnan(values).sum()) if self._others < 3 else 0
        for value, (line, count) in list(self._suspects.items()):
            if self._stands_out(value, count):
                self._named.add(value)
                del self._suspects[value]
                yield str(_spelling(value)), line

    def _stands_out(self, value: float, count: int) -> bool:
        if self._others < 2:
            return count > 2 and (value <= -99 or 999 <= value < _HUGE)
        gap, spread = max(self._low - value, value - self._high), self._high - self._low
        if value < 0 <= self._low:  # The only negative number.
            return gap > spread / 100
        return gap > max(spread / (4 if count > 1 else 0.5), abs(value) / 4)
