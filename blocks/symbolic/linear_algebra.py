"""Factorisations and solvers, written in the basic operations so that every back end has them.

None adds jitter or uses an absolute tolerance: a pivot counts as zero only beside the size of what it was formed from.
A loop is not shared between equal calls as plain operations are, so the functions that make one remember their results.
"""

from functools import lru_cache

import numpy as np

from .errors import EquationError
from .functions import all_of, diag, diagonal, equal, eye, hcat, largest, maximum, ones, sqrt, square_size, vcat
from .loops import scan
from .values import Value, constant, select, zeros

ROUNDING = 2.0**-46
"""A variance that cancellation has reduced to this share of its terms is rounding error: 64 times epsilon."""

SETTLED = 2.0**-49
"""A covariance that moves by less than this, relative to its standard deviations, has converged."""

Step = tuple[list[Value], list[Value]]


def _fixed(*values: Value) -> bool:
    return all(value.is_constant for value in values)


def _positions(size: int) -> Value:
    return constant(np.arange(size))


@lru_cache(64)
def _eliminate(covariance: Value, scale: Value) -> tuple[Value, Value]:
    """``(U, V)`` with ``U.T @ U`` the covariance and ``V`` its whitening matrix, by symmetric elimination."""
    size = square_size(covariance, "a factorisation")
    if not size:
        return covariance, covariance

    def step(j: Value, work: Value) -> Step:
        row = work[j]
        pivot = row[:, j]
        weight = select(pivot > ROUNDING * scale[j], 1 / pivot, 0)
        return [work - (row[:, :size] * weight).T @ row], [row * sqrt(weight)]

    _, rows = scan(size, step, hcat(covariance, eye(size)), unroll=_fixed(covariance, scale))
    return rows[:, :size] * np.tri(size).T, rows[:, size:] * np.tri(size)


def ranking(scores: Value, count: int, needed: Value | None = None) -> Value:
    """The places of the ``count`` largest entries of a column, the largest first. NaN ranks last, and ties in order.

    Only the first ``needed`` are found, and the rest are zero.
    """
    places, ranks = _positions(scores.shape[0]), _positions(count)

    def step(rank: Value, left: Value, found: Value) -> Step:
        place = -largest(select(equal(left, largest(left)), -places, -places[-1]))
        return [select(equal(places, place), np.nan, left), select(equal(ranks, rank), place, found)], []

    return scan(count if needed is None else needed, step, scores, zeros(count), unroll=_fixed(scores))[1]


def cholesky(covariance: Value) -> Value:
    """Lower triangular ``L`` with ``L @ L.T`` the covariance. A singular covariance gives columns of zeros.

    Parameters
    ----------
    covariance : Value
        Of shape (n, n), symmetric and positive semidefinite.

    Returns
    -------
    Value
        Of shape (n, n).

    Examples
    --------
    >>> lf.blocks.cholesky(lf.blocks.constant([[4, 2], [2, 2]])).data.tolist()
    [[2.0, 0.0], [1.0, 1.0]]
    """
    return _eliminate(covariance, diagonal(covariance))[0].T


def whiten(covariance: Value, scale: Value | None = None) -> Value:
    """Lower triangular ``V`` that turns noise of this covariance into independent unit noise.

    A component that the earlier ones determine gets a row of zeros, so ``V.T @ V`` is a generalised inverse.

    Parameters
    ----------
    covariance : Value
        Of shape (n, n), symmetric and positive semidefinite.
    scale : Value, optional
        Of shape (n, 1): the size of the terms that each variance was summed from, beside which a remainder counts as
        rounding error. By default the variances.

    Returns
    -------
    Value
        Of shape (n, n).

    Examples
    --------
    >>> lf.blocks.whiten(lf.blocks.constant([[4, 2], [2, 2]])).data.tolist()
    [[0.5, 0.0], [-0.5, 1.0]]
    """
    return _eliminate(covariance, diagonal(covariance) if scale is None else scale)[1]


def precision(covariance: Value) -> Value:
    """The inverse of a covariance, or a generalised inverse if it is singular.

    Parameters
    ----------
    covariance : Value
        Of shape (n, n), symmetric and positive semidefinite.

    Returns
    -------
    Value
        Of shape (n, n).

    Examples
    --------
    >>> lf.blocks.precision(lf.blocks.constant([[4, 0], [0, 0]])).data.tolist()
    [[0.25, 0.0], [0.0, 0.0]]
    """
    whitening = whiten(covariance)
    return whitening.T @ whitening


def definite(covariance: Value) -> Value:
    """One if the covariance is positive definite to working precision."""
    return all_of(diagonal(whiten(covariance)))


