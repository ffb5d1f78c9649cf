"""Counted loops, which keep a program's size independent of its number of stages."""

import itertools
from collections.abc import Callable, Iterable, Sequence

from .functions import vcat
from .operations import Shape
from .shapes import check_size
from .traversal import ancestry
from .values import Value, constant

_serials = itertools.count()


class Loop:
    """A body that runs ``count`` times. Values that depend on ``index`` or on a carried value belong to the body."""

    def __init__(self, count: int | Value) -> None:
        self.count = count
        self.serial = next(_serials)
        """An inner loop is always made after the loops around it."""
        self.index = self._inside("index", (1, 1))
        self.initial: dict[Value, Value] = {}
        self.following: dict[Value, Value] = {}
        self.outer: frozenset[Loop] = frozenset()
        self.active: Value | None = None
        """If set, the passes after so many change nothing and stack zeros. So a back end may leave them out."""

    def _inside(self, op: str, shape: Shape) -> Value:
        value = Value(op, shape, attr=self)
        value.loops = frozenset({self})
        return value

    def carry(self, initial: Value) -> Value:
        """A value that starts as ``initial`` and then is what the previous pass left in ``following``."""
        carried = self._inside("carry", initial.shape)
        self.initial[carried] = initial
        return carried

    def close(self, results: Iterable[Value]) -> None:
        """Finish the body, given everything it computes besides its carried values."""
        counts = [self.count] if isinstance(self.count, Value) else []
        used = [*results, *counts, *self.initial.values(), *self.following.values()]
        self.outer = frozenset().union(*(value.loops for value in used)) - {self}

    def last(self, carried: Value) -> Value:
        """A carried value after the final pass."""
        return self._outside("last", carried.shape, carried)

    def stack(self, value: Value) -> Value:
        """The value of every pass, each below the one before."""
        assert isinstance(self.count, int)
        return self._outside("stack", check_size((self.count * value.shape[0], value.shape[1])), value)

    def _outside(self, op: str, shape: Shape, value: Value) -> Value:
        result = Value(op, shape, (value,), self)
        result.loops = self.outer
        return result


def operands(value: Value) -> Sequence[Value]:
    """All that a value needs, with a loop's feedback from pass to pass included."""
    if value.op == "carry":
        return value.attr.initial[value], value.attr.following[value]
    if value.op in ("last", "stack") and isinstance(value.attr.count, Value):
        return value.attr.count, *value.args
    return value.args


Body = Callable[..., tuple[Sequence[Value], Sequence[Value]]]


def scan(count: int | Value, body: Body, *initial: Value, unroll: bool = False, short: int = 4) -> list[Value]:
    """Run ``body(index, *carried) -> (carried, stacked)`` and return the final carried values, then the stacks.

    The count may be a signal if nothing is stacked. A loop of up to ``short`` passes is written out, which folds its
    index into constants; ``unroll`` writes out any loop, as suits constant operands.
    """
    if isinstance(count, Value) and count.data is not None:
        count, unroll = max(int(count.data.item()), 0), True
    if isinstance(count, int) and (unroll or count <= short):
        carried: Sequence[Value] = initial
        passes = []
        for index in range(count):
            carried, stacked = body(constant(index), *carried)
            passes.append(stacked)
        return [*carried, *(vcat(*parts) for parts in zip(*passes, strict=True))]
    loop = Loop(count)
    carries = [loop.carry(value) for value in initial]
    following, stacked = body(loop.index, *carries)
    loop.following = dict(zip(carries, following, strict=True))
    loop.close(stacked)
    return [*map(loop.last, carries), *map(loop.stack, stacked)]


def everything(roots: Iterable[Value]) -> list[Value]:
    """The roots and all that they need."""
    return list(ancestry(roots, operands))
