"""Finding the part of a step that can rest: work, such as converged gains, whose operands seldom change.

The generated code compares those operands with the previous step's, bit for bit, and skips the work if none differs.
So the choice made here affects speed only, never a result.
"""

from ...blocks.operations import COMPARISONS
from ...blocks.values import STEP, Value, ancestry
from ..planner import Item, across_steps, downstream
from ..program import Guard, Pass, Program, Repetition
from .fusion import reads, results
from .storage import is_small


def _lively(program: Program) -> tuple[set[Value], set[Value]]:
    """The values expected to change at every step, and the tests of such values, which seldom do."""
    reach = across_steps(write for sweep in program.passes for body in sweep.body.walk() for write in body.writes)
    values = list(ancestry([*program.outputs.values(), *(guard.condition for guard in program.guards)], reach))
    tests = {value for value in values if value.op in COMPARISONS}
    # A test of the step number itself flips once, but one of a clock derived from it keeps flipping.
    clocked = downstream([STEP], values, lambda value: () if value in tests and STEP in value.args else reach(value))
    lively = clocked | downstream(program.inputs.values(), values, lambda value: () if value in tests else reach(value))
    return lively, {test for test in tests - lively if not lively.isdisjoint(test.args)}


def partition(program: Program, sweep: Pass) -> tuple[list[Item], list[Item], list[Item]]:
    """The top-level steps as those before the resting part, that part, and those after it."""
    steps = sweep.body.steps
    lively, tests = _lively(program)
    maker = {value: step for step in steps for value in results(step)}

    def sources(step: Item) -> list[Item]:
        return [maker[value] for value in reads(step) if value in maker]

    def calm(step: Item) -> bool:
        if isinstance(step, Repetition) and any(body.writes for body in step.body.walk()):
            return False
        if isinstance(step, Guard) or (isinstance(step, Value) and step.op == "read"):
            return False
        return lively.isdisjoint([*results(step), *reads(step)])

    calm_steps = {step for step in steps if calm(step)}
    restless = [source for step in steps if step in calm_steps for source in sources(step) if source not in calm_steps]
    guards = [step for step in steps if isinstance(step, Guard)]
    before = set(ancestry([*guards, *restless, *(maker[test] for test in tests if test in maker)], sources))
    resting = [step for step in steps if step in calm_steps and step not in before]
    if not any(isinstance(step, Value) and step.op == "matmul" and not is_small(step.shape) for step in resting):
        return list(steps), [], []
    after = [step for step in steps if step not in before and step not in calm_steps]
    return [step for step in steps if step in before], resting, after
