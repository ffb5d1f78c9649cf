"""Entrywise and structural functions of symbolic values, for block equations and formulas."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .errors import EquationError
from .operations import Shape
from .shapes import check_size, describe
from .values import Term, Value, apply, as_number, constant, elementwise, entries_of, lift, select, zeros


def sqrt(x: Term) -> Value:
    """The square root of each entry, or NaN for a negative one.

    Parameters
    ----------
    x : Value or array_like
        Of any shape.

    Returns
    -------
    Value
        Of the same shape.

    Examples
    --------
    >>> lf.blocks.sqrt([4, 9]).data.tolist()
    [[2.0], [3.0]]
    """
    return elementwise("sqrt", x)


def log(x: Term) -> Value:
    """The natural logarithm of each entry.

    Parameters
    ----------
    x : Value or array_like
        Of any shape.

    Returns
    -------
    Value
        Of the same shape.

    Examples
    --------
    >>> lf.blocks.log([1, 0]).data.tolist()
    [[0.0], [-inf]]
    """
    return elementwise("log", x)


def exp(x: Term) -> Value:
    """The exponential of each entry.

    Parameters
    ----------
    x : Value or array_like
        Of any shape.

    Returns
    -------
    Value
        Of the same shape.

    Examples
    --------
    >>> lf.blocks.exp([0, 1]).data.tolist()
    [[1.0], [2.718...]]
    """
    return elementwise("exp", x)


def sin(x: Term) -> Value:
    """The sine of each entry.

    Parameters
    ----------
    x : Value or array_like
        In radians, of any shape.

    Returns
    -------
    Value
        Of the same shape.

    Examples
    --------
    >>> lf.blocks.sin([0, np.pi / 2]).data.tolist()
    [[0.0], [1.0]]
    """
    return elementwise("sin", x)


def cos(x: Term) -> Value:
    """The cosine of each entry.

    Parameters
    ----------
    x : Value or array_like
        In radians, of any shape.

    Returns
    -------
    Value
        Of the same shape.

    Examples
    --------
    >>> lf.blocks.cos([0, np.pi]).data.tolist()
    [[1.0], [-1.0]]
    """
    return elementwise("cos", x)


def floor(x: Term) -> Value:
    """Each entry, rounded down to a whole number.

    Parameters
    ----------
    x : Value or array_like
        Of any shape.

    Returns
    -------
    Value
        Of the same shape.

    Examples
    --------
    >>> lf.blocks.floor([1.5, -1.5]).data.tolist()
    [[1.0], [-2.0]]
    """
    return elementwise("floor", x)


def atan2(y: Term, x: Term) -> Value:
    """The angle of each point ``(x, y)``, in radians from -pi to pi.

    Parameters
    ----------
    y, x : Value or array_like
        Of one shape. A dimension of size one is repeated to fit the other's.

    Returns
    -------
    Value
        Of their common shape.

    Examples
    --------
    >>> lf.blocks.atan2(1, [1, 0]).data.tolist()
    [[0.785...], [1.570...]]
    """
    return elementwise("atan2", y, x)


def equal(a: Term, b: Term) -> Value:
    """One where the entries are equal, and zero elsewhere. NaN equals nothing.

    Parameters
    ----------
    a, b : Value or array_like
        Of one shape. A dimension of size one is repeated to fit the other's.

    Returns
    -------
    Value
        Of their common shape.

    Examples
    --------
    >>> lf.blocks.equal([1, 2], 2).data.tolist()
    [[0.0], [1.0]]
    """
    return elementwise("equal", a, b)


def minimum(a: Term, b: Term) -> Value:
    """The smaller of each pair of entries, or NaN if either is.

    Parameters
    ----------
    a, b : Value or array_like
        Of one shape. A dimension of size one is repeated to fit the other's.

    Returns
    -------
    Value
        Of their common shape.

    Examples
    --------
    >>> lf.blocks.minimum([1, 5], 3).data.tolist()
    [[1.0], [3.0]]
    """
    return select(equal(b, b), select(lift(b) < a, b, a), b)


def maximum(a: Term, b: Term) -> Value:
    """The larger of each pair of entries, or NaN if either is.

    Parameters
    ----------
    a, b : Value or array_like
        Of one shape. A dimension of size one is repeated to fit the other's.

    Returns
    -------
    Value
        Of their common shape.

    Examples
    --------
    >>> lf.blocks.maximum([1, 5], 3).data.tolist()
    [[3.0], [5.0]]
    """
    return select(equal(b, b), select(lift(a) < b, b, a), b)


def modulo(a: Term, b: Term) -> Value:
    return lift(a) % b


def wrap(x: Term, period: Term) -> Value:
    """The angle nearest zero that differs from ``x`` by whole periods. A period of zero leaves ``x`` as it is."""
    return select(period, x - floor(lift(x) / period + 0.5) * period, x)


def observed(x: Value) -> Value:
    """One for each row of ``x`` that is there, and zero for each that is missing."""
    return equal(x[:, 0], x[:, 0])


def present(x: Value) -> Value:
    """``x`` with its missing rows set to zero."""
    return select(observed(x), x, 0)


def eye(size: int) -> Value:
    """The identity matrix.

    Parameters
    ----------
    size : int
        The number of rows and of columns.

    Returns
    -------
    Value
        A constant of shape (size, size).

    Examples
    --------
    >>> lf.blocks.eye(2).data.tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    return constant(np.eye(*check_size((size, size))))


