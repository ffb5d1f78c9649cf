"""Running in fixed point: the warning that a wire has saturated, and the words of a checkpoint."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.engine import Engine, Stepper
from lagflow.runtime.kernels import Workspace
from lagflow.runtime.program import Program
from lagflow.support.messages import warn

from .fixed_point_program import delay_memories, integer_program, saturation_tally
from .fixed_point_scaling import FixedPoint, fixed_point, realized
from .formats import Scaling

Exponents = dict[str, list[int]]
"""Those of the rows of each state."""


class FixedRun:
    """An engine in fixed point, which is run through this. It warns once of each block that saturates first."""

    def __init__(self, program: Program, precision: str, scaling: Scaling, backend: str) -> None:
        self._original, self._precision, self._scaling = program, precision, scaling
        self._realization = fixed_point(program, precision, scaling)
        self.engine = Engine(integer_program(self._realization, program), backend)
        self._tally = saturation_tally(self.engine.program)
        self.warned: set[str] = set()

    def start_afresh(self, space: Workspace) -> None:
        space.state[self._tally] = 0

    def reset(self, space: Workspace) -> None:
        self.start_afresh(space)
        self.warned.clear()

    def step(self, stepper: Stepper) -> None:
        stepper.step()
        self._look(stepper.space)

    def run(self, space: Workspace, inputs: Mapping[str, Array], count: int) -> dict[str, Array]:
        results = self.engine.run(space, inputs, count)
        self._look(space)
        return results

    def _look(self, space: Workspace) -> None:
        from_end, step = space.state[self._tally].tolist()
        if not from_end:
            return
        self.start_afresh(space)
        realization = self._realization
        number = len(realization.exponents) - int(from_end)
        if (block := realization.network.registers[number].block) not in self.warned:
            self.warned.add(block)
            size = realization.limit(number) * 2.0 ** realization.exponents[number]
            warn(
                f"in {self._precision}, {block!r} overflowed at step {step:.0f}, and was saturated at {size:.4g}. The "
                "run goes on, but its results are wrong until that has passed. A wire has left its range, a gap was "
                "too long, or the diagram is unstable in this precision"
            )

    def identity(self) -> dict[str, str]:
        """What a checkpoint must share with it."""
        scaling, inputs = self._scaling, self._original.inputs
        sizes = [each.tolist() for each in scaling.input_ranges(inputs).values()]
        others = [scaling.wire_ranges(inputs), scaling.fraction_bits]
        given = [sorted((name, np.ravel(each).astype(float).tolist()) for name, each in own.items()) for own in others]
        return {"precision or ranges": repr([self._precision, *sizes, *(given if any(given) else ())])}

    def exponents(self) -> Exponents:
        return _exponents(self._realization)

    def rescaled(self, states: Mapping[str, Array], saved: Exponents | None) -> dict[str, Array]:
        """Its states, from the words of a checkpoint. One that does not give their exponents had no wide block."""
        realization, converted = self._realization, dict(states)
        if saved is None:
            saved = _exponents(realized(self._original, self._precision, replace(self._scaling, wide=False)))
        for memory, lines in delay_memories(realization).items():
            if np.shape(states.get(memory.name, ()))[1:] == memory.shape:  # Restoring refuses any other.
                powers = np.subtract(saved[memory.name], [realization.exponents[line.read] for line in lines])
                limits = np.array([[realization.limit(line.read)] for line in lines])
                converted[memory.name] = np.ldexp(states[memory.name], powers[:, None]).round().clip(-limits, limits)
        return converted


def _exponents(realization: FixedPoint) -> Exponents:
    memories = delay_memories(realization).items()
    return {memory.name: [realization.exponents[line.read] for line in lines] for memory, lines in memories}
