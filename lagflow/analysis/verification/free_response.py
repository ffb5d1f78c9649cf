"""What never dies away of a system's response to its initial state.

Each pole that lasts adds ``a0 p^k + a1 k p^(k-1) + ...`` after k periods. That is bounded if the pole is on the unit
circle and only ``a0`` is there, and the mean square over time is then the sum of the squares of those amplitudes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import ztrsen, ztrsyl
from scipy.sparse.csgraph import connected_components

from lagflow.analysis.linear.detectability import DECAYING
from lagflow.analysis.linear.poles import Complex
from lagflow.blocks.symbolic.operations import Array

from .impulse_responses import FreeModes
from .mean_squares import CANCELLING, Flags, MeanSquares

SAME_POLE = 1e-6
"""Rounding parts a double pole by the root of its own size, which is about 1e-7 once the numbers are nudged."""


@dataclass(frozen=True, eq=False)
class FreeResponse:
    """The first axis is that of the initial states, and the next that of the ticks."""

    cov: Array
    """The mean square over time of the part that is bounded."""
    grows: Flags
    """By output."""

    @classmethod
    def of(cls, found: MeanSquares, starts: Array, floor: Array) -> FreeResponse:
        """Each row of ``starts`` is a state at step zero. A square below an output's ``floor`` does not count."""
        exact, nudged = found.free_modes(starts)
        shape = (len(starts), *exact.held.shape[1:])
        cov, grows = np.zeros((*shape, shape[-1])), np.zeros(shape, bool)
        poles = _distinct_poles(exact.transition) if exact.excited.any() else []
        for pole, terms, others in zip(poles, _terms(exact, poles), _terms(nudged, poles), strict=True):
            if terms.shape != others.shape:
                raise np.linalg.LinAlgError("rounding moves its poles too far")
            # At one tick among many, a nudge's effects could cancel by chance.
            doubts = CANCELLING * np.abs(terms - others).max(axis=2, keepdims=True) + np.sqrt(floor)
            terms = np.where(np.abs(terms) > doubts, terms, 0)
            if abs(pole) > 2 - DECAYING:
                grows |= terms.any(axis=0)
            else:
                grows |= terms[1:].any(axis=0)
                cov += (terms[0][..., None] * terms[0][..., None, :].conj()).real
        return cls(cov, grows)

    @property
    def lasts(self) -> Flags:
        """By initial state and output."""
        return np.asarray((self.grows | (self.cov.diagonal(axis1=-2, axis2=-1) > 0)).any(axis=1))


def _distinct_poles(transition: Array) -> list[complex]:
    """The mean of each cluster, which is accurate even where its members are not."""
    poles = np.linalg.eigvals(transition)
    count, labels = connected_components(np.abs(poles - poles[:, None]) < SAME_POLE)
    return [complex(poles[labels == label].mean()) for label in range(count)]


def _terms(modes: FreeModes, poles: list[complex]) -> Iterator[Complex]:
    """For each pole, its amplitudes by power of k, initial state, tick and output."""
    if not poles:
        return
    form, vectors = schur(modes.transition, output="complex")
    nearest = np.abs(form.diagonal()[:, None] - poles).argmin(axis=1)
    for number in range(len(poles)):
        ordered, basis, _, count, *_ = ztrsen(nearest == number, form, vectors, job="N")
        own, dual = ordered[:count, :count], basis[:, :count].conj().T
        if 0 < count < len(form):
            coupling, scale, _ = ztrsyl(own, ordered[count:, count:], ordered[:count, count:], isgn=-1)
            dual = dual + coupling / scale @ basis[:, count:].conj().T
        excited, held, terms = modes.excited @ basis[:, :count], np.tensordot(dual, modes.held, 1), []
        for _ in range(count):
            terms.append(np.tensordot(excited, held, 1))
            excited = excited @ (own - own.trace() / count * np.eye(count))
        yield np.array(terms)
