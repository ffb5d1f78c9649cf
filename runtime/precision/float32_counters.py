"""What changes when a program made for float64 runs in ``float``."""

from lagflow.blocks.symbolic.linear_algebra import ROUNDING
from lagflow.blocks.symbolic.loops import operands
from lagflow.blocks.symbolic.operations import COMPARISONS
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import STEP, Value
from lagflow.runtime.planner import across_steps
from lagflow.runtime.program import Program, Write

TOLERANCES = {ROUNDING: 2.0**-19, 2.0**-36: 2.0**-16}
"""The shares below which a variance counts as rounding error, with their counterparts for ``float``."""
SELECTORS = {"select": 0, "row": 1}
"""The operand that only chooses among entries, so that its own size does not show in the result."""


def writes_of(program: Program) -> list[Write]:
    return [write for sweep in program.passes for body in sweep.body.walk() for write in body.writes]


def results_of(program: Program) -> list[Value]:
    return [*program.outputs.values(), *(guard.condition for guard in program.guards)]


def all_values(program: Program) -> list[Value]:
    return list(ancestry(results_of(program), across_steps(writes_of(program))))


def clock_values(program: Program) -> list[Value]:
    """The values that follow from the step number, loop counters and constants alone, operands first."""
    known: dict[Value, None] = {}
    for value in ancestry(all_values(program), lambda value: value.args):
        is_open = value.op in ("symbol", "read", "carry", "last", "stack", "uniform", "call")
        if not is_open and all(arg in known for arg in value.args):
            known[value] = None
    return list(known)


def _passed_on(value: Value) -> tuple[Value, ...]:
    """The operands whose size can show in the result."""
    if value.op in COMPARISONS:
        return ()
    return tuple(arg for position, arg in enumerate(value.args) if position != SELECTORS.get(value.op))


def counters(program: Program) -> set[Value]:
    """What stays ``double``, since ``float`` cannot count past 2^24: times, and positions in delay lines."""
    clock = clock_values(program)
    slots = [slot for value in all_values(program) if value.op == "read" for slot in value.args]
    wide = {STEP, *(value for value in ancestry(slots, _passed_on) if value.args)}.intersection(clock)
    for value in clock:
        if not wide.isdisjoint(_passed_on(value)):
            wide.add(value)
    return wide


def thresholds(program: Program) -> set[Value]:
    """The products of a tolerance and a signal that serve only to be compared with."""
    values = all_values(program)
    used = {*results_of(program), *(write.value for write in writes_of(program))}
    used.update(operand for value in values if value.op not in COMPARISONS for operand in operands(value))
    return {value for value in values if value.op == "mul" and value not in used and is_tolerance(value.args[0])}


def is_tolerance(value: Value) -> bool:
    return value.data is not None and value.is_number and value.data.item() in TOLERANCES
