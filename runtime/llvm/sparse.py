"""Large products with a constant that is mostly zeros, such as a shift, a selection or independent parts."""

from collections.abc import Sequence

import numpy as np

from lagflow.blocks.symbolic.functions import equal
from lagflow.blocks.symbolic.operations import Array, implementation
from lagflow.blocks.symbolic.values import Tunable, Value, entries_of

from .assembly import ZERO, Function, View, vec
from .routines import LANES, Product, finish, lanes, routine, strips

Pattern = tuple[tuple[int, ...], ...]
"""For each row, the columns that are not zero."""


def known_entries(factor: Value, depth: int = 8) -> Array:
    """The zeros and the ones that cannot change, and NaN for every other entry.

    They are those of a constant, or of the constants that a matrix such as a Jacobian is put together from.
    """
    if depth and factor.op in ("concat", "transpose", "reshape"):
        parts = (known_entries(part, depth - 1) for part in factor.args)
        return implementation(factor.op, factor.shape, factor.attr)(*parts)
    if depth and factor.op == "select":
        # The signal goes first. If nothing is known of it, no question need be asked of a tunable.
        first, second = sorted(factor.args[1:], key=lambda side: side.is_constant)
        known = np.broadcast_to(known_entries(first, depth - 1), factor.shape)
        return known if np.isnan(known).all() else np.where(known == known_entries(second, depth - 1), known, np.nan)
    if not factor.is_constant:
        return np.full(factor.shape, np.nan)
    if isinstance(factor, Tunable):
        # The zeros of a param are part of the structure already. Any others must be noted as an answer.
        zeros = factor.entries == 0 if factor.recipe == "param" else equal(factor, 0).data
        return np.where(np.asarray(zeros), 0.0, np.nan)
    entries = entries_of(factor)
    return np.where((entries == 0) | (entries == 1), entries, np.nan)


def pattern(factor: Value, width: int, transposed: bool) -> Pattern | None:
    """That of a factor, or of its transpose, if skipping its zeros pays in a product with ``width`` columns."""
    rows, depth = factor.shape[::-1] if transposed else factor.shape
    # In multiplications of the dense routine: a sparse one costs three, and each pass over the other factor four.
    spare = rows * depth - 4 * depth * (1 + 2 * transposed)
    if width < 2 * LANES or spare <= 3 * rows:
        return None
    entries = known_entries(factor).T if transposed else known_entries(factor)
    if 3 * np.count_nonzero(entries) >= spare:
        return None
    return tuple(tuple(np.flatnonzero(row).tolist()) for row in entries)


def _table(f: Function, numbers: Sequence[int]) -> str:
    name, items = f"@table{len(f.module.declarations)}", ", ".join(f"i32 {number}" for number in numbers)
    f.module.declarations[f"{name} = private constant [{len(numbers)} x i32] [{items}]"] = None
    return name


def _look_up(f: Function, table: str, position: str) -> str:
    return f.let(f"zext i32 {f.get(f.let(f'getelementptr i32, ptr {table}, i64 {position}'), 'i32', 4)} to i64")


def _sparse(f: Function, views: Sequence[View], product: Product, nonzero: Pattern) -> None:
    """Compressed rows: where each row starts, in a list of the columns of all."""
    starts = _table(f, np.cumsum([0, *map(len, nonzero)]).tolist())
    columns = _table(f, [column for row in nonzero for column in row])
    with f.loop(0, product.rows) as i:
        first, last = _look_up(f, starts, i), _look_up(f, starts, f.let(f"add i64 {i}, 1"))
        for j, width in strips(f, product.columns, 8 * LANES):
            sums = {lane: f.variable(vec(lane[1]), ZERO) for lane in lanes(width)}
            with f.loop(first, last) as position:
                k = _look_up(f, columns, position)
                factor, row = f.entry_of(f.moved(views[1], i, k)), f.moved(views[2], k, j)
                for (start, size), total in sums.items():
                    terms = f.splat(factor, size), f.load(row.at(0, start), size), f.get(total, vec(size))
                    f.set(total, vec(size), f.multiply_add(*terms, size))
            target, *addend = (f.moved(view, i, j) for view in (views[0], *views[3:]))
            for (start, size), total in sums.items():
                there = [view.at(0, start) for view in addend]
                finish(f, target.at(0, start), there, size, f.get(total, vec(size)), product.sign)


def multiply(f: Function, views: Sequence[View], product: Product, nonzero: Pattern) -> None:
    """As ``routines.multiply``. The views are the target, the sparse factor, the other one and any addend."""
    routine(f, _sparse, views, product, nonzero)
