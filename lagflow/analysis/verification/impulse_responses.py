"""The response of a periodic system to an impulse at each input and tick, and the sum of its squares.

The adjoint system is run, so that one trial gives the weight of every earlier input in one output. Squares are summed
only after all terms have cancelled, so a response of 1e-15 has a variance of 1e-30 and not one of 1e-15.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lagflow.analysis.discretisation.periodic_systems import Overflows
from lagflow.analysis.linear.poles import Indices
from lagflow.analysis.realization.order_reduction import gramian_root
from lagflow.blocks.symbolic.operations import Array

from .joined_systems import System
from .slow_modes import Loops, Period

Flags = NDArray[np.bool_]

GAIN_ROUNDING = 1e-10
"""The share of a response that may be left by rounding in the gains, which a nudge of the finished matrices does not
show. The shipped structures left up to 1e-11 on random models, most of all those that invert a covariance."""
MARGIN, WIDE_MARGIN = 16, 1000
"""How many nudges' worth counts as real. To say falsely that an error has no bound is worse, so that needs more."""
TRIALS = 256
"""How many are run at once."""
DIED_AWAY = 1e-18
LONGEST = 100
"""In flushes of the delay lines. The slowest of the fast modes dies away in 18 of them."""


@dataclass(frozen=True, eq=False)
class Response:
    """Of the outputs at some ticks of the period. The last two axes of each array are those ticks and the outputs."""

    ticks: Indices
    head: Array
    """By age and input: how much an impulse so many ticks before adds, but for the modes that last."""
    tails: list[Array]
    """For each group of inputs, rows whose squares sum to those of all that is older than the head."""
    lasting: Array
    """By mode: what the modes that last hold after the first period."""


@dataclass(frozen=True, eq=False)
class Sums:
    """For each group of inputs and each tick, if those inputs are white and of unit variance."""

    cov: Array
    """The covariance of the outputs, but for the modes that last."""
    lasting: Array
    """The mean square of the first terms of those modes, which is zero only if all their terms are."""

    def __add__(self, other: Sums) -> Sums:
        return Sums(self.cov + other.cov, self.lasting + other.lasting)


