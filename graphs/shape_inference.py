"""Shape inference: run each block's own equations on symbols until every wire has a shape, then check them all."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from lagflow.blocks.symbolic.errors import EquationError, Undetermined
from lagflow.blocks.symbolic.shapes import describe
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Unknown, Value, symbol, whole_number
from lagflow.support.errors import DiagramError

from . import block_equations
from .netlist import Netlist, Node, Wire, blaming

Read = Callable[[Wire], Value]
MOST_REVISIONS = 3
"""Of one wire: for a guess, for its rows and for its columns. Beyond that it grows each time round its loop."""


def _ports(node: Node, read: Read) -> block_equations.Port:
    return lambda port: node.ports[port].evaluate(read)


def _states(node: Node, port: block_equations.Port) -> dict[str, Value]:
    return {name: symbol(state.initial.shape) for name, state in block_equations.declared_states(node, port).items()}


def _evaluate(wire: Wire, read: Read) -> Value:
    """A wire's constant value, or a symbol of its shape."""
    node, port = wire.node, _ports(wire.node, read)
    with blaming(node.place, f"block {node.path!r}"):
        if node.kind == "block":
            value = block_equations.output(node, wire.port, port, _states(node, port))
            return value if value.is_constant else symbol(value.shape)
        if node.kind in ("input", "index"):
            return symbol(node.shape or (1, 1))
        if node.kind == "carry":
            first = port("first")
            # A number fills whatever shape the stages hand on.
            return symbol((port("next") if first.is_number or isinstance(first, Unknown) else first).shape)
        assert node.repeat is not None
        rows, columns = port("value").shape
        return symbol((rows * node.repeat.count if node.kind == "stack" else rows, columns))


