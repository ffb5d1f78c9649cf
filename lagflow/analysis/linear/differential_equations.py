"""The size of a continuous-time diagram, and its differential equation."""

from collections.abc import Sequence

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.program import Memory

from .converged_gains import GainRecord
from .signal_flow import SignalFlow
from .step_matrices import StepEquations


def is_transport(memory: Memory) -> bool:
    return memory.node.block is not None and memory.node.block.staged


def stage_of(memory: Memory) -> int:
    """The later stages of a step each have a copy of a transport delay, whose key ends in the stage's number."""
    return int(memory.key[-1]) if is_transport(memory) and memory.key[-1].isdigit() else 0


def delay_channels(flow: SignalFlow, outputs: Sequence[Value]) -> int:
    """The scalar signals that pass through a transport delay on their way to the outputs."""
    reads = (value for value in flow.behind(outputs) if value.op == "read" and value in flow.signals)
    return sum({read.attr.node: read.size for read in reads if is_transport(read.attr)}.values())


def rate_equations(
    flow: SignalFlow,
    signals: set[Value],
    memories: Sequence[Memory],
    record: GainRecord,
    inputs: Sequence[Value] = (),
    outputs: Sequence[Value] = (),
) -> tuple[Array, Array] | None:
    """The equations at an instant, free of the integration, or None if a discrete block has a state.

    They cannot show a hold that lasts one step, so they hold only if the ``HybridSystem`` is constant.

    The matrix takes the continuous states, what leaves the delays and the inputs to the rates of those states, what
    enters the delays and the outputs. With it comes the delay of each port, which is zero for a continuous state.
    """
    if flow.netlist.time_step is None or not all(each in flow.slopes or is_transport(each) for each in memories):
        return None
    moving = [memory for memory in memories if memory in flow.slopes]
    lines = [memory for memory in memories if memory not in flow.slopes and not stage_of(memory)]
    rows = [*(flow.slopes[memory] for memory in moving), *(flow.writes[memory].value for memory in lines), *outputs]
    linear = StepEquations(flow, signals, moving + lines, inputs, rows)
    delays = [0.0] * len(moving) + [memory.state.depth * flow.netlist.time_step for memory in lines]
    sizes = [memory.state.initial.size for memory in moving + lines]
    return linear.matrices(record, 1)[0, linear.ports :], np.repeat(delays, sizes)
