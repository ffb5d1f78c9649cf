"""Running a job over rows, with the extra columns of a split prior only for as long as they matter."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Mapping

import numpy as np

from ...blocks.symbolic.operations import Array
from ...runtime.engine import Engine, allocate
from ...runtime.kernels import Workspace
from ...support.arrays import symmetrised
from ...support.errors import SimulationError
from .jobs import Job

FADED = 2.0**-54
"""The prior's unknowns no longer matter once they move no estimate by this share of its standard deviation."""
INTERVAL = 64
"""Rows between looks at that share. They fall on the same rows however the data arrive, so results do not vary."""
SHORT = 16 * INTERVAL
"""Over a whole interval of up to this many rows, carrying the extra columns costs less than finding where they fade."""

Rows = Mapping[str, Array]


def outruns(lag: int | None, count: int) -> bool:
    """Whether a lag reaches so far past the rows that a shorter one, with the same results, should run instead."""
    return lag is not None and lag > max(count, 64)


def _spacing(step: int) -> int:
    """Rows between looks after this step. They grow rarer, so that a prior which never fades costs few calls."""
    return max(INTERVAL, 1 << max(step.bit_length() - 3, 0))


def part(rows: Rows, start: int, stop: int) -> dict[str, Array]:
    return {name: array[start:stop] for name, array in rows.items()}


def padding(last: Rows, count: int) -> dict[str, Array]:
    """Rows with no measurement, which push the remaining estimates out of a smoother. ``last`` holds one row."""
    fixed = {"z": np.nan, "u": 0.0, "dt": 0.0, "moving": 0.0}
    rows = {name: np.full_like(array[-1], fixed[name]) if name in fixed else array[-1] for name, array in last.items()}
    return {name: np.broadcast_to(row, (count, *row.shape)) for name, row in rows.items()}


class Course:
    """A forward run in progress."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.wide = job.split is not None
        self.engine = self._engine_for(job)
        self.space = self.engine.workspace()
        self.faded_since: int | None = None

    def _engine_for(self, job: Job) -> Engine:
        return job.engine(True, ("share",)) if self.wide else job.engine()

    @property
    def step(self) -> int:
        return int(self.space.state[0])

    def fork(self) -> Course:
        twin = copy.copy(self)
        twin.space = Workspace(self.space.state.copy(), self.space.watch)
        return twin

    def results(self, count: int) -> dict[str, Array]:
        return {name: allocate(count, self.engine.program.outputs[name]) for name in self.job.outputs}

    def advance(self, rows: Rows, into: Rows, until_narrow: bool = False) -> None:
        done, count = 0, len(rows["z"])
        while done < count and (self.wide or not until_narrow):
            stop = min(count, done + self.next_look() - self.step) if self.wide else count
            found = self.engine.run(self.space, part(rows, done, stop), stop - done, part(into, done, stop))
            done = stop
            if self.wide:
                self.look(found["share"][-1].item())

    def next_look(self) -> int:
        spacing = _spacing(self.step)
        return (self.step // spacing + 1) * spacing

    def look(self, share: float) -> None:
        """Drop the extra columns once they have stayed negligible for long enough to have left every delay line."""
        if self.step % _spacing(self.step - 1):
            return
        if not share <= FADED:
            self.faded_since = None
        elif self.faded_since is None:
            self.faded_since = self.step
        elif self.step > self.faded_since + (self.job.lag or 0) and "at" not in self.job.params:
            self.narrow()

    def narrow(self) -> None:
        self.wide = False
        self._move_to(self.job.engine())

    def _move_to(self, engine: Engine) -> None:
        """Go on with an engine whose memories are among the present ones."""
        held = {memory.name: memory.within(self.space.state) for memory in self.engine.program.memories}
        space = engine.workspace()
        for memory in engine.program.memories:
            memory.within(space.state)[:] = held[memory.name][:, : memory.shape[0], : memory.shape[1]]
        space.state[0] = self.step
        self.engine, self.space = engine, space

    def flush(self, last: Rows, into: Rows) -> None:
        """Fill ``into`` with the estimates still in the lag window. The course stays where it is.

        The empty rows tell nothing, so the state may do anything in them. If it overflows, it is held still instead.
        """
        count = len(into["x"])
        with contextlib.suppress(SimulationError):
            self.fork().advance(padding(last, count), into)
            if np.isfinite(into["x"]).all() and not ("P" in into and np.isnan(into["P"]).any()):
                return
        course = self.fork()
        course._let_rest()
        course.advance(padding({**last, "moving": np.zeros((1, 1, 1))}, count), into)

    def _let_rest(self) -> None:
        """Take the input ``moving``, unless the structure would then need a past that it has not kept."""
        if self.job.is_standard and not self.job.is_continuous and not self.job.is_stationary:
            job = self.job.changed(params={**self.job.params, "moving": np.zeros((0, 1, 1))})
            engine = self._engine_for(job)
            if {each.name for each in engine.program.memories} <= {each.name for each in self.engine.program.memories}:
                self.job = job
                self._move_to(engine)


def run_forward(job: Job, rows: Rows) -> dict[str, Array]:
    """Every output, with ``x`` and ``P`` moved back by the lag so that all line up with the rows."""
    course, count, lag = Course(job), len(rows["z"]), job.lag or 0
    found = course.results(count + lag)
    course.advance(rows, found)
    if count and lag:
        course.flush(rows, part(found, count, count + lag))
    late = () if job.options.get("every_lag") else ("x", "P")
    return {
        name: array[lag:] if name in late else array if name in ("x", "P") else array[:count]
        for name, array in found.items()
    }


def run_interval(job: Job, rows: Rows) -> dict[str, Array]:
    """The fixed interval. A split prior is carried only over the first rows, whose results it then corrects."""
    count = len(rows["z"])
    if job.split is None:
        engine = job.engine()
        return engine.run(engine.workspace(), rows, count)
    forward = job.changed(lag=0, structure=None, cov=False, params=_shared(job), extras=(*job.extras, "screened"))
    if job.options:
        # Screening needs the whole prior, so it is done by a filter of its own.
        filtered = run_forward(forward, rows)
        smoothed = run_interval(job.changed(options={}, extras=()), {**rows, "z": filtered["screened"]})
        return {name: filtered[name] for name in job.extras} | smoothed
    head = count
    if count > SHORT:
        course = Course(forward)
        course.advance(rows, {}, until_narrow=True)
        head = course.step
    if head == count:
        engine = job.engine(True)
        return engine.run(engine.workspace(), rows, count)
    wide, narrow = job.engine(True, ("shift", *["extra"] * job.cov)), job.engine()
    start, found = wide.run(wide.workspace(), part(rows, 0, head), head), narrow.run(narrow.workspace(), rows, count)
    found["x"][:head] += start["shift"]
    if job.cov:
        found["P"][:head] += symmetrised(start["extra"])
    for name in set(job.outputs) - {"x", "P"}:
        found[name][:head] = start[name]
    return found


def _shared(job: Job) -> dict[str, object]:
    """The job's params without those that only its structure knows."""
    return {name: value for name, value in job.params.items() if name not in job.source[0].params}
