"""A program: the operations of one time step, in order. This is all that a back end sees."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from lagflow.blocks import State
from lagflow.blocks.symbolic.loops import Loop, everything
from lagflow.blocks.symbolic.operations import Array, Shape
from lagflow.blocks.symbolic.values import Tunable, Value, entries_of
from lagflow.graphs.netlist import Node
from lagflow.support.locks import cached_property


@dataclass(eq=False)
class Memory:
    """One state of one block: a row of slots, ``depth`` of them for each stage of the loops around the block."""

    node: Node
    key: str
    state: State
    offset: int = 0
    """Where it starts in the state vector, whose first entry is the number of the step."""
    is_tally: bool = False
    """Whether it only keeps count for the watch on the integration. No result, snapshot or overflow depends on it."""

    @property
    def name(self) -> str:
        return f"{self.node.path}:{self.key}"

    @property
    def shape(self) -> Shape:
        return self.state.initial.shape

    @cached_property
    def slots(self) -> int:
        return math.prod(stages.count for stages in self.node.stages) * self.state.depth

    @cached_property
    def size(self) -> int:
        return self.slots * self.state.initial.size

    @property
    def starts_as_zeros(self) -> bool:
        """Whatever numbers are bound to the program."""
        return not self.state.initial.is_tunable and self.state.initial.is_zero

    def within(self, state: Array) -> Array:
        """Its part of a state vector, as a view of shape (slots, rows, columns)."""
        return state[self.offset : self.offset + self.size].reshape(self.slots, *self.shape)


@dataclass(frozen=True, eq=False)
class Write:
    """Store ``value`` where the operation ``read`` reads: in the memory ``read.attr``, at the slot in ``read.args``."""

    read: Value
    value: Value

    @property
    def operands(self) -> tuple[Value, ...]:
        return (*self.read.args, self.value)


@dataclass(frozen=True, eq=False)
class Guard:
    """Stop before the step changes anything, unless the condition holds."""

    condition: Value
    message: str
    number: int


@dataclass(eq=False)
class Body:
    """Steps in order, and then the writes, all at once. Constants and other leaves need no step."""

    steps: list[Value | Repetition | Guard] = field(default_factory=list)
    writes: list[Write] = field(default_factory=list)

    def walk(self) -> Iterator[Body]:
        yield self
        for step in self.steps:
            if isinstance(step, Repetition):
                yield from step.body.walk()

    def roots(self, results: Iterable[Value]) -> list[Value]:
        """The results, with all that it writes or checks."""
        roots = list(results)
        for body in self.walk():
            roots += [value for write in body.writes for value in write.operands]
            roots += [step.condition for step in body.steps if isinstance(step, Guard)]
        return roots

    def constants(self, results: Iterable[Value]) -> list[Value]:
        """Those that it needs in order to give the results."""
        return [value for value in everything(self.roots(results)) if value.is_constant]


@dataclass(eq=False)
class Repetition:
    """A loop, with those of its carried values and exits (``last`` and ``stack``) that are needed."""

    loop: Loop
    body: Body = field(default_factory=Body)
    carries: list[Value] = field(default_factory=list)
    exits: list[Value] = field(default_factory=list)
    needs: dict[Value, None] = field(default_factory=dict)
    """What it reads of the body around it."""


@dataclass(eq=False)
class Pass:
    """One sweep over the data."""

    inputs: list[Value]
    outputs: list[Value]
    body: Body
    backward: bool = False

    def watched(self) -> list[Value]:
        """What is checked for overflow at the top level. Within a loop, it is each vector that is written."""
        vectors = [value for value in self.outputs if value.shape[1] == 1]
        values = [*vectors, *(write.value for write in self.body.writes if not write.read.attr.is_tally)]
        return [value for value in dict.fromkeys(values) if not value.is_constant]


@dataclass(eq=False)
class Program:
    """A forward pass and, if the diagram advances a signal, a backward pass that reads what the first one recorded."""

    inputs: dict[str, Value]
    outputs: dict[str, Value]
    passes: list[Pass]
    memories: list[Memory]
    guards: list[Guard]
    feeds: dict[str, Array]
    """The inputs that stand for time-varying params, with their data."""
    origins: dict[Value, Node]
    """The block that first computed each value."""
    state_size: int
    preset: list[Memory]
    """The memories that do not start as zeros. The others cost nothing until they are used."""
    numbers: Mapping[Value, Array] = field(default_factory=dict)
    """The entries of its tunables, if they are not those that it was traced with."""
    wires: Mapping[str, Value] = field(default_factory=dict)
    """Values that it works out and knows by name, though they are not results."""

    def with_numbers(self, numbers: Mapping[Value, Array]) -> Program:
        # Every new set of numbers comes this way, and dataclasses.replace takes several times as long.
        return Program(
            self.inputs, self.outputs, self.passes, self.memories, self.guards, self.feeds, self.origins,
            self.state_size, self.preset, numbers, self.wires,
        )  # fmt: skip

    def entries(self, constant: Value) -> Array:
        return self.numbers[constant] if constant in self.numbers else entries_of(constant)

    def constants(self, sweep: Pass) -> dict[Value, Array]:
        return {value: self.entries(value) for value in sweep.body.constants(sweep.outputs)}

    def tunables(self) -> list[Tunable]:
        """Those that a run reads."""
        values = [value for sweep in self.passes for value in sweep.body.constants(sweep.outputs)]
        values += [memory.state.initial for memory in self.memories]
        return [value for value in dict.fromkeys(values) if isinstance(value, Tunable)]

    def spans(self, looped: bool) -> list[tuple[int, int]]:
        """The start and end of the parts of the state that belong to blocks within loops, or else all the rest.

        A loop writes its states as its stages run, so they must be backed up before a step and not after it.
        """
        spans = [] if looped else [(0, 1)]
        for memory in self.memories:
            if bool(memory.node.stages) == looped:
                start = spans.pop()[0] if spans and spans[-1][1] == memory.offset else memory.offset
                spans.append((start, memory.offset + memory.size))
        return spans

    def initial_state(self) -> Array:
        state = np.zeros(self.state_size)
        for memory in self.preset:
            memory.within(state)[:] = self.entries(memory.state.initial)
        return state


class Status(IntEnum):
    """Why a kernel returned. Guard number ``i`` gives ``GUARD + i``."""

    DONE = 0
    INFINITE_INPUT = 1
    NOT_FINITE = 2
    """The step was completed. The backup has the state from before it or, within loops, from before the call."""
    CALLBACK = 3
    """A Python function raised an exception, which the caller gets in place of this."""
    GUARD = 4


class Watch(IntEnum):
    """Which values stop a run. NaN is let through once it is known to come from a missing input."""

    NOTHING = 0
    INFINITY = 1
    ANYTHING = 2
