"""A cheap sign of a step's error: how unevenly its four stages slope.

With the slopes k1 to k4, the *bend* ``k1 + k4 - k2 - k3`` is zero for a rate that is a straight line in time, and the
*roughness* is ``bend² / (|k1 + k4| + |k2 + k3|)``. Times the step h, that is ``|p h|⁵ / 64`` of a mode with the pole p,
of which the rule errs by ``|p h|⁵ / 120``. At a jump it is near ``h |bend|``, which is more than the error too.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from lagflow.blocks.symbolic.functions import any_of, equal
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value, constant
from lagflow.graphs.netlist import Node
from lagflow.runtime.planner import closure
from lagflow.runtime.program import Memory
from lagflow.runtime.scheduler import Trace

from .substeps import event_ports

Numbers = TypeVar("Numbers", Value, Array)


class Slopes(NamedTuple):
    """Those of one state. The two sums are the rule's own, so no product gains a reader and is rounded otherwise."""

    node: Node
    outer: Value
    """``k1 + k4``."""
    inner: Value
    """``k2 + k3``."""
    state: Value
    initial: Value
    is_event: bool = False


def roughness(outer: Numbers, inner: Numbers, select: Callable[..., Numbers]) -> Numbers:
    """Zero while an input is missing."""
    bend, pace = outer - inner, abs(outer) + abs(inner)
    return select(pace > 0, bend * (bend / pace), 0)


def slopes_of(trace: Trace, results: list[Value]) -> list[Slopes]:
    """Of all that the results need."""
    live, writes = closure(results, trace.writes)
    reads: dict[Memory, Value] = {write.read.attr: write.read for write in writes}
    found = []
    for memory in (memory for memory in trace.slopes if memory in reads):
        k1, k2, k3, k4 = (trace.integration[memory, stage][1] for stage in range(4))
        if not k1 is k2 is k3 is k4:
            found.append(Slopes(memory.node, k1 + k4, k2 + k3, reads[memory], memory.state.initial))
    needed = {trace.origins.get(value) for value in live}
    return found + [_event(trace, node, port) for node, port in event_ports(trace) if node in needed]


def _event(trace: Trace, node: Node, port: str) -> Slopes:
    """An event that falls within a step waits for its end. Such a step is as rough as one that errs by all it moves."""
    first, last = (frame.evaluate(node.ports[port]) for frame in (trace.top, trace.last_stage))
    has_changed = any_of(1 - equal(first, last))
    return Slopes(node, has_changed, constant(0), constant(trace.netlist.time_step or 1), constant(0), is_event=True)
