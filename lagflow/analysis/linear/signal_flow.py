"""A diagram's equations as one graph of values, sorted into signals and gains, with its feedback loops.

The graph is the scheduler's own trace, so it covers any block. Every measurement is taken to be there, and a
rounding passes its signal with a slope of one.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import networkx as nx

from lagflow.blocks.symbolic.derivatives import gain_positions
from lagflow.blocks.symbolic.functions import ones
from lagflow.blocks.symbolic.loops import Loop, operands
from lagflow.blocks.symbolic.rewriting import Change, rewritten
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs import Diagram
from lagflow.graphs.netlist import Netlist, Node
from lagflow.runtime.planner import across_steps, downstream
from lagflow.runtime.program import Guard, Memory, Write
from lagflow.runtime.scheduler import Trace
from lagflow.support.errors import DiagramError
from lagflow.support.locks import cached_property

from .roundings import roundings, with_periods_marked, without_roundings

EXITS = ("last", "stack")


class Unanalysable(DiagramError):
    """Equations that have no linear model. The message says why."""


class Nonlinear(Unanalysable):
    """Equations that have a linear model only near an operating point."""


@contextmanager
def explaining(what: str) -> Iterator[None]:
    """Tell the user that equations with no linear model are why the diagram has no ``what``."""
    try:
        yield
    except Unanalysable as error:
        raise DiagramError(f"the diagram has no {what}: {error}") from None


def checked(diagram: Diagram) -> Diagram:
    if not isinstance(diagram, Diagram):
        raise DiagramError(f"expected a Diagram, but got {type(diagram).__name__}; lagflow.load reads a name or a file")
    return diagram


def coefficients(value: Value, signals: set[Value]) -> Sequence[Value] | None:
    """The operands that set how a value depends on the signals, or None if it is not linear in them."""
    if value.op in ("symbol", "read", "carry"):
        return ()
    if value.op in EXITS:
        return None if isinstance(value.attr.count, Value) else ()
    gains = gain_positions(value.op, [arg in signals for arg in value.args])
    return None if gains is None else [value.args[position] for position in gains]


def nesting(value: Value) -> list[Loop]:
    """The loops that a value changes within, outermost first."""
    return sorted(value.loops, key=lambda loop: loop.serial)


@dataclass(frozen=True, eq=False)
class Feedback:
    """Values that all depend on each other, across steps."""

    values: set[Value]
    memories: list[Memory]
    per_stage: bool
    """Whether it closes within a stage of a repeat, so that each stage has a loop of its own."""


class _Claiming(Trace):
    """Also notes every block that gives a value, since one that passes its input on is no value's origin."""

    def __init__(self, netlist: Netlist, settled: Mapping[tuple[Node, str], Value]) -> None:
        super().__init__(netlist, settled)
        self.claims: list[tuple[Value, Node]] = []

    @staticmethod
    def check_step(moving: Sequence[tuple[Node, Value, Value]], time_step: float) -> None:
        """Any step will do, since nothing is integrated."""

    def credit(self, value: Value, node: Node) -> Value:
        self.claims.append((value, node))
        return super().credit(value, node)


