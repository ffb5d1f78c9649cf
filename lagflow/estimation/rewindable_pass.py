"""A fixed-lag run that is fed in pieces, and can go back a little: for a late row, or for the gate's review."""

from __future__ import annotations

import bisect
import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import StateModel
from lagflow.support.arrays import first_true
from lagflow.support.errors import DataError, Overflow

from .outliers import gate_review
from .outliers.robust_window import RobustPass
from .passes import lost_digits
from .passes.forward_pass import ForwardPass, Rows, part
from .passes.innovation_sums import TERMS
from .passes.jobs import Job

Pass = ForwardPass | RobustPass

LEAVING = ("x", "P", "flags", "weights")
"""The outputs that describe the row whose estimate is leaving."""
SPAN = gate_review.REVIEWED
"""The fewest rows between two copies of the state."""
STRAYS = 5
"""So many rows running that are too late, but in order among themselves, show that the clock was set back."""
EACH_ROW = np.zeros((0, 1, 1))
"""The value of a param that comes with each row."""


def own_noise(model: StateModel) -> dict[str, Any]:
    """The params for rows that bring their own ``R``, which may be singular."""
    return {"R": np.zeros((0, model.m, model.m)), "noise_free": True}


@dataclass(frozen=True)
class Mark:
    """A point that the run can return to."""

    forward: Pass
    loglik: float
    innovation_sums: Array
    latest: Any


