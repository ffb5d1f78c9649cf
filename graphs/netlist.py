"""A diagram with its sub-diagrams expanded and every name resolved: what is scheduled, analysed and drawn."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, cast

from lagflow.blocks import Block
from lagflow.blocks.base import OUT, roles
from lagflow.blocks.symbolic.errors import EquationError, Undetermined
from lagflow.blocks.symbolic.operations import Array, Shape
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Unknown, Value, constant
from lagflow.support.errors import DiagramError
from lagflow.support.locks import cached_property
from lagflow.support.yaml_documents import located


class Wire(NamedTuple):
    """One output port."""

    node: Node
    port: str = OUT

    def __str__(self) -> str:
        return self.node.path if self.port == OUT else f"{self.node.path}.{self.port}"


@dataclass(frozen=True, eq=False)
class Bound:
    """An expression whose names are resolved: a fixed value, a wire, or a function of other expressions."""

    value: Value | None = None
    wire: Wire | None = None
    function: Callable[..., Value] | None = None
    args: tuple[Bound, ...] = ()

    @property
    def constant(self) -> Value | None:
        return self.value if self.value is not None and self.value.is_constant else None

    @cached_property
    def _parts(self) -> list[Bound]:
        return list(ancestry([self], lambda part: part.args))

    @cached_property
    def wires(self) -> tuple[Wire, ...]:
        if not self.function:
            return (self.wire,) if self.wire else ()
        return tuple(dict.fromkeys(part.wire for part in self._parts if part.wire))

    def evaluate(self, read: Callable[[Wire], Value]) -> Value:
        if not self.function:
            return read(self.wire) if self.wire else cast(Value, self.value)
        values: dict[Bound, Value] = {}
        for part in self._parts:
            if part.function:
                try:
                    values[part] = part.function(*(values[arg] for arg in part.args))
                except Undetermined:
                    values[part] = Unknown()
            elif part.wire:
                values[part] = read(part.wire)
            else:
                assert part.value is not None
                values[part] = part.value
        return values[self]


def combine(function: Callable[..., Value], *args: Bound) -> Bound:
    """A function of expressions, worked out now if none of them involves a wire."""
    if all(arg.value is not None for arg in args):
        return Bound(function(*(arg.value for arg in args)))
    return Bound(function=function, args=args)


class NeedsUnrolling(Exception):
    """These repeats cannot stay loops, so flattening must start again."""

    def __init__(self, *paths: str) -> None:
        self.paths = paths


def _numbered(bound: Bound) -> dict[Wire, Stages]:
    """The loops whose stage numbers an expression reads, if it reads no other wire."""
    loops = {wire: wire.node.repeat for wire in bound.wires if wire.node.kind == "index" and wire.node.repeat}
    return loops if len(loops) == len(bound.wires) else {}


def unroll_for(bound: Bound) -> None:
    """Write out the repeats whose stage numbers are all that keep an expression from being a constant."""
    if loops := _numbered(bound):
        raise NeedsUnrolling(*(loop.path for loop in loops.values()))


def unroll_outside(index: Bound, allowed: range) -> None:
    """In a loop, an index out of range takes the nearest row. Written out, it counts from the end or is refused."""
    if loops := _numbered(index):
        for corner in itertools.product(*((constant(0), constant(loop.count - 1)) for loop in loops.values())):
            data = index.evaluate(dict(zip(loops, corner, strict=True)).__getitem__).data
            if data is not None and not ((allowed.start <= data) & (data < allowed.stop)).all():
                unroll_for(index)


@dataclass(eq=False)
class Stages:
    """A repeat that stays a loop. Its nodes stand for all of its stages at once."""

    path: str
    count: int
    start: int
    outer: tuple[Stages, ...]


@dataclass(eq=False)
class Node:
    """A block, an input, or the plumbing of a repeat that stays a loop.

    An ``index`` counts stages from zero. A ``carry`` has the ports ``first`` and ``next``. A ``last`` and a ``stack``
    stand outside their repeat, and give their port ``value`` at the last stage or at all stages.
    """

    path: str
    kind: Literal["block", "input", "index", "carry", "last", "stack"]
    place: str = ""
    stages: tuple[Stages, ...] = ()
    """The loops around the node, outermost first."""
    in_gains: bool = False
    solvable: bool = False
    """Whether its diagram allows algebraic loops."""
    ports: dict[str, Bound] = field(default_factory=dict)
    """By name: ``in`` (or ``in0``, ``in1``...), each operand and signal field, and ``identity`` if asked for."""
    block: Block | None = None
    """With its settings worked out."""
    repeat: Stages | None = None
    shape: Shape | None = None
    feed: Array | None = None
    """For an input that stands for a time-varying param, its value at each step."""
    every: int = 0
    """With a ``sample_time``, the steps from one run of the block to the next."""
    _direct: dict[str, list[str]] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        return f"<{self.kind} {self.path}>"

    @property
    def wires(self) -> list[Wire]:
        return [Wire(self, port) for port in self.block.outputs] if self.block else [Wire(self)]

    def role(self, port: str) -> str:
        """``operand`` for a coefficient's port, otherwise ``signal``."""
        if port == "identity":
            return "operand"
        return roles(type(self.block)).get(port, "signal") if self.block else "signal"

    def ports_of(self, argument: str) -> list[str]:
        """The ports behind an argument of the block's equations."""
        if self.block and argument in ("signal", "signals"):
            return list(self.block.sources)
        return [argument] if argument in self.ports else []

    def direct(self, output: str) -> list[str]:
        """The ports that an output needs within the same step and stage."""
        if not self.block:
            return [port for port in self.ports if port != "next"]
        if output not in self._direct:
            with blaming(self.place, f"block {self.path!r}"):
                self._direct[output] = sorted(self.block.feedthrough(output))
        return [port for name in self._direct[output] for port in self.ports_of(name)]

    def error(self, cause: str) -> DiagramError:
        return DiagramError(located(self.place, f"block {self.path!r}: {cause}"))


