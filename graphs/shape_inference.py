"""Shape inference: run each block's own equations on symbols until every wire has a shape, then check them all."""

import heapq
from collections import defaultdict
from collections.abc import Callable

from lagflow.blocks.symbolic.errors import EquationError, Undetermined
from lagflow.blocks.symbolic.shapes import describe
from lagflow.blocks.symbolic.values import Unknown, Value, symbol

from . import block_equations
from .netlist import Netlist, Node, Wire, blaming

Read = Callable[[Wire], Value]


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
    def __init__(self, netlist: Netlist) -> None:
        self.order, self.values = netlist.order, netlist.values
        self.readers: dict[Wire, list[int]] = defaultdict(list)
        for position, wire in enumerate(self.order):
            for bound in wire.node.ports.values():
                for source in bound.wires:
                    self.readers[source].append(position)

    def attempt(self, wire: Wire, guess: bool = False) -> bool:
        try:
            self.values[wire] = _evaluate(wire, lambda source: self.values.get(source, Unknown(guess)))
        except Undetermined:
            return False
        return True

    def spread(self, positions: list[int]) -> None:
        queue = sorted(positions)
        while queue:
            wire = self.order[heapq.heappop(queue)]
            if wire not in self.values and self.attempt(wire):
                for position in self.readers[wire]:
                    heapq.heappush(queue, position)

    def run(self) -> None:
        self.spread(list(range(len(self.order))))
        # What is left lies in or behind loops that no input reaches. A gain matrix tells the width; else it is one.
        for guess in (True, False):
            for wire in self.order:
                if wire not in self.values and (self.attempt(wire, True) if guess else self.assume_single(wire)):
                    self.spread(self.readers[wire])

    def assume_single(self, wire: Wire) -> bool:
        self.values[wire] = symbol((1, 1))
        return True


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
    for wire in netlist.order:
        if (shape := _evaluate(wire, read).shape) != read(wire).shape:
            raise wire.node.error(
                f"it gives a signal {describe(shape)}, but its loop needs one {describe(read(wire).shape)}"
            )
    for node in netlist.nodes:
        _check_node(node, read)
        if any(
            state.order == "backward" for state in block_equations.declared_states(node, _ports(node, read)).values()
        ):
            netlist.backward.append(node)
    for check in netlist.checks:
        with blaming(check.place, "a requirement"):
            check.condition.evaluate(read)
