"""Merging operations on large matrices, so that each pass over memory does more."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from lagflow.blocks.symbolic.operations import ELEMENTWISE
from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.planner import Item, reads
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


def results(step: Item) -> Iterable[Value]:
    if isinstance(step, Repetition):
        return step.exits
    return () if isinstance(step, Guard) else (step,)


def all_reads(steps: Iterable[Item]) -> list[Value]:
    return [value for step in steps for value in reads(step)]


def all_results(steps: Iterable[Item]) -> list[Value]:
    return [value for step in steps for value in results(step)]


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
    fuser = _Fuser(Counter([*kept, *all_reads(steps)]))
    for step in steps:
        if isinstance(step, Value):
            fuser.add(step)
    return [step for step in steps if step not in fuser.absorbed], fuser.fused


class _Fuser:
    """Each value, in order, absorbs those of its operands that nothing else reads."""

    def __init__(self, uses: Counter[Value]) -> None:
        self.uses = uses
        self.fused: dict[Value, Fused] = {}
        self.absorbed: set[Item] = set()

    def add(self, value: Value) -> None:
        if value.op == "matmul" and not all(is_small(part.shape) for part in (value, *value.args)):
            self.fused[value] = Fused(value.args, Product(*value.args[0].shape, value.shape[1]))
        elif merged := self.into_product(value):
            self.fused[value] = merged
        elif value.op in ELEMENTWISE and not is_small(value.shape):
            self.fused[value] = self.into_tree(value)

    def private(self, arg: Value, user: Value) -> Fused | None:
        return self.fused.get(arg) if self.uses[arg] == 1 and arg.shape == user.shape else None

    def into_product(self, value: Value) -> Fused | None:
        """A product can add itself to a matrix, as in C ± A B, and leave out the half that will be mirrored."""
        for position, arg in enumerate(value.args):
            inner = self.private(arg, value)
            if not inner or not inner.product or inner.product.lower:
                continue
            if value.op == "symmetric" and not is_small(value.shape):
                self.absorbed.add(arg)
                return replace(inner, product=replace(inner.product, lower=True))
            adds = len(inner.operands) == 2 and (value.op, position) in (("add", 0), ("add", 1), ("sub", 1))
            if adds and (other := value.args[1 - position]).shape == value.shape:
                self.absorbed.add(arg)
                return Fused((*inner.operands, other), replace(inner.product, sign=1 if value.op == "add" else -1))
        return None

    def into_tree(self, value: Value) -> Fused:
        operands: list[Value] = []
        branches: list[Tree] = []
        for arg in value.args:
            inner = self.private(arg, value)
            if inner and not inner.product and len(operands) + len(inner.operands) <= MOST_OPERANDS:
                self.absorbed.add(arg)
            else:
                inner = Fused((arg,))
            branches.append(_shifted(inner.tree, len(operands)))
            operands += inner.operands
        return Fused(tuple(operands), tree=(value.op, *branches))
