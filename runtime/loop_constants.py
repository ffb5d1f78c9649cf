"""Work in a loop that is the same at every time step, done once."""

import numpy as np

from lagflow.blocks.symbolic.loops import Loop, everything, operands
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.tunables import derive
from lagflow.blocks.symbolic.values import Tunable, Value
from lagflow.support import limits

from .interpreter import evaluator
from .planner import downstream

LARGEST_TABLE = 2**22
"""Beyond this many entries for one value, or this many operations in all, the work stays in the loop."""


def stage_constants(loop: Loop, candidates: list[Value]) -> dict[Value, Value]:
    """For each candidate that depends on the stage alone, its values in all stages as one constant stack."""
    assert isinstance(loop.count, int)
    candidates = [value for value in dict.fromkeys(candidates) if value.loops == {loop}]
    body = list(ancestry(candidates, lambda value: operands(value) if value.loops == {loop} else ()))
    sources = {value for value in body if _changes_with_time(value, loop)}
    # An outer loop is still being built, so its values cannot be asked for their operands.
    varying = downstream(sources, body, lambda value: () if value in sources else operands(value))
    fixed = [value for value in candidates if value not in varying and loop.count * value.size <= LARGEST_TABLE]
    work, entries = (loop.count * amount for amount in (len(body) - len(varying), sum(v.size for v in fixed)))
    if all(value.op == "index" for value in fixed) or work > LARGEST_TABLE or entries > limits.MATRIX_ENTRIES:
        return {}
    return _tables(loop, fixed)


def _changes_with_time(value: Value, loop: Loop) -> bool:
    """A state does. So may a signal from outside the loop, and the result of an inner loop."""
    return not value.is_constant and (value.loops != {loop} or value.op in ("read", "last", "stack"))


def _tables(loop: Loop, fixed: list[Value]) -> dict[Value, Value]:
    """One run of the loop gives all the stacks, and runs again in the set-up if they depend on tunables."""
    outer, loop.outer = loop.outer, frozenset()
    stacks = [loop.stack(value) for value in fixed]
    tunables = [value for value in everything(stacks) if isinstance(value, Tunable)]
    evaluate = evaluator(stacks, tunables)
    loop.outer = outer

    def end_to_end(*entries: Array) -> Array:
        return np.concatenate(evaluate(*entries), axis=None)[:, None]

    whole, start, tables = derive(end_to_end, *tunables), 0, {}
    for value, stack in zip(fixed, stacks, strict=True):
        tables[value] = whole[start : start + stack.size].reshape(*stack.shape)
        start += stack.size
    return tables
