"""The matrices of one step of a linear part of a diagram, found by sending unit vectors through its equations."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from lagflow.blocks.symbolic.derivatives import gain_positions, joined, linear_slopes
from lagflow.blocks.symbolic.loops import Loop, operands
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.gain_periods import stages
from lagflow.runtime.planner import arrange
from lagflow.runtime.program import Body, Memory, Repetition

from .converged_gains import GainRecord
from .periodic_gains import GainsAt
from .signal_flow import Feedback, SignalFlow, Unanalysable, nesting

MOST_NUMBERS = 2**27
CANCELLED = 2.0**-50


class NotFinite(Unanalysable):
    pass


class StepEquations:
    """What some memories are written and some outputs are, as a function of what they give and of some inputs.

    A memory has one port for each entry and stage, however deep it is. With ``per_stage``, all stages share their
    columns. Any value that is not among the ``signals`` is an offset, dropped unless it is an input, or a gain.
    """

    def __init__(
        self,
        flow: SignalFlow,
        signals: set[Value],
        memories: Iterable[Memory],
        inputs: Sequence[Value] = (),
        outputs: Sequence[Value] = (),
        per_stage: bool = False,
    ) -> None:
        self.memories, self.inputs, self.outputs, self.per_stage = list(memories), inputs, outputs, per_stage
        writes, given = [flow.writes[memory] for memory in self.memories], set(inputs)

        def computed(value: Value) -> bool:
            return value in signals and value not in given and (value.op != "read" or value.attr in self.memories)

        roots = [*outputs, *(value for write in writes for value in write.operands)]
        values = list(ancestry(roots, lambda value: operands(value) if computed(value) else ()))
        self._computed = {value for value in values if computed(value)}
        self.signals = signals | (given & flow.signals)
        self.gains = flow.coefficients_of(self._computed, self.signals)
        self.body = arrange(outputs, writes, given=set(values) - self._computed)
        ends = [0, *itertools.accumulate(stages(memory) * memory.state.initial.size for memory in self.memories)]
        self.rows = dict(zip(self.memories, ends, strict=False))
        self.ports = ends[-1]
        if per_stage:
            ends = [0, *itertools.accumulate(memory.state.initial.size for memory in self.memories)]
        self.columns = dict(zip(self.memories, ends, strict=False))
        self.shape = (self.ports + sum(each.size for each in outputs), ends[-1] + sum(each.size for each in inputs))

    @classmethod
    def of_loop(cls, flow: SignalFlow, loop: Feedback) -> StepEquations:
        return cls(flow, loop.values, loop.memories, per_stage=loop.per_stage)

    def is_signal(self, value: Value) -> bool:
        return value in self.signals

    def matrices(self, record: GainRecord | GainsAt, steps: int) -> Array:
        """One for each of the first steps of the record: ports then outputs, by ports then inputs."""
        if steps * self.shape[0] * self.shape[1] > MOST_NUMBERS:
            raise Unanalysable(f"it is too large to follow: {self.ports:,} states over {steps:,} steps")
        with np.errstate(all="ignore"):
            matrices = _SlopeSweep(self, record, steps).result
        if not np.isfinite(matrices).all():
            raise NotFinite("its gains are not finite")
        return matrices


class _SlopeSweep:
    """Each signal's slopes have the axes (step, column of the matrix, row, column)."""

    def __init__(self, linear: StepEquations, record: GainRecord | GainsAt, steps: int) -> None:
        self.linear, self.record, self.steps = linear, record, steps
        self.width = linear.shape[1]
        self.result = np.zeros((steps, *linear.shape))
        self.slopes: dict[Value, Array] = {}
        self.passes: dict[Loop, int] = {}
        column, row = self.width - sum(value.size for value in linear.inputs), linear.ports
        for value in linear.inputs:
            self.slopes[value], column = self.unit(value, column), column + value.size
        self.run(linear.body)
        for value in linear.outputs:
            self.store(value, row)
            row += value.size

    def unit(self, value: Value, column: int) -> Array:
        return np.eye(self.width, value.size, -column).reshape(1, self.width, *value.shape)

    def of(self, value: Value) -> Array:
        return self.slopes[value] if value in self.slopes else np.zeros((1, self.width, *value.shape))

    def gain(self, value: Value) -> Array:
        return self.record.read(value, self.passes, self.steps)[:, None]

    def store(self, value: Value, row: int) -> None:
        slope = self.of(value)
        self.result[:, row : row + value.size] = slope.reshape(len(slope), self.width, value.size).mT

    def stage(self, read: Value) -> int:
        position = 0
        for loop, repeat in zip(nesting(read), read.attr.node.stages, strict=True):
            position = position * repeat.count + self.passes[loop]
        return position

    def run(self, body: Body) -> None:
        for step in body.steps:
            if isinstance(step, Repetition):
                self.repeat(step)
            elif isinstance(step, Value):
                slope = self.compute(step)
                self.slopes[step] = np.broadcast_to(slope, (len(slope), self.width, *step.shape))
        for write in body.writes:
            self.store(write.value, self.linear.rows[write.read.attr] + self.stage(write.read) * write.read.size)

    def repeat(self, repetition: Repetition) -> None:
        loop = repetition.loop
        assert isinstance(loop.count, int)
        stacks: dict[Value, list[Array]] = {exit: [] for exit in repetition.exits if exit.op == "stack"}
        self.slopes.update({carry: self.of(loop.initial[carry]) for carry in repetition.carries})
        for self.passes[loop] in range(loop.count):  # noqa: B020
            self.run(repetition.body)
            for exit, parts in stacks.items():
                parts.append(self.of(exit.args[0]))
            self.slopes.update({carry: self.of(loop.following[carry]) for carry in repetition.carries})
        for exit in repetition.exits:
            self.slopes[exit] = joined(stacks[exit], 0) if exit in stacks else self.of(exit.args[0])

    def compute(self, value: Value) -> Array:
        if value.op == "read":
            shift = 0 if self.linear.per_stage else self.stage(value) * value.size
            return self.unit(value, self.linear.columns[value.attr] + shift)
        gains = gain_positions(value.op, [self.linear.is_signal(arg) for arg in value.args]) or ()
        given = [self.gain(arg) if position in gains else self.of(arg) for position, arg in enumerate(value.args)]
        slopes = linear_slopes(value, given)
        if value.op not in ("add", "sub", "matmul"):
            return slopes
        # What rounding leaves of terms that cancel would pass for a weak connection.
        a, b = map(np.abs, given)
        terms = a @ b if value.op == "matmul" else a + b
        return np.where(np.abs(slopes) < CANCELLED * terms, 0.0, slopes)
