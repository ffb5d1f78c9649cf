"""Machine code for each operation."""

import itertools
import math
from dataclasses import replace

import numpy as np

from lagflow.blocks.symbolic.operations import ELEMENTWISE, Shape
from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.program import Status

from . import routines, sparse
from .assembly import ZERO, View
from .fusion import Fused
from .interface import PYTHON_CALL, PYTHON_RELEASE
from .routines import Product
from .storage import COLUMNS, ROWS, Registers, Storage, is_small, natural_axis

STATE, BACKUP, CALLBACKS = "%state", "%backup", "%callbacks"


class Operations:
    def __init__(self, storage: Storage, gains: set[Value]) -> None:
        self.s, self.f = storage, storage.f
        self.gains = gains
        """Small products that may skip a constant's zeros. Elsewhere a missing value must spread as in NumPy."""
        self.counters: dict[Value, str] = {}
        """Loop indices as integers."""
        self.calls: list[tuple[Value, int, int]] = []
        """Each call of Python, with the places of its arguments and its result in the scratch memory."""

    def emit(self, value: Value, fused: Fused | None) -> None:
        if fused and fused.product:
            self.large_product(value, fused)
        elif fused:
            sources = [self.stretched(arg) for arg in fused.operands]
            routines.entrywise(self.f, self.s.allocate(value), sources, value.shape, fused.tree)
        elif value.op in ELEMENTWISE:
            self.elementwise(value)
        else:
            getattr(self, value.op)(value, *value.args)

    def stretched(self, value: Value) -> View:
        view, (rows, columns) = self.s.view(value), value.shape
        return replace(view, row_stride=view.row_stride * (rows > 1), column_stride=view.column_stride * (columns > 1))

    def elementwise(self, value: Value) -> None:
        axis = natural_axis(value.shape)
        if min(value.shape) > 1:
            full = [arg for arg in value.args if arg.shape == value.shape]
            axis = min((ROWS, COLUMNS), key=lambda each: sum(not self.s.has_vectors(arg, each) for arg in full))
        width = value.shape[1 - axis]

        def operand(arg: Value, i: int) -> str:
            i *= arg.shape[axis] > 1
            if arg.shape[1 - axis] == width:
                return self.s.vector(arg, axis, i)
            return self.s.splat(arg, *((0, i) if axis else (i, 0)), width)

        lines = range(value.shape[axis])
        vectors = [self.f.elementwise(value.op, width, *(operand(arg, i) for arg in value.args)) for i in lines]
        self.s.homes[value] = Registers(axis, vectors)

    def matmul(self, value: Value, a: Value, b: Value) -> None:
        """Each row of the result sums rows of ``b``, or each column sums columns of ``a``, whichever is less work."""

        def weights(axis: int) -> np.ndarray:
            """For each vector of the result, the factor of each term: 0, 1, or NaN for any other."""
            factor = b if axis else a
            if value not in self.gains:
                return np.full((value.shape[axis], a.shape[1]), np.nan)
            return sparse.known_entries(factor).T if axis else sparse.known_entries(factor)

        def cost(axis: int) -> float:
            summed = a if axis else b
            shuffles = 0 if self.s.has_vectors(summed, axis) else summed.size / 2
            return int(np.count_nonzero(weights(axis))) * math.ceil(value.shape[1 - axis] / routines.LANES) + shuffles

        axis = min((ROWS, COLUMNS), key=cost)
        width, vectors = value.shape[1 - axis], []
        for i, line in enumerate(weights(axis)):
            total = None
            for k in np.flatnonzero(line).tolist():
                term = self.s.vector(a if axis else b, axis, k)
                if line[k] == 1:
                    total = term if total is None else self.f.elementwise("add", width, total, term)
                else:
                    factor = self.s.splat(b, k, i, width) if axis else self.s.splat(a, i, k, width)
                    total = self.f.multiply_add(factor, term, total, width)
            vectors.append(total or ZERO)
        self.s.homes[value] = Registers(axis, vectors)

    def large_product(self, value: Value, fused: Fused) -> None:
        product = fused.product
        assert product is not None
        a, b, *addend = fused.operands
        left, right = self.s.view(a, COLUMNS if b.shape[1] == 1 else ROWS), self.s.view(b)
        if right.column_stride != 1 and b.shape[1] > 1:
            right = self.s.dense(b)
        extra = self.s.view(addend[0]) if addend else None
        target = self.s.allocate(value)

        def dense() -> None:
            routines.multiply(self.f, target, left, right, extra, product)
            if product.lower:
                routines.mirror(self.f, target, value.shape[0])

        on_left = sparse.pattern(a, product.columns, transposed=False)
        if not (nonzero := on_left or sparse.pattern(b, product.rows, transposed=True)):
            return dense()
        # Zero times NaN or infinity is NaN, so the zeros may be skipped only if the other factor has neither.
        irregular = routines.search(self.f, "not_finite", *(([right], b.shape) if on_left else ([left], a.shape)))
        with self.f.when(irregular, rare=True):
            dense()
        with self.f.when(self.f.let(f"xor i1 {irregular}, true")), self.s.branch():
            if on_left:
                sparse.multiply(self.f, [target, left, right, *filter(None, [extra])], product, nonzero)
                if product.lower:
                    routines.mirror(self.f, target, value.shape[0])
            else:
                self.sparse_on_right(target, [left, right], addend, product, nonzero)

    def sparse_on_right(
        self, target: View, factors: list[View], addend: list[Value], product: Product, nonzero: sparse.Pattern
    ) -> None:
        """By way of the transpose, ``b' a'``, whose rows are again sums of whole rows."""
        flipped = replace(product, rows=product.columns, columns=product.rows)

        def by_rows(view: View, shape: Shape) -> View:
            if view.column_stride != 1:
                routines.copy(self.f, copy := self.s.temporary(shape, len(views)), view, shape)
                return copy
            return view

        shape = (flipped.rows, flipped.columns)
        views = [target if product.lower else self.s.temporary(shape, 0), factors[1].T]
        views.append(by_rows(factors[0].T, (product.depth, product.rows)))
        if addend:
            views.append(by_rows(self.s.view(addend[0], COLUMNS).T, shape))
        sparse.multiply(self.f, views, flipped, nonzero)
        if product.lower:
            routines.mirror(self.f, target, product.rows, downwards=True)
        else:
            routines.copy(self.f, target, views[0].T, (product.rows, product.columns))

    def transpose(self, value: Value, a: Value) -> None:
        if isinstance(home := self.s.homes[a], Registers):
            self.s.homes[value] = Registers(1 - home.axis, home.vectors)
        else:
            self.s.alias(value, a, home.T)

    def slice(self, value: Value, a: Value) -> None:
        if isinstance(home := self.s.homes[a], View):
            self.s.alias(value, a, home.at(*value.attr))
            return
        axis, corner = home.axis, value.attr
        lanes = range(corner[1 - axis], corner[1 - axis] + value.shape[1 - axis])
        taken = home.vectors[corner[axis] : corner[axis] + value.shape[axis]]
        self.s.homes[value] = Registers(axis, [self.f.shuffle(v, "poison", a.shape[1 - axis], lanes) for v in taken])

    def integer(self, value: Value) -> str:
        return self.counters.get(value) or routines.integer(self.f, self.s.entry(value))

    def row(self, value: Value, a: Value, index: Value) -> None:
        position = self.f.call("i64", "llvm.smax.i64", ("i64", self.integer(index)), ("i64", "0"))
        position = self.f.call("i64", "llvm.smin.i64", ("i64", position), ("i64", str(a.shape[0] - 1)))
        self.s.alias(value, a, self.f.moved(self.s.view(a), position))

    def slot(self, read: Value) -> View:
        slots = View(STATE, read.attr.offset, read.size)
        if read.args:
            # The scheduler's slot numbers are always in range, so a plain conversion will do.
            slot = self.counters.get(read.args[0]) or self.f.let(f"fptosi double {self.s.entry(read.args[0])} to i64")
            slots = self.f.moved(slots, slot)
        return replace(slots, row_stride=read.shape[1])

    def read(self, value: Value, *_: Value) -> None:
        self.s.homes[value] = self.slot(value)

    def reshape(self, value: Value, a: Value) -> None:
        if isinstance(self.s.homes[a], Registers) and is_small(value.shape):
            self.s.assemble(value, lambda i, j: self.s.entry(a, *divmod(i * value.shape[1] + j, a.shape[1])))
        else:
            self.s.alias(value, a, replace(self.s.dense(a), row_stride=value.shape[1]))

    def diagonal(self, value: Value, a: Value) -> None:
        if isinstance(home := self.s.homes[a], View):
            self.s.alias(value, a, replace(home, row_stride=home.row_stride + home.column_stride))
        else:
            self.s.assemble(value, lambda i, _: self.s.entry(a, i, i))

    def concat(self, value: Value, *parts: Value) -> None:
        axis = value.attr
        if not is_small(value.shape):
            target = self.s.allocate(value)
            for part, start in zip(
                parts, itertools.accumulate((p.shape[axis] for p in parts), initial=0), strict=False
            ):
                self.s.put(target.at(0, start) if axis else target.at(start, 0), part)
        elif axis == ROWS == natural_axis(value.shape):
            self.s.homes[value] = Registers(ROWS, [vector for part in parts for vector in self.s.vectors(part, ROWS)])
        else:
            lines = [(part, k) for part in parts for k in range(part.shape[axis])]
            self.s.assemble(
                value, lambda i, j: self.s.entry(lines[j][0], i, lines[j][1]) if axis else self.s.entry(*lines[i], j)
            )

    def symmetric(self, value: Value, a: Value) -> None:
        size = value.shape[0]
        if not is_small(value.shape):
            source = self.s.view(a)
            routines.copy(self.f, target := self.s.allocate(value), source, value.shape)
            routines.mirror(self.f, target, size)
            return
        rows, columns = self.s.vectors(a, ROWS), self.s.vectors(a, COLUMNS)
        vectors = [
            self.f.shuffle(rows[i], columns[i], size, [j + size * (j > i) for j in range(size)]) for i in range(size)
        ]
        self.s.homes[value] = Registers(ROWS, vectors)
        self.s.forms.update({(value, COLUMNS, i): vector for i, vector in enumerate(vectors)})

    def largest(self, value: Value, a: Value) -> None:
        self.s.assemble(value, lambda *_: routines.largest(self.f, self.s.view(a), a.shape))

    def uniform(self, value: Value, *keys: Value) -> None:
        entries = [self.s.entry(key) for key in keys]
        routines.uniform(self.f, self.s.allocate(value), value.size, entries)

    def call(self, value: Value, *arguments: Value) -> None:
        """Through Python's own C interface, so that any exception stays set and is raised when ``run`` returns."""
        packed = self.s.reserve((1, sum(argument.size for argument in arguments)))
        for argument, start in zip(
            arguments, itertools.accumulate((a.size for a in arguments), initial=0), strict=False
        ):
            if argument.size:
                self.s.put(View(packed.base, packed.offset + start, argument.shape[1]), argument)
        callback = self.f.get(self.f.let(f"getelementptr ptr, ptr {CALLBACKS}, i64 {len(self.calls)}"), "ptr")
        self.calls.append((value, packed.offset, self.s.allocate(value).offset))
        returned = self.f.call("ptr", PYTHON_CALL, ("ptr", callback))
        self.f.return_if(self.f.let(f"icmp eq ptr {returned}, null"), Status.CALLBACK)
        self.f.call("void", PYTHON_RELEASE, ("ptr", returned))
