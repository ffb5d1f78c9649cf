"""Smoothing a stretch of rows as an interval of its own, from the state that a filter has reached."""

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes.forward_pass import ForwardPass, Rows
from lagflow.runtime.bound_engine import BoundEngine
from lagflow.runtime.engine import Engine
from lagflow.runtime.kernels import Workspace


class WindowRun:
    """``source`` is the filter's engine. A window of just ``size`` rows takes least time."""

    def __init__(self, engine: Engine, source: Engine, size: int) -> None:
        self.engine, self._size, self._full = engine, size, BoundEngine(engine, size)
        theirs = {memory.name: memory for memory in source.program.memories}
        shared = [(memory, theirs[memory.name]) for memory in engine.program.memories if memory.name in theirs]
        self._to, self._from = (
            np.concatenate([[0], *(pair[side].offset + np.arange(pair[side].size) for pair in shared)])
            for side in (0, 1)
        )
        self._state = engine.program.initial_state()

    def __call__(self, start: ForwardPass, rows: Rows) -> dict[str, Array]:
        self._state[self._to] = start.space.state[self._from]
        if len(rows["z"]) == self._size:
            for name, buffer in self._full.inputs.items():
                buffer[:] = rows[name]
            if self._full(self._state):
                return {name: array.copy() for name, array in self._full.outputs.items()}
        return self.engine.run(Workspace(self._state.copy()), rows, len(rows["z"]))
