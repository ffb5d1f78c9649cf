"""Entrywise and structural functions of symbolic values, for block equations and formulas."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .operations import Shape
from .values import (
    EquationError,
    Term,
    Value,
    apply,
    as_number,
    check_size,
    constant,
    describe,
    elementwise,
    lift,
    select,
    zeros,
)


def sqrt(x: Term) -> Value:
    return elementwise("sqrt", x)


def log(x: Term) -> Value:
    return elementwise("log", x)


def exp(x: Term) -> Value:
    return elementwise("exp", x)


def sin(x: Term) -> Value:
    return elementwise("sin", x)


def cos(x: Term) -> Value:
    return elementwise("cos", x)


def floor(x: Term) -> Value:
    return elementwise("floor", x)


def atan2(y: Term, x: Term) -> Value:
    return elementwise("atan2", y, x)


def equal(a: Term, b: Term) -> Value:
    return elementwise("equal", a, b)


def minimum(a: Term, b: Term) -> Value:
    """The smaller of each pair of entries, or NaN if either is."""
    return select(equal(b, b), select(lift(b) < a, b, a), b)


def maximum(a: Term, b: Term) -> Value:
    """The larger of each pair of entries, or NaN if either is."""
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
    return constant(np.eye(*check_size((size, size))))


def ones(rows: int, columns: int = 1) -> Value:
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
    """The parts, one above the other."""
    return _concat(0, parts)


def hcat(*parts: Term) -> Value:
    """The parts, side by side."""
    return _concat(1, parts)


def square_size(x: Value, what: str) -> int:
    if x.shape[0] != x.shape[1]:
        raise EquationError(f"{what} needs a square matrix, but this is {x.shape[0]}x{x.shape[1]}")
    return x.shape[0]


def diagonal(x: Value) -> Value:
    """The diagonal of a square matrix, as a column."""
    size = square_size(x, "diagonal")
    return x if size == 1 else apply("diagonal", (size, 1), x)


def diag(x: Value) -> Value:
    """The square matrix with the column or row ``x`` on its diagonal."""
    if min(x.shape) > 1:
        raise EquationError(f"diag needs a vector, but this is {describe(x.shape)}; diagonal reads a matrix's diagonal")
    x = x.T if x.shape[0] == 1 else x
    return select(eye(x.shape[0]), x, 0)


def symmetric(x: Value) -> Value:
    """The lower triangle and its mirror image: rounding cannot make a covariance lopsided."""
    return x if square_size(x, "symmetric") == 1 or x.op == "symmetric" else apply("symmetric", x.shape, x)


def row_sums(x: Value) -> Value:
    return x @ ones(x.shape[1])


def total(x: Value) -> Value:
    """The sum of all entries."""
    return as_number(ones(1, x.shape[0]) @ row_sums(x))


def largest(x: Value) -> Value:
    """The largest entry."""
    if not x.size:
        raise EquationError("largest needs at least one entry")
    return as_number(x if x.shape == (1, 1) else apply("largest", (1, 1), x))


def any_of(x: Value) -> Value:
    return total(1 - equal(x, 0)) > 0


def all_of(x: Value) -> Value:
    return equal(total(equal(x, 0)), 0)


def normal(shape: Shape, *keys: Value) -> Value:
    """Independent standard normal numbers that depend only on the whole numbers in ``keys`` (Box and Muller)."""
    if not min(shape):
        return zeros(*shape)
    if any(key.shape != (1, 1) for key in keys):
        raise EquationError("a seed must be a single number")
    for key in (key.data.item() for key in keys if key.data is not None):
        if not (key.is_integer() and abs(key) < 2**63):
            raise EquationError(f"a seed must be a whole number below 2**63, but it is {key:g}")
    radius, angle = (apply("uniform", shape, *keys, constant(part)) for part in (0, 1))
    return sqrt(-2 * log(radius)) * cos(2 * math.pi * angle)


def call(function: Callable[..., ArrayLike], shape: Shape, *arguments: Value) -> Value:
    """Call a pure Python function at run time. It takes 2-D arrays and returns as many numbers as ``shape`` holds."""
    return apply("call", shape, *arguments, attr=function)