class blaming:
    """Add a place to the errors of the equations evaluated inside. As a class it is several times quicker to enter."""

    def __init__(self, place: str, what: str) -> None:
        self.place, self.what = place, what

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, EquationError):
            cause = f"{self.what}: {error}" if self.what else str(error)
            raise DiagramError(located(self.place, cause)) from error.__cause__


@dataclass(frozen=True)
class Check:
    """A requirement that depends on signals."""

    condition: Bound
    message: str
    place: str


@dataclass(eq=False)
class Netlist:
    nodes: list[Node] = field(default_factory=list)
    inputs: dict[str, Node] = field(default_factory=dict)
    """The diagram's own inputs that are not empty, and its time-varying params."""
    outputs: dict[str, Bound] = field(default_factory=dict)
    probes: dict[str, Bound] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    assertions: list[tuple[str, str, Bound]] = field(default_factory=list)
    """Expressions that must evaluate without a shape error, each with its place and name."""
    declared: dict[Wire, list[Bound]] = field(default_factory=dict)
    """The rows, and perhaps the columns, that a sub-diagram asks of a wire that feeds it."""
    repeats: list[Stages] = field(default_factory=list)
    backward: list[Node] = field(default_factory=list)
    """The blocks with a state that runs backwards in time."""
    order: list[Wire] = field(default_factory=list)
    """Every wire, after those that it needs directly."""
    algebraic: list[list[Wire]] = field(default_factory=list)
    """The algebraic loops that are to be solved."""
    values: dict[Wire, Value] = field(default_factory=dict)
    """For each wire, its constant value or else a symbol of its shape."""
    time_step: float | None = None
    """The length of a step, in continuous time."""

    def shape(self, bound: Bound) -> Shape:
        return bound.evaluate(self.values.__getitem__).shape


def needs(wire: Wire) -> list[Wire]:
    """The wires that this one needs within the same step and stage."""
    return [source for port in wire.node.direct(wire.port) for source in wire.node.ports[port].wires]
