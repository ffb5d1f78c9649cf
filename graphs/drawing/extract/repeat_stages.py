"""Following a port back to the blocks that feed it, through the stages of a repeat without writing them all out."""

from __future__ import annotations

from typing import NamedTuple

from lagflow.blocks import Delay, Gain, Sum
from lagflow.blocks.symbolic import loops
from lagflow.blocks.symbolic.functions import present
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value, constant, symbol, zeros
from lagflow.graphs.netlist import Bound, Netlist, Node, Stages, Wire
from lagflow.support.errors import DiagramError

from .hierarchy import Positions
from .zero_signals import silent_wires, vanishes

_TESTS = ("equal", "less", "less_equal", "observed")


class Source(NamedTuple):
    """A wire in one stage. If ``elided``, it comes out of stages that are not shown."""

    wire: Wire
    positions: Positions
    elided: bool = False


class PortInput(NamedTuple):
    """What a port gets."""

    sources: list[Source]
    value: Value
    """Without its sign."""
    negative: bool
    direct: bool
    """Whether it is one wire as it is."""


def _is_switched_off(gain: Gain, factor: Bound) -> bool:
    """Whether a condition in its formula has chosen the number one, as in ``F if needed else 1``."""
    return factor.constant is constant(1) and isinstance(gain.gain, str) and " if " in gain.gain


def is_computation(node: Node) -> bool:
    """Whether a node belongs to the gain computation. A repeat's plumbing does if all that it passes on does."""

    def passed_on(each: Node) -> list[Node]:
        port = None if each.block else each.ports.get("next") or each.ports.get("value")
        return [wire.node for wire in port.wires] if port else []

    ends = [each for each in ancestry([node], passed_on) if each.kind in ("block", "input")]
    return node.in_gains or (bool(ends) and all(each.in_gains or each.feed is not None for each in ends))


class SourceFinder:
    """Evaluates ports on a symbol for each wire, so that what folds away to a constant is seen not to be read."""

    def __init__(self, netlist: Netlist, most_stages: int) -> None:
        self.netlist, self.most_stages = netlist, most_stages
        self.silent = silent_wires(netlist)
        self.values: dict[Source, Value] = {}
        self.sources: dict[Value, Source] = {}

    def shown(self, repeat: Stages) -> list[int]:
        if repeat.count <= self.most_stages:
            return list(range(repeat.count))
        return [*range(max(self.most_stages - 2, 1)), repeat.count - 1]

    def evaluate(self, bound: Bound, positions: Positions) -> Value:
        try:
            return bound.evaluate(lambda wire: self.value(wire, positions))
        except DiagramError:  # It needs the number that a constant block holds.
            parts = tuple(self.value(wire, positions) for wire in bound.wires)
            return Value("expression", self.netlist.shape(bound), parts)

    def value(self, wire: Wire, positions: Positions) -> Value:
        source = Source(wire, positions[: len(wire.node.stages)])
        if source not in self.values:
            # The symbol stands in while the wire is followed, in case that leads round a loop.
            self.values[source] = self._symbol(source)
            if (through := self._through(wire, source.positions)) is not None:
                self.values[source] = through
        return self.values[source]

    def _symbol(self, source: Source) -> Value:
        value = symbol(self.netlist.values[source.wire].shape)
        if value.data is None:
            self.sources[value] = source
        return value

    def _through(self, wire: Wire, positions: Positions) -> Value | None:
        """The value of a wire that has no symbol of its own in the drawing."""
        node, shape = wire.node, self.netlist.values[wire].shape
        if wire in self.silent:
            return zeros(*shape)
        if node.kind == "index":
            return constant(positions[-1])
        if node.kind == "last" and node.repeat:
            return self.evaluate(node.ports["value"], (*positions, node.repeat.count - 1))
        if node.kind == "carry" and node.repeat:
            if not positions[-1]:
                return self.evaluate(node.ports["first"], positions).stretch(shape)
            if positions[-1] - 1 not in self.shown(node.repeat):
                return self._symbol(Source(wire, positions, True))
            return self.evaluate(node.ports["next"], (*positions[:-1], positions[-1] - 1))
        if isinstance(node.block, Delay) and not node.block.steps:
            return self.evaluate(node.ports["in"], positions)
        if isinstance(node.block, Gain) and _is_switched_off(node.block, node.ports["gain"]):
            return self.evaluate(node.ports["in"], positions)
        if isinstance(node.block, Sum):
            return self._only_term(node, positions)
        return None

    def _only_term(self, node: Node, positions: Positions) -> Value | None:
        def shallow(wire: Wire) -> Value:
            # Following every term from here would recurse as deep as a chain of sums is long.
            first = wire.node.kind == "carry" and not positions[len(wire.node.stages) - 1]
            return self.value(wire, positions) if first or wire in self.silent else self.netlist.values[wire]

        terms = [bound for bound in node.ports.values() if not vanishes(bound.evaluate(shallow))]
        if len(terms) != 1 or len(node.ports) == 1:
            return None
        value = self.evaluate(terms[0], positions)
        return value if value in self.sources else None

    def read(self, bound: Bound, positions: Positions, tests: bool = True) -> PortInput:
        """Without ``tests``, a wire that is only compared with something does not count."""
        value = self.evaluate(bound, positions)
        if negative := value.op == "neg":
            value = value.args[0]
        if vanishes(value):
            return PortInput([], zeros(*value.shape), False, False)
        while value.op == "select" and value is present(value.args[1]):
            value = value.args[1]
        if (picked := self._picked(value)) is not None:
            value = picked
        sources = self._sources(value, tests)
        return PortInput(sources, value, negative, len(sources) == 1 and value in self.sources)

    def _sources(self, value: Value, tests: bool) -> list[Source]:
        def operands(part: Value) -> tuple[Value, ...]:
            if (picked := self._picked(part)) is not None:
                return (picked,)
            source = self.sources.get(part)
            if source and source.wire.node.kind == "stack" and not source.elided:
                return self._stacked(source)
            return tuple(loops.operands(part)) if tests or part.op not in _TESTS else ()

        found = [self.sources[part] for part in ancestry([value], operands) if part in self.sources]
        return list(dict.fromkeys(each for each in found if each.elided or each.wire.node.kind != "stack"))

    def _stage(self, stack: Source, position: int) -> Value:
        node = stack.wire.node
        assert node.repeat is not None
        if position in self.shown(node.repeat):
            return self.evaluate(node.ports["value"], (*stack.positions, position))
        hidden = Source(stack.wire, stack.positions, True)
        if hidden not in self.values:
            self.values[hidden] = symbol(self.netlist.shape(node.ports["value"]))
            self.sources[self.values[hidden]] = hidden
        return self.values[hidden]

    def _stacked(self, stack: Source) -> tuple[Value, ...]:
        repeat = stack.wire.node.repeat
        assert repeat is not None
        shown = self.shown(repeat)
        hidden = [len(shown) - 1] if len(shown) < repeat.count else []
        return tuple(self._stage(stack, position) for position in sorted(shown + hidden))

    def _picked(self, value: Value) -> Value | None:
        """The one stage that ``repeat[i].block`` takes out of the stack of all of them."""
        row = value.args[0] if value.op == "reshape" else value
        if row.op != "slice":
            return None
        table = row.args[0]
        stack = self.sources.get(table.args[0] if table.op == "reshape" else table)
        if not stack or stack.elided or stack.wire.node.kind != "stack" or not stack.wire.node.repeat:
            return None
        if table.shape[0] != stack.wire.node.repeat.count or row.shape != (1, table.shape[1]):
            return None
        return self._stage(stack, row.attr[0])
