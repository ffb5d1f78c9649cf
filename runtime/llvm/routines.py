"""Looping routines for matrices too large for registers. Each is written once for each set of shapes and strides."""

import math
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from lagflow.blocks.symbolic.operations import MIX_INCREMENT, MIX_STEPS, Shape

from .assembly import ZERO, Function, View, literal, vec
from .interface import BLAS_SYMBOL

LANES = 4
STRIP = 2 * LANES
"""Entries that an entrywise loop takes at once."""
BLAS_FROM = 192**3
"""Multiplications from which a product no longer fits the caches, and BLAS does better by blocking it."""

Tree = int | tuple[str, *tuple["Tree", ...]]
"""An entrywise expression: the number of an operand, or an operation followed by its trees."""


def routine(
    caller: Function, write: Callable[..., str | None], views: Sequence[View], *details: Hashable, result: str = "void"
) -> str:
    """Call ``write(function, views, *details)`` as a function of the views' addresses."""
    local = tuple(replace(view, base=f"%p{i}", offset=0) for i, view in enumerate(views))
    key, routines = (write, local, details), caller.module.routines
    if key not in routines:
        routines[key] = f"{write.__name__.strip('_')}{len(routines)}"
        pointers = ", ".join(f"ptr {view.base}" for view in local)
        function = Function(caller.module, f"define internal {result} @{routines[key]}({pointers}) noinline nounwind")
        function.do(f"ret {result} {write(function, local, *details) or ''}")
    instruction = f"call {result} @{routines[key]}({', '.join(f'ptr {caller.address(view)}' for view in views)})"
    if result != "void":
        return caller.let(instruction)
    caller.do(instruction)
    return ""


def strips(f: Function, length: int, size: int) -> Iterator[tuple[str, int]]:
    """The start and size of each strip of a range: the whole ones in a loop, then the remainder."""
    whole = length - length % size
    if whole:
        with f.loop(0, whole, size) as start:
            yield start, size
    if length > whole:
        yield str(whole), length - whole


def lanes(width: int) -> list[tuple[int, int]]:
    return [(start, min(LANES, width - start)) for start in range(0, width, LANES)]


def _simplified(views: Sequence[View], shape: Shape) -> tuple[list[View], Shape]:
    """The same entries as one long row, where the strides allow."""
    if shape[1] == 1:
        return [view.T for view in views], (1, shape[0])
    if all(view.row_stride == view.column_stride * shape[1] for view in views):
        return list(views), (1, shape[0] * shape[1])
    return list(views), shape


def _cells(f: Function, views: Sequence[View], shape: Shape) -> Iterator[tuple[list[View], int]]:
    with f.loop(0, shape[0]) as row:
        for column, width in strips(f, shape[1], STRIP):
            yield [f.moved(view, row, column) for view in views], width


def _entrywise(f: Function, views: Sequence[View], shape: Shape, tree: Tree) -> None:
    def compute(part: Tree, operands: list[str], width: int) -> str:
        if isinstance(part, int):
            return operands[part]
        return f.elementwise(part[0], width, *(compute(branch, operands, width) for branch in part[1:]))

    for (target, *sources), width in _cells(f, views, shape):
        f.store(target, width, compute(tree, [f.load(source, width) for source in sources], width))


def entrywise(f: Function, target: View, sources: Sequence[View], shape: Shape, tree: Tree = 0) -> None:
    """Evaluate a tree, by default a copy. A source with a stride of zero is stretched."""
    routine(f, _entrywise, *_simplified([target, *sources], shape), tree)


def _clear(f: Function, views: Sequence[View], shape: Shape) -> None:
    for (here,), width in _cells(f, views, shape):
        f.store(here, width, literal([0.0] * width))


def clear(f: Function, target: View, shape: Shape) -> None:
    routine(f, _clear, *_simplified([target], shape))


def _mirror(f: Function, views: Sequence[View], size: int, downwards: bool) -> None:
    """Whole tiles are transposed in registers, and the rows that remain entry by entry."""
    matrix, whole, way = views[0], size - size % LANES, -1 if downwards else 1
    with f.loop(0, whole, LANES) as i:
        with f.loop("0", i, LANES) as j:
            tile, image = (f.moved(matrix, i, j), f.moved(matrix, j, i))[::way]
            for k, vector in enumerate(transposed(f, [f.load(tile.at(k, 0), LANES) for k in range(LANES)])):
                f.store(image.at(k, 0), LANES, vector)
        tile = f.moved(matrix, i, i)
        rows = [f.load(tile.at(k, 0), LANES) for k in range(LANES)]
        for k, column in enumerate(transposed(f, rows)):
            picks = [j + LANES * ((j - k) * way > 0) for j in range(LANES)]
            f.store(tile.at(k, 0), LANES, f.shuffle(rows[k], column, LANES, picks))
    for row in range(whole, size):
        with f.loop(0, row) as j:
            entry, image = (f.moved(matrix.at(row, 0), "0", j), f.moved(matrix.at(0, row), j))[::way]
            f.store(image, 1, f.load(entry, 1))


