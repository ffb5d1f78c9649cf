"""Finding the part of a step that reaches a steady state: work, such as converged gains, whose operands seldom change.

The generated code compares those operands with the previous step's, bit for bit, and skips the work if none differs.
So the choice made here affects speed only, never a result.
"""

from lagflow.blocks.symbolic.operations import COMPARISONS
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import STEP, Value
from lagflow.runtime.planner import Item, across_steps, downstream, reads
from lagflow.runtime.program import Guard, Pass, Program, Repetition

from .fusion import results
from .storage import is_small


def _varying(program: Program) -> tuple[set[Value], set[Value]]:
    """The values expected to change at every step, and the tests of such values, which seldom do."""
    reach = across_steps(write for sweep in program.passes for body in sweep.body.walk() for write in body.writes)
    values = list(ancestry([*program.outputs.values(), *(guard.condition for guard in program.guards)], reach))
    tests = {value for value in values if value.op in COMPARISONS}
    # A test of the step number itself flips once, but one of a clock derived from it keeps flipping.
    clocked = downstream([STEP], values, lambda value: () if value in tests and STEP in value.args else reach(value))
    varying = clocked | downstream(
        program.inputs.values(), values, lambda value: () if value in tests else reach(value)
    )
    return varying, {test for test in tests - varying if not varying.isdisjoint(test.args)}


def _is_invariant(step: Item, varying: set[Value]) -> bool:
    """Whether it may be skipped. What checks a condition, or reads or writes a state, must run at every step."""
    if isinstance(step, Repetition) and any(body.writes for body in step.body.walk()):
        return False
    if isinstance(step, Guard) or (isinstance(step, Value) and step.op == "read"):
        return False
    return varying.isdisjoint([*results(step), *reads(step)])


def _needed_first(steps: list[Item], invariant: set[Item], tests: set[Value]) -> set[Item]:
    """The guards, the tests and the operands of the invariant steps, with all that those need."""
    maker = {value: step for step in steps for value in results(step)}

    def sources(step: Item) -> list[Item]:
        return [maker[value] for value in reads(step) if value in maker]

    feeding = {source for step in invariant for source in sources(step)} - invariant
    guards = [step for step in steps if isinstance(step, Guard)]
    return set(ancestry([*guards, *feeding, *(maker[test] for test in tests if test in maker)], sources))


def _is_worth_skipping(step: Item) -> bool:
    """Only a large product costs more than comparing its operands."""
    return isinstance(step, Value) and step.op == "matmul" and not is_small(step.shape)


def partition(program: Program, sweep: Pass) -> tuple[list[Item], list[Item], list[Item]]:
    """The top-level steps as those before the steady part, that part, and those after it."""
    steps = sweep.body.steps
    varying, tests = _varying(program)
    invariant = {step for step in steps if _is_invariant(step, varying)}
    before = _needed_first(steps, invariant, tests)
    rest = [step for step in steps if step not in before]
    steady = [step for step in rest if step in invariant]
    if not any(map(_is_worth_skipping, steady)):
        return list(steps), [], []
    return [step for step in steps if step in before], steady, [step for step in rest if step not in invariant]
