"""Where each value lives: a small one in vector registers, a large one in memory."""

from collections import ChainMap
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from lagflow.blocks.symbolic.operations import Array, Shape
from lagflow.blocks.symbolic.tunables import is_structural
from lagflow.blocks.symbolic.values import Tunable, Value, entries_of

from . import routines
from .assembly import Function, View, literal, number

ROWS, COLUMNS = 0, 1
SCRATCH, CONSTANTS = "%scratch", "%constants"
Form = TypeVar("Form", View, str)
"""A value in memory, or the register that holds part of it."""


def is_small(shape: Shape) -> bool:
    return shape[0] * shape[1] <= 36 and max(shape) <= 12


def natural_axis(shape: Shape) -> int:
    """A column is one vector; anything else is a vector for each row."""
    return COLUMNS if shape[1] == 1 else ROWS


def _padded(size: int) -> int:
    return -(-size // 8) * 8


@dataclass(frozen=True)
class Registers:
    axis: int
    vectors: list[str]


@dataclass(eq=False)
class Buffer:
    """A part of the scratch memory, which returns to ``pool`` when no value lives in it any more."""

    offset: int
    size: int
    pool: list["Buffer"]
    tenants: int = 0


class Storage:
    """Hands out any value in the form that an instruction needs, converting and remembering as it goes.

    Constants stay out of the code, apart from trivial ones, so models with the same shapes share machine code.
    """

    def __init__(self, function: Function) -> None:
        self.f = function
        self.homes: dict[Value, View | Registers] = {}
        self.buffers: dict[Value, Buffer] = {}
        self.free: list[Buffer] = []
        self.spilled: dict[Value, View] = {}
        self.temporaries: dict[tuple[Shape, int], View] = {}
        self.scratch_size = 0
        self.constants_size = 0
        self.placed: dict[tuple[Value, int], View] = {}
        self.forms: ChainMap[Hashable, Any] = ChainMap()

    @contextmanager
    def branch(self) -> Iterator[None]:
        """Forget afterwards what was loaded inside, since that code may not have run."""
        self.forms = self.forms.new_child()
        yield
        self.forms = self.forms.parents

    def _remember(self, key: Hashable, make: Callable[[], Form]) -> Form:
        if key not in self.forms:
            self.forms[key] = make()
        form: Form = self.forms[key]
        return form

    def reserve(self, shape: Shape) -> View:
        """Scratch memory that nothing else ever uses. It starts as zeros."""
        self.scratch_size += _padded(shape[0] * shape[1])
        return View(SCRATCH, self.scratch_size - _padded(shape[0] * shape[1]), shape[1])

    def temporary(self, shape: Shape, number: int) -> View:
        """Memory for use within one operation. All operations share it, which keeps it in the cache."""
        if (shape, number) not in self.temporaries:
            self.temporaries[shape, number] = self.reserve(shape)
        return self.temporaries[shape, number]

    def allocate(self, value: Value) -> View:
        """Dense memory for a value, reusing the most recently released so that it is still in the cache."""
        size = _padded(value.size)
        buffer = next((each for each in reversed(self.free) if each.size == size), None)
        if buffer:
            self.free.remove(buffer)
        buffer = buffer or Buffer(self.reserve(value.shape).offset, size, self.free)
        self.buffers[value], buffer.tenants = buffer, 1
        self.homes[value] = view = View(SCRATCH, buffer.offset, value.shape[1])
        return view

    def alias(self, value: Value, source: Value, view: View) -> None:
        self.homes[value] = view
        if source in self.buffers:
            self.buffers[value] = self.buffers[source]
            self.buffers[value].tenants += 1

    def release(self, values: Iterable[Value]) -> None:
        for value in values:
            if buffer := self.buffers.pop(value, None):
                buffer.tenants -= 1
                if not buffer.tenants:
                    buffer.pool.append(buffer)

    def view(self, value: Value, axis: int = ROWS) -> View:
        """The value in memory. A constant is laid out with the vectors along ``axis`` contiguous."""
        if value.is_constant:
            if (value, axis) not in self.placed:
                view = View(CONSTANTS, self.constants_size, value.shape[1 - axis])
                self.placed[value, axis] = view.T if axis else view
                self.constants_size += _padded(value.size)
            return self.placed[value, axis]
        home = self.homes[value]
        return home if isinstance(home, View) else self._remember(value, lambda: self.copied(value))

    def dense(self, value: Value) -> View:
        view = self.view(value)
        dense = view if view.is_dense(value.shape) else self._remember((value, "dense"), lambda: self.copied(value))
        return View(dense.base, dense.offset, value.shape[1])

    def copied(self, value: Value) -> View:
        self.put(target := self.reserve(value.shape), value)
        return target

    def spill(self, values: Iterable[Value]) -> None:
        """Move values to where any function can find them."""
        for value in values:
            if not (isinstance(home := self.homes[value], View) and home.base == SCRATCH):
                self.homes[value] = self.spilled[value] = self.copied(value)

    def put(self, target: View, value: Value) -> None:
        if not is_small(value.shape):
            routines.copy(self.f, target, self.view(value), value.shape)
            return
        axis = natural_axis(value.shape)
        for i, vector in enumerate(self.vectors(value, axis)):
            self.f.store((target.T if axis else target).at(i, 0), value.shape[1 - axis], vector)

    def has_vectors(self, value: Value, axis: int) -> bool:
        """Whether vectors along an axis can be had without shuffling."""
        if value.is_constant or value.shape[1 - axis] == 1 or (value, axis, 0) in self.forms:
            return True
        home = self.homes[value]
        return home.axis == axis if isinstance(home, Registers) else (home.T if axis else home).column_stride == 1

    def vectors(self, value: Value, axis: int) -> list[str]:
        return [self.vector(value, axis, i) for i in range(value.shape[axis])]

    def vector(self, value: Value, axis: int, i: int) -> str:
        """A row or a column."""
        return self._remember((value, axis, i), lambda: self._vector(value, axis, i))

    def _vector(self, value: Value, axis: int, i: int) -> str:
        width, home = value.shape[1 - axis], self.homes.get(value)
        if (data := _trivial(value)) is not None:
            return literal((data.T if axis else data)[i].tolist())
        if isinstance(home, Registers) and home.axis == axis:
            return home.vectors[i]
        if value.shape == (4, 4) and not self.has_vectors(value, axis) and self.has_vectors(value, 1 - axis):
            for k, vector in enumerate(routines.transposed(self.f, self.vectors(value, 1 - axis))):
                self.forms[value, axis, k] = vector
            return str(self.forms[value, axis, i])
        if isinstance(home, Registers):
            return self.f.build([self.entry(value, *((j, i) if axis else (i, j))) for j in range(width)])
        view = self.view(value, axis)
        return self.f.load((view.T if axis else view).at(i, 0), width)

    def entry(self, value: Value, i: int = 0, j: int = 0) -> str:
        def find() -> str:
            home = self.homes.get(value)
            if (data := _trivial(value)) is not None:
                return number(data[i, j])
            if not isinstance(home, Registers):
                return self.f.entry_of(self.view(value).at(i, j))
            which, lane = (j, i) if home.axis else (i, j)
            return self.f.extract(home.vectors[which], value.shape[1 - home.axis], lane)

        return self._remember((value, "entry", i, j), find)

    def splat(self, value: Value, i: int, j: int, width: int) -> str:
        return self._remember((value, "splat", i, j, width), lambda: self.f.splat(self.entry(value, i, j), width))

    def assemble(self, value: Value, entry: Callable[[int, int], str]) -> None:
        """Give a small value a home, entry by entry."""
        axis, (rows, columns) = natural_axis(value.shape), value.shape
        table = (
            [[entry(i, 0) for i in range(rows)]]
            if axis
            else [[entry(i, j) for j in range(columns)] for i in range(rows)]
        )
        self.homes[value] = Registers(axis, [self.f.build(line) for line in table])


def _trivial(value: Value) -> Array | None:
    """The entries of a constant that is written into the code."""
    if not value.is_constant or isinstance(value, Tunable) or value.size > 144:
        return None
    return entries_of(value) if is_structural(entries_of(value)) else None