def ones(rows: int, columns: int = 1) -> Value:
    """A matrix of ones.

    Parameters
    ----------
    rows, columns : int
        Its shape. By default it is a column.

    Returns
    -------
    Value
        A constant of shape (rows, columns).

    Examples
    --------
    >>> lf.blocks.ones(1, 2).data.tolist()
    [[1.0, 1.0]]
    """
    return constant(np.ones(check_size((rows, columns))))


def _concat(axis: int, terms: tuple[Term, ...]) -> Value:
    every = [lift(term) for term in terms]
    parts = [part for part in every if part.shape[axis]] or every[:1]
    if len({part.shape[1 - axis] for part in parts}) != 1:
        how = "side by side" if axis else "one above the other"
        raise EquationError(f"cannot put {' and '.join(describe(part.shape) for part in parts)} {how}")
    length, across = sum(part.shape[axis] for part in parts), parts[0].shape[1 - axis]
    shape = (across, length) if axis else (length, across)
    return parts[0] if len(parts) == 1 else apply("concat", shape, *parts, attr=axis)


def vcat(*parts: Term) -> Value:
    """The parts, one above the other.

    Parameters
    ----------
    *parts : Value or array_like
        Each with the same number of columns. A flat list is a column.

    Returns
    -------
    Value
        With the rows of all the parts.

    Examples
    --------
    >>> lf.blocks.vcat([1, 2], 3).data.tolist()
    [[1.0], [2.0], [3.0]]
    """
    return _concat(0, parts)


def hcat(*parts: Term) -> Value:
    """The parts, side by side.

    Parameters
    ----------
    *parts : Value or array_like
        Each with the same number of rows. A flat list is a column.

    Returns
    -------
    Value
        With the columns of all the parts.

    Examples
    --------
    >>> lf.blocks.hcat([1, 2], [3, 4]).data.tolist()
    [[1.0, 3.0], [2.0, 4.0]]
    """
    return _concat(1, parts)


def square_size(x: Value, what: str) -> int:
    if x.shape[0] != x.shape[1]:
        raise EquationError(f"{what} needs a square matrix, but this is {x.shape[0]}x{x.shape[1]}")
    return x.shape[0]


def diagonal(x: Value) -> Value:
    """The diagonal of a square matrix, as a column.

    Parameters
    ----------
    x : Value
        Of shape (n, n).

    Returns
    -------
    Value
        Of shape (n, 1).

    Examples
    --------
    >>> lf.blocks.diagonal(lf.blocks.constant([[1, 2], [3, 4]])).data.tolist()
    [[1.0], [4.0]]
    """
    size = square_size(x, "diagonal")
    if x.shortcuts:
        return x.shortcuts.diagonal
    return x if size == 1 else apply("diagonal", (size, 1), x)


