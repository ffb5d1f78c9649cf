"""The smallest system with a given response.

Modes that decay are reduced by their Hankel singular values, as Ho and Kalman do, and the others by orthogonal
projection. They are split apart first: a cancellation is lost among the powers of an unstable pole.
"""

from dataclasses import replace

import numpy as np

from lagflow.analysis.linear.poles import krylov_basis
from lagflow.analysis.linear.transfer_matrices import transfer_matrix
from lagflow.blocks.symbolic.operations import Array

from .state_space import StateSpace

Matrices = tuple[Array, Array, Array]

NEGLIGIBLE = 1e-12
CANCELLED = 1e-10
POINTS = 1.0001 * np.exp(1j * np.array([0.013, 0.41, 1.27, 2.93]))
"""Where responses are sized and compared: just outside the unit circle, on which there may be poles."""


def reduced(system: StateSpace, balanced: bool = False) -> StateSpace:
    """A system that has no state to spare keeps its own coordinates, unless it is to be ``balanced``."""
    from scipy.linalg import block_diag

    if not (system.B.any() and system.C.any()):
        return replace(system, A=system.A[:0, :0], B=system.B[:0], C=system.C[:, :0], states=())
    (A, B, C), inputs, outputs = _scaled(system)
    fast, slow, spread = _split(A, B, C)
    sizes = float(np.linalg.norm(B)), float(np.linalg.norm(C)) * spread
    parts = (
        _balanced_truncation(*fast, NEGLIGIBLE * sizes[0] * float(np.linalg.norm(C))),
        _controllable_and_observable(*slow, *sizes),
    )
    (A1, B1, C1), (A2, B2, C2) = parts
    if len(A1) + len(A2) == len(A) and not balanced:
        return system
    A, B, C = np.asarray(block_diag(A1, A2)), np.vstack([B1, B2]), np.hstack([C1, C2])
    return replace(system, A=A, B=B * inputs, C=outputs * C, states=("state",) * len(A))


def _scaled(system: StateSpace) -> tuple[Matrices, Array, Array]:
    """Without the units of its inputs, outputs and states; and those of the inputs and of the outputs."""
    from scipy.linalg import matrix_balance

    sizes = np.abs(transfer_matrix(system.A, system.B, system.C, system.D, POINTS)).max(axis=0)
    outputs = np.where(sizes.any(axis=1), sizes.max(axis=1), 1.0)[:, None]
    inputs = np.where(sizes.any(axis=0), (sizes / outputs).max(axis=0), 1.0)[None]
    A, B, C = system.A, system.B / inputs, system.C / outputs
    whole = np.block([[A - np.diag(A.diagonal()), np.abs(B).max(axis=1)[:, None]], [np.abs(C).max(axis=0), 0]])
    with np.errstate(invalid="ignore"):
        scales = matrix_balance(whole, permute=False, separate=True)[1][0]
    scales = scales[:-1] / scales[-1]
    return (A * scales / scales[:, None], B / scales[:, None], C * scales), inputs, outputs


def _split(A: Array, B: Array, C: Array) -> tuple[Matrices, Matrices, float]:
    """Two systems whose sum it is, and how much the split magnifies ``C``. The cut is in a gap near the circle."""
    from scipy.linalg import schur, solve_sylvester

    sizes = np.abs(np.linalg.eigvals(A))
    edges = np.sort([0.99, 0.9999, *sizes[(sizes > 0.99) & (sizes < 0.9999)]])
    widest = np.diff(edges).argmax()
    cut = edges[widest : widest + 2].mean()

    def is_fast(real: float, imaginary: float = 0.0) -> bool:
        return bool(abs(complex(real, imaginary)) < cut)

    T, Q, count = schur(A, sort=is_fast)
    f, s = slice(count), slice(count, None)
    B, C = Q.T @ B, C @ Q
    X = solve_sylvester(T[f, f], -T[s, s], -T[f, s]) if 0 < count < len(A) else T[f, s]
    return (T[f, f], B[f] - X @ B[s], C[:, f]), (T[s, s], B[s], C[:, f] @ X + C[:, s]), 1 + float(np.linalg.norm(X))


def gramian_root(A: Array, B: Array) -> Array:
    """``Z`` with ``Z Z'`` the sum of ``A^k B B' A'^k``, by doubling. It keeps the digits that the sum would lose."""
    for _ in range(64):
        if np.abs(A).max() < 1e-18:
            break
        B, A = np.asarray(np.linalg.qr(np.hstack([B, A @ B]).T, mode="r")).T, A @ A
    return B


def _balanced_truncation(A: Array, B: Array, C: Array, floor: float) -> Matrices:
    if not len(A):
        return A, B, C
    reach, sight = gramian_root(A, B), gramian_root(A.T, C.T)
    left, values, right = np.linalg.svd(sight.T @ reach, full_matrices=False)
    kept = values > max(floor, NEGLIGIBLE * values[0])
    out, back = (sight @ left[:, kept] / np.sqrt(values[kept])).T, reach @ right[kept].T / np.sqrt(values[kept])
    return out @ A @ back, out @ B, C @ back


def _controllable_and_observable(A: Array, B: Array, C: Array, size_of_B: float, size_of_C: float) -> Matrices:
    basis = krylov_basis(A, B, CANCELLED, CANCELLED * size_of_B)
    basis = basis @ krylov_basis(basis.T @ A.T @ basis, (C @ basis).T, CANCELLED, CANCELLED * size_of_C)
    return basis.T @ A @ basis, basis.T @ B, C @ basis
