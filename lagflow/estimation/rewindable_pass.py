"""A fixed-lag run that is fed in pieces, and can go back a little: for a late row, or for the gate's review."""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array, Shape
from lagflow.models.linear import StateModel
from lagflow.support.arrays import as_count, first_true
from lagflow.support.errors import DataError, Overflow

from .outliers import gate_review
from .outliers.robust_pass import RobustPass
from .passes import lost_digits
from .passes.forward_pass import ForwardPass, Rows, slice_rows
from .passes.innovation_sums import no_sums
from .passes.jobs import Job
from .passes.undefined_estimates import warn_if_undefined

Pass = ForwardPass | RobustPass
Stamps = Sequence[float] | Array
"""Plain numbers. Those that are whole stay so, which keeps every digit of a date in nanoseconds."""

LEAVING = ("x", "P", "flags", "weights")
"""The outputs that describe the row whose estimate is leaving."""
SPAN = gate_review.REVIEWED
"""The fewest rows between two copies of the state."""
STRAYS = 5
"""So many rows running that are too late, but in order among themselves, show that the clock was set back."""
FAR_AHEAD = 100
"""A stamp so many typical steps after a late row's was itself the wrong one."""
EACH_ROW = np.zeros((0, 1, 1))
"""The value of a param that comes with each row."""


def own_noise(model: StateModel) -> dict[str, Array | bool]:
    """The params for rows that bring their own ``R``, which may be singular."""
    return {"R": np.zeros((0, model.m, model.m)), "noise_free": True}


def packed(rows: Rows, shapes: Mapping[str, Shape]) -> list[bytes]:
    """Each row's inputs end to end, in the order of ``shapes``. Bytes are the cheapest form for one step to keep."""
    return [row.tobytes() for row in np.hstack([rows[name].reshape(len(rows["z"]), -1) for name in shapes])]


def unpacked(rows: Sequence[bytes], shapes: Mapping[str, Shape]) -> dict[str, Array]:
    ends = np.cumsum([height * width for height, width in shapes.values()])
    pieces = np.split(np.frombuffer(b"".join(rows)).reshape(len(rows), ends[-1]), ends[:-1], axis=1)
    return {name: piece.copy().reshape(-1, *shapes[name]) for name, piece in zip(shapes, pieces, strict=True)}


@dataclass(frozen=True)
class SavePoint:
    """A point that the run can return to."""

    forward: Pass
    loglik: float
    innovation_sums: Array
    latest: float | None


@dataclass(slots=True)
class Progress:
    """All that taking a row changes. To go back is to put another of these in its place."""

    forward: Pass
    loglik: float
    innovation_sums: Array
    """The sum of the estimator diagram's output ``tally``, if the job has it."""
    latest: float | None = None
    """The newest row's time stamp."""
    taken: int = 0
    save_points: tuple[SavePoint, ...] = ()
    next_save: int = 0
    stamps: list[float] = field(default_factory=list)
    rows: list[bytes] = field(default_factory=list)
    """Those since the first save point, `packed`."""

    @classmethod
    def at(cls, point: SavePoint) -> Progress:
        return cls(point.forward.fork(), point.loglik, point.innovation_sums, point.latest, point.forward.step)

    def here(self) -> SavePoint:
        return SavePoint(self.forward.fork(), self.loglik, self.innovation_sums, self.latest)

    def copy(self) -> Progress:
        return replace(self, forward=self.forward.fork(), stamps=self.stamps.copy(), rows=self.rows.copy())

    def run(self, rows: Rows, into: Rows, latest: float | None) -> None:
        self.forward.advance(rows, into)
        self.taken, self.latest = self.forward.step, np.asarray(latest).item()
        if "loglik" in into:
            self.loglik += float(into["loglik"].sum())
        if isinstance(self.forward, RobustPass):  # It revises the terms of earlier rows.
            self.innovation_sums = self.forward.innovation_sums
        elif "tally" in into:
            self.innovation_sums = self.innovation_sums + into["tally"].sum(axis=0)

    def save(self, lag: int) -> None:
        """Copy the state if the last copy has left the lag window, and forget all before that one.

        A caller that steps ``forward`` itself calls this from ``next_save`` on, and adds to ``rows`` and ``stamps``.
        """
        if not self.save_points:
            self.save_points = (self.here(),)
        elif self.taken >= self.next_save:
            since = self.taken - self.save_points[-1].forward.step
            self.save_points = self.save_points[-1], self.here()
            self.stamps, self.rows = self.stamps[-since:], self.rows[-since:]
        self.next_save = self.save_points[-1].forward.step + max(lag, SPAN)

    def take_roots(self) -> None:
        """Go on with square roots, also after any return to a save point."""
        self.save_points = tuple(replace(point, forward=point.forward.fork()) for point in self.save_points)
        for forward in (self.forward, *(point.forward for point in self.save_points)):
            assert isinstance(forward, ForwardPass)
            forward.take_roots()