class ImpulseResponses:
    """``groups`` are sets of inputs. ``lead`` stands for the newest period, and then only its last outputs count.

    ``loops`` are those of a system that differs from this one only in its last digits.
    """

    def __init__(
        self, system: System, groups: Sequence[Indices], lead: System | None = None, loops: Loops | None = None
    ) -> None:
        self.system, self.groups, self.lead = system, groups, lead
        self._period = period = Period.of(system).adjoint()
        self.loops = loops or Loops(system, period)
        self._lasting, self._slow = self.loops.lasting(period), self.loops.slow(period)
        self._lasting_outputs, slow_outputs = (period.run(modes.basis)[1] for modes in (self._lasting, self._slow))
        self._slow_outputs, count = slow_outputs, len(self._slow.transition)
        self._tail_roots = [
            gramian_root(self._slow.transition.T, slow_outputs[:, group].reshape(-1, count).T).T
            if count and len(group)
            else np.zeros((0, count))
            for group in groups
        ]

    def responses(self, ages: int = 0) -> Iterator[Response]:
        """For a few ticks at a time, with heads of at least so many ages."""
        ticks = np.array([len(self.lead.matrices) - 1]) if self.lead else np.arange(len(self.system.matrices))
        for some in np.array_split(ticks, -(-len(ticks) * self.system.outputs // TRIALS)):
            if len(some):
                yield self._response(some, ages)

    def _response(self, ticks: Indices, ages: int) -> Response:
        first, outputs = Period.of(self.lead).adjoint() if self.lead else self._period, self.system.outputs
        length = len(first.matrices)
        impulses = np.zeros((length, outputs, len(ticks), outputs))
        impulses[length - 1 - ticks, :, np.arange(len(ticks))] = np.eye(outputs)
        rest = np.zeros((len(first.aged), len(ticks) * outputs))
        state, newest = first.run(rest, impulses.reshape(length, outputs, -1))
        older, slow = self._until_died_away(state, ages)
        shape = (len(ticks), outputs)
        tails = [(root @ slow).reshape(len(root), *shape) for root in self._tail_roots]
        lasting = (self._lasting.dual @ state).reshape(len(self._lasting.dual), *shape)
        return Response(ticks, self._by_age(np.concatenate([newest, *older]), ticks), tails, lasting)

    def _until_died_away(self, state: Array, ages: int) -> tuple[list[Array], Array]:
        """The outputs in each period until the fast modes have, and what the slow ones then hold."""
        basis, dual = (
            np.hstack([self._lasting.basis, self._slow.basis]),
            np.vstack([self._lasting.dual, self._slow.dual]),
        )
        slow, peaks = self._slow.dual @ state, np.zeros(len(state))
        outputs: list[Array] = []
        fewest = -(-ages // len(self._period.matrices))
        for periods in range(fewest + LONGEST * (self.loops.flush + 3)):
            state = state - basis @ (dual @ state)  # Again in each period, since rounding excites them.
            peaks = np.maximum(peaks, sizes := np.abs(state).max(axis=1))
            if periods >= fewest and (sizes <= DIED_AWAY * peaks).all():
                return outputs, slow
            state, fast = self._period.run(state)
            outputs.append(fast + self._slow_outputs @ slow)
            slow = self._slow.transition @ slow
        raise Overflows("rounding errors swamp its response")

    def _by_age(self, backwards: Array, ticks: Indices) -> Array:
        """From a time that runs back from the end of the newest period."""
        backwards = backwards.reshape(*backwards.shape[:2], len(ticks), self.system.outputs)
        by_age, last = np.zeros_like(backwards), len((self.lead or self.system).matrices) - 1
        for column, tick in enumerate(ticks):
            by_age[: len(backwards) - (last - tick), :, column] = backwards[last - tick :, :, column]
        return by_age

    def _lasting_terms(self, response: Response, periods: int, shrink: float = 1.0) -> Array:
        held, terms = response.lasting.reshape(len(response.lasting), response.head[0, 0].size), []
        for _ in range(periods):
            terms.append(self._lasting_outputs @ held)
            held = self._lasting.transition @ held / shrink
        return np.concatenate([np.zeros((0, self.system.inputs, held.shape[1])), *terms])

    def left_out(self, response: Response) -> Array:
        """What the modes that last add to the head."""
        newest = np.zeros((len(self.system.matrices), self.system.inputs, response.head[0, 0].size))
        older = self._lasting_terms(response, len(response.head) // len(newest) - 1)
        return self._by_age(np.concatenate([newest, older]), response.ticks)

    def sums_of(self, response: Response) -> Sums:
        terms = self._lasting_terms(response, len(response.lasting), max(self.loops.radius, 1.0))
        covs, lasting, shape = [], [], response.head.shape[2:]
        for group, tail in zip(self.groups, response.tails, strict=True):
            rows = np.concatenate([response.head[:, group].reshape(-1, *shape), tail]).swapaxes(0, 1)
            covs.append(rows.mT @ rows)
            rows = terms[:, group].reshape(-1, *shape).swapaxes(0, 1)
            lasting.append(rows.mT @ rows / max(len(terms), 1))
        return Sums(np.array(covs), np.array(lasting))

    def sums(self, added: Array | None = None) -> Sums:
        """``added`` is a further response that is the same at every tick, by age, input and output."""
        parts = []
        for response in self.responses(0 if added is None else len(added)):
            if added is not None:
                response.head[: len(added), : added.shape[1]] += added[:, :, None]
            parts.append(self.sums_of(response))
        return Sums(*(np.concatenate([getattr(part, name) for part in parts], axis=1) for name in ("cov", "lasting")))

    @property
    def telling_ages(self) -> int:
        """So many of them show every mode, if the fast ones are run to their end."""
        return (len(self._lasting.dual) + len(self._slow.dual) + 1) * len(self.system.matrices)


class NudgedResponses:
    """The sums of a system's ``parts``, and what is real in them, to judge by those of the `System.nudged` one.

    ``added`` is a further response of the first part. Flags are by group, tick and output, and ``floor`` is a variance.
    """

    def __init__(
        self,
        parts: Callable[[System], Sequence[System]],
        system: System,
        groups: Sequence[Indices],
        lead: System | None = None,
        added: Array | None = None,
    ) -> None:
        self.pairs = []
        for part, other in zip(parts(system), parts(system.nudged()), strict=True):
            exact = ImpulseResponses(part, groups, lead)
            self.pairs.append((exact, ImpulseResponses(other, groups, lead and lead.nudged(), exact.loops)))
        self.sums, self._nudged = (
            sum((each.sums() for each in others), start=first.sums(added))
            for first, *others in zip(*self.pairs, strict=True)
        )
        self.rounding = _moved(self.sums.cov, self._nudged.cov)
        """The part of each variance that one nudge could be the cause of."""

    def decaying(self, floor: Array, margin: float = WIDE_MARGIN) -> Flags:
        return np.asarray(variances(self.sums.cov) > margin**2 * self.rounding + floor)

    def lasting(self, floor: Array) -> Flags:
        # A mode that grows is that much smaller in the sums than where it leaves the delay lines.
        loops = self.pairs[0][0].loops
        floor = floor * max(loops.radius, 1.0) ** (-2.0 * loops.flush)
        rounding = _moved(self.sums.lasting, self._nudged.lasting)
        return np.asarray(variances(self.sums.lasting) > WIDE_MARGIN**2 * rounding + floor)


def _moved(cov: Array, nudged: Array) -> Array:
    return np.asarray((np.sqrt(variances(nudged)) - np.sqrt(variances(cov))) ** 2)


def variances(cov: Array) -> Array:
    return np.asarray(cov.diagonal(axis1=-2, axis2=-1))
