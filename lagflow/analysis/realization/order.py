"""The order of a realization, and what it really costs, counted from its graph."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from lagflow.analysis.linear.signal_flow import EXITS, SignalFlow, checked, coefficients, nesting
from lagflow.blocks.symbolic.loops import Loop, operands
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import main_outputs
from lagflow.runtime.precision.float32_counters import clock_values
from lagflow.runtime.program import Body, Memory, Program, Repetition

Stages = dict[Loop, int]
Use = tuple[Value, tuple[int, ...]]
"""A value at one stage of each repeat around it."""


def live_states(flow: SignalFlow, roots: Iterable[Value]) -> set[tuple[Memory, tuple[int, ...]]]:
    """The memories of signals that the roots need, stage by stage."""
    around = {value: [loop for loop in nesting(value) if loop in flow.repeats] for value in flow.signals}

    def needs(use: Use) -> Iterator[Use]:
        value, numbers = use
        for source, stages in _operands_by_stage(flow, value, dict(zip(around[value], numbers, strict=True))):
            if source in around:
                yield source, tuple(stages.get(loop, 0) for loop in around[source])

    starts: list[Use] = [(root, ()) for root in roots if root in around]
    return {(value.attr, stages) for value, stages in ancestry(starts, needs) if value.op == "read"}


def _operands_by_stage(flow: SignalFlow, value: Value, stages: Stages) -> list[tuple[Value, Stages]]:
    """What a value needs at some stages of the repeats around it, each with the stages at which it is needed."""
    if value.op == "read":
        write = flow.writes.get(value.attr)
        return [(write.value, dict(zip(nesting(write.read), stages.values(), strict=True)))] if write else []
    if (stack := _picked(value)) is not None and stack.attr in flow.repeats:
        return [(stack.args[0], stages | {stack.attr: value.attr[0]})]
    if value.op not in ("carry", *EXITS) or (loop := value.attr) not in flow.repeats:
        return [(operand, stages) for operand in operands(value)]
    if value.op == "stack":
        return [(value.args[0], stages | {loop: stage}) for stage in range(loop.count)]
    # A carried value comes from the stage before. What leaves a repeat is what a stage after the last would be given.
    carry, stage = (value, stages[loop]) if value.op == "carry" else (value.args[0], loop.count)
    return [(loop.following[carry], stages | {loop: stage - 1}) if stage else (loop.initial[carry], stages)]


def _picked(value: Value) -> Value | None:
    """The stack of which this value is one fixed stage, if it is."""
    if value.op != "slice" or value.shape[0] != 1:
        return None
    table = value.args[0]
    stack = table.args[0] if table.op == "reshape" else table
    return stack if stack.op == "stack" and table.shape[0] == stack.attr.count else None


def order(diagram: Diagram) -> int:
    """The number of scalar states on the path of the estimate ``x`` or, if it is no smoother, of any output.

    The computation of gains does not count, nor does a delay whose output nothing reads. A transport delay has no
    finite order; the stability report counts its channels.

    Parameters
    ----------
    diagram : Diagram
        The realization to count.

    Returns
    -------
    int

    Examples
    --------
    >>> lf.order(lf.load("innovation_ladder", lag=5))
    5
    """
    flow = SignalFlow(checked(diagram).netlist)
    roots = [flow.outputs[name] for name in main_outputs(diagram)]
    memories = [
        memory for memory, _ in live_states(flow, roots) if not (memory.node.block and memory.node.block.staged)
    ]
    # Gains that depend on the data are signals to the graph, and only the diagram's own sections tell them apart.
    if any(coefficients(value, flow.signals) is None for value in flow.behind(roots) if value in flow.signals):
        memories = [memory for memory in memories if not memory.node.in_gains]
    return sum(memory.state.initial.size * memory.state.depth for memory in memories)


def cost(program: Program) -> tuple[int, int]:
    """The numbers that a program holds between steps, and its multiplications and divisions in a step.

    A constant's zeros and ones need none, and nor does counting the steps.
    """
    clock = set(clock_values(program))

    def weighing(value: Value) -> NDArray[np.bool_]:
        return np.ones(value.shape, bool) if value.data is None else (value.data != 0) & (np.abs(value.data) != 1)

    def products(body: Body) -> int:
        total = 0
        for step in body.steps:
            if isinstance(step, Repetition):
                total += products(step.body) * (step.loop.count if isinstance(step.loop.count, int) else 1)
            elif isinstance(step, Value) and step.op in ("matmul", "mul", "div") and step not in clock:
                a, b = map(weighing, step.args)
                total += int(
                    a.sum(axis=0) @ b.sum(axis=1) if step.op == "matmul" else ((a | (step.op == "div")) & b).sum()
                )
        return total

    return program.state_size - 1, sum(products(sweep.body) for sweep in program.passes)
