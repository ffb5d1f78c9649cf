"""A linear program with constant gains as a network of single numbers, each a weighted sum of earlier ones."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.derivatives import REARRANGING, gain_positions, linear_slopes
from lagflow.blocks.symbolic.loops import operands
from lagflow.blocks.symbolic.operations import Array, implementation
from lagflow.blocks.symbolic.values import STEP, Value
from lagflow.graphs.netlist import Node
from lagflow.runtime.gain_periods import slot_period, timing_of
from lagflow.runtime.planner import downstream
from lagflow.runtime.program import Body, Memory, Program, Repetition
from lagflow.support.errors import DiagramError

from .float32_counters import all_values, writes_of
from .formats import rounded

Registers = NDArray[np.intp]
"""The number of the register that holds each entry of a matrix."""
Entries = NDArray[Any]
"""Registers for a signal, sets of inputs for a test for gaps, or numbers. The ``dtype`` tells which."""

ZERO, ONE = 0, 1
"""The registers that hold these numbers."""
MOST_REGISTERS = 20_000
LONGEST_START = 10_000
NEEDS = "Fixed point needs a linear diagram with constant gains, as a smoother is with stationary=true; float runs any"


class NoNetwork(DiagramError):
    """A program that is not linear with constant gains."""


class Gate(NamedTuple):
    """A term counts from step ``first`` to before ``stop``, if the ``inputs`` are there or, with ``gap``, are not."""

    first: int = 0
    stop: float = math.inf
    inputs: frozenset[int] = frozenset()
    gap: bool = False

    def is_open(self, step: float) -> bool:
        """With no input missing."""
        return self.first <= step and (step < self.stop or self.stop == math.inf) and not self.gap


ALWAYS = Gate()


class Term(NamedTuple):
    coefficient: float
    source: int
    gate: Gate = ALWAYS


class Register(NamedTuple):
    kind: Literal["constant", "input", "state", "sum"]
    block: str
    """The path of the block that it belongs to, or the name of its input."""
    terms: tuple[Term, ...] = ()


class Line(NamedTuple):
    """The register ``read`` holds what ``written`` held ``depth`` steps before."""

    read: int
    written: int
    depth: int
    initial: float


@dataclass(frozen=True)
class Network:
    registers: list[Register]
    lines: list[Line]
    inputs: dict[str, Registers]
    outputs: dict[str, Registers]
    required: frozenset[int]
    """The inputs that cannot be missing, since nothing stands in for them."""
    start: int
    """From this step on, no gate opens or closes but for a gap."""

    @property
    def entering(self) -> list[int]:
        return [int(number) for entries in self.inputs.values() for number in entries.flat]

    @property
    def leaving(self) -> list[int]:
        return [int(number) for entries in self.outputs.values() for number in entries.flat]

    def with_bits(self, bits: int) -> Network:
        """With its coefficients rounded to so many significant bits."""

        def shortened(terms: Iterable[Term]) -> tuple[Term, ...]:
            return tuple(term._replace(coefficient=rounded(term.coefficient, bits)) for term in terms)

        return replace(self, registers=[each._replace(terms=shortened(each.terms)) for each in self.registers])


def _refusal(node: Node | None, cause: str) -> NoNetwork:
    return NoNetwork(f"{node.error(cause) if node else f'an output: {cause}'}. {NEEDS}")


class _Builder:
    """Runs one step of a program. A signal is a matrix of registers, and a test for gaps one of sets of inputs.

    Any other value is numbers, with a first axis for the steps of the start-up.
    """

    def __init__(self, program: Program) -> None:
        self.program, every = program, all_values(program)
        self.signals = downstream([value for value in every if value.op in ("symbol", "read")], every, operands)
        self._check_time_invariant()
        self.start = self._start_up(every)
        self.registers = [Register("sum", "zero"), Register("constant", "one")]
        self.missing: list[frozenset[int]] = [frozenset(), frozenset()]
        """For each register, the inputs whose gaps reach it."""
        self.values: dict[Value, Entries] = {value: value.data[None] for value in every if value.data is not None}
        self.values[STEP] = np.arange(self.start + 1.0).reshape(-1, 1, 1)
        self.ports: dict[tuple[Memory, int], Registers] = {}
        self.lines: list[Line] = []
        self.node: Node | None = None
        for name, value in program.inputs.items():
            self.values[value] = self._fresh("input", name, value)

    def _check_time_invariant(self) -> None:
        if self.program.feeds:
            raise NoNetwork(f"the param {next(iter(self.program.feeds))!r} varies in time. {NEEDS}")
        for memory in self.program.memories:
            if memory.state.order == "backward" or memory.node.every > 1 or slot_period(memory) > 1:
                raise _refusal(memory.node, "it runs backwards, in frames or only at some steps")

    def _start_up(self, every: Sequence[Value]) -> int:
        """The step from which all gains, switches and sources are constant."""
        start, users = 0, [value for value in every if value in self.signals and value.op != "read"]
        needs = [(user, [each for each in operands(user) if each not in self.signals]) for user in users]
        ends = [*self.program.outputs.values(), *(write.value for write in writes_of(self.program))]
        for user, controls in [*needs, *((end, [end]) for end in ends if end not in self.signals)]:
            timing = timing_of({}, controls)
            if timing.period > 1 or timing.irregular or timing.start > LONGEST_START:
                raise _refusal(self.program.origins.get(user), "a gain, switch or source in it keeps changing")
            start = max(start, timing.start)
        return start

    def _added(self, register: Register, missing: Iterable[int] = ()) -> int:
        if len(self.registers) >= MOST_REGISTERS:
            raise NoNetwork(f"fixed point can scale {MOST_REGISTERS:,} numbers in a step, and this diagram has more")
        self.registers.append(register)
        self.missing.append(frozenset(missing))
        return len(self.registers) - 1

    def _fresh(self, kind: Literal["input", "state"], name: str, like: Value) -> Registers:
        numbers = range(len(self.registers), len(self.registers) + like.size)
        for number in numbers:
            self._added(Register(kind, name), [number] if kind == "input" else [])
        return np.array(numbers, np.intp).reshape(like.shape)

    def _sum(self, given: Iterable[Term]) -> int:
        terms = tuple(term for term in given if term.coefficient and term.source != ZERO)
        if not all(math.isfinite(term.coefficient) for term in terms):
            raise _refusal(self.node, "it has a number that is not finite")
        if not terms or (len(terms) == 1 and terms[0] == Term(1.0, terms[0].source) and terms[0].source != ONE):
            return terms[0].source if terms else ZERO
        missing = (self.missing[term.source] - (frozenset() if term.gate.gap else term.gate.inputs) for term in terms)
        path = self.node.path if self.node else "an output"
        return self._added(Register("sum", path, terms), itertools.chain(*missing))

    def _entrywise(self, shape: tuple[int, int], terms: Callable[[int, int], Iterable[Term]]) -> Registers:
        return np.array([self._sum(terms(i, j)) for i, j in np.ndindex(shape)], np.intp).reshape(shape)

    def signal(self, value: Value, shape: tuple[int, int] | None = None) -> Registers:
        """The registers of a value. Numbers that are added to a signal get some too."""
        entries = self.values[value]
        if self._is_gap_test(value):
            raise _refusal(self.node, "a gain in it follows the gaps")
        if entries.dtype != np.intp:
            numbers = entries
            entries = self._entrywise(value.shape, lambda i, j: _weighted(numbers[:, i, j], ONE))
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
                self.node = self.program.origins.get(step)
                self.values[step] = self._compute(step)
            else:
                raise NoNetwork(f"it checks a requirement at every step. {NEEDS}")
        for write in body.writes:
            memory = write.read.attr
            self.node = memory.node
            entries = zip(self._port(write.read).flat, self.signal(write.value).flat, strict=True)
            for (read, written), initial in zip(entries, memory.state.initial.data.flat, strict=True):
                self.lines.append(Line(int(read), int(written), memory.state.depth, float(initial)))

    def _repeat(self, repetition: Repetition) -> None:
        loop, values = repetition.loop, self.values
        if not isinstance(loop.count, int):
            raise _refusal(self.node, "it repeats for as long as a signal says")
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
        stage = int(self.values[read.args[0]].flat[0]) // read.attr.state.depth if read.args else 0
        if (read.attr, stage) not in self.ports:
            self.ports[read.attr, stage] = self._fresh("state", read.attr.node.path, read)
        return self.ports[read.attr, stage]

    def _compute(self, value: Value) -> Entries:
        args = value.args
        if value.op == "read":
            return self._port(value)
        if value.op in ("uniform", "call"):
            raise _refusal(self.node, "it makes noise" if value.op == "uniform" else "it calls a Python function")
        if not any(map(self._is_signal, args)):
            return self._evaluated(value)
        if value.op == "equal" and args[0] is args[1]:
            return np.array([self.missing[number] for number in self.signal(args[0]).flat]).reshape(value.shape)
        if value.op == "select" and self._is_gap_test(args[0]):
            return self._switched_by_gaps(value)
        if value.op in REARRANGING and all(map(self._is_gap_test, args)):
            return implementation(value.op, value.shape, value.attr)(*(self.values[arg] for arg in args))
        return self._linear(value)

    def _evaluated(self, value: Value) -> Array:
        """An operation on numbers, at each step of the start-up."""
        function, given = implementation(value.op, value.shape, value.attr), [self.values[arg] for arg in value.args]
        steps = range(max(map(len, given)))
        with np.errstate(all="ignore"):
            return np.array([function(*(each[min(k, len(each) - 1)] for each in given)) for k in steps])

    def _linear(self, value: Value) -> Entries:
        args, function = value.args, implementation(value.op, value.shape, value.attr)
        gains = gain_positions(value.op, [self._is_signal(arg) for arg in args])
        if gains is None or (value.op == "row" and len(self.values[args[1]]) > 1):
            raise _refusal(self.node, "it is not linear, or has a gain that varies")
        if value.op in REARRANGING:
            return function(*map(self.signal, args))
        if value.op == "row":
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
                yield from _weighted(coefficients[:, i, j], registers[i, j])

        return self._entrywise(value.shape, terms)

    def _product(self, gain: Array, signal: Registers) -> Registers:
        def terms(i: int, j: int) -> Iterator[Term]:
            for k in np.flatnonzero(gain[:, i].any(axis=0)):
                yield from _weighted(gain[:, i, k], signal[k, j])

        return self._entrywise((gain.shape[1], signal.shape[1]), terms)

    def _switched_by_gaps(self, value: Value) -> Registers:
        test, shape = value.args[0], value.shape
        a, b = (self.signal(arg, shape) for arg in value.args[1:])

        def terms(i: int, j: int) -> list[Term]:
            if not (inputs := np.broadcast_to(self.values[test], shape)[i, j]):
                return [Term(1.0, int(a[i, j]))]
            return [
                Term(1.0, int(a[i, j]), Gate(inputs=inputs)),
                Term(1.0, int(b[i, j]), Gate(inputs=inputs, gap=True)),
            ]

        return self._entrywise(shape, terms)


def _weighted(coefficients: Array, source: int) -> list[Term]:
    """A term for each stretch of steps over which a coefficient stays the same. The last goes on for ever."""
    firsts = [0, *(np.flatnonzero(np.diff(coefficients)) + 1).tolist()]
    stretches = zip(firsts, [*firsts[1:], math.inf], strict=True)
    return [Term(float(coefficients[first]), int(source), Gate(first, stop)) for first, stop in stretches]


def network_of(program: Program) -> Network:
    builder = _Builder(program)
    builder.run(program.passes[0].body)
    builder.node = None
    outputs = {name: builder.signal(value) for name, value in program.outputs.items()}
    kept = [
        *(line.written for line in builder.lines),
        *(int(number) for each in outputs.values() for number in each.flat),
    ]
    required = frozenset[int]().union(*(builder.missing[number] for number in kept))
    inputs = {name: builder.values[value] for name, value in program.inputs.items()}
    return Network(builder.registers, builder.lines, inputs, outputs, required, builder.start)
