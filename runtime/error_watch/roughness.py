"""A cheap sign of a step's error: how unevenly its four stages slope.

With the slopes k1 to k4, the *bend* ``k1 + k4 - k2 - k3`` is zero for a rate that is a straight line in time, and the
*roughness* is ``bend² / (|k1 + k4| + |k2 + k3|)``. Times the step h, that is ``|p h|⁵ / 64`` of a mode with the pole p,
of which the rule errs by ``|p h|⁵ / 120``. At a jump it is near ``h |bend|``, which is more than the error too.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

from lagflow.blocks import Integrator
from lagflow.blocks.symbolic.functions import any_of, equal
from lagflow.blocks.symbolic.values import Value, constant, zeros
from lagflow.graphs.netlist import Node
from lagflow.runtime.planner import closure
from lagflow.runtime.program import Memory
from lagflow.runtime.scheduler import Frame, Trace

from .aliasing import ripples
from .events import event_ports
from .grid import Numbers


class Slopes(NamedTuple):
    """Those of one state. The two sums are the rule's own, so no product gains a reader and is rounded otherwise."""

    node: Node
    outer: Value
    """``k1 + k4``."""
    inner: Value
    """``k2 + k3``."""
    state: Value
    initial: Value
    kind: Literal["state", "event", "signal"] = "state"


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
    events = [(node, port) for node, port in event_ports(trace) if node in needed]
    delays = [node for node in trace.continuous_nodes() if node in needed and node.block and node.block.staged]
    ports = events + [(node, port) for node in delays for port in node.ports]
    integrals = {memory: reads[memory] for memory in trace.slopes if memory in reads}
    return found + [_event(trace, node, port) for node, port in events] + _ripples(trace, integrals, ports)


def _ripples(trace: Trace, integrals: dict[Memory, Value], ports: list[tuple[Node, str]]) -> list[Slopes]:
    """A ripple is as rough as it is large. A rate's is weighed against its state, and a port's against itself."""

    def signals(frame: Frame) -> dict[Memory | tuple[Node, str], Value]:
        found: dict[Memory | tuple[Node, str], Value] = {}
        found.update((memory, frame.changes(memory.node, "derivative")[memory.key]) for memory in integrals)
        found.update(((node, port), frame.evaluate(node.ports[port])) for node, port in ports)
        return found

    slopes = []
    for key, ripple in ripples(trace, signals).items():
        zero = zeros(*ripple.shape)
        if isinstance(key, Memory):
            slopes.append(Slopes(key.node, ripple, zero, integrals[key], key.state.initial))
        else:
            node, port = key
            size = (trace.netlist.time_step or 1) * trace.top.evaluate(node.ports[port])
            slopes.append(Slopes(node, ripple, zero, size, zero, "signal"))
    return slopes


def _event(trace: Trace, node: Node, port: str) -> Slopes:
    """An event that falls within a step waits for its end. Such a step is as rough as one that errs by all it moves."""
    first, last = (frame.evaluate(node.ports[port]) for frame in (trace.top, trace.last_stage))
    # A reset acts only between steps, so a state that it should hold drifts within each.
    is_late = any_of(abs(first) + abs(last) if isinstance(node.block, Integrator) else 1 - equal(first, last))
    return Slopes(node, is_late, constant(0), constant(trace.netlist.time_step or 1), constant(0), "event")
