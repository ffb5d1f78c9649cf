"""Copying a graph of values with some of them changed."""

import operator
from collections.abc import Callable, Iterable, Sequence

from .loops import Loop, everything
from .traversal import ancestry
from .values import Value, apply, select

Change = Callable[[Value, list[Value]], Value | None]
"""What a value becomes, given what its operands became. None keeps its operation."""

_SIMPLIFYING: dict[str, Callable[..., Value]] = {"select": select, "matmul": operator.matmul, "mul": operator.mul}


def rebuilt(value: Value, args: Sequence[Value]) -> Value:
    """The value's operation on other operands."""
    if all(new is old for new, old in zip(args, value.args, strict=True)):
        return value
    if value.op in _SIMPLIFYING:
        return _SIMPLIFYING[value.op](*args)
    return apply(value.op, value.shape, *args, attr=value.attr)


def in_order(values: Iterable[Value]) -> Iterable[Value]:
    """Each value after its operands, and a loop's carried value after what it starts from."""
    return ancestry(values, lambda value: [value.attr.initial[value]] if value.op == "carry" else value.args)


def rewritten(roots: Iterable[Value], change: Change, inside: frozenset[Loop] = frozenset()) -> dict[Value, Value]:
    """What becomes of the roots and of all that they need. Loops are copied, so the old graph stays as it is.

    ``inside`` holds any loops that the changed values belong to.
    """
    values = everything(roots)
    own = {value.attr for value in values if value.op in ("index", "carry", "last", "stack")}
    around = {outer for loop in own for outer in loop.outer}
    loops = {loop: Loop(loop.count) for loop in sorted(own | around, key=lambda loop: loop.serial)}
    for loop, copy in loops.items():
        copy.outer = inside | frozenset(loops[outer] for outer in loop.outer if outer in loops)
    new: dict[Value, Value] = {}
    carries: dict[Value, Value] = {}
    for value in in_order(values):
        args = [new[arg] for arg in value.args]
        if value.op == "index":
            new[value] = loops[value.attr].index
        elif value.op == "carry":
            new[value] = carries[value] = loops[value.attr].carry(new[value.attr.initial[value]])
        elif value.op == "last":
            new[value] = loops[value.attr].last(args[0])
        elif value.op == "stack":
            new[value] = loops[value.attr].stack(args[0])
        else:
            changed = change(value, args)
            new[value] = rebuilt(value, args) if changed is None else changed
    for carry, copied in carries.items():
        copied.attr.following[copied] = new[carry.attr.following[carry]]
    for loop, copy in loops.items():
        if isinstance(loop.count, Value):
            copy.count = new.get(loop.count, loop.count)
    return new
