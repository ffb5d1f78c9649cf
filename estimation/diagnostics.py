"""What was smoothed, and whether the model suits it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..blocks.symbolic.operations import Array
from ..support.messages import counted
from .passes.jobs import Job

FEWEST = 10
CHANCE = 3.3
"""Standard errors that chance exceeds once in a thousand times."""
SIZE, CORRELATION = 1.25, 0.2
"""Smaller faults are not reported, however many rows make them certain."""


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """Counts of the rows, and a test of the model. Printed, it is the summary of ``lagflow smooth``.

    An innovation is a measurement less its forecast. If the model is right, the innovations, counted in standard
    deviations, have a root mean square of one and no correlation from row to row.

    Attributes
    ----------
    rows, gaps : int
        The rows of data, and the entries that are missing in them.
    lag : int or None
        The lag that was used.
    measurements : tuple of str
        The names of the m measurements.
    rejected : int or None
        The entries that the gate left out, if there was one.
    late, dropped : int
        In a stream, the rows that came late and were put in their place, and those that came too late for that.

    Examples
    --------
    >>> z = np.random.default_rng(0).normal(0, 3, 500)
    >>> report = lf.smooth(lf.Model(A=0, H=1, Q=0, R=1, P0=0), z).diagnostics()
    >>> report.fits, report.size.round().tolist()
    (False, [3.0])
    """

    rows: int
    gaps: int
    lag: int | None
    measurements: tuple[str, ...]
    rejected: int | None
    late: int
    dropped: int
    _sums: Array | None
    """For each measurement: how often it was seen, rejected and judged, the sum of squares and the lag-1 product."""

    def _ratio(self, top: int, bottom: int) -> Array:
        sums = np.zeros((len(self.measurements), 5)) if self._sums is None else self._sums
        return np.asarray(sums[:, top] / np.where(sums[:, bottom] > 0, sums[:, bottom], np.nan))

    @property
    def size(self) -> Array:
        """The root mean square of each measurement's innovations, of shape (m,)."""
        return np.sqrt(self._ratio(3, 2))

    @property
    def correlation(self) -> Array:
        """That of each measurement's innovations from one row to the next, of shape (m,)."""
        return self._ratio(4, 3)

    @property
    def fits(self) -> bool | None:
        """Whether the innovations are as the model expects, or None if there are too few to tell."""
        faults = self._faults()
        return not any(faults.values()) if faults else None

    def _faults(self) -> dict[str, str]:
        """For each measurement that has enough innovations, what is wrong with them."""
        counts = () if self._sums is None else self._sums[:, 2]
        figures = zip(self.measurements, counts, self.size, self.correlation, strict=False)
        return {name: _fault(count, *rest) for name, count, *rest in figures if count >= FEWEST}

    def __repr__(self) -> str:
        parts = [counted(self.rows, "row"), counted(self.gaps, "gap")]
        if self.rejected is not None:
            parts.append(f"{self.rejected:,} rejected")
        parts += [f"{count:,} {what}" for what, count in (("late", self.late), ("too late", self.dropped)) if count]
        if self._sums is not None:
            parts += [f"nothing in {self.measurements[i]}" for i in np.flatnonzero(self._sums[:, 0] == 0)]
        text = ", ".join([*parts, "whole interval" if self.lag is None else f"lag {self.lag}"])
        if self._sums is None:
            return text
        if self.fits is None:
            return f"{text}; too few innovations to judge the model"
        if not self.fits:
            faults = "".join(f"\n  {name}: {fault}" for name, fault in self._faults().items() if fault)
            return f"{text}; the innovations do not fit the model, so the standard deviations may mislead{faults}"
        count, sum_of_squares = self._sums[self._sums[:, 2] >= FEWEST, 2:4].sum(axis=0)
        return f"{text}; the innovations fit the model: {math.sqrt(sum_of_squares / count):.2f} times the expected size"


def _fault(count: float, size: float, correlation: float) -> str:
    if not size:
        return "all zero"
    faults = []
    if abs(math.log(size)) > max(CHANCE / math.sqrt(2 * count), math.log(SIZE)):
        faults.append(f"{size:.3g} times the expected size")
    if abs(correlation) > max(CHANCE / math.sqrt(count), CORRELATION):
        faults.append(f"correlated from row to row ({correlation:.2f})")
    return " and ".join(faults)


@dataclass
class Counts:
    rows: int = 0
    gaps: int = 0
    late: int = 0
    dropped: int = 0

    def add(self, z: Array) -> None:
        self.rows += len(z)
        self.gaps += int(np.isnan(z).sum())

    def diagnostics(self, job: Job, names: Sequence[str], sums: Array | None) -> Diagnostics:
        """``sums`` is the total of the estimator diagram's output ``tally``."""
        rejected = int(sums[:, 1].sum()) if job.is_gated and sums is not None else None
        return Diagnostics(self.rows, self.gaps, job.lag, tuple(names), rejected, self.late, self.dropped, sums)
