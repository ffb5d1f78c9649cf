"""The transfer matrix of a linear system at points of the complex plane."""

import numpy as np

from lagflow.blocks.symbolic.operations import Array

from .poles import Complex

DENSE = 80
"""The most states for which many points are solved at once, with dense matrices."""
BATCH = 256


def partitioned(matrix: Array, states: int) -> tuple[Array, Array, Array, Array]:
    """The parts of ``[[A, B], [C, D]]``."""
    return matrix[:states, :states], matrix[:states, states:], matrix[states:, :states], matrix[states:, states:]


def transfer_matrix(A: Array, B: Complex | Array, C: Array, D: Complex | Array, points: Complex) -> Complex:
    """``C (diag(point) - A)^-1 B + D``, of shape (points, outputs, inputs). It is infinite at a pole.

    A point is one ``s`` or ``z``, or a row with one for each state, as ``z^depth`` is for the ports of delay lines.
    ``B`` and ``D`` may have a first axis for the points.
    """
    from scipy.linalg import matrix_balance
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import splu

    if 0 < len(A) <= DENSE:
        with np.errstate(invalid="ignore"):
            _, (scales, _) = matrix_balance(A, permute=False, separate=True)
        A, B, C = A / scales[:, None] * scales, B / scales[:, None], C * scales
    diagonals = np.broadcast_to(points[:, None] if points.ndim == 1 else points, (len(points), len(A)))
    drives = np.broadcast_to(B, (len(points), *B.shape[-2:]))
    sparse, batch = (None, BATCH) if len(A) <= DENSE else (csc_array(A), 1)

    def solve(rows: slice) -> Complex:
        if sparse is None:
            pencils = diagonals[rows, :, None] * np.eye(len(A)) - A
            states = np.linalg.solve(pencils, drives[rows])
            # One step of refinement makes each state accurate in its own units.
            return np.asarray(C @ (states + np.linalg.solve(pencils, drives[rows] - pencils @ states)), complex)
        pencil, drive = (diags_array(diagonals[rows][0]) - sparse).tocsc(), drives[rows][0].astype(complex)
        states = (factors := splu(pencil)).solve(drive)
        return np.asarray(C @ (states + factors.solve(drive - pencil @ states)), complex)[None]

    def solve_around_poles(first: int, count: int) -> Complex:
        try:
            return solve(slice(first, first + count))
        except (np.linalg.LinAlgError, RuntimeError):
            if count == 1:
                return np.full((1, *D.shape[-2:]), np.inf, complex)
            rows = range(first, min(first + count, len(points)))
            return np.concatenate([solve_around_poles(row, 1) for row in rows])

    return np.concatenate([solve_around_poles(first, batch) for first in range(0, len(points), batch)]) + D
