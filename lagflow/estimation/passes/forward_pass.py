"""Running a job over rows, with the extra columns of a split prior only for as long as they matter."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Mapping

import numpy as np

from lagflow.blocks.symbolic.linear_algebra import cholesky
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value, constant
from lagflow.runtime.engine import Engine, allocate
from lagflow.runtime.kernels import Workspace
from lagflow.support.errors import SimulationError

from .jobs import Job
from .lost_digits import MEASURES, with_roots
from .prior_absorption import absorb_unknowns

COLLAPSE_TOLERANCE = 2.0**-54
"""The prior's unknowns no longer matter once they move no estimate by this share of its standard deviation."""
INTERVAL = 64
"""Rows between checks at that share. They fall on the same rows however the data arrive, so results do not vary."""

Rows = Mapping[str, Array]


def lag_exceeds_rows(lag: int | None, count: int) -> bool:
    """Whether a lag reaches so far past the rows that a shorter one, with the same results, should run instead."""
    return lag is not None and lag > max(count, 64)


def _spacing(step: int) -> int:
    """Rows between checks after this step. They grow rarer, so that a prior which never fades costs few calls."""
    return max(INTERVAL, 1 << max(step.bit_length() - 3, 0))


def slice_rows(rows: Rows, start: int, stop: int | None) -> dict[str, Array]:
    return {name: array[start:stop] for name, array in rows.items()}


def padding(last: Rows, count: int) -> dict[str, Array]:
    """Rows with no measurement, which push the remaining estimates out of a smoother. ``last`` holds one row."""
    fixed = {"z": np.nan, "u": 0.0, "dt": 0.0, "moving": 0.0, "within_data": 0.0, "banned": 0.0}
    rows = {name: np.full_like(array[-1], fixed[name]) if name in fixed else array[-1] for name, array in last.items()}
    return {name: np.broadcast_to(row, (count, *row.shape)) for name, row in rows.items()}


class ForwardPass:
    """A forward run in progress. It is ``diffuse`` while it carries the extra columns, until they collapse."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.diffuse = job.split is not None
        self.engine = self._engine_for(job)
        self.space = self.engine.workspace()
        self.negligible_since: int | None = None

    def _engine_for(self, job: Job) -> Engine:
        return job.engine(True, ("share",)) if self.diffuse else job.engine()

    @property
    def step(self) -> int:
        return int(self.space.state[0])

    @property
    def inputs(self) -> Mapping[str, Value]:
        return self.engine.program.inputs

    def fork(self) -> ForwardPass:
        twin = copy.copy(self)
        twin.space = Workspace(self.space.state.copy(), self.space.watch)
        return twin

    def results(self, count: int) -> dict[str, Array]:
        return {name: allocate(count, self.engine.program.outputs[name]) for name in self.job.outputs}

    def advance(self, rows: Rows, into: Rows, until_collapsed: bool = False) -> None:
        done, count = 0, len(rows["z"])
        while done < count and (self.diffuse or not until_collapsed):
            stop = min(count, done + self.next_check() - self.step) if self.diffuse else count
            outputs = self.engine.run(
                self.space, slice_rows(rows, done, stop), stop - done, slice_rows(into, done, stop)
            )
            done = stop
            if self.diffuse:
                self.check_collapse(outputs["share"][-1].item(), may_absorb=not until_collapsed)

    def next_check(self) -> int:
        spacing = _spacing(self.step)
        return (self.step // spacing + 1) * spacing

    def check_collapse(self, share: float, may_absorb: bool = True) -> None:
        """Drop the extra columns once they have stayed negligible for long enough to have left every delay line."""
        if self.step % _spacing(self.step - 1):
            return
        if may_absorb and absorb_unknowns(self.job, self.states()):
            self.collapse()
        elif not share <= COLLAPSE_TOLERANCE:
            self.negligible_since = None
        elif self.negligible_since is None:
            self.negligible_since = self.step
        elif self.step > self.negligible_since + (self.job.lag or 0) and not self.job.estimand.row:
            self.collapse()

    def collapse(self) -> None:
        self.diffuse = False
        self._move_to(self.job.engine())

    def start_with(self, params: Mapping[str, object]) -> None:
        """Start afresh, with these params of the structure."""
        self.job = self.job.changed(params={**self.job.params, **params})
        self.engine = self._engine_for(self.job)
        self.space = self.engine.workspace()

    def take_roots(self) -> None:
        """Go on with the filter's covariance as its square root."""
        self.job = with_roots(self.job)
        self._move_to(self._engine_for(self.job))
        (held,) = (each for each in self.engine.program.memories if each.name.endswith("covariance.held:line"))
        covariance = held.within(self.space.state)[0]
        covariance[:] = cholesky(constant(covariance)).T.data

    def states(self) -> dict[str, Array]:
        return {memory.name: memory.within(self.space.state) for memory in self.engine.program.memories}

    def _move_to(self, engine: Engine) -> None:
        """Go on with another engine. A memory that only it has starts afresh."""
        held, space = self.states(), engine.workspace()
        for memory in engine.program.memories:
            if memory.name in held:
                memory.within(space.state)[:] = held[memory.name][:, : memory.shape[0], : memory.shape[1]]
        space.state[0] = self.step
        self.engine, self.space = engine, space

    def flush(self, last: Rows, into: Rows) -> None:
        """Fill ``into`` with the estimates still in the lag window. The pass stays where it is.

        The empty rows tell nothing, so the state may do anything in them. If it overflows, it is held still instead.
        """
        count = len(into["x"])
        if self.job.marks_its_end and "within_data" not in self.job.params:
            forward, marks = self.fork(), np.zeros((1, 1, 1))
            forward.job = self.job.changed(params={**self.job.params, "within_data": marks})
            forward._move_to(forward._engine_for(forward.job))
            return forward.flush({**last, "within_data": marks}, into)
        with contextlib.suppress(SimulationError):
            self.fork().advance(padding(last, count), into)
            if np.isfinite(into["x"]).all() and not ("P" in into and np.isnan(into["P"]).any()):
                return
        forward = self.fork()
        forward._allow_holding()
        forward.advance(padding({**last, "moving": np.zeros((1, 1, 1))}, count), into)

    def _allow_holding(self) -> None:
        """Take the input ``moving``, unless the structure would then need a past that it has not kept."""
        if self.job.is_standard and not self.job.is_continuous and not self.job.is_stationary:
            job = self.job.changed(params={**self.job.params, "moving": np.zeros((0, 1, 1))})
            engine = self._engine_for(job)
            if {each.name for each in engine.program.memories} <= {each.name for each in self.engine.program.memories}:
                self.job = job
                self._move_to(engine)


def run_forward(job: Job, rows: Rows) -> dict[str, Array]:
    """Every output, with ``x`` and ``P`` moved back by the lag so that all line up with the rows."""
    forward, count, lag = ForwardPass(job), len(rows["z"]), job.lag or 0
    outputs = forward.results(count + lag)
    forward.advance(rows, outputs)
    if count and lag:
        forward.flush(rows, slice_rows(outputs, count, count + lag))
    for name, array in outputs.items():
        if name not in ("x", "P", *MEASURES):
            outputs[name] = array[:count]
        elif name not in MEASURES and not job.every_lag:
            outputs[name] = array[lag:]
    return outputs
