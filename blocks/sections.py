"""Zeros and poles as a cascade of sections of first and second order.

Multiplied out, they would lose their digits, and give coefficients whose sizes differ by as many powers of the unit of
time as there are poles. Each section here has states of its output's size, and each output is of the input's.
"""

import math
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from .symbolic.operations import Array

Matrices = tuple[Array, Array, Array, Array]
Roots = NDArray[np.complexfloating]

BESIDE = 1.01
"""A section's gain is taken at this multiple of a pole's frequency, since at that of an undamped one it is infinite."""
ROUNDED = 1e-8
"""A root is real if its imaginary part is no more than this share of it, whose square is lost in rounding."""
DROPPED = 1e-13
"""SciPy's ``to_ss``, which python-control uses too, takes leading coefficients of 1e-14 or less for zero."""
KEPT = 1e-11
"""The relative error of a response up to which a polynomial is as good as its factors."""
CROWDED = 1e-5
"""Two roots that are this near to z = 1 keep only six digits in the coefficients of a polynomial in z."""


def in_series(first: Matrices, second: Matrices) -> Matrices:
    (A1, B1, C1, D1), (A2, B2, C2, D2) = first, second
    A = np.block([[A1, np.zeros((len(A1), len(A2)))], [B2 @ C1, A2]])
    return A, np.vstack([B1, B2 @ D1]), np.hstack([D2 @ C1, C2]), D2 @ D1


def _real_factors(roots: Roots) -> list[Roots]:
    """Conjugate pairs, then neighbouring real roots in pairs, and last any that is left."""
    is_real = abs(roots.imag) <= ROUNDED * abs(roots)
    upper, lower = (roots[~is_real & (side * roots.imag > 0)] for side in (1, -1))
    if len(upper) != len(lower) or any(abs(lower - root.conjugate()).min() > ROUNDED * abs(root) for root in upper):
        raise ValueError("the system has complex coefficients")
    real = np.sort(roots[is_real].real).astype(np.complex128)
    return [np.array([root, root.conjugate()]) for root in upper] + [real[i : i + 2] for i in range(0, len(real), 2)]


def _paired(zeros: Roots, poles: Roots) -> Array:
    """Each factor of the denominator over the nearest of the numerator that is of no higher degree.

    SciPy's ``zpk2sos`` fails on some analogue systems that have a real pole and complex zeros.
    """
    above, below = _real_factors(zeros), _real_factors(poles)
    rows = []
    for factor in sorted(below, key=len):
        fitting = [i for i, each in enumerate(above) if len(each) <= len(factor)]
        nearest = min(fitting, key=lambda i: abs(above[i][0] - factor[0]), default=None)
        over = np.zeros(0) if nearest is None else above.pop(nearest)
        parts = (np.atleast_1d(np.poly(roots)).real for roots in (over, factor))
        rows.append(np.concatenate([np.pad(part, (3 - len(part), 0)) for part in parts]))
    return np.array(rows)


def _levelled(sos: Array, points: Roots) -> Array:
    """The same product, with a peak gain near one at these points after each section but the last.

    The factors are powers of two, which round nothing.
    """
    with np.errstate(all="ignore"):
        gains = np.cumsum([np.log2(abs(np.polyval(row[:3], points) / np.polyval(row[3:], points))) for row in sos], 0)
    peaks = [max(row[np.isfinite(row)], default=0.0) for row in gains[:-1]]
    factors = 2.0 ** -np.diff(np.round([0.0, *peaks, 0.0]))
    return np.hstack([sos[:, :3] * factors[:, None], sos[:, 3:]])


def _points(poles: Roots, discrete: bool) -> Roots:
    """On the axis of frequencies, near each pole."""
    sizes = np.abs(np.log(poles[poles != 0]) if discrete else poles[poles != 0])
    rates = 1j * (BESIDE * sizes if sizes.size else np.ones(1))
    return np.exp(rates) if discrete else rates


def continuous_sections(zeros: Roots, poles: Roots, gain: float) -> Array:
    """Rows of ``b0 b1 b2 a0 a1 a2``, the highest power of s first."""
    sos = _paired(zeros, poles)
    sos[0, :3] *= gain
    return _levelled(sos, _points(poles, discrete=False))


def discrete_sections(zeros: Roots, poles: Roots, gain: float) -> Array:
    """Rows of ``b0 b1 b2 a0 a1 a2``, in powers of 1/z."""
    from scipy.signal import zpk2sos

    sos = np.asarray(zpk2sos(zeros.tolist(), poles.tolist(), gain), np.float64)
    if not may_multiply_out(zeros, poles, gain, discrete=True):  # zpk2sos puts all the gain into the first section.
        sos = _levelled(sos, _points(poles, discrete=True))
    # zpk2sos makes up the missing zeros with zeros at the origin, which takes away the delay.
    delay = len(poles) - len(zeros)
    delays = [[0, 0, 1, 1, 0, 0]] * (delay // 2) + [[0, 1, 0, 1, 0, 0]] * (delay % 2)
    return np.array([*sos, *delays], np.float64)


def _section(b: Array, a: Array) -> Matrices:
    """The observable canonical form, with its second state divided by the section's frequency."""
    a = np.trim_zeros(a, "f")
    b, a, order = b[-len(a) :] / a[0], a / a[0], len(a) - 1
    scales = (math.sqrt(abs(a[-1])) or abs(a[order // 2]) or 1.0) ** np.arange(order)
    A = np.eye(order, k=1)
    A[:, :1] = -a[1:, None]
    return A * scales / scales[:, None], ((b[1:] - a[1:] * b[0]) / scales)[:, None], np.eye(1, order), b[:1, None]


def continuous_cascade(sos: Array) -> Matrices:
    return reduce(in_series, (_section(row[:3], row[3:]) for row in sos))


def discrete_cascade(zeros: Roots, poles: Roots, gain: float) -> Matrices:
    """From sections in ``z - 1``, which keep the digits of a system that is slow beside its sampling.

    This is the delta form of Middleton and Goodwin.
    """
    A, B, C, D = continuous_cascade(continuous_sections(zeros - 1, poles - 1, gain))
    return A + np.eye(len(A)), B, C, D


def may_multiply_out(zeros: Roots, poles: Roots, gain: float, discrete: bool) -> bool:
    """Whether polynomials keep the response, with no leading coefficient so small that SciPy would drop it."""
    points = _points(poles, discrete)
    with np.errstate(all="ignore"):
        factored = np.array([np.prod(points[:, None] - roots, axis=1) for roots in (zeros, poles)])
        expanded = np.array([np.polyval(np.atleast_1d(np.poly(roots)), points) for roots in (zeros, poles)])
    return abs(gain) >= DROPPED and bool((np.abs(expanded - factored) <= KEPT * np.abs(factored)).all())


def is_crowded(roots: Roots) -> bool:
    """Whether sections in z would lose too many digits of these."""
    return bool(np.count_nonzero((roots != 1) & (abs(roots - 1) < CROWDED)) > 1)
