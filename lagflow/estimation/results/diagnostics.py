"""What was smoothed, and whether the model suits it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes.innovation_sums import MEAN_SIZE, TERMS, InnovationSums
from lagflow.estimation.passes.jobs import Job
from lagflow.models.linear import StateModel
from lagflow.support.messages import counted

from . import sensor_verdicts

FEWEST = 10
CHANCE = 1e-3
"""How often one test should fail by chance, for all the measurements together."""
SIZE, CORRELATION, TAILS, UNEVENNESS = 1.25, 0.2, 0.06, 0.15
"""Smaller faults are not reported, however many rows make them certain."""
FAR_CHANCE = 2e-9
"""That of a Gaussian value beyond six standard deviations, which is what the tally counts as far."""
MOST_WILD, MOST_JUMPS, MOST_MANOEUVRES = 0.4, 0.05, 0.25
"""Beyond these shares of the values, a robust run's exceptions are the rule. Each is ten times its prior or more."""
NAMED, NOTABLE = 3, 3.0
"""So many of a measurement's worst rows are named, if they are that many standard deviations off."""

Worst = tuple[int, float, str]
"""The number of a measurement, the size of its innovation, and where the row is."""

ADVICE = {
    "tails": "--robust (robust=True) leaves out wild values, and follows jumps",
    "spread": "--robust (robust=True) follows manoeuvres, and --std-columns (R=) gives each row its own noise",
    "own noise": "--std-columns (R=) gives each row its own noise",
    "left out": "a sensor that fails for long can be left out with --columns; if it is sound, give larger noise levels",
    "size": "noise levels that are left out are fitted, and so are a model file's by lagflow fit (lagflow.fit)",
    "lagging": "more process noise (--process-std or Q) follows the data sooner, as may another state or a season",
    "jumpy": "less process noise (--process-std or Q), or more for the sensor, smooths more",
    **sensor_verdicts.ADVICE,
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """Counts of the rows, and a test of the model. Printed, it is the summary of ``lagflow smooth``.

    An innovation is a measurement less its forecast. If the model is right, the innovations, counted in standard
    deviations, have a root mean square of one, no correlation from row to row, Gaussian tails and an even spread. A fit
    makes the first true by itself, but not the others.

    Attributes
    ----------
    rows, gaps : int
        The rows of data, and the entries that are missing in them.
    lag : int or None
        The lag that was used.
    measurements : tuple of str
        The names of the m measurements.
    rejected : int or None
        The entries that the gate left out or `robust` found wild.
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
    """A row for each measurement, with the terms of `InnovationSums`."""
    _worst: Sequence[Worst] = ()
    _is_robust: bool = False
    _sensors: Sequence[sensor_verdicts.Sensor] = field(default=(), kw_only=True)

    @property
    def _tallies(self) -> list[InnovationSums]:
        sums = np.zeros((len(self.measurements), TERMS)) if self._sums is None else self._sums
        return [InnovationSums(*row) for row in sums.tolist()]

    @property
    def size(self) -> Array:
        """The root mean square of each measurement's innovations, of shape (m,)."""
        return np.array([tally.size for tally in self._tallies])

    @property
    def correlation(self) -> Array:
        """That of each measurement's innovations from one row to the next, of shape (m,)."""
        return np.array([tally.correlation for tally in self._tallies])

    @property
    def fits(self) -> bool | None:
        """Whether the innovations are as the model expects, or None if they cannot tell."""
        if any((faults := self._faults()).values()):
            return False
        is_open = self._seeming() or any(sensor.finding == "unclear" for sensor in self._sensors)
        return True if faults and not is_open else None

    def _seeming(self) -> list[int]:
        """The measurements whose levels, though not fitted in this run, seem to allow for correlated noise."""
        tallies, given = self._tallies, {i: each for i, each in enumerate(self._sensors) if each.finding is None}
        faults = self._faults_if_white()
        return [i for i, sensor in given.items() if sensor.looks_allowed_for(tallies[i], faults.get(i, {}))]

    def _faults(self) -> dict[int, dict[str, str]]:
        """Those of `_faults_if_white` that the origin of the noise levels does not explain."""
        tallies = self._tallies
        return {
            i: self._sensors[i].faults(tallies[i], each, _exceptions(tallies[i]) if self._is_robust else {})
            for i, each in self._faults_if_white().items()
        }

    def _faults_if_white(self) -> dict[int, dict[str, str]]:
        """For each measurement that has enough innovations, what is wrong with them, by the key of its advice."""
        limit = -NormalDist().inv_cdf(CHANCE / 2 / len(self.measurements))
        faults = {i: _exceptions(tally) if self._is_robust else {} for i, tally in enumerate(self._tallies)}
        judged = {i: tally for i, tally in enumerate(self._tallies) if tally.judged >= FEWEST}
        faults |= {i: _faults(tally, limit, self._is_robust) | faults[i] for i, tally in judged.items()}
        return {i: each for i, each in faults.items() if each or i in judged}

    def _describe(self, column: int, faults: dict[str, str]) -> str:
        text = f"{self.measurements[column]}: {' and '.join(faults.values())}"
        worst = [f"{place} ({size:.1f})" for own, size, place in self._worst if own == column]
        if worst and faults.keys() & {"tails", "spread", "own noise"}:
            return f"{text}. Farthest off, in standard deviations: {', '.join(worst)}"
        return text

    def __repr__(self) -> str:
        parts = [counted(self.rows, "row"), counted(self.gaps, "gap")]
        if self.rejected is not None:
            parts.append(f"{self.rejected:,} {'weighed down' if self._is_robust else 'rejected'}")
        parts += [f"{count:,} {what}" for what, count in (("late", self.late), ("too late", self.dropped)) if count]
        if self._sums is not None:
            parts += [f"nothing in {self.measurements[i]}" for i, tally in enumerate(self._tallies) if not tally.seen]
        text = ", ".join([*parts, "whole interval" if self.lag is None else f"lag {self.lag}"])
        if self._sums is None:
            return text
        remarks = sensor_verdicts.remarks(self.measurements, self._sensors, self._seeming())
        if not (judged := self._faults()):
            return f"{text}; too few innovations to judge the model"
        if faults := {column: each for column, each in judged.items() if each}:
            # Wild values also upset the other figures, so what helps with them comes first and alone.
            keys = {key for each in faults.values() for key in (["tails"] if "tails" in each else each)}
            lines = [self._describe(*each) for each in faults.items()]
            lines += [f"To help: {advice}" for key, advice in ADVICE.items() if key in keys]
            verdict = "the innovations do not fit the model, so the standard deviations may mislead"
            return "\n  ".join([f"{text}; {verdict}", *remarks, *lines])
        if remarks:
            return "; ".join([text, *remarks])
        size = InnovationSums(*self._sums[list(judged)].sum(axis=0)).size
        return f"{text}; the innovations fit the model: {size:.2f} times the expected size"


def _exceptions(tally: InnovationSums) -> dict[str, str]:
    """What a robust run has set aside or explained away too often for the rest to vouch for the model."""
    faults = {}
    if tally.overdue:
        faults["left out"] = "a long run of values left out"
    elif tally.rejected > MOST_WILD * max(tally.seen, FEWEST):
        faults["left out"] = f"{tally.rejected / tally.seen:.0%} of the values left out"
    if tally.jumps > MOST_JUMPS * max(tally.seen, 10 * FEWEST) or tally.manoeuvres > MOST_MANOEUVRES * tally.seen:
        faults["lagging"] = (
            f"a jump or a manoeuvre at {(tally.jumps + tally.manoeuvres) / tally.seen:.0%} of the values"
        )
    return faults


def _faults(tally: InnovationSums, limit: float, is_robust: bool) -> dict[str, str]:
    """``limit`` is the standard errors that chance may explain. Each test but the first holds at any size."""
    if not tally.squares:
        return {"size": "all zero"}
    count, size, faults = tally.judged, tally.size, {}
    error = limit / math.sqrt(count)
    # The cube root of a mean square is close to Gaussian (Wilson and Hilferty 1931).
    if abs(size ** (2 / 3) - 1 + 2 / (9 * count)) > error * math.sqrt(2) / 3 and not 1 / SIZE < size < SIZE:
        faults["size"] = f"{size:.3g} times the expected size"
    if abs(tally.correlation) > max(error, CORRELATION):
        faults["lagging" if tally.correlation > 0 else "jumpy"] = (
            f"correlated from row to row ({tally.correlation:.2f})"
        )
    # Geary's ratio of the mean size to the root mean square has the standard error 0.21 / √n, and a long lower tail.
    is_heavy = MEAN_SIZE - tally.sizes / count / size > max(0.23 * error, TAILS)
    expected = count * FAR_CHANCE
    has_strays = size < SIZE and tally.far > (expected + limit * math.sqrt(expected) + 1) * (expected > CHANCE)
    if not is_robust and (is_heavy or has_strays):
        faults["tails"] = "heavy tails, as from wild values or jumps"
    elif tally.unevenness > max(1.1 * error, UNEVENNESS):
        faults["own noise" if is_robust else "spread"] = "a spread that changes over time"
    return faults


def worst_rows(tally: Array, place: Callable[[int], str]) -> list[Worst]:
    """From the estimator diagram's output ``tally``. ``place`` names a row of it."""
    sizes, worst = tally[:, :, InnovationSums._fields.index("sizes")], []
    for column in np.flatnonzero(sizes.max(axis=0, initial=0.0) > NOTABLE).tolist():
        rows = np.flatnonzero(sizes[:, column] > NOTABLE)
        rows = rows[np.argsort(-sizes[rows, column], kind="stable")[:NAMED]]
        worst += [(column, float(sizes[row, column]), place(row)) for row in rows.tolist()]
    return worst


@dataclass
class Counts:
    rows: int = 0
    gaps: int = 0
    late: int = 0
    dropped: int = 0
    worst: list[Worst] = field(default_factory=list)

    def add(self, z: Array) -> None:
        self.rows += len(z)
        self.gaps += int(np.isnan(z).sum())

    def note(self, worst: Sequence[Worst]) -> None:
        """Keep the worst of these rows and of those so far."""
        if worst:
            ordered = sorted([*self.worst, *worst], key=lambda row: (row[0], -row[1]))
            self.worst = [row for i, row in enumerate(ordered) if i < NAMED or ordered[i - NAMED][0] != row[0]]

    def diagnostics(
        self, job: Job, names: Sequence[str], sums: Array | None, others: Iterable[StateModel] = ()
    ) -> Diagnostics:
        """``sums`` is the total of the estimator diagram's output ``tally``. ``others`` are other series' models."""
        rejected = (
            int(InnovationSums(*sums.sum(axis=0)).rejected)
            if (job.is_gated or job.is_robust) and sums is not None
            else None
        )
        counts = rejected, self.late, self.dropped
        sensors = sensor_verdicts.sensors_of([job.model, *others])
        return Diagnostics(
            self.rows, self.gaps, job.lag, tuple(names), *counts, sums, self.worst, job.is_robust, _sensors=sensors
        )