@lru_cache(64)
def solve(matrix: Value, right: Value) -> Value:
    """``X`` with ``matrix @ X = right``, by Gauss-Jordan elimination with partial pivoting.

    Parameters
    ----------
    matrix : Value
        Of shape (n, n), and not singular.
    right : Value
        Of shape (n, k).

    Returns
    -------
    Value
        Of shape (n, k).

    Examples
    --------
    >>> matrix, right = lf.blocks.constant([[2, 1], [0, 4]]), lf.blocks.constant([4, 8])
    >>> lf.blocks.solve(matrix, right).data.tolist()
    [[1.0], [2.0]]
    """
    size = square_size(matrix, "solve")
    if right.shape[0] != size:
        raise EquationError(f"solve needs {size} rows on the right, but there are {right.shape[0]}")
    if not size:
        return right
    positions = _positions(size)

    def step(j: Value, work: Value) -> Step:
        column = work[:, j]
        candidates = select(positions >= j, abs(column), -1)
        best = largest(equal(candidates, largest(candidates)) * positions)
        row = work[best] / column[best]
        swapped = select(equal(positions, best), work[j], work)
        return [select(equal(positions, j), row, swapped - swapped[:, j] @ row)], []

    (work,) = scan(size, step, hcat(matrix, right), unroll=_fixed(matrix, right))
    return work[:, size:]


def inverse(matrix: Value) -> Value:
    """The inverse of a square matrix. For a covariance, which may be singular, use ``precision``.

    Parameters
    ----------
    matrix : Value
        Of shape (n, n), and not singular.

    Returns
    -------
    Value
        Of shape (n, n).

    Examples
    --------
    >>> lf.blocks.inverse(lf.blocks.constant([[2, 1], [0, 4]])).data.tolist()
    [[0.5, -0.125], [0.0, 0.25]]
    """
    return solve(matrix, eye(square_size(matrix, "inverse")))


@lru_cache(64)
def absorb(triangle: Value, rows: Value, noise: Value | None = None) -> tuple[Value, Value]:
    """Rotate ``rows`` into an upper triangle; return the new triangle and what is left of the rows.

    Givens rotations keep rows of very different size accurate. The triangle may have extra columns on its right. An
    entry no larger than ``noise``, a number or one for each column, does not start a row that is still empty.
    """
    size, width = triangle.shape
    if not size or not rows.shape[0]:
        return triangle, rows
    unroll = _fixed(triangle, rows)
    columns = _positions(width).T

    def take_row(i: Value, current: Value) -> Step:
        def rotate(j: Value, incoming: Value) -> Step:
            row = current[j]
            a, b = row[:, j], incoming[:, j]
            if noise is not None:
                b = select(equal(a, 0) * (abs(b) <= (noise if noise.size == 1 else noise[:, j])), 0, b)
            length = sqrt(a * a + b * b)
            cosine, sine = select(length, a / length, 1), select(length, b / length, 0)
            return [select(columns > j, cosine * incoming - sine * row, 0)], [cosine * row + sine * incoming]

        left, rotated = scan(size, rotate, rows[i], unroll=unroll)
        return [rotated], [left]

    # One rotation sweep is enough code: the rows stay a loop unless everything is constant.
    result, leftovers = scan(rows.shape[0], take_row, triangle, unroll=unroll, short=1)
    return result, leftovers


def triangular(rows: Value) -> Value:
    """Upper triangular ``R`` with ``R.T @ R = rows.T @ rows``: the triangle of a QR factorisation.

    Parameters
    ----------
    rows : Value
        Of shape (k, n).

    Returns
    -------
    Value
        Of shape (n, n).

    Examples
    --------
    >>> lf.blocks.triangular(lf.blocks.constant([3, 4])).data.tolist()
    [[5.0]]
    """
    return absorb(zeros(rows.shape[1], rows.shape[1]), rows)[0]


@lru_cache(64)
def _invert(triangle: Value, halvings: int) -> Value:
    size = square_size(triangle, "back_substitute")
    if size > 16 and halvings:  # By blocks, most of the work is in two products.
        half = size // 8 * 4
        first, last = (_invert(triangle[part, part], halvings - 1) for part in (slice(half), slice(half, size)))
        return vcat(hcat(first, -(first @ (triangle[:half, half:] @ last))), hcat(zeros(size - half, half), last))
    pivots = diagonal(triangle)
    reciprocals = select(pivots, 1 / pivots, 0)

    def step(i: Value, inverse: Value) -> Step:
        j = size - 1 - i
        here = equal(_positions(size), j)
        return [select(here, (here.T - triangle[j] @ inverse) * reciprocals[j], inverse)], []

    return scan(size, step, zeros(size, size), unroll=_fixed(triangle))[0]


def back_substitute(triangle: Value) -> Value:
    """The inverse of an upper triangle. An empty row gives a row and a column of zeros."""
    return _invert(triangle, 2)


def deviations(covariance: Value) -> Value:
    """The standard deviations, as a column."""
    return sqrt(maximum(diagonal(covariance), 0))


def prune(covariance: Value, floor: Value | None = None) -> Value:
    """Zero the row and column of each variance that is at most ``floor`` (by default, negative or zero)."""
    kept = diagonal(covariance) > (0 if floor is None else floor)
    return covariance * kept * kept.T


def settle(new: Value, old: Value) -> Value:
    """``old`` once a covariance has stopped moving, and ``new`` until then. Work that depends on it can then rest."""
    if new.shape[0] <= 6:  # For a small matrix the test costs more than the rest saves.
        return new
    scale = deviations(new)
    return select(largest(abs(new - old) - SETTLED * scale * scale.T) <= 0, old, new)


def covariance_of(value: Value, size: int) -> Value:
    """A covariance given in full, or as one variance for every component."""
    return diag(value * ones(size)) if value.shape == (1, 1) else value
