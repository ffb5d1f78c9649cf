"""The warning for a user's structure whose estimates come out NaN, with the way that a missing value took."""

import numpy as np

from lagflow.blocks.symbolic.loops import operands
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value, symbol
from lagflow.graphs.netlist import Bound, Netlist, Node
from lagflow.support.errors import LagflowError
from lagflow.support.messages import counted, warn

from .jobs import Job

_GUARDS = ("select", "equal", "less", "less_equal")
"""The operations that can stop a NaN, of which ``present`` and ``observed`` are made."""


def warn_if_undefined(job: Job, x: Array, first_row: int = 0) -> bool:
    """``x`` holds estimates from ``first_row`` on, of one series or of several. A shipped structure gives no NaN."""
    if job.is_shipped or not (undefined := np.isnan(x).any(axis=(-2, -1))).any():
        return False
    row = first_row + int(np.nonzero(undefined)[-1].min())
    warn(f"{job.quoted_label} gives estimates that are NaN, first at row {row}. {_cause(job)}")
    return True


def _cause(job: Job) -> str:
    if not (blocks := _way_of_a_gap(job.diagram().netlist)):
        return "Look for a select that lets a missing measurement through, or a block that divides zero by zero"
    flush = f", as in the {counted(job.lag, 'empty row')} that the lag adds after the data" if job.lag else ""
    return (
        f"A missing measurement is NaN{flush}, and it reaches the output by {' -> '.join([*blocks, 'x'])}. On that "
        "way, present(...) would turn it into 0, and observed(z) tells the gains which measurements are there"
    )


def _way_of_a_gap(netlist: Netlist) -> list[str]:
    """The input ``z`` and the blocks on the shortest way from it to the output ``x`` that nothing guards, if any."""
    ways = {node: [node] for node in _unguarded(netlist, netlist.outputs["x"])}
    waiting = list(ways)
    for node in waiting:
        if node is netlist.inputs["z"]:
            return [each.path for each in ways[node] if each.kind in ("input", "block")]
        for source in (each for port in node.ports.values() for each in _unguarded(netlist, port)):
            if source not in ways:
                ways[source] = [source, *ways[node]]
                waiting.append(source)
    return []


def _unguarded(netlist: Netlist, port: Bound) -> list[Node]:
    """The nodes whose NaN an expression passes on: not those that it only tests or may choose."""
    values = {wire: symbol(netlist.values[wire].shape) for wire in port.wires}
    try:
        reached = set(ancestry([port.evaluate(values.__getitem__)], _passed_on))
    except LagflowError:  # It needs the number that a constant block holds.
        reached = set(values.values())
    return [wire.node for wire, value in values.items() if value in reached]


def _passed_on(value: Value) -> tuple[Value, ...]:
    return () if value.op in _GUARDS else tuple(operands(value))