def _pass_for(job: Job) -> Pass:
    if job.is_robust:
        return RobustPass(job)
    if job.is_gated:
        job = gate_review.taking_bans(job).changed(extras=tuple(dict.fromkeys((*job.extras, *gate_review.OUTPUTS))))
    # A stream cannot start again with more care, so it takes that care all the time.
    return ForwardPass(lost_digits.mending(job) if lost_digits.may_mend(job) else lost_digits.watched(job))


class RewindablePass:
    """Time stamps are plain numbers, with ``unit`` of them in the model's unit of time.

    With ``rewinds`` or a gate, it keeps a copy of its state from before the lag window and the rows since, which costs
    memory in proportion to the lag. A late row is put in its place among those, and they are run again.
    """

    def __init__(self, job: Job, rewinds: bool = False, unit: float = 1) -> None:
        self.job, self.rewinds, self.unit = job, rewinds, unit
        self.progress = Progress(
            _pass_for(job), 0.0 if "loglik" in job.outputs else np.nan, no_sums(job.model.m, job.is_robust)
        )
        self.delay = job.lag or 0
        self.returned = as_count("at", job.params.get(job.estimand.row or "", 0))
        """Estimates of the rows before this one have been returned, or never will be."""
        self.is_dated = False
        """Whether the stamps count from an epoch, which means nothing to a model."""
        self.is_stamped = "dt" in job.varying and not len(job.varying["dt"])
        self.keeps_rows = rewinds or job.is_gated
        self.bans: list[gate_review.Entry] | None = None
        """If a list, it gets each value that a review bans."""
        inputs = self.progress.forward.inputs
        self.shapes = {name: inputs[name].shape for name in sorted(inputs) if name != "dt" or not self.is_stamped}
        """Those of the inputs that a kept row holds."""
        self._has_warned = False
        self.watches_for_nan = not job.is_shipped
        self._strays: list[tuple[int, float]] = []
        """For each of the latest rows that came too late, the rows taken by then and its stamp."""

    @property
    def taken(self) -> int:
        return self.progress.taken

    @property
    def latest(self) -> float | None:
        return self.progress.latest

    @property
    def innovation_sums(self) -> Array:
        return self.progress.innovation_sums

    def interval_start(self, stamp: float, latest: float | None) -> float:
        """Where the interval that ends at ``stamp`` begins. See ``timing`` for that of the first row."""
        if latest is not None:
            return latest
        return 0 if self.job.model.reads_time and not self.is_dated else stamp

    def complete(self, rows: Rows) -> dict[str, Array]:
        """The next rows, with their share of the model's time-varying matrices and, for a gate, a mask of no bans."""
        whole = gate_review.with_bans(rows, ()) if "banned" in self.shapes else dict(rows)
        start = self.progress.taken
        for name, data in self.job.varying.items():
            if name not in whole and name != "dt":
                if (stop := start + len(rows["z"])) > len(data):
                    raise DataError(f"{name} varies in time and is given for {len(data)} rows, but there are more")
                whole[name] = data[start:stop]
        return whole

    def alarms(self) -> dict[str, float]:
        """The outputs that call for ``attend`` when they exceed these values."""
        if (job := self.progress.forward.job).is_robust:
            return {}
        limits = {} if self._has_warned else lost_digits.warning_limits(job)
        # The square root of a noise that varies from row to row would have had to be kept from the row before.
        if lost_digits.may_take_roots(job) and job.varying.keys().isdisjoint("GQ"):
            limits["update_shrinkage"] = lost_digits.UPDATE_SHRINKAGE
        return limits | ({"review": 0.0} if job.is_gated else {})

    def look_for_nan(self, x: Array, first_row: int) -> None:
        """Warn, once, if any of these estimates is NaN."""
        if self.watches_for_nan and warn_if_undefined(self.job, x, first_row):
            self.watches_for_nan = False

    def attend(self, last: Rows) -> Rows:
        """Act on the alarms among the outputs of the newest row, and return those outputs as they then are."""
        if not (limits := self.alarms()):
            return last
        if limits.get("update_shrinkage") == lost_digits.UPDATE_SHRINKAGE < last["update_shrinkage"].item():
            self.progress.take_roots()
        if not self._has_warned:
            self._has_warned = lost_digits.warn_if_lost(self.progress.forward.job, last, self.taken - 1)
        return self._review(last) if "review" in limits and last["review"].any() else last

    def _review(self, last: Rows) -> Rows:
        """Give the gate its second look at the kept rows, and take them again if it bans any value."""
        point, stamps = self.progress.save_points[0], self.progress.stamps
        rows = unpacked(self.progress.rows, self.shapes)
        assert isinstance(point.forward, ForwardPass)
        bans = gate_review.review(point.forward, self._timed(rows, stamps, point.latest), last["review"])
        if not bans:
            return last
        if self.bans is not None:
            self.bans += [(point.forward.step + row, column) for row, column in bans]
        return slice_rows(self.replay(point, stamps, gate_review.with_bans(rows, bans)), -1, None)

    def advance(self, rows: Rows, stamps: Stamps | None = None) -> dict[str, Array]:
        """Take rows in time order, and return the estimates that they complete, and any ``tally`` of their own."""
        first, rows, count = max(self.returned + self.delay - self.taken, 0), self.complete(rows), len(rows["z"])
        outputs, done, size = self.progress.forward.results(count), 0, count
        # An alarm must be attended to before the next row. So a piece with one is taken again, to end at that row.
        while done < count:
            stop = min(done + size, count)
            into = slice_rows(outputs, done, stop)
            alarm = self._try_piece(slice_rows(rows, done, stop), None if stamps is None else stamps[done:stop], into)
            if alarm is None:
                done, size = stop, 4 * size
            elif done + alarm + 1 < stop:
                size = alarm + 1
            else:
                for name, value in self.attend(slice_rows(into, -1, None)).items():
                    into[name][-1] = value[0]
                done, size = stop, 1
        if "x" in outputs:
            self.look_for_nan(outputs["x"][first:], self.taken - self.delay - count + first)
        own = {"tally": outputs["tally"]} if "tally" in outputs else {}
        return {name: outputs[name][first:] for name in LEAVING if name in outputs} | own

    def _try_piece(self, rows: Rows, stamps: Stamps | None, into: Rows) -> int | None:
        """Take the rows, and give the first with an alarm. If that is not the last of them, none is taken."""
        last, limits = len(rows["z"]) - 1, self.alarms()
        before = self.progress.copy() if last and limits else None
        try:
            self._take(self.progress, rows, stamps, into)
            alarms = (first_true(into[name].max(axis=(1, 2)) > limit) for name, limit in limits.items())
            alarm = min((row for row in alarms if row is not None), default=None)
        except Overflow:
            if before is None:
                raise
            alarm = last // 2  # Attending to an alarm on the way might have prevented it.
        if before is not None and alarm is not None and alarm < last:
            self.progress = before
        return alarm

    def _timed(self, rows: Rows, stamps: Stamps | None, latest: float | None) -> Rows:
        if stamps is None or not self.is_stamped:
            return rows
        intervals = np.diff(stamps, prepend=self.interval_start(stamps[0], latest)) / self.unit
        return {**rows, "dt": intervals.reshape(-1, 1, 1)}

    def _take(self, progress: Progress, rows: Rows, stamps: Stamps | None, into: Rows) -> None:
        """Run the rows, and keep as many of the last as a return may need."""
        count, rows = len(rows["z"]), self._timed(rows, stamps, progress.latest)
        kept = max(self.delay + 1, SPAN) if self.keeps_rows else 0
        if settled := max(count - kept, 0):
            latest = None if stamps is None else stamps[settled - 1]
            progress.run(slice_rows(rows, 0, settled), slice_rows(into, 0, settled), latest)
            progress.save_points, progress.stamps, progress.rows = (), [], []
        if settled < count:
            rows = slice_rows(rows, settled, count)
            progress.save(self.delay)
            progress.run(rows, slice_rows(into, settled, count), None if stamps is None else stamps[-1])
            progress.stamps += [] if stamps is None else np.asarray(stamps[settled:]).tolist()
            progress.rows += packed(rows, self.shapes)

    def replay(self, point: SavePoint, stamps: Sequence[float], rows: Rows) -> dict[str, Array]:
        """Go back to ``point`` and take these rows. If that fails, the pass is as it was."""
        progress, outputs = Progress.at(point), point.forward.results(len(rows["z"]))
        if len(rows["z"]):
            self._take(progress, rows, stamps or None, outputs)
        self.progress = progress
        return outputs

    def rows_after(self, stamp: float) -> int | None:
        """How many rows a late one must go before, or None if the estimate of one of those has been returned."""
        points, stamps = self.progress.save_points, self.progress.stamps
        if not points or (points[0].latest is not None and stamp < points[0].latest):
            return None
        after = len(stamps) - bisect.bisect_right(stamps, stamp)
        return after if after <= min(self.delay, self.taken - self.returned) else None

    def insert(self, row: Rows, stamp: float) -> dict[str, Array]:
        """Take one late row that ``rows_after`` allows, and return the estimate that it completes, if any."""
        stamps, rows = self.progress.stamps, self.progress.rows
        place = bisect.bisect_right(stamps, stamp)
        stamps = [*stamps[:place], stamp, *stamps[place:]]
        rows = [*rows[:place], *packed(self.complete(row), self.shapes), *rows[place:]]
        outputs = self.replay(self.progress.save_points[0], stamps, unpacked(rows, self.shapes))
        last, is_due = self.attend(slice_rows(outputs, -1, None)), self.taken - self.delay > self.returned
        return {name: last[name][: int(is_due)] for name in LEAVING if name in last}

    def set_clock_back(self, stamp: float) -> str | None:
        """For a row that is too late: if the fault lies with the rows before it, make way for it, and say how."""
        if not self.progress.save_points or self.latest is None:
            return None
        point, stamps = self.progress.save_points[0], self.progress.stamps
        rows, place = unpacked(self.progress.rows, self.shapes), bisect.bisect_right(stamps, stamp)
        gaps = np.diff([*stamps[:place], stamp])
        if place and stamps[place] - stamp > FAR_AHEAD * (np.median(gaps[gaps > 0]) if gaps.any() else np.inf):
            # Whenever those rows were really measured, they can no longer be put there.
            rows["z"][place:] = np.nan
            self.replay(point, [min(each, stamp) for each in stamps], rows)
            return f"the time of the last {len(stamps) - place} row(s) is far ahead, so they now count as gaps"
        runs_on = self._strays and self._strays[-1][0] == self.taken and self._strays[-1][1] < stamp
        self._strays = [*(self._strays if runs_on else ()), (self.taken, stamp)]
        if len(self._strays) < STRAYS:
            return None
        shift, self._strays = self._strays[0][1] - self.latest, []
        point = replace(point, latest=None if point.latest is None else point.latest + shift)
        self.replay(point, [each + shift for each in stamps], rows)
        return f"after {STRAYS} such rows, the clock is taken to have been set back"

    def no_estimates(self) -> dict[str, Array]:
        """The outputs of no rows, which show their shapes."""
        return self.progress.forward.results(0)

    def flush(self) -> dict[str, Array]:
        """The estimates not yet returned, from the rows so far."""
        waiting = max(self.taken - max(self.taken - self.delay, self.returned), 0)
        forward = self.progress.forward
        outputs = forward.results(self.delay if waiting else 0)
        if waiting:
            inputs, varying = forward.inputs, self.job.varying
            last = {
                name: varying[name][self.taken - 1] if len(varying.get(name, ())) else np.eye(*value.shape)
                for name, value in inputs.items()
            }
            forward.flush({name: row[None] for name, row in last.items()}, outputs)
            self.returned = self.taken
            self.look_for_nan(outputs["x"][-waiting:], self.taken - waiting)
            self._has_warned = self._has_warned or lost_digits.warn_if_lost(forward.job, outputs, self.taken)
        return {name: outputs[name][len(outputs[name]) - waiting :] for name in LEAVING if name in outputs}
