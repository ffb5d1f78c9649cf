"""Kernels that are bound once to their buffers, and run the series of a stack one after another."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes.forward_pass import Rows, padding
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.lost_digits import MEASURES
from lagflow.estimation.running import needs_care, with_alarms
from lagflow.runtime.bound_engine import BoundEngine
from lagflow.support.interrupts import stop_if_abandoned

from .stacks import Stack

ROWS_AT_ONCE = 2**14
"""Of series that run one after another, so that their results are still in the cache when they are put away."""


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
