"""The size of a continuous-time diagram, and its differential equation."""

from collections.abc import Mapping, Sequence

from ..blocks.symbolic.operations import Array
from ..blocks.symbolic.values import Value
from ..runtime.program import Memory
from .flow import Flow
from .gains import Record
from .linearisation import Linear


def is_transport(memory: Memory) -> bool:
    return memory.node.block is not None and memory.node.block.staged


def delay_channels(flow: Flow, outputs: Sequence[Value]) -> int:
    """The scalar signals that pass through a transport delay on their way to the outputs."""
    reads = (value for value in flow.behind(outputs) if value.op == "read" and value in flow.signals)
    return sum({read.attr.node: read.size for read in reads if is_transport(read.attr)}.values())


def differential_equation(
    flow: Flow, memories: Sequence[Memory], outputs: Mapping[str, Value], record: Record
) -> Array | None:
    """``[[A, B], [C, D]]`` of ``ds/dt = A s + B in``, or None if a delay or a discrete block has a state."""
    if flow.netlist.time_step is None or not all(memory in flow.slopes for memory in memories):
        return None
    rows = [*(flow.slopes[memory] for memory in memories), *outputs.values()]
    linear = Linear(flow, flow.signals, memories, list(flow.inputs.values()), rows)
    return linear.matrices(record, 1)[0, linear.ports :]
