"""Work in a loop that is the same at every time step, done once."""

from ..blocks.symbolic.loops import Loop, operands
from ..blocks.symbolic.values import Value, ancestry, constant
from .interpreter import evaluate

LARGEST_TABLE = 2**22
"""Beyond this many entries for one value, or this many operations in all, the work stays in the loop."""


def stage_constants(loop: Loop, candidates: list[Value]) -> dict[Value, Value]:
    """For each candidate that depends on the stage alone, its values in all stages as one constant stack."""
    assert isinstance(loop.count, int)
    candidates = [value for value in dict.fromkeys(candidates) if value.loops == {loop}]
    body = list(ancestry(candidates, lambda value: operands(value) if value.loops == {loop} else ()))
    varying = {
        value
        for value in body
        if value.data is None and (value.loops != {loop} or value.op in ("read", "last", "stack"))
    }
    while more := {
        value
        for value in body
        if value.data is None and value not in varying and not varying.isdisjoint(operands(value))
    }:
        varying |= more
    fixed = [value for value in candidates if value not in varying and loop.count * value.size <= LARGEST_TABLE]
    if all(value.op == "index" for value in fixed) or loop.count * (len(body) - len(varying)) > LARGEST_TABLE:
        return {}
    outer, loop.outer = loop.outer, frozenset()
    stacks = evaluate([loop.stack(value) for value in fixed])
    loop.outer = outer
    return {value: constant(stack) for value, stack in zip(fixed, stacks, strict=True)}
