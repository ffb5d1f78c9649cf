"""Poles near one, such as those of a slow plant that is sampled fast, found in the delta form ``A - I``.

An eigenvalue solver errs by a share of the largest eigenvalue, and much more where poles crowd. But the slow poles are
the largest eigenvalues of the inverse of ``A - I``, where they lie as far apart as they do in continuous time.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

SLOW = 1e-3
"""The distance from one within which a pole is slow."""
SHIFT = 1e-13
"""Keeps the inverse finite where a pole is exactly one. A pole as far off as ``SLOW`` still has six digits."""
SAFETY = 4


def slow_poles(A: NDArray[Any]) -> NDArray[np.complex128]:
    """Each less one, the nearest first."""
    return _of_change(A - np.eye(len(A)), SLOW)


def _of_change(change: NDArray[Any], within: float) -> NDArray[np.complex128]:
    inverted = np.linalg.eigvals(np.linalg.inv(change - SHIFT * np.eye(len(change)))).astype(complex)
    found = SHIFT + 1 / inverted[np.abs(inverted) > 1 / within]
    return np.asarray(found[np.argsort(np.abs(found))])


def movement(A: NDArray[Any], found: NDArray[np.complex128], errors: NDArray[np.float64]) -> NDArray[np.float64]:
    """How far the ``slow_poles`` may move if each entry has such an error. A trial holds for repeated poles too."""
    change, random = A - np.eye(len(A)), np.random.default_rng(0)
    trials = (_of_change(change + errors * random.normal(size=A.shape), 2 * SLOW) for _ in range(2))
    moves = [np.abs(found[:, None] - trial).min(axis=1, initial=SLOW) for trial in trials]
    return np.asarray(SAFETY * np.max(moves, axis=0))


def with_slow_poles(poles: NDArray[np.complex128], found: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The ``slow_poles`` first, in the place of as many poles that are nearest to one."""
    return np.concatenate([1 + found, poles[np.argsort(np.abs(poles - 1))[len(found) :]]])


def with_digits_kept(A: NDArray[Any]) -> NDArray[np.complex128]:
    """All the poles, quickly and with no account of their errors."""
    poles = 1 + np.linalg.eigvals(A - np.eye(len(A))).astype(complex)
    return with_slow_poles(poles, slow_poles(A)) if (np.abs(poles - 1) < SLOW).any() else poles
