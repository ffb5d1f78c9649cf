"""From a program to its network of sums, by running one step of it on the numbers of registers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.derivatives import REARRANGING, gain_positions, linear_slopes
from lagflow.blocks.symbolic.elementary import nearest_whole
from lagflow.blocks.symbolic.loops import operands
from lagflow.blocks.symbolic.operations import Array, Shape, implementation
from lagflow.blocks.symbolic.values import STEP, Value
from lagflow.graphs.netlist import Node
from lagflow.runtime.planner import downstream
from lagflow.runtime.program import Body, Memory, Program, Repetition, Write

from .float32_counters import all_values, writes_of
from .gate_timing import NEEDS, Clock, clock_of, refusal, sampled
from .register_file import Operand, RegisterFile, alone
from .sum_networks import ONE, Line, Network, NoNetwork, Registers, Term

Entries = NDArray[Any]
"""Registers for a signal, sets of inputs for a test for gaps, or numbers. The ``dtype`` tells which."""

NOT_LINEAR = "it is not linear, even in pieces, or has a gain that varies"


def _entrywise(shape: Shape, register: Callable[[int, int], int]) -> Registers:
    return np.array([register(i, j) for i, j in np.ndindex(shape)], np.intp).reshape(shape)


class _Builder:
    """A signal is a matrix of registers, and a test for gaps one of sets of inputs.

    Any other value is numbers, with a first axis for the steps of the start-up and of one period after it.
    """

    def __init__(self, program: Program) -> None:
        self.program, every = program, all_values(program)
        self.signals = downstream([value for value in every if value.op in ("symbol", "read")], every, operands)
        self.clock: Clock = clock_of(program, self.signals, every, writes_of(program))
        self.origins = {write.value: write.read.attr.node for write in writes_of(program)} | program.origins
        self.file = RegisterFile()
        self.values: dict[Value, Entries] = {value: value.data[None] for value in every if value.data is not None}
        self.values[STEP] = np.arange(float(self.clock.start + self.clock.period)).reshape(-1, 1, 1)
        self.ports: dict[tuple[Memory, int], Registers] = {}
        self.lines: list[Line] = []
        self.required: set[int] = set()
        self.node: Node | None = None
        self.nodes: dict[str, Node] = {}
        for name, value in program.inputs.items():
            self.values[value] = np.array([self.file.input(name) for _ in range(value.size)]).reshape(value.shape)

    def enter(self, node: Node | None) -> None:
        self.node, self.file.block = node, node.path if node else "an output"
        if node:
            self.nodes[node.path] = node

    def _operand(self, value: Value, i: int, j: int) -> Operand:
        """One entry of a value, whose dimensions of size one are stretched."""
        entries, at = self.values[value], (i % value.shape[0], j % value.shape[1])
        if self._is_gap_test(value):
            raise refusal(self.node, "a gain in it follows the gaps")
        return alone(entries[at]) if self._is_signal(value) else self.clock.terms(entries[:, at[0], at[1]], ONE)

    def signal(self, value: Value, shape: Shape | None = None) -> Registers:
        """The registers of a value. Numbers that are added to a signal get some too."""
        entries = self.values[value]
        if entries.dtype != np.intp:
            entries = _entrywise(value.shape, lambda i, j: self.file.sum(self._operand(value, i, j)))
        elif (entries == ONE).any():  # A test that always holds. No word is kept for this register itself.
            entries = np.where(entries == ONE, self.file.sum(alone(ONE)), entries)
        return np.broadcast_to(entries, shape or value.shape)

    def _is_signal(self, value: Value) -> bool:
        return self.values[value].dtype != np.float64

    def _is_gap_test(self, value: Value) -> bool:
        return self.values[value].dtype == object

    def run(self, body: Body) -> None:
        for step in body.steps:
            if isinstance(step, Repetition):
                self._repeat(step)
            elif isinstance(step, Value):
                self.enter(self.origins.get(step))
                self.values[step] = self._compute(step)
            else:
                raise NoNetwork(f"it checks a requirement at every step. {NEEDS}")
        for write in body.writes:
            self._store(write)

    def _store(self, write: Write) -> None:
        memory = write.read.attr
        self.enter(memory.node)
        depth, every = memory.state.depth, memory.node.every
        entries = zip(self._port(write.read).flat, self.signal(write.value).flat, strict=True)
        for (read, written), initial in zip(entries, memory.state.initial.data.flat, strict=True):
            if depth == 1 or every <= 1:
                self.lines.append(Line(int(read), int(written), depth, float(initial)))
                continue
            # A line that moves on only at some steps is a row of held values.
            row = [int(written), *(self.file.state(memory.node.path) for _ in range(depth - 1)), int(read)]
            for before, held in itertools.pairwise(row):
                self.lines.append(Line(held, self.file.sum(sampled(before, held, every)), 1, float(initial)))

    def _repeat(self, repetition: Repetition) -> None:
        loop, values = repetition.loop, self.values
        if not isinstance(loop.count, int):
            raise refusal(self.node, "it repeats for as long as a signal says")
        stacks: dict[Value, list[Entries]] = {exit: [] for exit in repetition.exits if exit.op == "stack"}
        values.update({carry: values[loop.initial[carry]] for carry in repetition.carries})
        for index in range(loop.count):
            values[loop.index] = np.full((1, 1, 1), float(index))
            self.run(repetition.body)
            for exit, parts in stacks.items():
                parts.append(self.signal(exit.args[0]) if exit in self.signals else values[exit.args[0]])
            values.update({carry: values[loop.following[carry]] for carry in repetition.carries})
        for exit in repetition.exits:
            values[exit] = (
                np.concatenate(np.broadcast_arrays(*stacks[exit]), -2) if exit in stacks else values[exit.args[0]]
            )

    def _port(self, read: Value) -> Registers:
        memory = read.attr
        stage = int(self.values[read.args[0]].flat[0]) // memory.state.depth if read.args else 0
        if (memory, stage) not in self.ports:
            self.ports[memory, stage] = _entrywise(read.shape, lambda *_: self.file.state(memory.node.path))
        return self.ports[memory, stage]

    def _compute(self, value: Value) -> Entries:
        args = value.args
        if value.op == "read":
            return self._port(value)
        if value.op in ("uniform", "call"):
            raise refusal(self.node, "it makes noise" if value.op == "uniform" else "it calls a Python function")
        if not any(map(self._is_signal, args)):
            return self._evaluated(value)
        if (result := self._of_gaps(value)) is not None:
            return result
        if _is_rounding(value):
            given = self.signal(args[0].args[0])
            return _entrywise(value.shape, lambda i, j: self.file.sum(alone(given[i, j]), "round"))
        if (gains := gain_positions(value.op, [self._is_signal(arg) for arg in args])) is not None:
            return self._linear(value, gains)
        if value.op == "largest":
            return np.array([[reduce(self._larger, self.signal(args[0]).ravel().tolist())]], np.intp)
        return _entrywise(value.shape, lambda i, j: self._bent(value.op, [self._operand(arg, i, j) for arg in args]))

    def _evaluated(self, value: Value) -> Array:
        """An operation on numbers, at each step of the clock."""
        function, given = implementation(value.op, value.shape, value.attr), [self.values[arg] for arg in value.args]
        steps = range(max(map(len, given)))
        with np.errstate(all="ignore"):
            return np.array([function(*(each[min(k, len(each) - 1)] for each in given)) for k in steps])

    def _of_gaps(self, value: Value) -> Entries | None:
        """The result of an operation that tests for gaps or acts on such a test. None for any other."""
        args, file = value.args, self.file
        if value.op == "equal" and args[0] is args[1]:
            tested = self.signal(args[0]).ravel().tolist()
            self.required.update(*(file.spoilt[number] - file.missing[number] for number in tested))
            return np.array([file.missing[number] for number in tested]).reshape(value.shape)
        if value.op == "select" and self._is_gap_test(args[0]):
            inputs = np.broadcast_to(self.values[args[0]], value.shape)
            a, b = (self.signal(arg, value.shape) for arg in args[1:])
            return _entrywise(value.shape, lambda i, j: file.unless_missing(inputs[i, j], int(a[i, j]), int(b[i, j])))
        if value.op in REARRANGING and all(map(self._is_gap_test, args)):
            return implementation(value.op, value.shape, value.attr)(*(self.values[arg] for arg in args))
        return None

    def _larger(self, a: int, b: int) -> int:
        return self.file.choice(self.file.exceeds(alone(b), alone(a)), alone(b), alone(a))

    def _bent(self, op: str, given: Sequence[Operand]) -> int:
        """One entry of an operation that is linear only in pieces."""
        file, first, last = self.file, given[0], given[-1]
        match op:
            case "less":
                return file.exceeds(last, first)
            case "less_equal":
                return file.opposite(file.exceeds(first, last))
            case "equal":
                return file.opposite(file.differs(first, last))
            case "select":
                return file.choice(first[0].source, *given[1:])
            case "abs":
                return file.magnitude(first[0].source)
            case "floor":
                return file.sum(first, "floor")
            case "mul" if first[0].source in file.stepwise:
                return file.times(first[0].source, last[0].source)
            case "mul" if last[0].source in file.stepwise:
                return file.times(last[0].source, first[0].source)
        raise refusal(self.node, NOT_LINEAR)

    def _linear(self, value: Value, gains: tuple[int, ...]) -> Entries:
        args, function = value.args, implementation(value.op, value.shape, value.attr)
        if value.op in REARRANGING:
            return function(*map(self.signal, args))
        if value.op == "row":
            if len(self.values[args[1]]) > 1:
                raise refusal(self.node, NOT_LINEAR)
            return function(self.signal(args[0]), self.values[args[1]][0])
        if value.op != "matmul":
            return self._weighted_sum(value, gains)
        if gains == (0,):
            return self._product(self.values[args[0]], self.signal(args[1]))
        return self._product(self.values[args[1]].mT, self.signal(args[0]).T).T

    def _weighted_sum(self, value: Value, gains: tuple[int, ...]) -> Registers:
        """A linear operation that works entry by entry. Each signal's coefficient is the slope by that signal."""
        parts = []
        for position, arg in enumerate(value.args):
            if position not in gains:
                given = [
                    self.values[each] if i in gains else np.full((1, 1, 1), float(i == position))
                    for i, each in enumerate(value.args)
                ]
                with np.errstate(all="ignore"):
                    slopes = linear_slopes(value, given)
                parts.append((np.broadcast_to(slopes, (len(slopes), *value.shape)), self.signal(arg, value.shape)))

        def terms(i: int, j: int) -> Iterator[Term]:
            for coefficients, registers in parts:
                yield from self.clock.terms(coefficients[:, i, j], registers[i, j])

        return _entrywise(value.shape, lambda i, j: self.file.sum(terms(i, j)))

    def _product(self, gain: Array, signal: Registers) -> Registers:
        def terms(i: int, j: int) -> Iterator[Term]:
            for k in np.flatnonzero(gain[:, i].any(axis=0)):
                yield from self.clock.terms(gain[:, i, k], signal[k, j])

        return _entrywise((gain.shape[1], signal.shape[1]), lambda i, j: self.file.sum(terms(i, j)))


def _is_rounding(value: Value) -> bool:
    """Whether it is ``nearest_whole``, which a target does in one operation and a program in a dozen."""
    return value.op == "add" and value.args[0].op == "floor" and value is nearest_whole(value.args[0].args[0])


def network_of(program: Program) -> Network:
    builder = _Builder(program)
    builder.run(program.passes[0].body)
    builder.enter(None)
    outputs, wires = (
        {name: builder.signal(value) for name, value in values.items()} for values in (program.outputs, program.wires)
    )
    for (memory, _), entries in builder.ports.items():
        wires[memory.name] = np.append(wires.get(memory.name, entries[:0]), entries)
    kept = [
        *(line.written for line in builder.lines),
        *(int(number) for each in outputs.values() for number in each.flat),
    ]
    required = frozenset(builder.required).union(*(builder.file.spoilt[number] for number in kept))
    inputs = {name: builder.values[value] for name, value in program.inputs.items()}
    registers, start = builder.file.registers, builder.clock.start
    network = Network(registers, builder.lines, inputs, outputs, required, start, wires).in_order()
    for register in network.registers:
        if not all(math.isfinite(term.coefficient) for term in register.terms):
            raise refusal(builder.nodes.get(register.block), "it has a number that is not finite")
    return network
