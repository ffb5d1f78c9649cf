"""Kernels that are bound once and run a whole stack: series after series, or in bundles that share their gains."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.derivatives import gain_positions
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value
from lagflow.estimation.passes.forward_pass import Rows, padding
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.lost_digits import MEASURES
from lagflow.estimation.running import needs_care, with_alarms
from lagflow.graphs.netlist import Netlist
from lagflow.graphs.schema import Spec
from lagflow.runtime.bound_engine import BoundEngine
from lagflow.runtime.planner import across_steps, downstream
from lagflow.runtime.program import Program
from lagflow.support.interrupts import stop_if_abandoned

from .stacks import Stack, is_one_run

BUNDLE = 16
"""Series in one run. More would save little, and the signals would no longer fit the nearest cache."""
ROWS_AT_ONCE = 2**14
"""Of series that run one after another, so that their results are still in the cache when they are put away."""
_PASSING_ON = frozenset({"symbol", "read", "carry", "last", "stack"})
"""The leaves and the parts of a loop, which have no rule since they compute nothing."""


class BoundRun:
    """A job's kernels, bound once to buffers of one length. It belongs to one thread.

    A call takes up to ``capacity`` series. It gives their outputs, and for which of them all went well. For the others
    an ordinary run finds out why not.
    """

    capacity: int

    def __init__(self, job: Job, rows: Rows) -> None:
        engine, count, lag = job.engine(job.split is not None), len(rows["z"]), job.lag or 0
        self._bound, self._initial = BoundEngine(engine, count + lag), engine.program.initial_state()
        beyond = padding(rows, lag)
        for name, buffer in self._bound.inputs.items():
            buffer[:count], buffer[count:] = rows[name], beyond[name]
        # These line up with the rows.
        self._inputs = {name: buffer[:count] for name, buffer in self._bound.inputs.items()}
        self._outputs = {
            name: buffer[lag:] if name in ("x", "P") else buffer[: None if name in MEASURES else count]
            for name, buffer in self._bound.outputs.items()
        }

    def __call__(self, stack: Stack) -> tuple[dict[str, Array], NDArray[np.bool_]]:
        raise NotImplementedError


class SerialRun(BoundRun):
    """One series after another."""

    def __init__(self, stack: Stack) -> None:
        super().__init__(with_alarms(stack.job), stack.series(0)[1])
        self.capacity = min(max(ROWS_AT_ONCE // stack.length, 1), len(stack))
        self._results = {name: np.empty((self.capacity, *each.shape)) for name, each in self._outputs.items()}

    def __call__(self, stack: Stack) -> tuple[dict[str, Array], NDArray[np.bool_]]:
        outputs, is_done = {name: each[: len(stack)] for name, each in self._results.items()}, np.ones(len(stack), bool)
        sources = [(self._inputs[name], stack.own[name]) for name in self._inputs.keys() & stack.own.keys()]
        results = [(outputs[name], buffer) for name, buffer in self._outputs.items()]
        for i in range(len(stack)):
            stop_if_abandoned()
            for buffer, each in sources:
                buffer[...] = each[i]
            is_done[i] = self._bound(self._initial)
            for each, buffer in results:
                each[i] = buffer
        # What a failed run leaves may be NaN, which would hide the alarms of the others.
        if not is_done.all() or needs_care(outputs):
            is_done &= [not needs_care({name: each[i] for name, each in outputs.items()}) for i in range(len(stack))]
        return outputs, is_done


class BundledRun(BoundRun):
    """Series with the same gains at once, each in a column of the signals. It gives no covariances."""

    capacity = BUNDLE

    def __init__(self, stack: Stack) -> None:
        job, rows = stack.series(0)
        super().__init__(_Bundle(job.model, job.lag, job.name, job.backend, False, job.params), rows)

    def __call__(self, stack: Stack) -> tuple[dict[str, Array], NDArray[np.bool_]]:
        stop_if_abandoned()
        used = np.s_[:, :, : len(stack)]
        for name in self._inputs.keys() & {"z", "u"}:
            self._inputs[name][used] = np.asarray(stack.own[name])[..., 0].transpose(1, 2, 0)
        is_done = self._bound(self._initial) and all(np.isfinite(each).all() for each in self._outputs.values())
        outputs = {name: self._outputs[name][used].transpose(2, 0, 1)[..., None] for name in ("x", "loglik")}
        return outputs, np.full(len(stack), is_done)


@lru_cache(16)
def _has_common_gains(program: Program) -> bool:
    """Whether the estimate is linear in the data, with gains and covariances that depend only on their gaps."""
    reach = across_steps(write for sweep in program.passes for body in sweep.body.walk() for write in body.writes)
    fixed = [*(value for name, value in program.outputs.items() if name == "P"), *(g.condition for g in program.guards)]
    values = list(ancestry([program.outputs["x"], *fixed], reach))
    data = [value for name, value in program.inputs.items() if name in ("z", "u")]
    moved = downstream(data, values, lambda v: () if v.op == "equal" and v.args[0] is v.args[1] else reach(v))

    def is_linear(value: Value) -> bool:
        return value.op in _PASSING_ON or gain_positions(value.op, [arg in moved for arg in value.args]) is not None

    return moved.isdisjoint(fixed) and all(map(is_linear, moved))


def alike_in_gains(stack: Stack) -> list[list[int]]:
    """The places of those with the same gaps, times and noise, where they are enough to run in bundles."""
    job, fewest = stack.job, 2 * BUNDLE
    # Only the shipped structures are known to keep the columns of their signals apart.
    is_plain = job.is_shipped and not job.screening and not job.extras and "feedthrough" not in job.settings
    if not (stack.may_bundle and len(stack) >= fewest and is_plain and is_one_run(job, stack.length)):
        return []
    params = [each for name, each in stack.own.items() if name not in ("z", "u")]
    groups = defaultdict(list)
    for i, z in enumerate(stack.own["z"]):
        groups[np.isnan(z).tobytes(), *(each[i].tobytes() for each in params)].append(i)
    large = [places for places in groups.values() if len(places) >= fewest]
    return large if large and _has_common_gains(job.engine().program) else []


class _Bundle(Job):
    """A job whose structure runs inside ``parts/bundle.yaml`` instead of the estimator diagram."""

    def _whole(self, settings: dict[str, Any], diffuse: bool) -> Spec:
        unknowns = {name: value for name, value in (self.split.params if self.split else {}).items() if name != "flat"}
        return self._inside("bundle", settings, {**unknowns, "series": BUNDLE})

    def _check_fit(self, netlist: Netlist) -> None:
        """The first series of a bundle has been through this check alone."""
