"""Finding the signals that are zero or empty at every step, which a drawing leaves out."""

from collections.abc import Callable

from lagflow.blocks.symbolic.derivatives import gain_positions
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value, zeros
from lagflow.graphs import block_equations
from lagflow.graphs.netlist import Netlist, Node, Wire
from lagflow.support.errors import DiagramError


def vanishes(value: Value) -> bool:
    """Whether a value is zero whatever the signals in it are."""
    zero: set[Value] = set()
    for part in ancestry([value], lambda each: each.args):
        if part.is_zero or _passes_zero_on(part, [arg in zero for arg in part.args]):
            zero.add(part)
    return value in zero


def _passes_zero_on(value: Value, is_zero: list[bool]) -> bool:
    """Whether it is linear in its zero operands, with no offset. The first may be a gain although it is zero."""
    for signals in (is_zero, [False, *is_zero[1:]]):
        gains = gain_positions(value.op, signals) if any(signals) else None
        if gains is not None and all(known or position in gains for position, known in enumerate(is_zero)):
            return True
    return False


def _stays_at_rest(node: Node, read: Callable[[Wire], Value]) -> bool:
    def port(name: str) -> Value:
        return node.ports[name].evaluate(read)

    try:
        states = {name: state.initial for name, state in block_equations.declared_states(node, port).items()}
        values = [*states.values(), *(block_equations.output(node, wire.port, port, states) for wire in node.wires)]
        if not all(map(vanishes, values)):
            return False
        changes = [block_equations.changes(node, method, port, states) for method in ("update", "derivative")]
    except DiagramError:
        return False
    return all(vanishes(value) for change in changes for value in change.values())


def silent_wires(netlist: Netlist) -> set[Wire]:
    silent = {wire for wire, value in netlist.values.items() if value.is_zero}

    def read(wire: Wire) -> Value:
        return zeros(*netlist.values[wire].shape) if wire in silent else netlist.values[wire]

    blocks = list(dict.fromkeys(wire.node for wire in netlist.order if wire.node.block))
    readers: dict[Wire, list[Node]] = {}
    for node in blocks:
        for bound in node.ports.values():
            for wire in bound.wires:
                readers.setdefault(wire, []).append(node)
    while blocks:
        node = blocks.pop()
        if not silent.issuperset(node.wires) and _stays_at_rest(node, read):
            silent.update(node.wires)
            blocks += [reader for wire in node.wires for reader in readers.get(wire, ())]
    return silent
