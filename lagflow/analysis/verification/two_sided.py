"""A system with a backward pass, as the sum of one that reads only the past and one that reads only the future.

With ``s`` the forward states and ``b`` the backward ones, the equations are

    s(k+1) = A11 s(k) + A12 b(k+1) + B1 w(k)        b(k) = A21 s(k) + A22 b(k+1) + B2 w(k)

Putting ``b = X s + future`` and then ``s = past + Y future`` parts them, where ``X`` and ``Y`` solve Stein equations.
"""

import numpy as np
from scipy.linalg import matrix_balance, schur

from lagflow.analysis.linear.signal_flow import Unanalysable
from lagflow.analysis.linear.transition_matrices import MOST_STATES, one_step
from lagflow.blocks.symbolic.operations import Array

from .joined_systems import System, dense


def past_and_future(system: System) -> list[System]:
    """The second, if there is one, runs in reversed time: its response at the age k is the system's at the age -k."""
    if not system.looks_ahead:
        return [system]
    layout, matrix = system.layout, dense(system.matrices[0])
    if len(system.matrices) > 1:
        raise Unanalysable("it has a backward pass, and gains that repeat and are not constant")
    if layout.size > MOST_STATES:
        raise Unanalysable(f"it has a backward pass and {layout.size:,} states, and the limit is {MOST_STATES:,}")
    step, D = one_step(layout.depths, matrix), matrix[system.ports :, system.ports :]
    back = system.backward_states
    (A11, A12), (A21, A22) = ([step.A.toarray()[np.ix_(i, j)] for j in (~back, back)] for i in (~back, back))
    B1, B2, C1, C2 = step.B[~back], step.B[back], step.C[:, ~back], step.C[:, back]
    X = np.zeros_like(A21)
    closed: Array = np.eye(len(A11))
    # No loop runs both ways, so each round takes in one more turn from a forward pass to a backward one.
    for _ in range(len(system.memories) if A12.any() else 1):
        X = _stein(A22, closed @ A11, A21)
        closed = np.asarray(np.linalg.inv(np.eye(len(A11)) - A12 @ X), float)
    forward, from_future, from_input = closed @ A11, closed @ A12, closed @ B1
    backward, backward_input = A22 + A22 @ X @ from_future, B2 + A22 @ X @ from_input
    Y = _stein(backward.T, forward.T, from_future.T).T
    C_past = C1 + C2 @ X @ forward
    C_future = C2 + C2 @ X @ from_future + C_past @ Y @ backward
    direct = D + C2 @ X @ from_input + C_past @ Y @ backward_input
    past = System.constant(forward, from_input + forward @ Y @ backward_input, C_past, direct)
    return [past, System.constant(backward, backward_input, C_future, np.zeros_like(D))]


def _stein(left: Array, right: Array, added: Array) -> Array:
    """The solution of ``X = left X right + added``, a row at a time in the Schur basis of ``left``."""
    if not added.any():
        return added
    balanced, (scales, _) = matrix_balance(left, permute=False, separate=True)
    form, vectors = schur(balanced, output="complex")
    rows = vectors.conj().T @ (added / scales[:, None])
    for i in reversed(range(len(rows))):
        known = rows[i] + form[i, i + 1 :] @ rows[i + 1 :] @ right
        try:
            rows[i] = np.linalg.solve(np.eye(len(right)) - form[i, i] * right.T, known)
        except np.linalg.LinAlgError:
            raise Unanalysable("its backward pass adds up a signal that never dies away") from None
    return np.asarray(scales[:, None] * (vectors @ rows).real)