class SignalFlow:
    def __init__(self, netlist: Netlist) -> None:
        self.netlist = netlist
        trace, self.outputs, conditions = _Claiming.whole(netlist, netlist.outputs | netlist.probes)
        self.writes = {write.read.attr: write for write in trace.writes}
        self.slopes, self.origins, self.claims = trace.slopes, trace.origins, trace.claims
        self.integration = trace.integration
        self.feeds = {name: node.feed for name, node in netlist.inputs.items() if node.feed is not None}
        self.symbols = trace.inputs
        self.inputs = {name: value for name, value in trace.inputs.items() if name not in self.feeds}
        self._requirements = [(value, check.message) for value, check in zip(conditions, netlist.checks, strict=True)]
        self.masked: list[Value] = []
        """Each ``x`` of a test ``x == x``, which tells whether a measurement is there."""
        self.rounded: list[Value] = []
        """Each signal that stands for its own rounded value."""
        tested = []

        def all_observed(value: Value, args: list[Value]) -> Value | None:
            if value.op != "equal" or args[0] is not args[1]:
                return None
            tested.append(args[0])
            return ones(*value.shape)

        self._become(rewritten(self.roots(), all_observed))
        self.masked = tested
        if any(value.op == "floor" and value in self.signals for value in self.values):
            self._pass_roundings()

    def _pass_roundings(self) -> None:
        """Let each rounding pass its signal on, unless its exact level sets the operating point of something else."""
        self._become(with_periods_marked(self.roots(), self.origins))
        unrounded = roundings(self.signals)

        def reach(value: Value) -> Sequence[Value]:
            return [unrounded[value]] if value in unrounded else self.reach(value)

        values = list(ancestry(self.roots(), reach))
        setting = set(ancestry((value for value in self.nonlinear(values) if value not in unrounded), reach))
        in_feedback = {value for loop in self.feedback for value in loop.values}
        passing = [value for value in values if value in unrounded and (value in in_feedback or value not in setting)]
        self._become(new := without_roundings(self.roots(), passing))
        self.rounded = [new[value] for value in passing]

    def roots(self) -> list[Value]:
        written = (value for write in self.writes.values() for value in (write.read, write.value))
        staged = (value for pair in self.integration.values() for value in pair)
        return [*self.outputs.values(), *(value for value, _ in self._requirements), *written, *staged]

    def _become(self, new: Mapping[Value, Value]) -> None:
        self.outputs = {name: new[value] for name, value in self.outputs.items()}
        self.writes = {memory: Write(new[write.read], new[write.value]) for memory, write in self.writes.items()}
        self.slopes = {memory: new[slope] for memory, slope in self.slopes.items()}
        self.integration = {key: (new[state], new[rate]) for key, (state, rate) in self.integration.items()}
        self.origins = {new[value]: node for value, node in reversed(self.origins.items()) if value in new}
        self.claims = [(new[value], node) for value, node in self.claims if value in new]
        self.masked = [new[value] for value in self.masked if value in new]
        self.rounded = [new[value] for value in self.rounded if value in new]
        self._requirements = [(new[value], message) for value, message in self._requirements]
        self._find_dependencies()

    def _find_dependencies(self) -> None:
        for name in ("feedback", "gains", "signals"):
            vars(self).pop(name, None)
        self.reach = across_steps(self.writes.values())
        conditions = [value for value, _ in self._requirements]
        self.values = self.behind([*self.outputs.values(), *(each.read for each in self.writes.values()), *conditions])
        self.driven = downstream(self.inputs.values(), self.values, self.reach)
        """What the numbers in the inputs affect."""
        known = [(value, text) for value, text in self._requirements if value not in self.driven and value.data is None]
        self.guards = [Guard(value, message, number) for number, (value, message) in enumerate(known)]
        self.repeats = {loop for value in self.values if value.op == "read" for loop in value.loops}

    def replaced(self, new: Mapping[Value, Value]) -> SignalFlow:
        """The flow in which each value has given way to another. ``new`` must hold all of the ``roots``."""
        other = copy.copy(self)
        other._become(new)
        return other

    def changed(self, change: Change) -> SignalFlow:
        return self.replaced(rewritten(self.roots(), change))

    def behind(self, roots: Iterable[Value]) -> list[Value]:
        """The roots and all that they need, at this step or another."""
        return list(ancestry(roots, self.reach))

    def _cycles(self, values: Iterable[Value], across_stages: bool) -> list[set[Value]]:
        inside = dict.fromkeys(values)
        graph: nx.DiGraph[Value] = nx.DiGraph()
        for value in inside:
            if across_stages or value.op != "carry" or value.attr not in self.repeats:
                graph.add_edges_from((operand, value) for operand in self.reach(value) if operand in inside)
        groups = nx.strongly_connected_components(graph)
        return [group for group in groups if len(group) > 1 or graph.has_edge(*group, *group)]

    @cached_property
    def feedback(self) -> list[Feedback]:
        """Upstream first. A chain that only hands on from each stage to the next is not feedback."""
        loops = []
        for group in reversed(self._cycles((value for value in self.values if value.data is None), True)):
            closes = not any(value.loops & self.repeats for value in group) or any(
                value.op in EXITS and value.attr in self.repeats for value in group
            )
            for values in [group] if closes else self._cycles(group, False):
                if memories := {value.attr for value in values if value.op == "read"}:
                    loops.append(Feedback(values, sorted(memories, key=lambda memory: memory.name), not closes))
        return loops

    @cached_property
    def gains(self) -> set[Value]:
        """What multiplies or switches a signal without depending on one, and all that is behind it."""
        roots: list[Value] = []
        for signals in (self.driven, *(loop.values for loop in self.feedback)):
            for value in signals:
                roots += [each for each in coefficients(value, signals) or () if each not in self.driven]
        return set(self.behind(roots))

    @cached_property
    def signals(self) -> set[Value]:
        """What the inputs affect, and the states that run by themselves without being gains."""
        added = set(self.behind(self.driven))
        free = [value for value in self.values if value.op == "read" and value not in self.gains]
        sources = [read for read in free if read in added or not read.attr.node.in_gains]
        return self.driven | downstream(sources, self.values, self.reach)

    def loops_through(self, memories: Iterable[Memory]) -> list[Feedback]:
        """The feedback loops that hold any of these memories."""
        given = set(memories)
        return [loop for loop in self.feedback if not given.isdisjoint(loop.memories)]

    def blame(self, value: Value) -> str:
        node = self.origins.get(value)
        return f"block {node.path!r}" if node else "an output's expression"

    def coefficients_of(self, values: Iterable[Value], signals: set[Value]) -> list[Value]:
        """The gains of some values that must be linear in the signals."""
        gains: dict[Value, None] = {}
        for value in sorted(values, key=lambda value: (value.op != "call", self.blame(value))):
            needed = coefficients(value, signals)
            if value.op == "call":
                raise Unanalysable(f"{self.blame(value)} calls a Python function")
            if needed is None:
                raise Nonlinear(f"{self.blame(value)} is not linear")
            if any(each in self.signals for each in needed):
                raise Nonlinear(f"{self.blame(value)} has a gain that depends on the signals")
            gains.update(dict.fromkeys(needed))
        return list(gains)

    def nonlinear(self, values: Iterable[Value]) -> list[Value]:
        """Those of the values that are signals, and not linear in the signals."""
        return [value for value in values if value in self.signals and coefficients(value, self.signals) is None]

    def sources(self, signals: Iterable[Value]) -> list[Value]:
        """What is added to these signals, or stored as one, without being a signal: constants, noise and the like."""
        added: dict[Value, None] = {}
        for value in filter(set(signals).__contains__, self.values):
            gains = coefficients(value, self.signals) or ()
            write = self.writes.get(value.attr) if value.op == "read" else None
            terms = [write.value] if write else () if value.op == "read" else operands(value)
            added.update((each, None) for each in terms if each not in self.signals and each not in gains)
        return [value for value in added if not value.is_zero]

    def signal_memories(self, roots: Iterable[Value]) -> list[Memory]:
        """The states of signals that the roots need, by name."""
        reads = {value.attr for value in self.behind(roots) if value.op == "read" and value in self.signals}
        return sorted(reads & self.writes.keys(), key=lambda memory: memory.name)

    def blocks(self, loop: Feedback) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The paths of a loop's blocks, and a shortest cycle through its first state, in the order of the signal."""
        graph, first = _wiring(self._nodes_of(loop), loop.per_stage), loop.memories[0].node
        routes = nx.single_source_shortest_path(graph, first)
        # A block that only gives the same value as one in the loop is not on a way round it.
        members = (nx.ancestors(graph, first) & set(routes)) | {each.node for each in loop.memories}
        cycle = min((routes[node] for node in graph.predecessors(first) if node in routes), key=len, default=[first])
        paths = tuple(node.path for node in graph if node in members and node.block)
        return paths, tuple(node.path for node in [*cycle[1:], first] if node.block)

    def _nodes_of(self, loop: Feedback) -> list[Node]:
        """The nodes that give a loop's values, with their algebraic loops and the links between stages of repeats."""
        nodes = {node for value, node in self.claims if value in loop.values} | {each.node for each in loop.memories}
        for group in self.netlist.algebraic:
            if not nodes.isdisjoint(members := {wire.node for wire in group}):
                nodes |= members
        return [node for node in self.netlist.nodes if node in nodes or node.kind in ("carry", *EXITS)]


def _wiring(nodes: Sequence[Node], within_stage: bool) -> nx.DiGraph[Node]:
    """The wires among some nodes. Within a stage, those that come from the stage before are left out."""
    graph: nx.DiGraph[Node] = nx.DiGraph()
    graph.add_nodes_from(nodes)
    for node in nodes:
        wires = (wire for bound in node.ports.values() for wire in bound.wires)
        if not (within_stage and node.kind == "carry"):
            graph.add_edges_from((wire.node, node) for wire in wires if wire.node in graph)
    return graph
