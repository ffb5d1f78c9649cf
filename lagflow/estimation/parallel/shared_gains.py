"""Series whose gains are the same, which run in bundles so that the gains are computed once."""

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
from lagflow.estimation.passes.jobs import Job
from lagflow.graphs.netlist import Netlist
from lagflow.graphs.schema import Spec
from lagflow.runtime.planner import across_steps, downstream
from lagflow.runtime.program import Program
from lagflow.support.interrupts import stop_if_abandoned

from .serial_runs import BoundRun
from .stacks import Stack, is_one_run

BUNDLE = 16
"""Series in one run. More would save little, and the signals would no longer fit the nearest cache."""
_PASSING_ON = frozenset({"symbol", "read", "carry", "last", "stack"})
"""The leaves and the parts of a loop, which have no rule since they compute nothing."""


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