class _Inference:
    """Around a loop, a shape can only be assumed. It starts as the narrowest, and widens if that does not fit."""

    def __init__(self, netlist: Netlist) -> None:
        self.order, self.values, self.declared = netlist.order, netlist.values, netlist.declared
        self.readers: dict[Wire, list[int]] = defaultdict(list)
        for position, wire in enumerate(self.order):
            for bound in wire.node.ports.values():
                for source in bound.wires:
                    self.readers[source].append(position)
        self.errors: dict[Wire, DiagramError] = {}
        """They count only once nothing is left to widen, and then the one that was met first."""
        self.assumed: list[Wire] = []

    def evaluated(self, wire: Wire, guess: bool = False) -> Value | None:
        try:
            return _evaluate(wire, lambda source: self.values.get(source, Unknown(guess)))
        except Undetermined:
            return None
        except DiagramError as error:
            self.errors.setdefault(wire, error)
            return None

    def is_open(self, wire: Wire) -> bool:
        return wire not in self.values and wire not in self.errors

    def spread(self, positions: Iterable[int]) -> None:
        queue = sorted(positions)
        while queue:
            wire = self.order[heapq.heappop(queue)]
            if self.is_open(wire) and (value := self.evaluated(wire)) is not None:
                self.values[wire] = value
                for position in self.readers[wire]:
                    heapq.heappush(queue, position)

    def fill(self, start: Mapping[Wire, Value]) -> None:
        self.values.clear()
        self.values.update(start)
        self.errors, self.assumed = {}, []
        self.spread(range(len(self.order)))
        # What is left lies in or behind loops. A gain matrix, a list or a sub-diagram tells the width; else it is one.
        for assume in (self.from_equations, self.from_declaration, self.as_single):
            for wire in self.order:
                if self.is_open(wire) and (value := assume(wire)) is not None:
                    self.values[wire] = value
                    self.spread(self.readers[wire])

    def from_equations(self, wire: Wire) -> Value | None:
        return self.evaluated(wire, guess=True)

    def from_declaration(self, wire: Wire) -> Value | None:
        if wire not in self.declared:
            return None
        try:
            sizes = [whole_number(size.evaluate(self.known)) for size in self.declared[wire]]
            return symbol((sizes[0], sizes[1] if len(sizes) > 1 else 1))
        except (Undetermined, EquationError):  # The sub-diagram's own check tells of a size that is no number.
            return None

    def known(self, wire: Wire) -> Value:
        return self.values.get(wire, Unknown())

    def as_single(self, wire: Wire) -> Value:
        self.assumed.append(wire)
        return symbol((1, 1))

    def misfits(self) -> dict[Wire, Value]:
        """The wires whose equations give another shape than they have."""
        found = ((wire, self.evaluated(wire, guess=True)) for wire in self.order if wire in self.values)
        return {wire: value for wire, value in found if value is not None and value.shape != self.values[wire].shape}

    def unmet(self) -> dict[Wire, Value]:
        """For the wires whose equations refuse the shapes that they read, what they would give of any that fitted."""
        found = {}
        for wire in self.errors:
            with suppress(Undetermined, DiagramError):
                found[wire] = _evaluate(wire, self.certain)
        return found

    def certain(self, wire: Wire) -> Value:
        value = self.known(wire)
        return value if value.is_constant or wire.node.kind == "input" else Unknown(guess=True)

    def run(self) -> None:
        widened: dict[Wire, Value] = {}
        complaints: dict[Wire, list[str]] = defaultdict(list)
        suspects: dict[Wire, None] = {}
        while True:
            self.fill(widened)
            revised = self.misfits()
            for wire, value in revised.items():
                shapes = describe(value.shape), describe(self.values[wire].shape)
                complaints[wire].append("it gives a signal {}, but its loop needs one {}".format(*shapes))
                if len(complaints[wire]) > MOST_REVISIONS:
                    raise wire.node.error(complaints[wire][0])
            revised = revised or {wire: value for wire, value in self.unmet().items() if wire not in widened}
            suspects |= dict.fromkeys(self.errors)
            if not revised:
                break
            widened |= {wire: symbol(value.shape) for wire, value in revised.items()}
        for wire in suspects:
            if wire in self.errors:
                raise self.blamed(wire)

    def blamed(self, wire: Wire) -> DiagramError:
        """Its error, with any wire that it reads whose width nothing sets. What was only assumed is forgotten."""
        error, reached = self.errors[wire], ancestry(self.assumed, self.fed_by)
        sources = [source for bound in wire.node.ports.values() for source in bound.wires if source in self.assumed]
        for each in list(reached):
            self.values.pop(each, None)
        if not sources:
            return error
        return DiagramError(f"{error}. Nothing sets the width of {str(sources[0])!r}, so it was taken to be one")

    def fed_by(self, wire: Wire) -> list[Wire]:
        return [self.order[position] for position in self.readers[wire]]


def _check_node(node: Node, read: Read) -> None:
    port = _ports(node, read)
    with blaming(node.place, f"block {node.path!r}"):
        if node.kind == "carry":
            first, following = port("first"), port("next")
            if first.shape != following.shape and not first.is_number:
                raise EquationError(
                    f"it starts {describe(first.shape)}, but a stage hands on {describe(following.shape)}"
                )
        elif node.kind == "block" and (states := _states(node, port)):
            block_equations.changes(node, "update", port, states)
            block_equations.changes(node, "derivative", port, states)


def infer_shapes(netlist: Netlist) -> None:
    try:
        _Inference(netlist).run()
    finally:
        # What a sub-diagram says that it takes explains a mismatch better than the block inside that meets it.
        for place, what, bound in netlist.assertions:
            with blaming(place, what):
                bound.evaluate(lambda wire: netlist.values.get(wire, Unknown()))
    read = netlist.values.__getitem__
    for node in netlist.nodes:
        _check_node(node, read)
        if any(
            state.order == "backward" for state in block_equations.declared_states(node, _ports(node, read)).values()
        ):
            netlist.backward.append(node)
    for check in netlist.checks:
        with blaming(check.place, "a requirement"):
            check.condition.evaluate(read)
