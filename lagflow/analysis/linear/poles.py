"""The poles of a matrix, with the damage that rounding does to repeated ones undone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array

from .characteristic_polynomials import characteristic, exact_roots
from .slow_poles import SLOW, movement, slow_poles, with_slow_poles

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Complex = NDArray[np.complex128]
Numbers = NDArray[Any]
"""Real or complex. NumPy's types cannot say that a result is of the same kind as its operands."""
Indices = NDArray[np.intp]

EPSILON = float(np.finfo(np.float64).eps)
ON_CIRCLE = 1e-11
"""How near to one a pole's size must be to count as one, if the pole is well conditioned."""
SCATTER = 1e-11
"""How far rounding may move the coefficients of the polynomial of a repeated pole."""
CROWDED = 1e-6
"""Poles that rounding may move by more than this are found again from the exact characteristic polynomial."""
MOST_EXACT = 40
CLEAR = 1e4
"""A pole is said to be on the circle only if the loop's slowest motion is so many times its doubt."""
UNRESOLVED = 1e-13
"""Beside the largest pole, what rounding leaves of a zero."""


@dataclass(frozen=True, eq=False)
class StrongComponent:
    """States that all feed each other: a diagonal block of the matrix in block-triangular form."""

    states: Indices
    balanced: Array
    scales: Array
    """The block is ``diag(scales) @ balanced @ diag(1 / scales)``."""
    poles: Complex
    """A repeated pole has exactly equal entries."""
    doubts: Array
    """How far each may be from where it was found."""
    errors: Array
    """The same as a first-order bound, which overstates it wherever it is large."""
    slowest: float = math.inf
    """If it has slow poles, the least distance from one of those that are not one."""

    def near(self, pole: complex, doubt: float) -> int:
        """How many of its poles are this one."""
        return int((np.abs(self.poles - pole) <= self.doubts + doubt).sum())

    def null_vectors(self, pole: complex, most: int) -> tuple[Complex, Complex]:
        """Left and right null vectors of ``pole - balanced``, as orthonormal columns."""
        left, values, right = np.linalg.svd(pole * np.eye(len(self.states), dtype=complex) - self.balanced)
        count = min(max(int((values <= 1e-10 * np.abs(self.balanced).max()).sum()), 1), most)
        return left[:, -count:], right[-count:].conj().T