class Stream:
    """Time stamps are plain numbers, with ``unit`` of them in the model's unit of time.

    With ``rewinds`` or a gate, it keeps a copy of its state from before the lag window and the rows since, which costs
    memory in proportion to the lag. A late row is put in its place among those, and they are run again.
    """

    def __init__(self, job: Job, rewinds: bool = False, unit: float = 1) -> None:
        self.job, self.rewinds, self.unit = job, rewinds, unit
        running = job.changed(extras=tuple(dict.fromkeys((*job.extras, *gate_review.OUTPUTS)))) if job.is_gated else job
        # A stream cannot start again with more care, so it takes that care all the time.
        careful = lost_digits.mending(running) if lost_digits.may_mend(job) else lost_digits.watched(running)
        self.forward: Pass = RobustPass(job) if job.is_robust else ForwardPass(careful)
        self.delay = job.lag or 0
        self.taken = 0
        self.returned: int = job.params.get(job.estimand.row or "", 0)
        """Estimates of the rows before this one have been returned, or never will be."""
        self.loglik = 0.0 if "loglik" in job.outputs else np.nan
        self.innovation_sums = np.zeros((job.model.m, TERMS))
        """The sum of the estimator diagram's output ``tally``, if the job has it."""
        self.latest: Any = None
        self.is_dated = False
        """Whether the stamps count from an epoch, which means nothing to a model."""
        self.is_stamped = "dt" in job.varying and not len(job.varying["dt"])
        self.keeps_rows = rewinds or job.is_gated
        self.bans: list[tuple[int, int]] | None = None
        """If a list, it gets the row and column of each value that a review bans."""
        inputs = self.forward.inputs
        self.shapes = {name: inputs[name].shape for name in sorted(inputs) if name != "dt" or not self.is_stamped}
        self.marks: list[Mark] = []
        self.next_mark = 0
        self.stamps: list[Any] = []
        self.rows: list[bytes] = []
        """Since the first mark: the inputs of ``shapes``, end to end."""
        self._has_warned = False
        self._strays: list[Any] = []

    def before(self, stamp: Any, latest: Any) -> Any:
        """Where the interval that ends at ``stamp`` begins. See ``timing`` for that of the first row."""
        if latest is not None:
            return latest
        return 0 if self.job.model.reads_time and not self.is_dated else stamp

    def complete(self, rows: Rows) -> dict[str, Array]:
        """The next rows, with their share of the model's time-varying matrices."""
        whole, stop = dict(rows), self.taken + len(rows["z"])
        for name, data in self.job.varying.items():
            if name not in whole and name != "dt":
                if stop > len(data):
                    raise DataError(f"{name} varies in time and is given for {len(data)} rows, but there are more")
                whole[name] = data[self.taken : stop]
        return whole

    def alarms(self) -> dict[str, float]:
        """The outputs that call for ``attend`` when they exceed these values."""
        if (job := self.forward.job).is_robust:
            return {}
        limits = {} if self._has_warned else lost_digits.warning_limits(job)
        # The square root of a noise that varies from row to row would have had to be kept from the row before.
        if lost_digits.may_take_roots(job) and job.varying.keys().isdisjoint("GQ"):
            limits["update_shrinkage"] = lost_digits.UPDATE_SHRINKAGE
        return limits | ({"review": 0.0} if job.is_gated else {})

    def attend(self, last: Rows) -> Rows:
        """Act on the alarms among the outputs of the newest row, and return those outputs as they then are."""
        if not (limits := self.alarms()):
            return last
        if limits.get("update_shrinkage") == lost_digits.UPDATE_SHRINKAGE < last["update_shrinkage"].item():
            self.marks = [replace(mark, forward=mark.forward.fork()) for mark in self.marks]
            for forward in (self.forward, *(mark.forward for mark in self.marks)):
                assert isinstance(forward, ForwardPass)
                forward.take_roots()
        if not self._has_warned:
            self._has_warned = lost_digits.warn_if_lost(self.forward.job, last, self.taken - 1)
        if "review" in limits and last["review"].any():
            mark, rows = self.marks[0], self.unpacked(self.rows)
            assert isinstance(mark.forward, ForwardPass)
            if bans := gate_review.review(mark.forward, self._timed(rows, self.stamps, mark.latest), last["review"]):
                rows["z"][tuple(np.transpose(bans))] = gate_review.BANNED
                if self.bans is not None:
                    self.bans += [(mark.forward.step + row, column) for row, column in bans]
                return part(self.replay(mark, self.stamps, rows), -1, None)
        return last

    def advance(self, rows: Rows, stamps: Any = None) -> dict[str, Array]:
        """Take rows in time order, and return the estimates that they complete, and any ``tally`` of their own."""
        first, rows, count = max(self.returned + self.delay - self.taken, 0), self.complete(rows), len(rows["z"])
        outputs, done, size = self.forward.results(count), 0, count
        while done < count:
            stop = min(done + size, count)
            before = self._copy() if stop - done > 1 and self.alarms() else None
            try:
                self._take(
                    part(rows, done, stop), None if stamps is None else stamps[done:stop], part(outputs, done, stop)
                )
                alarm = self._first_alarm(part(outputs, done, stop))
            except Overflow:
                if before is None:
                    raise
                alarm = (stop - done - 1) // 2  # Attending to an alarm on the way might have prevented it.
            if before is not None and alarm is not None and alarm < stop - done - 1:
                self.__dict__, size = before.__dict__, alarm + 1
                continue
            if alarm is not None:
                for name, value in self.attend(part(outputs, stop - 1, stop)).items():
                    outputs[name][stop - 1] = value[0]
            done, size = stop, 1 if alarm is not None else 4 * size
        own = {"tally": outputs["tally"]} if "tally" in outputs else {}
        return {name: outputs[name][first:] for name in LEAVING if name in outputs} | own

    def _first_alarm(self, outputs: Rows) -> int | None:
        rows = (first_true(outputs[name].max(axis=(1, 2)) > limit) for name, limit in self.alarms().items())
        return min((row for row in rows if row is not None), default=None)

    def _copy(self) -> Stream:
        twin = copy.copy(self)
        twin.forward, twin.stamps, twin.rows = self.forward.fork(), self.stamps.copy(), self.rows.copy()
        return twin

    def _timed(self, rows: Rows, stamps: Any, latest: Any) -> Rows:
        if not self.is_stamped:
            return rows
        intervals = np.diff(stamps, prepend=self.before(stamps[0], latest)) / self.unit
        return {**rows, "dt": intervals.reshape(-1, 1, 1)}

    def _take(self, rows: Rows, stamps: Any, into: Rows) -> None:
        count, rows = len(rows["z"]), self._timed(rows, stamps, self.latest)
        kept = max(self.delay + 1, SPAN) if self.keeps_rows else 0
        if settled := max(count - kept, 0):
            self._run(part(rows, 0, settled), part(into, 0, settled), None if stamps is None else stamps[settled - 1])
            self.marks, self.stamps, self.rows = [], [], []
        if settled < count:
            self.mark()
            self._run(part(rows, settled, count), part(into, settled, count), None if stamps is None else stamps[-1])
            self.stamps += [] if stamps is None else np.asarray(stamps[settled:]).tolist()
            self.rows += self._packed(part(rows, settled, count))

    def _packed(self, rows: Rows) -> list[bytes]:
        return [row.tobytes() for row in np.hstack([rows[name].reshape(len(rows["z"]), -1) for name in self.shapes])]

    def unpacked(self, packed: list[bytes]) -> dict[str, Array]:
        ends = np.cumsum([rows * columns for rows, columns in self.shapes.values()])
        parts = np.split(np.frombuffer(b"".join(packed)).reshape(len(packed), ends[-1]), ends[:-1], axis=1)
        return {
            name: piece.copy().reshape(-1, *self.shapes[name]) for name, piece in zip(self.shapes, parts, strict=True)
        }

    def _run(self, rows: Rows, into: Rows, latest: Any) -> None:
        self.forward.advance(rows, into)
        self.taken, self.latest = self.forward.step, np.asarray(latest).item()
        if "loglik" in into:
            self.loglik += float(into["loglik"].sum())
        if "tally" in into:
            self.innovation_sums = self.innovation_sums + into["tally"].sum(axis=0)

    def here(self) -> Mark:
        return Mark(self.forward.fork(), self.loglik, self.innovation_sums, self.latest)

    def mark(self) -> None:
        """Copy the state if the last copy has left the lag window, and forget all before that one.

        A caller that steps ``forward`` itself calls this from ``next_mark`` on, and adds to ``rows`` and ``stamps``.
        """
        if not self.marks:
            self.marks = [self.here()]
        elif self.taken >= self.next_mark:
            since = self.taken - self.marks[-1].forward.step
            self.marks, self.stamps, self.rows = [self.marks[-1], self.here()], self.stamps[-since:], self.rows[-since:]
        self.next_mark = self.marks[-1].forward.step + max(self.delay, SPAN)

    def replay(self, mark: Mark, stamps: list[Any], rows: Rows) -> dict[str, Array]:
        """Go back to ``mark`` and take these rows. If that fails, the stream is as it was."""
        twin, outputs = copy.copy(self), mark.forward.results(len(rows["z"]))
        twin.forward, twin.loglik, twin.innovation_sums = mark.forward.fork(), mark.loglik, mark.innovation_sums
        twin.taken, twin.latest, twin.marks, twin.stamps, twin.rows = mark.forward.step, mark.latest, [], [], []
        twin.next_mark = 0
        if len(rows["z"]):
            twin._take(rows, stamps or None, outputs)
        self.__dict__ = twin.__dict__
        return outputs

    def rows_after(self, stamp: Any) -> int | None:
        """How many rows a late one must go before, or None if the estimate of one of those has been returned."""
        after = len(self.stamps) - bisect.bisect_right(self.stamps, stamp)
        if not self.marks or (self.marks[0].latest is not None and stamp < self.marks[0].latest):
            return None
        return after if after <= min(self.delay, self.taken - self.returned) else None

    def insert(self, row: Rows, stamp: Any) -> dict[str, Array]:
        """Take one late row that ``rows_after`` allows, and return the estimate that it completes, if any."""
        place, stamps, rows = bisect.bisect_right(self.stamps, stamp), self.stamps, self.rows
        rows = [*rows[:place], *self._packed(self.complete(row)), *rows[place:]]
        outputs = self.replay(self.marks[0], [*stamps[:place], stamp, *stamps[place:]], self.unpacked(rows))
        last, is_due = self.attend(part(outputs, -1, None)), self.taken - self.delay > self.returned
        return {name: last[name][: int(is_due)] for name in LEAVING if name in last}

    def set_clock_back(self, stamp: Any) -> str | None:
        """For a row that is too late: if the fault lies with the rows before it, make way for it, and say how."""
        if not self.marks:
            return None
        mark, stamps, rows = self.marks[0], self.stamps, self.unpacked(self.rows)
        place = bisect.bisect_right(stamps, stamp)
        gaps = np.diff([*stamps[:place], stamp])
        if place and stamps[place] - stamp > 100 * (np.median(gaps[gaps > 0]) if gaps.any() else np.inf):
            # Whenever those rows were really measured, they can no longer be put there.
            rows["z"][place:] = np.nan
            self.replay(mark, [min(each, stamp) for each in stamps], rows)
            return f"the time of the last {len(stamps) - place} row(s) is far ahead, so they now count as gaps"
        runs_on = self._strays and self._strays[-1][0] == self.taken and self._strays[-1][1] < stamp
        self._strays = [*(self._strays if runs_on else ()), (self.taken, stamp)]
        if len(self._strays) < STRAYS:
            return None
        shift, self._strays = self._strays[0][1] - self.latest, []
        mark = replace(mark, latest=None if mark.latest is None else mark.latest + shift)
        self.replay(mark, [each + shift for each in stamps], rows)
        return f"after {STRAYS} such rows, the clock is taken to have been set back"

    def no_estimates(self) -> dict[str, Array]:
        """The outputs of no rows, which show their shapes."""
        return self.forward.results(0)

    def flush(self) -> dict[str, Array]:
        """The estimates not yet returned, from the rows so far."""
        waiting = max(self.taken - max(self.taken - self.delay, self.returned), 0)
        forward = self.forward
        outputs = forward.results(self.delay if waiting else 0)
        if waiting:
            inputs, varying = forward.inputs, self.job.varying
            last = {
                name: varying[name][self.taken - 1] if len(varying.get(name, ())) else np.eye(*value.shape)
                for name, value in inputs.items()
            }
            forward.flush({name: row[None] for name, row in last.items()}, outputs)
            self.returned = self.taken
            self._has_warned = self._has_warned or lost_digits.warn_if_lost(forward.job, outputs, self.taken)
        return {name: outputs[name][len(outputs[name]) - waiting :] for name in LEAVING if name in outputs}
