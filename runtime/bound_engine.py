"""Running an engine again and again over the same buffers, which leaves one foreign call for each pass."""

from lagflow.blocks.symbolic.operations import Array

from .engine import Engine, allocate


class BoundEngine:
    """It belongs to one thread. Write ``count`` rows into ``inputs``, call it, and copy from ``outputs``."""

    def __init__(self, engine: Engine, count: int) -> None:
        program = engine.program
        arrays = {
            value: allocate(count, value) for sweep in program.passes for value in (*sweep.inputs, *sweep.outputs)
        }
        self.inputs = {name: arrays[value] for name, value in program.inputs.items()}
        self.outputs = {name: arrays[value] for name, value in program.outputs.items()}
        self._space, self._calls = engine.workspace(), []
        for sweep, kernel in zip(program.passes, engine.kernels, strict=True):
            way = -1 if sweep.backward else 1
            sources, results = ([arrays[value][::way] for value in side] for side in (sweep.inputs, sweep.outputs))
            self._calls.append((count - 1 if sweep.backward else 0, kernel.bind(self._space, sources, results, count)))

    def __call__(self, initial: Array) -> bool:
        """Run from this state, and say whether all went well. If not, `Engine.run` finds out why."""
        state = self._space.state
        state[:] = initial
        for first, call in self._calls:
            state[0] = initial[0] + first
            if call():
                return False
        return True
