"""A piecewise-linear program as a network of single numbers, each made from a weighted sum of earlier ones.

**Rounding points.** Each input is one, and so is each register that has terms. In a ``FixedPoint`` realization,
register ``i`` has the step ``2 ** exponents[i]``, and ``rounding_errors`` gives the most that it adds in a step.

**Linear pieces.** A network that ``is_linear`` is its own only piece. Any other is linear while its tests keep their
answers, at one step of its ``period``. ``Network.piece`` gives that linear network, with the same numbering, so the
same steps apply. ``linear_pieces`` finds the pieces that signals reach.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.support.errors import DiagramError
from lagflow.support.locks import cached_property

from .formats import rounded, wide_bits

Registers = NDArray[np.intp]
"""The number of the register that holds each entry of a matrix."""
Kind = Literal["constant", "input", "state", "sum", "choice", "test", "floor", "round"]
"""A ``choice`` is a sum whose terms are gated by one ``test``, which is 1 if its own sum is positive and else 0.
``floor`` and ``round`` take their one term to a whole number."""

ZERO, ONE = 0, 1
"""The registers that hold these numbers."""


class NoNetwork(DiagramError):
    """A program that is not piecewise linear with constant or periodic gains."""


class Gate(NamedTuple):
    """When a term counts. All of its conditions must be met."""

    first: int = 0
    stop: float = math.inf
    """From step ``first`` to before this one."""
    inputs: frozenset[int] = frozenset()
    gap: bool = False
    """If the ``inputs`` are all there or, with this, if they are not."""
    period: int = 1
    phases: range = range(1)
    """If the step, modulo the ``period``, is one of these."""
    test: int = ONE
    holds: bool = True
    """If the register ``test`` is 1 or, without this, if it is 0."""

    def is_open(self, step: float) -> bool:
        """With no input missing, whatever its test says. Infinity stands for the start of a period, late in a run."""
        is_due = (0 if step == math.inf else int(step) % self.period) in self.phases
        return self.first <= step and (step < self.stop or self.stop == math.inf) and is_due and not self.gap


ALWAYS = Gate()


class Term(NamedTuple):
    coefficient: float
    source: int
    gate: Gate = ALWAYS


class Register(NamedTuple):
    kind: Kind
    block: str
    """The path of the block that it belongs to, or the name of its input."""
    terms: tuple[Term, ...] = ()
    wide: bool = False
    """Whether it and its coefficients have twice the word's length."""
    limit: float = math.inf
    """The range that was given for its wire, at which it saturates."""
    exponent: int | None = None
    """The one that was given for its port."""

    def needs(self) -> list[int]:
        """The registers that it reads within a step."""
        return [number for term in self.terms for number in (term.gate.test, term.source)]


class Line(NamedTuple):
    """The register ``read`` holds what ``written`` held ``depth`` steps before."""

    read: int
    written: int
    depth: int
    initial: float


