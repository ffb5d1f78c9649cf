"""The size of an impulse response, and how much of that may be rounding error.

Squares are summed only after all terms have cancelled, so a response of 1e-15 has a variance of 1e-30 and not one of
1e-15. The response is then found again with every number nudged, and what that changes is taken as rounding error.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.analysis.linear.poles import Indices
from lagflow.blocks.symbolic.operations import Array

from .impulse_responses import FreeModes, ImpulseResponses, Response
from .joined_systems import NUDGE, System

Flags = NDArray[np.bool_]

GAIN_ROUNDING = 1e-10
"""The share of a response that may be left by rounding in the gains, which a nudge of the finished matrices does not
show. The shipped structures left up to 3e-11 on 32 random models of up to six states."""
MARGIN, WIDE_MARGIN = 16, 1000
"""How many nudges' worth counts as real. To say falsely that an error has no bound is worse, so that needs more."""
CANCELLING = GAIN_ROUNDING / NUDGE
"""How many nudges' worth the rounding in gains may leave of terms that cancel."""


class Squares(NamedTuple):
    """For each group of inputs and each tick, if those inputs are white and of unit variance."""

    cov: Array
    """The covariance of the outputs, but for the modes that last."""
    lasting: Array
    """The mean square of the first terms of those modes."""

    @classmethod
    def of(cls, response: Response, groups: Sequence[Indices]) -> Squares:
        def products(*terms: Array) -> Array:
            rows = np.concatenate([each.reshape(-1, *response.head.shape[2:]) for each in terms]).swapaxes(0, 1)
            return np.asarray(rows.mT @ rows)

        covs = [products(response.head[:, group], tail) for group, tail in zip(groups, response.tails, strict=True)]
        lasting = [products(response.lasting[:, group]) / max(len(response.lasting), 1) for group in groups]
        return cls(np.array(covs), np.array(lasting))

    @classmethod
    def joined(cls, parts: Sequence[Sequence[Squares]]) -> Squares:
        """The sum over some systems, each of which has its ticks in batches."""
        return cls(*np.sum([np.concatenate(batches, axis=2) for batches in parts], axis=0))


class MeanSquares:
    """Of the sum of a system's ``parts``, with a further response that is ``added`` to the first at every tick.

    Flags are by group, tick and output, and a ``floor`` is a variance below which nothing counts.
    """

    def __init__(
        self,
        parts: Callable[[System], Sequence[System]],
        system: System,
        groups: Sequence[Indices],
        lead: System | None = None,
        added: Array | None = None,
        first_ticks: int | None = None,
    ) -> None:
        self._is_forward = ~system.backward_states
        self.parts = [ImpulseResponses(part, groups, lead, first=first_ticks) for part in parts(system)]
        self._nudged = [
            ImpulseResponses(nudged, groups, lead and lead.nudged(), part.loops, first_ticks)
            for part, nudged in zip(self.parts, parts(system.nudged()), strict=True)
        ]
        self._added = np.zeros((0, 0, system.outputs)) if added is None else added
        found = [
            [[Squares.of(each, groups) for each in pair] for pair in self.responses(number)]
            for number in range(len(self.parts))
        ]
        self.squares, changes = (Squares.joined([[pair[i] for pair in part] for part in found]) for i in (0, 1))
        # At one tick among many, a nudge's effects could cancel by chance.
        self._nudge = Squares(*(variances(each).max(axis=1, keepdims=True) for each in changes))

    def responses(self, number: int) -> Iterator[tuple[Response, Response]]:
        """Those of one part, each with the change that the nudge makes in it."""
        added = self._added[: 0 if number else None]
        for ticks in self.parts[number].batches:
            exact = self.parts[number].response(ticks, len(added) + len(self.parts[number].system.matrices))
            nudged = self._nudged[number].response(ticks, len(exact.head), exactly=True)
            # The rows of two tails are in different bases, so only their sizes compare.
            tails = [
                np.diff([np.linalg.norm(each, axis=0) for each in pair], axis=0)
                for pair in zip(exact.tails, nudged.tails, strict=True)
            ]
            change = Response(ticks, nudged.head - exact.head, tails, exact.held, nudged.lasting - exact.lasting)
            exact.head[: len(added), : added.shape[1]] += added[:, :, None]
            yield exact, change

    def free_modes(self, starts: Array) -> tuple[FreeModes, FreeModes]:
        """Those of the forward pass from some states of the whole system, without the nudge and with it."""
        forward = starts[:, self._is_forward]
        return self.parts[0].free_modes(forward), self._nudged[0].free_modes(forward)

    @property
    def rounding(self) -> Array:
        """For each group and output, the part of the variance that could be rounding error."""
        return MARGIN**2 * self._nudge.cov

    def decaying(self, floor: Array, margin: float = WIDE_MARGIN) -> Flags:
        """Where the modes that decay leave more than rounding error."""
        return np.asarray(variances(self.squares.cov) > margin**2 * self._nudge.cov + floor)

    def lasting(self, floor: Array) -> Flags:
        """Where the others do."""
        return np.asarray(variances(self.squares.lasting) > self.lasting_rounding(floor))

    def lasting_rounding(self, floor: Array) -> Array:
        """However faint a mode that lasts, it outgrows the rest. So the floor goes by the terms of such modes alone."""
        loops, terms = self.parts[0].loops, CANCELLING**2 * self._nudge.lasting
        # One that grows is smaller in the sums than where it leaves the delay lines.
        floor = floor * max(loops.radius, 1.0) ** (-2.0 * loops.flush)
        share = min(float((terms / np.where(floor > 0, floor, np.inf)).max(initial=0.0)), 1.0)
        return np.asarray(WIDE_MARGIN**2 * self._nudge.lasting + share * floor)


def variances(cov: Array) -> Array:
    return np.asarray(cov.diagonal(axis1=-2, axis2=-1))