def diag(x: Value) -> Value:
    """The square matrix with a given diagonal, and zeros elsewhere.

    Parameters
    ----------
    x : Value
        Of shape (n, 1) or (1, n).

    Returns
    -------
    Value
        Of shape (n, n).

    Examples
    --------
    >>> lf.blocks.diag(lf.blocks.constant([1, 2])).data.tolist()
    [[1.0, 0.0], [0.0, 2.0]]
    """
    if min(x.shape) > 1:
        raise EquationError(f"diag needs a vector, but this is {describe(x.shape)}; diagonal reads a matrix's diagonal")
    x = x.T if x.shape[0] == 1 else x
    return select(eye(x.shape[0]), x, 0)


def symmetric(x: Value) -> Value:
    """The lower triangle and its mirror image, so that rounding cannot make a covariance lopsided.

    Parameters
    ----------
    x : Value
        Of shape (n, n).

    Returns
    -------
    Value
        Of shape (n, n).

    Examples
    --------
    >>> lf.blocks.symmetric(lf.blocks.constant([[1, 9], [2, 3]])).data.tolist()
    [[1.0, 2.0], [2.0, 3.0]]
    """
    return x if square_size(x, "symmetric") == 1 or x.op == "symmetric" else apply("symmetric", x.shape, x)


def is_diagonal(x: Value) -> Value:
    """One if a square matrix is known before the run to be diagonal: a constant that is, or a result of ``diag``."""
    identity = eye(square_size(x, "is_diagonal"))
    if x.is_constant:
        return constant(select(identity, 0, x).is_zero)
    return constant(x.size == 1 or (x.op == "select" and x.args[0] is identity and x.args[2].is_zero))


def row_sums(x: Value) -> Value:
    return x @ ones(x.shape[1])


def total(x: Value) -> Value:
    """The sum of all entries.

    Parameters
    ----------
    x : Value
        Of any shape.

    Returns
    -------
    Value
        Of shape (1, 1).

    Examples
    --------
    >>> lf.blocks.total(lf.blocks.constant([[1, 2], [3, 4]])).data.tolist()
    [[10.0]]
    """
    return as_number(ones(1, x.shape[0]) @ row_sums(x))


def largest(x: Value) -> Value:
    """The largest entry."""
    if not x.size:
        raise EquationError("largest needs at least one entry")
    return as_number(x if x.shape == (1, 1) else apply("largest", (1, 1), x))


def any_of(x: Value) -> Value:
    return constant(not x.is_zero) if x.is_constant else total(1 - equal(x, 0)) > 0


def all_of(x: Value) -> Value:
    return constant(x.holds("nonzero")) if x.is_constant else equal(total(equal(x, 0)), 0)


def normal(shape: Shape, *keys: Value) -> Value:
    """Independent standard normal numbers that depend only on the whole numbers in ``keys`` (Box and Muller)."""
    if not min(shape):
        return zeros(*shape)
    if any(key.shape != (1, 1) for key in keys):
        raise EquationError("a seed must be a single number")
    for key in keys:
        if key.is_constant and (equal(floor(key), key) * (abs(key) < 2.0**63)).is_zero:
            raise EquationError(f"a seed must be a whole number below 2**63, but it is {entries_of(key).item():g}")
    radius, angle = (apply("uniform", shape, *keys, constant(part)) for part in (0, 1))
    return sqrt(-2 * log(radius)) * cos(2 * math.pi * angle)


def call(function: Callable[..., ArrayLike], shape: Shape, *arguments: Value) -> Value:
    """Call a Python function at each step. This is far slower than the other operations, and cannot be exported.

    Parameters
    ----------
    function : callable
        It takes a 2-D array for each argument, and returns as many numbers as ``shape`` holds. Its result must depend
        on its arguments alone, for a call may be repeated or left out.
    shape : tuple of int
        The rows and columns of the result.
    *arguments : Value
        Of any shapes.

    Returns
    -------
    Value
        Of shape ``shape``.

    Examples
    --------
    >>> lf.blocks.call(np.cumsum, (2, 1), lf.blocks.constant([1, 2])).data.tolist()
    [[1.0], [3.0]]
    """
    return apply("call", shape, *arguments, attr=function)