def transposed(f: Function, rows: Sequence[str]) -> list[str]:
    """Four vectors of four, in eight shuffles."""
    pairs = [f.shuffle(rows[i], rows[i + 1], 4, [j, j + 4, j + 2, j + 6]) for i in (0, 2) for j in (0, 1)]
    return [f.shuffle(pairs[j], pairs[j + 2], 4, [h, h + 1, h + 4, h + 5]) for h in (0, 2) for j in (0, 1)]


def mirror(f: Function, matrix: View, size: int, downwards: bool = False) -> None:
    """Copy the lower triangle of a dense matrix over the upper one, or the upper ``downwards`` over the lower."""
    routine(f, _mirror, [matrix], size, downwards)


def _transpose(f: Function, views: Sequence[View], shape: Shape) -> None:
    for i, height in strips(f, shape[0], LANES):
        for j, width in strips(f, shape[1], LANES):
            target, source = (f.moved(view, i, j) for view in views)
            if height == width == LANES:
                rows = transposed(f, [f.load(source.T.at(k, 0), LANES) for k in range(LANES)])
            else:
                rows = [f.load(source.at(k, 0), width) for k in range(height)]
            for k, row in enumerate(rows):
                f.store(target.at(k, 0), width, row)


def copy(f: Function, target: View, source: View, shape: Shape) -> None:
    if min(shape) >= LANES and source.row_stride == 1 and target.column_stride == 1:
        routine(f, _transpose, [target, source], shape)
    else:
        entrywise(f, target, [source], shape)


@dataclass(frozen=True)
class Product:
    """``target = addend + sign * a @ b``. With ``lower``, entries above the diagonal may be left unset."""

    rows: int
    depth: int
    columns: int
    sign: int = 1
    lower: bool = False


def finish(f: Function, target: View, addend: Sequence[View], width: int, total: str, sign: int) -> None:
    if addend:
        total = f.elementwise("add" if sign > 0 else "sub", width, f.load(addend[0], width), total)
    f.store(target, width, total)


def _tile(f: Function, views: Sequence[View], product: Product, i: str, height: int, j: str, width: int) -> None:
    """One block of the result, accumulated in registers."""
    a, b = f.moved(views[1], i), f.moved(views[2], "0", j)
    sums = {(row, *lane): f.variable(vec(lane[1]), ZERO) for row in range(height) for lane in lanes(width)}
    with f.loop(0, product.depth) as k:
        left, right = f.moved(a, "0", k), f.moved(b, k)
        loaded = {start: f.load(right.at(0, start), size) for start, size in lanes(width)}
        factors = [f.entry_of(left.at(row, 0)) for row in range(height)]
        for (row, start, size), total in sums.items():
            term = f.multiply_add(f.splat(factors[row], size), loaded[start], f.get(total, vec(size)), size)
            f.set(total, vec(size), term)
    target, *addend = (f.moved(view, i, j) for view in (views[0], *views[3:]))
    for (row, start, size), total in sums.items():
        there = [view.at(row, start) for view in addend]
        finish(f, target.at(row, start), there, size, f.get(total, vec(size)), product.sign)


def _multiply(f: Function, views: Sequence[View], product: Product) -> None:
    # Twelve accumulators fill the sixteen vector registers of AVX2. A narrow panel makes up for it with more rows.
    for j, width in strips(f, product.columns, LANES * (8 if product.rows == 1 else 3)):
        height = LANES if width > LANES or product.lower else 2 * LANES
        whole = product.rows - product.rows % height
        first = (int(j) if j.isdigit() else j) if product.lower else 0
        if whole and (isinstance(first, str) or first < whole):
            with f.loop(first, whole, height) as i:
                _tile(f, views, product, i, height, j, width)
        if product.rows > whole:
            _tile(f, views, product, str(whole), product.rows - whole, j, width)


def _dots(f: Function, views: Sequence[View], product: Product) -> None:
    """A matrix stored by rows times a vector."""
    for i, height in strips(f, product.rows, LANES):
        a = f.moved(views[1], i)
        sums = [f.variable(vec(LANES), ZERO) for _ in range(height)]
        for k, size in strips(f, product.depth, LANES):
            padding = [min(lane, size) for lane in range(LANES)]
            x, here = f.shuffle(f.load(f.moved(views[2], k).T, size), ZERO, size, padding), f.moved(a, "0", k)
            for row, total in enumerate(sums):
                part = f.shuffle(f.load(here.at(row, 0), size), ZERO, size, padding)
                f.set(total, vec(LANES), f.multiply_add(part, x, f.get(total, vec(LANES)), LANES))
        parts = transposed(f, [f.get(total, vec(LANES)) for total in sums] + [ZERO] * (LANES - height))
        totals = f.shuffle(
            reduce(lambda p, q: f.elementwise("add", LANES, p, q), parts), "poison", LANES, range(height)
        )
        target, *addend = (f.moved(view, i).T for view in (views[0], *views[3:]))
        finish(f, target, addend, height, totals, product.sign)


