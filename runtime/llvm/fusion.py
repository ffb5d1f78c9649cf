"""Merging operations on large matrices, so that each pass over memory does more."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from lagflow.blocks.symbolic.operations import ELEMENTWISE
from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.planner import Item
from lagflow.runtime.program import Guard, Repetition

from .routines import Product, Tree
from .storage import is_small

MOST_OPERANDS = 8


@dataclass(frozen=True)
class Fused:
    """Either a product, whose operands are its factors and any addend, or an entrywise tree over the operands."""

    operands: tuple[Value, ...]
    product: Product | None = None
    tree: Tree = 0


def reads(step: Item) -> Iterable[Value]:
    if isinstance(step, Repetition):
        return step.needs
    return (step.condition,) if isinstance(step, Guard) else step.args


def results(step: Item) -> Iterable[Value]:
    if isinstance(step, Repetition):
        return step.exits
    return () if isinstance(step, Guard) else (step,)


def outside(step: Item, operands: Iterable[Value]) -> Iterable[Value]:
    """What a step reads. For a loop that includes values from beyond the body that it stands in."""
    if not isinstance(step, Repetition):
        return operands
    loop = step.loop
    values = [*operands, *(value for carry in step.carries for value in (loop.initial[carry], loop.following[carry]))]
    values += [exit.args[0] for exit in step.exits] + [v for write in step.body.writes for v in write.operands]
    values += [value for inner in step.body.steps for value in outside(inner, reads(inner))]
    values += [loop.count] if isinstance(loop.count, Value) else []
    return [value for value in values if loop not in value.loops]


def _shifted(tree: Tree, by: int) -> Tree:
    return tree + by if isinstance(tree, int) else (tree[0], *(_shifted(branch, by) for branch in tree[1:]))


def fuse(steps: Sequence[Item], kept: Iterable[Value]) -> tuple[list[Item], dict[Value, Fused]]:
    """The steps that remain, and how to compute the large ones. ``kept`` is what later code reads."""
    uses = Counter([*kept, *(value for step in steps for value in reads(step))])
    fused: dict[Value, Fused] = {}
    absorbed: set[Item] = set()

    def private(arg: Value, user: Value) -> Fused | None:
        return fused.get(arg) if uses[arg] == 1 and arg.shape == user.shape else None

    def into_product(value: Value) -> Fused | None:
        for position, arg in enumerate(value.args):
            inner = private(arg, value)
            if not inner or not inner.product or inner.product.lower:
                continue
            if value.op == "symmetric" and not is_small(value.shape):
                absorbed.add(arg)
                return replace(inner, product=replace(inner.product, lower=True))
            adds = len(inner.operands) == 2 and (value.op, position) in (("add", 0), ("add", 1), ("sub", 1))
            if adds and (other := value.args[1 - position]).shape == value.shape:
                absorbed.add(arg)
                return Fused((*inner.operands, other), replace(inner.product, sign=1 if value.op == "add" else -1))
        return None

    def into_tree(value: Value) -> Fused:
        operands: list[Value] = []
        branches: list[Tree] = []
        for arg in value.args:
            inner = private(arg, value)
            if inner and not inner.product and len(operands) + len(inner.operands) <= MOST_OPERANDS:
                absorbed.add(arg)
            else:
                inner = Fused((arg,))
            branches.append(_shifted(inner.tree, len(operands)))
            operands += inner.operands
        return Fused(tuple(operands), tree=(value.op, *branches))

    for value in (step for step in steps if isinstance(step, Value)):
        if value.op == "matmul" and not all(is_small(part.shape) for part in (value, *value.args)):
            fused[value] = Fused(value.args, Product(*value.args[0].shape, value.shape[1]))
        elif merged := into_product(value):
            fused[value] = merged
        elif value.op in ELEMENTWISE and not is_small(value.shape):
            fused[value] = into_tree(value)
    return [step for step in steps if step not in absorbed], fused
