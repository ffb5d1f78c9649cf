"""Signals that move between two instants, as polynomials, and what a differential equation makes of them.

A transport delay must store a whole stretch of its input. No signal jumps inside a stretch, so a few Legendre
polynomials on each of a few cells hold it to rounding. Cells are shortest at the start, where fast modes live.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from lagflow.analysis.linear.poles import Complex
from lagflow.analysis.linear.signal_flow import Unanalysable
from lagflow.blocks.symbolic.operations import Array

from .matrix_exponential import exponentials

TERMS, RADIANS = 10, 2.0
"""So many terms hold a mode that turns or decays by so much in a cell to (RADIANS / 4)^TERMS / TERMS! = 3e-10. What is
left is orthogonal to them, so a state that integrates it errs by about the square of that."""
MOST_CELLS = 100


@cache
def _tables(terms: int) -> tuple[Array, Array, Array]:
    """On [0, 1]: Gauss's nodes, and the matrices from values there to coefficients, and from those to derivatives."""
    nodes, weights = legendre.leggauss(terms)
    projection = (np.arange(terms)[:, None] + 0.5) * legendre.legvander(nodes, terms - 1).T * weights
    at_start = [legendre.legval(-1, legendre.legder(np.eye(terms), order, 2)) for order in range(terms)]
    return (nodes + 1) / 2, projection, np.array(at_start)


@dataclass(frozen=True)
class Cells:
    """A signal is ``terms`` coefficients for each cell in turn. With one cell and one term it is a constant."""

    lengths: tuple[float, ...]
    terms: int = 1

    @classmethod
    def resolving(cls, poles: Complex, duration: float) -> Cells:
        """Each cell is as long as the modes allow that have not yet died away."""
        poles, lengths, left = poles[poles != 0], [], duration
        while left > 0:
            decay = np.clip(-poles.real * (duration - left) / TERMS, 0, 100)
            lengths.append(float((RADIANS / np.abs(poles) * np.exp(decay)).min(initial=left)))
            left -= lengths[-1]
            if len(lengths) > MOST_CELLS:
                raise Unanalysable(f"a signal swings too fast to be followed through a time of {duration:.4g}")
        return cls(tuple(lengths), TERMS)

    @property
    def size(self) -> int:
        return len(self.lengths) * self.terms

    @property
    def constant(self) -> Array:
        """The coefficients of a signal that is one."""
        return np.tile(np.eye(self.terms, 1), (len(self.lengths), 1))

    @property
    def weights(self) -> Array:
        """The mean of the product of two signals is the sum of the products of their coefficients, times these."""
        return np.outer(self.lengths, 1 / (2 * np.arange(self.terms) + 1)).ravel() / sum(self.lengths)

    def waves(self, w: Array) -> Complex:
        """The coefficients of ``exp(j w t)``, a column for each frequency, by Rayleigh's expansion of a plane wave."""
        from scipy.special import spherical_jn

        lengths, orders = np.array(self.lengths)[:, None, None], np.arange(self.terms)[:, None]
        middles = np.cumsum(lengths, axis=0) - lengths / 2
        shapes = (2 * orders + 1) * np.where(w < 0, -1j, 1j) ** orders * spherical_jn(orders, np.abs(w) * lengths / 2)
        return np.asarray(shapes * np.exp(1j * w * middles)).reshape(self.size, len(w))

    def solution(self, A: Array, B: Array, C: Array, D: Array) -> Array:
        """Of ``dx/dt = A x + B v + f`` and ``w = C x + D v + g``, with ``f`` and ``g`` constant, over all the cells.

        The matrix takes the first ``x``, then ``v``, ``f`` and ``g``, to the last ``x`` and ``w``.
        """
        (n, entering), terms, size = B.shape, self.terms, self.size
        nodes, projection, derivatives = _tables(terms)
        width = 2 * n + entering * size
        x, leaving = np.eye(n, width, dtype=A.dtype), []
        for cell, length in enumerate(self.lengths):
            # A polynomial is the output of a chain of integrators, so that one exponential gives the response to it.
            joined = np.zeros((2 * n + entering * terms,) * 2, A.dtype)
            joined[:n] = length * np.hstack([A, np.eye(n), np.kron(B, np.eye(1, terms))])
            joined[2 * n :, 2 * n :] = np.kron(np.eye(entering), np.eye(terms, k=1))
            chains = np.kron(np.eye(entering), derivatives @ np.eye(terms, size, cell * terms))
            start = np.vstack([x, np.eye(n, width, width - n), np.pad(chains, [(0, 0), (n, n)])])
            with np.errstate(all="ignore"):
                *inside, x = exponentials(joined, np.append(nodes, 1))[:, :n] @ start
                leaving.append(np.einsum("ti,ijk->jtk", projection, C @ np.array(inside)))
        w = np.concatenate(leaving, axis=1).reshape(len(C) * size, width)
        w[:, n : width - n] += np.kron(D, np.eye(size))
        return np.block([[x, np.zeros((n, len(C)))], [w, np.kron(np.eye(len(C)), self.constant)]])