def strong_components(matrix: Array | csr_array[np.float64], continuous: bool = False) -> list[StrongComponent]:
    """Those that have feedback. Any other state, such as one in a line of delays, has a pole at exactly zero.

    Most care is taken near the edge of stability: the unit circle or, if ``continuous``, the imaginary axis.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    matrix = csr_array(matrix)
    matrix.eliminate_zeros()
    if not matrix.shape[0]:
        return []
    _, labels = connected_components(matrix, connection="strong")
    cyclic = (np.bincount(labels)[labels] > 1) | (matrix.diagonal() != 0)
    groups = (np.flatnonzero(labels == label) for label in np.unique(labels[cyclic]))
    parts = [_strong_component(states, matrix[states][:, states].toarray(), continuous) for states in groups]
    return parts if continuous else [_in_delta_form(part) for part in parts]


def _strong_component(states: Indices, block: Array, continuous: bool) -> StrongComponent:
    from scipy.linalg import eig, matrix_balance

    # A slow state has a one on the diagonal, beside which its weak links would stay unbalanced.
    is_slow = not continuous and (np.abs(np.diag(block) - 1) < SLOW).any()
    with np.errstate(invalid="ignore"):
        _, (scales, _) = matrix_balance(block - is_slow * np.eye(len(block)), permute=False, separate=True)
    balanced = block / scales[:, None] * scales
    norm = float(np.abs(balanced).sum(axis=0).max())
    # Rates are counted in a unit of the block's own, so that the unit of time changes nothing.
    unit = 2.0 ** math.frexp(norm)[1] if continuous else 1.0
    norm /= unit
    poles, left, right = cast(tuple[Complex, Complex, Complex], eig(balanced / unit, left=True))
    alignment = np.maximum(np.abs((left.conj() * right).sum(axis=0)), EPSILON)
    bounds = 16 * EPSILON * norm / alignment
    errors, doubts = np.minimum(bounds, 0.02), np.minimum(bounds, 1e-7)
    groups = list(_repeated(poles, np.arange(len(poles)), 2 * errors, norm))
    crowded = (_crowded_near_axis if continuous else _crowded_near_circle)(poles, errors, groups)
    if crowded and len(poles) <= MOST_EXACT and (exact := exact_roots(characteristic(block / unit), poles)) is not None:
        poles, doubts, bounds = exact, np.zeros(len(poles)), bounds[np.abs(exact[:, None] - poles).argmin(axis=1)]
        radii = 1e-7 * (np.abs(poles) if continuous else np.ones(len(poles)))
        groups = list(_repeated(poles, np.arange(len(poles)), radii, norm))
    for group in groups:
        bounds[group] = np.abs(poles[group] - poles[group].mean()).max()
        poles[group], doubts[group] = poles[group].mean(), np.minimum(errors[group], 1e-9)
    doubts = np.maximum(doubts, ON_CIRCLE)
    return StrongComponent(states, np.asarray(balanced), np.asarray(scales), poles * unit, doubts * unit, bounds * unit)


def _in_delta_form(part: StrongComponent) -> StrongComponent:
    """With its slow poles found again, if their distance from one is in doubt and the delta form resolves it."""
    A, distances = part.balanced, np.abs(part.poles - 1)
    doubtful = (distances < SLOW + part.doubts) & (np.maximum(part.errors, part.doubts) > CROWDED * distances)
    is_integrator = (distances < SLOW).sum() == 1 and distances.min() < UNRESOLVED
    if not doubtful.any() or (is_integrator and len(A) > MOST_EXACT):
        return part
    try:
        found = slow_poles(A)
        noise = movement(A, found, EPSILON * np.abs(A))
        # Only what a step changes is as doubtful as ON_CIRCLE says. The one on the diagonal is exact.
        doubts = movement(A, found, ON_CIRCLE * np.abs(A - np.eye(len(A)))).clip(UNRESOLVED, ON_CIRCLE)
    except np.linalg.LinAlgError:
        return part
    if not found.size or (noise > np.maximum(np.abs(np.abs(1 + found) - 1) / 2, ON_CIRCLE)).any():
        return part
    is_same = np.abs(found[:, None] - found) <= np.minimum(noise[:, None], noise)
    found = is_same @ found / is_same.sum(axis=1)
    others = np.argsort(distances)[len(found) :]
    return replace(
        part,
        poles=with_slow_poles(part.poles, found),
        doubts=np.r_[np.maximum(doubts, noise), part.doubts[others]],
        errors=np.r_[noise, part.errors[others]],
        slowest=float(np.abs(found)[np.abs(found) > np.maximum(noise, 16 * EPSILON)].min(initial=math.inf)),
    )


def _crowded_near_circle(poles: Complex, errors: Array, groups: list[Indices]) -> bool:
    """A repeated pole on the edge itself is meant to be there."""
    crowded = (errors > CROWDED) & (np.abs(np.abs(poles) - 1) < 0.2)
    for group in groups:
        crowded[group] &= abs(abs(poles[group].mean()) - 1) > 1e-9
    return bool(crowded.any())


def _crowded_near_axis(poles: Complex, errors: Array, groups: list[Indices]) -> bool:
    """Each pole is measured against itself, so that a slow one is not lost beside a fast one."""
    crowded = errors > CROWDED * np.abs(poles)
    for group in groups:
        mean = poles[group].mean()
        crowded[group] &= 16 * EPSILON < abs(mean.real) < 10 * np.abs(poles[group] - mean).max()
    return bool(crowded.any())


def _repeated(poles: Complex, among: Indices, radii: Array, norm: float) -> Iterator[Indices]:
    """The groups that are one pole each. A group that is merely crowded is searched again, for tighter ones."""
    from scipy.sparse.csgraph import connected_components

    distances = np.abs(poles[among, None] - poles[among])
    _, labels = connected_components(distances <= np.minimum(radii[among, None], radii[among]))
    for label in np.flatnonzero(np.bincount(labels) > 1):
        group = among[labels == label]
        if _is_one_pole(poles[group], norm):
            yield group
        else:
            yield from _repeated(poles, group, radii / 2, norm)


def _is_one_pole(poles: Complex, norm: float) -> bool:
    """Rounding scatters a k-fold pole by the k-th root of its size, but leaves the polynomial of the k in place.

    A scatter from within the unit circle that crosses it is kept, since rounded coefficients then do diverge.
    """
    mean = poles.mean()
    if abs(mean) < 1 - 1e-9 and np.abs(poles).max() > 1:
        return False
    return bool(np.abs(np.poly((poles - mean) / norm)[1:]).max() <= SCATTER)


def all_poles(parts: list[StrongComponent], size: int) -> Complex:
    """The poles of a matrix of ``size`` states, the outermost first."""
    poles = np.concatenate([*(part.poles for part in parts), np.zeros(size, complex)])[:size]
    return np.asarray(poles[np.lexsort((-poles.imag, -np.abs(poles).round(14)))], complex)


def is_too_slow(parts: Sequence[StrongComponent], slowest: float = math.inf) -> bool:
    """Whether a pole may only seem to be on the circle, for its doubt is not small beside the slowest motion."""
    slowest = min([slowest, *(part.slowest for part in parts)])
    return any((CLEAR * part.doubts[np.abs(np.abs(part.poles) - 1) <= part.doubts] > slowest).any() for part in parts)


def resolved_poles(parts: list[StrongComponent]) -> Complex:
    """Those that rounding has not made out of poles at zero, which it scatters widely if they are in series."""
    poles = np.concatenate([np.zeros(0, complex), *(part.poles for part in parts)])
    errors, sizes = np.concatenate([np.zeros(0), *(part.errors for part in parts)]), np.abs(poles)
    largest = sizes.max(initial=0.0)
    return np.asarray(poles[(sizes > UNRESOLVED * largest) & ((errors < 0.1 * sizes) | (sizes > 0.9 * largest))])


def rightmost_first(poles: Numbers) -> Complex:
    return np.asarray(poles[np.lexsort((-poles.imag, -poles.real))], complex)


def s_plane_poles(A: Array) -> Complex:
    """Of ``ds/dt = A s``, the rightmost first."""
    return rightmost_first(all_poles(strong_components(A, continuous=True), len(A)))


def krylov_basis(A: Array, B: Array, tolerance: float, floor: float = 0.0) -> Array:
    """An orthonormal basis of all that ``B``, ``A B``, ``A A B``... reach. ``B`` is nothing below ``floor``."""
    basis, fresh = np.zeros((len(A), 0)), B
    while fresh.size and basis.shape[1] < len(A):
        for _ in range(2):
            fresh = fresh - basis @ (basis.T @ fresh)
        vectors, values, _ = np.linalg.svd(fresh, full_matrices=False)
        new = vectors[:, values > floor]
        basis, fresh = np.hstack([basis, new]), A @ new
        floor = tolerance * float((np.abs(A) @ np.abs(new)).max(initial=0.0))
    return basis


def lasting_subspace(A: Array, beyond: float) -> tuple[Array, Complex]:
    """An orthonormal basis of the modes whose poles are larger than ``beyond``, and those poles."""
    from scipy.linalg import schur

    poles = all_poles(strong_components(A), len(A))
    if not (np.abs(poles) > beyond).any():
        return np.zeros((len(A), 0)), poles[:0]

    def lasts(real: float, imaginary: float = 0.0) -> bool:
        return bool(abs(poles[np.abs(poles - complex(real, imaginary)).argmin()]) > beyond)

    _, vectors, count = schur(A, sort=lasts)
    return np.asarray(vectors[:, :count], float), poles[np.abs(poles) > beyond]
