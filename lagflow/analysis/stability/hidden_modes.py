"""The modes of one pole across a whole system: which are in series, and which are hidden.

With ``U`` and ``V`` the null vectors of the parts that have the pole, ``K = pole - A + U V'`` is regular. Every
eigenvector is ``K^-1 U c`` for a ``c`` with ``(I - V' K^-1 U) c = 0``, so one sparse factorisation answers all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lagflow.analysis.linear.poles import Complex, StrongComponent
from lagflow.analysis.linear.transition_matrices import Transition
from lagflow.blocks.symbolic.operations import Array

if TYPE_CHECKING:
    from scipy.sparse import csc_array

NUDGE = 1e-9
CANCELS = 3e-8
"""A result is zero if it is this small beside its sensitivity to the numbers that it came from, in any units."""


@dataclass(frozen=True)
class Modes:
    """Each list holds a state of every part concerned."""

    degree: int
    """The number of modes that another of the same pole drives. It bounds the power of the step they grow by."""
    in_series: list[int]
    unreachable: list[int]
    unseen: list[int]


def modes_at(system: Transition, parts: Sequence[StrongComponent], pole: complex, doubt: float) -> Modes:
    from scipy.sparse import coo_array, eye_array

    size, resonant = system.A.shape[0], [part for part in parts if part.near(pole, doubt)]
    bases = [part.null_vectors(pole, part.near(pole, doubt)) for part in resonant]
    labels = np.repeat([part.states[0] for part in resonant], [left.shape[1] for left, _ in bases])
    U, V = np.zeros((2, size, len(labels)), complex)
    floors = np.zeros((2, size, len(labels)))
    for part, (left, right) in zip(resonant, bases, strict=True):
        where, scales = np.ix_(part.states, np.flatnonzero(labels == part.states[0])), part.scales[:, None]
        pace = min(abs(pole), max(abs(pole - 1), part.slowest))  # A larger U would swamp a slow part in K.
        U[where], V[where] = left * scales * pace, right.conj() / scales
        floors[0][where], floors[1][where] = 1e-3 * scales * pace, 1e-3 / scales
    K = (pole * eye_array(size, dtype=complex) - system.A + coo_array(U) @ coo_array(V).T).tocsc()
    couplings, sizes = _with_sensitivity(K, U, V, system, floors)
    apart = labels[:, None] != labels
    coupling, scale = couplings[0] * apart, sizes[0] * apart
    coupling[np.abs(coupling) <= CANCELS * scale] = 0
    scale[coupling == 0] = 0
    within = [part for part, (left, _) in zip(resonant, bases, strict=True) if part.near(pole, doubt) > left.shape[1]]
    independent = _null(coupling, scale).shape[1]

    def involved(*pairs: tuple[Complex, Array]) -> list[int]:
        vectors = _null(np.vstack([pair[0] for pair in pairs]), np.vstack([pair[1] for pair in pairs]))
        return list(labels[np.linalg.norm(vectors, axis=1) > 1e-6].tolist())

    return Modes(
        sum(part.near(pole, doubt) for part in resonant) - independent,
        [*labels[coupling.any(axis=1)].tolist(), *(int(part.states[0]) for part in within)],
        involved((coupling.T, scale.T), (couplings[1].T, sizes[1].T)),
        involved((coupling, scale), (couplings[2], sizes[2])),
    )


def _with_sensitivity(
    K: csc_array[np.complex128], U: Complex, V: Complex, system: Transition, floors: Array
) -> tuple[list[Complex], list[Array]]:
    """``V' K^-1 U``, ``V' K^-1 B`` and ``C K^-1 U``, and how far each entry moves when all the data are nudged."""
    from scipy.sparse.linalg import splu

    random = np.random.default_rng(0)

    def solve(nudge: float) -> list[Complex]:
        def moved(data: Array | Complex, floor: Array | float = 0.0) -> Complex:
            return np.asarray(data + nudge * (np.abs(data) + floor) * random.normal(size=data.shape), complex)

        nudged = K.copy()
        nudged.data = moved(K.data)
        both = splu(nudged).solve(np.hstack([moved(U, floors[0]), moved(system.B)]))
        left, count = moved(V, floors[1]).T, U.shape[1]
        return [left @ both[:, :count], left @ both[:, count:], moved(system.C) @ both[:, :count]]

    exact, *trials = (solve(nudge) for nudge in (0, NUDGE, NUDGE, NUDGE))
    changes = [np.max([np.abs(trial[i] - each) for trial in trials], axis=0) / NUDGE for i, each in enumerate(exact)]
    return exact, [np.maximum(change, np.abs(each)) for change, each in zip(changes, exact, strict=True)]


def _null(matrix: Complex, sizes: Array) -> Complex:
    """A basis of the null space, in units in which each row and column has a sensitivity of one."""
    matrix, sizes = np.where(sizes > 1e-290, matrix, 0), np.where(sizes > 1e-290, sizes, 0)
    for axis in (0, 1):
        units = sizes.max(axis=axis, keepdims=True, initial=0.0)
        matrix, sizes = matrix / np.where(units > 0, units, 1), sizes / np.where(units > 0, units, 1)
    _, values, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(right[values <= CANCELS].conj().T, complex)