@dataclass(frozen=True)
class Network:
    registers: list[Register]
    """Each comes after those that it needs."""
    lines: list[Line]
    inputs: dict[str, Registers]
    outputs: dict[str, Registers]
    required: frozenset[int]
    """The inputs that cannot be missing, since nothing stands in for them."""
    start: int
    """From this step on, gates open and close only with their period, for a test or for a gap."""
    wires: dict[str, Registers] = field(default_factory=dict)
    """The wires that the program names, and each state as ``block:state``."""

    @property
    def entering(self) -> list[int]:
        return [int(number) for entries in self.inputs.values() for number in entries.flat]

    @property
    def leaving(self) -> list[int]:
        return [int(number) for entries in self.outputs.values() for number in entries.flat]

    @property
    def gates(self) -> list[Gate]:
        return list(dict.fromkeys(term.gate for register in self.registers for term in register.terms))

    @property
    def period(self) -> int:
        return math.lcm(*(gate.period for gate in self.gates))

    @property
    def is_linear(self) -> bool:
        """With constant gains, but for its start-up and for gaps."""
        return self.period == 1 and not self.of_kind("test", "floor", "round")

    @property
    def wide_blocks(self) -> set[str]:
        return {register.block for register in self.registers if register.wide}

    def distinct_steps(self) -> list[int]:
        """After the start-up, one for each set of gates that are open together."""
        gates = [gate for gate in self.gates if gate.period > 1]
        steps = range(self.start, self.start + self.period)
        return list({tuple(gate.is_open(step) for gate in gates): step for step in steps}.values())

    def of_kind(self, *kinds: Kind) -> list[int]:
        return [number for number, register in enumerate(self.registers) if register.kind in kinds]

    def links(self) -> list[tuple[int, int]]:
        """From each register to those that its signal goes into, through a term or a delay."""
        terms = [(term.source, number) for number, each in enumerate(self.registers) for term in each.terms]
        return terms + [(line.written, line.read) for line in self.lines]

    def loops(self) -> list[list[int]]:
        """The registers of each."""
        import networkx as nx

        return [sorted(part) for part in nx.strongly_connected_components(nx.DiGraph(self.links())) if len(part) > 1]

    def with_bits(self, bits: int) -> Network:
        """With its coefficients rounded to so many significant bits, or to more in a wide register.

        So are limits and thresholds, which multiply nothing, and must not be rounded twice.
        """

        def shortened(register: Register) -> Iterator[Term]:
            for term in register.terms:
                is_long = register.wide or (term.source == ONE and register.kind in ("choice", "test"))
                yield term._replace(coefficient=rounded(term.coefficient, wide_bits(bits + 1) - 1 if is_long else bits))

        return replace(self, registers=[each._replace(terms=tuple(shortened(each))) for each in self.registers])

    @cached_property
    def tests_of_limits(self) -> dict[int, int]:
        """The tests that compare a register with a number at which a choice may hold it, each with that register."""
        copied = {line.read: [line.written] for line in self.lines}
        for number in self.of_kind("sum", "choice"):
            copied[number] = [term.source for term in self.registers[number].terms if abs(term.coefficient) == 1]

        @cache
        def limits(register: int) -> set[float]:
            sources = (self.registers[each] for each in ancestry([register], lambda number: copied.get(number, ())))
            terms = (term for each in sources if each.kind == "choice" for term in each.terms)
            return {abs(term.coefficient) for term in terms if term.source == ONE}

        found = {}
        for number in self.of_kind("test"):
            match sorted(self.registers[number].terms, key=lambda term: term.source):
                case [(threshold, one, _), (1 | -1, signal, _)] if one == ONE and abs(threshold) in limits(signal):
                    found[number] = signal
        return found

    def piece(self, holding: Container[int], step: float = math.inf) -> Network:
        """The linear network that it is at a step, with no gap, where just these tests hold.

        A test becomes a constant. A ``floor`` or a ``round`` passes its term on, and so counts as a rounding.
        """

        def linear(number: int, register: Register) -> Register:
            if register.kind == "test":
                return register._replace(kind="sum", terms=(Term(1.0, ONE),) * (number in holding))
            terms = tuple(
                Term(coefficient, source)
                for coefficient, source, gate in register.terms
                if gate.is_open(step) and (gate.test == ONE or gate.test in holding) == gate.holds
            )
            return register._replace(kind="sum", terms=terms) if register.terms else register

        return replace(self, registers=[linear(*each) for each in enumerate(self.registers)], start=0)

    def in_order(self) -> Network:
        """Numbered anew, so that each register comes just after what it needs. Those that serve nothing are dropped."""
        named = [int(number) for entries in self.wires.values() for number in entries.flat]
        given = self.of_kind("input", "state")
        roots = [ZERO, ONE, *given, *self.leaving, *(line.written for line in self.lines), *named]
        order = list(ancestry(roots, lambda number: self.registers[number].needs()))
        new = np.zeros(len(self.registers), np.intp)
        new[order] = range(len(order))

        def all_of(numbers: Iterable[int]) -> frozenset[int]:
            return frozenset(int(new[number]) for number in numbers)

        def moved(term: Term) -> Term:
            gate = term.gate._replace(inputs=all_of(term.gate.inputs), test=int(new[term.gate.test]))
            return Term(term.coefficient, int(new[term.source]), gate)

        def named_anew(ports: dict[str, Registers]) -> dict[str, Registers]:
            return {name: new[entries] for name, entries in ports.items()}

        return Network(
            [self.registers[old]._replace(terms=tuple(map(moved, self.registers[old].terms))) for old in order],
            [line._replace(read=int(new[line.read]), written=int(new[line.written])) for line in self.lines],
            named_anew(self.inputs),
            named_anew(self.outputs),
            all_of(self.required),
            self.start,
            named_anew(self.wires),
        )