def _blas(f: Function, views: Sequence[View], product: Product) -> None:
    """BLAS stores by columns, so it is asked for the transpose: ``b' a'``."""
    target, a, b, *addend = views
    if addend:
        copy(f, target, addend[0], (product.rows, product.columns))

    def whole(value: int) -> str:
        # SciPy's BLAS may take integers of 32 or of 64 bits. With the low bytes first, this reads as both.
        return f.variable("i64", str(value))

    def real(value: float) -> str:
        return f.variable("double", f"{value:.1f}")

    flags = [f.variable("i8", str(ord("N" if view.column_stride == 1 else "T"))) for view in (b, a)]
    stored = [(view.base, whole(max(view.row_stride, view.column_stride))) for view in (b, a, target)]
    sizes = map(whole, (product.columns, product.rows, product.depth))
    arguments = [*flags, *sizes, real(product.sign), *stored[0], *stored[1], real(len(addend)), *stored[2]]
    f.call("void", BLAS_SYMBOL, *(("ptr", argument) for argument in arguments))


def multiply(f: Function, target: View, a: View, b: View, addend: View | None, product: Product) -> None:
    """``b`` must have contiguous rows, unless it is a column."""
    views = [target, a, b, *([addend] if addend else [])]
    sizes = (product.rows, product.depth, product.columns)
    suits_blas = math.prod(sizes) >= BLAS_FROM and min(sizes) > 16 and 1 in (a.row_stride, a.column_stride)
    if suits_blas and sys.byteorder == "little":
        routine(f, _blas, views, product)
    elif product.columns > 1:
        routine(f, _multiply, views, product)
    elif a.row_stride == 1:
        flipped = [target.T, b.T, a.T, *(view.T for view in views[3:])]
        routine(f, _multiply, flipped, replace(product, rows=1, columns=product.rows))
    else:
        routine(f, _dots, views, product)


def flags(f: Function, test: str, width: int, *vectors: str) -> str:
    """Lane by lane: ``infinite``, ``not_finite``, or whether two vectors ``differ`` in any bit."""
    if test == "differ":
        words = [f.let(f"bitcast {vec(width)} {vector} to <{width} x i64>") for vector in vectors]
        return f.let(f"icmp ne <{width} x i64> {words[0]}, {words[1]}")
    size = f.elementwise("abs", width, vectors[0])
    return f.let(f"fcmp {'oeq' if test == 'infinite' else 'ueq'} {vec(width)} {size}, {literal([math.inf] * width)}")


def _search(f: Function, views: Sequence[View], shape: Shape, test: str) -> str:
    for here, width in _cells(f, views, shape):
        with f.when(f.any_lane(flags(f, test, width, *(f.load(view, width) for view in here)), width), rare=True):
            f.do(f"ret i1 true\n{f.name('L')}:")
    return "false"


def search(f: Function, test: str, views: Sequence[View], shape: Shape) -> str:
    """Whether any entry passes one of the tests of ``flags``."""
    return routine(f, _search, *_simplified(views, shape), test, result="i1")


def _largest(f: Function, views: Sequence[View], shape: Shape) -> str:
    best = f.variable(vec(STRIP), literal([math.nan] * STRIP))
    for (here,), width in _cells(f, views, shape):
        part = f.shuffle(f.load(here, width), "poison", width, [min(lane, width - 1) for lane in range(STRIP)])
        f.set(best, vec(STRIP), f.elementwise("larger", STRIP, f.get(best, vec(STRIP)), part))
    return f.call("double", f"llvm.vector.reduce.fmax.v{STRIP}f64", (vec(STRIP), f.get(best, vec(STRIP))))


def largest(f: Function, view: View, shape: Shape) -> str:
    return routine(f, _largest, *_simplified([view], shape), result="double")


def _signed(word: int) -> int:
    return word - 2**64 if word >= 2**63 else word


def _mix(f: Function, word: str, key: str) -> str:
    word = f.let(f"add i64 {f.let(f'xor i64 {word}, {key}')}, {_signed(MIX_INCREMENT)}")
    for shift, factor in MIX_STEPS:
        word = f.let(f"xor i64 {word}, {f.let(f'lshr i64 {word}, {shift}')}")
        word = f.let(f"mul i64 {word}, {_signed(factor)}")
    return word


def integer(f: Function, entry: str) -> str:
    """Defined for every double: NaN gives zero, and a number too large the nearest integer."""
    return f.call("i64", "llvm.fptosi.sat.i64.f64", ("double", entry))


def uniform(f: Function, target: View, size: int, keys: Sequence[str]) -> None:
    word = "0"
    for key in keys:
        word = _mix(f, word, integer(f, key))
    with f.loop(0, size) as j:
        bits = f.let(f"sitofp i64 {f.let(f'lshr i64 {_mix(f, word, j)}, 12')} to double")
        centred = f.elementwise("add", 1, f.build([bits]), literal([0.5]))
        f.store(f.moved(target, "0", j), 1, f.elementwise("mul", 1, centred, literal([2.0**-52])))
