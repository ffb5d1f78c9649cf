"""The tolerances that were chosen for float64, and what they become in ``float``."""

from lagflow.blocks.symbolic.linear_algebra import ROUNDING
from lagflow.blocks.symbolic.loops import operands
from lagflow.blocks.symbolic.operations import COMPARISONS
from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.program import Program

from .float32_counters import all_values, results_of, writes_of

TOLERANCES = {ROUNDING: 2.0**-19, 2.0**-36: 2.0**-16}
"""The shares below which a variance counts as rounding error, with their counterparts for ``float``."""


def thresholds(program: Program) -> dict[Value, float]:
    """The products of a tolerance and a signal that serve only to be compared with, and the new tolerance of each."""
    values = all_values(program)
    used = {*results_of(program), *(write.value for write in writes_of(program))}
    used.update(operand for value in values if value.op not in COMPARISONS for operand in operands(value))
    factors = {value: value.args[0] for value in values if value.op == "mul" and value not in used}
    numbers = {value: each.data.item() for value, each in factors.items() if each.data is not None and each.is_number}
    return {value: TOLERANCES[number] for value, number in numbers.items() if number in TOLERANCES}
