"""Characteristic polynomials in exact arithmetic, and their roots.

The poles of a narrow filter lie so close together that float64 finds them to two digits, or on the wrong side of the
unit circle. The numbers in its matrix are exact fractions, though, and so is its polynomial.
"""

from collections.abc import Sequence
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

Exact = NDArray[Any]
"""An array of fractions, for which NumPy's types have no name."""

MOST_ITERATIONS = 300


def fractions(matrix: Exact) -> Exact:
    return np.array([Fraction(entry) for entry in matrix.flat], object).reshape(matrix.shape)


def characteristic(matrix: Exact) -> list[Fraction]:
    """``det(z I - matrix)``, the highest power first, by the recursion of Faddeev and LeVerrier on whole numbers."""
    exact = fractions(matrix)
    unit = max((entry.denominator for entry in exact.flat), default=1)
    whole = np.array([int(entry * unit) for entry in exact.flat], object).reshape(matrix.shape)
    identity = np.eye(len(matrix), dtype=int).astype(object)
    adjugate, coefficients = identity, [Fraction(1)]
    for power in range(1, len(matrix) + 1):
        product = whole @ adjugate
        coefficient = -product.trace() // power
        adjugate = product + coefficient * identity
        coefficients.append(Fraction(coefficient, unit**power))
    return coefficients


def exact_roots(coefficients: Sequence[Fraction], near: NDArray[np.inexact]) -> NDArray[np.complex128] | None:
    """The roots to float64's last digits, by Weierstrass's iteration from guesses. None if it does not converge."""
    kept = list(coefficients)
    while len(kept) > 1 and not kept[-1]:
        kept.pop()
    count = len(kept) - 1
    # The iteration cannot part two guesses that are equal, or leave the real axis from a symmetric start.
    roots = near[np.argsort(-np.abs(near))][:count] * (1 + 1e-4 * np.exp(1j * np.arange(1, count + 1))) + 1e-300
    with localcontext(prec=20 * len(kept)), np.errstate(all="ignore"):
        numbers = [Decimal(ratio.numerator) / ratio.denominator for ratio in (each / kept[0] for each in kept)]
        for _ in range(MOST_ITERATIONS):
            before = roots.copy()
            for i in range(count):
                roots[i] -= _value(numbers, roots[i]) / np.prod(roots[i] - np.delete(roots, i))
                if not np.isfinite(roots[i]):
                    return None
            if (np.abs(roots - before) <= 1e-14 * np.abs(roots)).all():
                roots.imag[np.abs(roots.imag) < 1e-13 * np.abs(roots)] = 0
                return np.concatenate([roots, np.zeros(len(coefficients) - len(kept), complex)])
    return None


def _value(coefficients: Sequence[Decimal], point: complex) -> complex:
    x, y, real, imaginary = Decimal(point.real), Decimal(point.imag), Decimal(0), Decimal(0)
    for coefficient in coefficients:
        real, imaginary = real * x - imaginary * y + coefficient, real * y + imaginary * x
    return complex(real, imaginary)
