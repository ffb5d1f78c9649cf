"""Differential equations that white noise drives, solved by Gauss's collocation.

`Cells` suit smooth signals: they are short only at the start of a tick, and lose six digits of their highest term.
White noise is as strong in that term as in any. Collocation keeps them all. It also treats every system by the same
algebra, so that what cancels between two systems in continuous time still does, to rounding.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from lagflow.analysis.discretisation.piecewise_polynomials import Cells
from lagflow.blocks.symbolic.operations import Array

TERMS, RADIANS = 8, 1.0
"""A mode that turns or decays by so much in a cell keeps (RADIANS / 4)^TERMS / TERMS! = 4e-10 of itself beyond so many
terms. A variance errs by the square of that."""
ROUNDS = 30
"""Of Picard's iteration. Each leaves about a tenth of the error for each radian, and it takes only products, which keep
zeros and are free of units."""

_POINTS, _WEIGHTS = legendre.leggauss(TERMS)
NODES = (_POINTS + 1) / 2
_VALUES = legendre.legvander(_POINTS, TERMS - 1)
_COEFFICIENTS = (np.arange(TERMS)[:, None] + 0.5) * _VALUES.T * _WEIGHTS
_INTEGRALS = legendre.legval(_POINTS, legendre.legint(_COEFFICIENTS, lbnd=-1, scl=0.5)).T


def collocate(A: Array, driven: Array, start: Array, length: float) -> tuple[Array, Array]:
    """The solution of ``dx/dt = A x + driven`` at the nodes of a cell, and at its end.

    The first axis of ``A`` and ``driven`` is that of the nodes, and the last of ``x`` that of trials.
    """
    inside = start
    for _ in range(ROUNDS):
        rates = A @ inside + driven
        inside = start + length * np.tensordot(_INTEGRALS, rates, 1)
    return inside, start + length * np.tensordot(_WEIGHTS / 2, rates, 1)


@dataclass(frozen=True)
class EvenCells(Cells):
    @classmethod
    def of(cls, rate: float, duration: float) -> EvenCells:
        """For modes up to this rate."""
        count = max(math.ceil(rate * duration / RADIANS - 1e-9), 1)
        return cls((duration / count,) * count, TERMS)

    def at_nodes(self, cell: int, signals: int) -> Array:
        """For each node of a cell, the matrix from the coefficients of some signals to their values."""
        own = _VALUES @ np.eye(TERMS, self.size, cell * TERMS)
        return np.array([np.kron(np.eye(signals), row) for row in own])

    def solution(self, A: Array, B: Array, C: Array, D: Array) -> Array:
        n, entering = B.shape
        width = 2 * n + entering * self.size
        x, leaving = np.eye(n, width), []
        for cell, length in enumerate(self.lengths):
            driven = np.pad(B @ self.at_nodes(cell, entering), [(0, 0), (0, 0), (n, n)]) + np.eye(n, width, width - n)
            inside, x = collocate(A, driven, x, length)
            leaving.append(np.einsum("ti,ijk->jtk", _COEFFICIENTS, C @ inside))
        w = np.concatenate(leaving, axis=1).reshape(len(C) * self.size, width)
        w[:, n : width - n] += np.kron(D, np.eye(self.size))
        return np.block([[x, np.zeros((n, len(C)))], [w, np.kron(np.eye(len(C)), self.constant)]])
