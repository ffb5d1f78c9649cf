"""Finding the part of a step that reaches a steady state: work, such as converged gains, whose operands seldom change.

The generated code compares those operands with the previous step's, bit for bit, and skips the work if none differs.
So the choice made here affects speed only, never a result.
"""

from lagflow.blocks.symbolic.operations import COMPARISONS
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import STEP, Value
from lagflow.runtime.planner import Item, across_steps, downstream
from lagflow.runtime.program import Guard, Pass, Program, Repetition

from .fusion import reads, results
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


def partition(program: Program, sweep: Pass) -> tuple[list[Item], list[Item], list[Item]]:
    """The top-level steps as those before the steady part, that part, and those after it."""
    steps = sweep.body.steps
    varying, tests = _varying(program)
    maker = {value: step for step in steps for value in results(step)}

    def sources(step: Item) -> list[Item]:
        return [maker[value] for value in reads(step) if value in maker]

    def is_invariant(step: Item) -> bool:
        if isinstance(step, Repetition) and any(body.writes for body in step.body.walk()):
            return False
        if isinstance(step, Guard) or (isinstance(step, Value) and step.op == "read"):
            return False
        return varying.isdisjoint([*results(step), *reads(step)])

    invariant = {step for step in steps if is_invariant(step)}
    feeding = [source for step in steps if step in invariant for source in sources(step) if source not in invariant]
    guards = [step for step in steps if isinstance(step, Guard)]
    before = set(ancestry([*guards, *feeding, *(maker[test] for test in tests if test in maker)], sources))
    steady = [step for step in steps if step in invariant and step not in before]
    if not any(isinstance(step, Value) and step.op == "matmul" and not is_small(step.shape) for step in steady):
        return list(steps), [], []
    after = [step for step in steps if step not in before and step not in invariant]
    return [step for step in steps if step in before], steady, after
