"""The statistics of the rows read so far, by which a footer such as ``Total,48`` is told from a row."""

import re
from array import array
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from statistics import multimode

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_STATISTICS: dict[str, Callable[[Floats], list[float]]] = {
    r"sd|std|st\.? ?dev|standard deviation": lambda x: [x.std(), x.std(ddof=1)],
    "var|variance": lambda x: [x.var(), x.var(ddof=1)],
    "max|maximum": lambda x: [x.max()],
    "min|minimum": lambda x: [x.min()],
    "mean|average|avg|ave|mittel|mittelwert|moyenne|promedio": lambda x: [x.mean()],
    "count|anzahl": lambda x: [len(x)],
    (_TOTAL := r"(?:sub)?totaa?l[es]?|sum|summe|(?:ins)?gesamt\w*"): lambda x: [x.sum()],
    "^range": lambda x: [np.ptp(x)],
    "rms": lambda x: [np.sqrt(np.mean(x**2))],
    "median|50%": lambda x: [float(np.median(x))],
    "25%": lambda x: [np.quantile(x, 0.25), np.quantile(x, 0.25, method="weibull")],
    "75%": lambda x: [np.quantile(x, 0.75), np.quantile(x, 0.75, method="weibull")],
    "mode": lambda x: multimode(x.tolist()) if len(set(x.tolist())) < len(x) else [],
    "summary|statistics": lambda x: [],
}
"""The words for each, and its value under each usual definition."""
STATISTIC, TOTAL = (
    re.compile(rf"(?im)(?<![^\W_])(?:({words}))(?![^\W_])") for words in (")|(".join(_STATISTICS), _TOTAL)
)
_KEPT_NUMBERS = 2**21
SECTION_ROWS = 5
"""The fewest rows whose sum is evidence by itself. Fewer small integers may add up by chance."""


class RowStatistics:
    """``spellers`` give a cell of each column that is read in the spelling of `float`, with NaN for no number."""

    def __init__(self, spellers: Mapping[int, Callable[[str], str]]) -> None:
        self.rows = self.section = 0
        """A total may be that of the rows from the ``section`` on."""
        self._spellers, self._kept = spellers, array("d")

    @property
    def is_complete(self) -> bool:
        """False for a table that is too long to be kept."""
        return self.rows * len(self._spellers) <= _KEPT_NUMBERS

    def add(self, values: Floats) -> None:
        self.rows += len(values)
        self._kept.frombytes(values.tobytes() if self.is_complete else b"")

    def confirm(self, label: str, cells: list[str]) -> bool | None:
        """Whether a line's numbers are the statistic that it names, to the digits shown. ``None`` if it has none."""
        if self.rows < 2 or not self.is_complete:
            return False
        functions = [list(_STATISTICS.values())[(found.lastindex or 0) - 1] for found in STATISTIC.finditer(label)]
        agrees = []
        for column, cell in self._columns(cells):
            sections = [part[~np.isnan(part)] for part in (column, column[self.section :])]
            values = [value for part in sections if len(part) > 1 for each in functions for value in each(part)]
            unit = float(f"1e{Decimal(cell).as_tuple().exponent}")
            unit *= 1 + np.sqrt(self.rows) * (unit < 1 and bool(TOTAL.search(label)))  # The rows may be rounded too.
            agrees.append(np.isclose(values, float(cell), rtol=1e-9, atol=unit / 2).any())
        # A row of totals may give some columns as means or shares, and no sum agrees by chance.
        return (any if TOTAL.search(label) else all)(agrees) if agrees else None

    def ends_in_totals(self) -> bool:
        """Whether the last row is the sum of those above it, whatever its label and language."""
        rows = np.array(self._kept).reshape(-1, len(self._spellers))
        if not (self.is_complete and len(rows) > SECTION_ROWS and rows[:-1].any(axis=1).sum() > 2):
            return False
        return bool(np.isclose(np.nansum(rows[:-1], axis=0), rows[-1], rtol=1e-9, atol=0).all())

    def holds_greatest(self, cells: list[str]) -> bool:
        return not any((column > float(cell)).any() for column, cell in self._columns(cells))

    def _columns(self, cells: list[str]) -> Iterator[tuple[Floats, str]]:
        """Each in which a line has a number, with that number."""
        columns = np.array(self._kept).reshape(-1, len(self._spellers)).T
        for column, (index, spell) in zip(columns, self._spellers.items(), strict=True):
            if index < len(cells) and np.isfinite(float(cell := spell(cells[index]))):
                yield column, cell
