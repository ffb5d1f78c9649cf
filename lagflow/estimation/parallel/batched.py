"""Running one job over series after series at little cost for each, and over bundles of series that share gains."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value
from lagflow.estimation.passes.forward_pass import Rows, lag_exceeds_rows, padding
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.lost_digits import MEASURES
from lagflow.estimation.passes.whole_interval import SHORT
from lagflow.graphs.netlist import Netlist
from lagflow.graphs.schema import Spec
from lagflow.runtime.bound_engine import BoundEngine
from lagflow.runtime.planner import across_steps, downstream
from lagflow.runtime.program import Program

BUNDLE = 16
"""Series in one run. More would save little, and the signals would no longer fit the nearest cache."""
LONG = 2**14
"""Beyond this many rows, setting up a run costs nothing beside the run."""
_REARRANGING = frozenset(
    {"symbol", "read", "carry", "last", "stack", "add", "sub", "neg", "transpose", "slice", "concat", "reshape"}
)


class BoundRun:
    """A job's kernels, bound once to buffers of one length. It belongs to one thread.

    Write a series into ``inputs``, call it, and copy from ``outputs``, which line up with the rows.
    """

    def __init__(self, job: Job, rows: Rows) -> None:
        engine, count, lag = job.engine(job.split is not None), len(rows["z"]), job.lag or 0
        self._bound, self._initial = BoundEngine(engine, count + lag), engine.program.initial_state()
        beyond = padding(rows, lag)
        for name, buffer in self._bound.inputs.items():
            buffer[:count], buffer[count:] = rows[name], beyond[name]
        self.inputs = {name: buffer[:count] for name, buffer in self._bound.inputs.items()}
        self.outputs = {
            name: buffer[lag:] if name in ("x", "P") else buffer[: None if name in MEASURES else count]
            for name, buffer in self._bound.outputs.items()
        }

    def __call__(self) -> bool:
        """Whether all went well. If not, an ordinary run of the series finds out why."""
        return self._bound(self._initial)

    def each(self, inputs: Rows, wanted: NDArray[np.bool_]) -> tuple[dict[str, Array], NDArray[np.bool_]]:
        """The outputs of a stack of series, and for which of the ``wanted`` ones all went well."""
        outputs, is_done = (
            {name: np.zeros((len(wanted), *each.shape)) for name, each in self.outputs.items()},
            wanted.copy(),
        )
        sources = [(buffer, inputs[name]) for name, buffer in self.inputs.items()]
        results = [(outputs[name], buffer) for name, buffer in self.outputs.items()]
        for i in np.flatnonzero(wanted).tolist():
            for buffer, stack in sources:
                buffer[...] = stack[i]
            is_done[i] = self()
            for stack, buffer in results:
                stack[i] = buffer
        return outputs, is_done


def _is_one_run(job: Job, count: int) -> bool:
    is_plain = job.is_standard and not job.is_continuous and job.iterations == 1
    return count > 0 and not lag_exceeds_rows(job.lag, count) and is_plain


def can_bind(job: Job, count: int) -> bool:
    """Whether one engine suits every row. A split prior's columns are worth dropping only from a long series."""
    carries_prior = job.split is None or (not job.screening and count <= SHORT)
    return _is_one_run(job, count) and count <= LONG and carries_prior and not job.is_robust


@lru_cache(16)
def _has_common_gains(program: Program) -> bool:
    """Whether the estimate is linear in the data, with gains and covariances that depend only on their gaps."""
    reach = across_steps(write for sweep in program.passes for body in sweep.body.walk() for write in body.writes)
    fixed = [*(value for name, value in program.outputs.items() if name == "P"), *(g.condition for g in program.guards)]
    values = list(ancestry([program.outputs["x"], *fixed], reach))
    data = [value for name, value in program.inputs.items() if name in ("z", "u")]
    moved = downstream(data, values, lambda v: () if v.op == "equal" and v.args[0] is v.args[1] else reach(v))

    def is_linear(value: Value) -> bool:
        args = [arg in moved for arg in value.args]
        if value.op in ("matmul", "mul"):
            return not all(args)
        if value.op in ("select", "div", "row"):
            return not args[0 if value.op == "select" else 1]
        return value.op in _REARRANGING

    return moved.isdisjoint(fixed) and all(map(is_linear, moved))


def can_bundle(job: Job, count: int) -> bool:
    """Only the shipped structures are known to keep the columns of their signals apart."""
    is_plain = job.is_shipped and not job.screening and not job.extras and "feedthrough" not in job.settings
    return is_plain and _is_one_run(job, count) and _has_common_gains(job.engine().program)


class _Bundle(Job):
    """A job whose structure runs inside ``parts/bundle.yaml`` instead of the estimator diagram."""

    def _whole(self, settings: dict[str, Any], diffuse: bool) -> Spec:
        unknowns = {name: value for name, value in (self.split.params if self.split else {}).items() if name != "flat"}
        return self._inside("bundle", settings, {**unknowns, "series": BUNDLE})

    def _check_fit(self, netlist: Netlist) -> None:
        """The first series of a bundle has been through this check alone."""


def bundled(job: Job, rows: Rows) -> BoundRun:
    """A run that gives ``x`` and ``loglik`` with a column for each of ``BUNDLE`` series."""
    return BoundRun(_Bundle(job.model, job.lag, job.name, job.backend, False, job.params), rows)
