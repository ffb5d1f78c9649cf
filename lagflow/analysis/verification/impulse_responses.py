"""The response of a periodic system to an impulse at each input and tick.

The adjoint system is run, so that one trial gives the weight of every earlier input in one output.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lagflow.analysis.discretisation.periodic_systems import Overflows
from lagflow.analysis.linear.poles import Indices
from lagflow.analysis.realization.order_reduction import gramian_root
from lagflow.blocks.symbolic.operations import Array

from .joined_systems import System
from .slow_modes import Loops, Period

TRIALS = 256
"""How many are run at once."""
DIED_AWAY = 1e-18
LONGEST = 100
"""In passes through the delay lines. The slowest of the fast modes dies away in 18."""


@dataclass(frozen=True, eq=False)
class Response:
    """Of the outputs at some ticks of the period. The last two axes of each array are those ticks and the outputs."""

    ticks: Indices
    head: Array
    """By age and input: how much an impulse so many ticks before adds, but for the modes that last."""
    tails: list[Array]
    """For each group of inputs, rows whose squares sum to those of all that is older than the head."""
    held: Array
    """What each mode that lasts holds after the newest period."""
    lasting: Array
    """By age and input: the first terms of those modes, without their growth. If these are zero, all are."""


class FreeModes(NamedTuple):
    """The modes that last. After k periods they give ``excited @ transition^k @ held``, by tick and output."""

    excited: Array
    transition: Array
    held: Array


class ImpulseResponses:
    """``groups`` are sets of inputs. ``lead`` stands for the newest period, and then only its last outputs count.

    ``loops`` are those of a system that differs from this one only in its last digits. Only the ``first``
    ticks of the period are looked at, if that is given.
    """

    def __init__(
        self,
        system: System,
        groups: Sequence[Indices],
        lead: System | None = None,
        loops: Loops | None = None,
        first: int | None = None,
    ) -> None:
        self.system, self.groups = system, groups
        self._period = period = Period.of(system).adjoint()
        self._newest = Period.of(lead).adjoint() if lead else period
        self.loops = loops or Loops(system, period)
        self._lasting, self._slow = self.loops.lasting(period), self.loops.slow(period)
        self._lasting_outputs, self._slow_outputs = (period.run(each.basis)[1] for each in (self._lasting, self._slow))
        self._tail_roots = [self._tail_root(group) for group in groups]
        ticks = np.arange(len(self._newest.matrices))[-1 if lead else 0 : first]
        self.batches = np.array_split(ticks, min(-(-len(ticks) * system.outputs // TRIALS), len(ticks)))
        """The ticks of the outputs, a few at a time."""

    def _tail_root(self, group: Indices) -> Array:
        count = len(self._slow.transition)
        if not (count and len(group)):
            return np.zeros((0, count))
        return gramian_root(self._slow.transition.T, self._slow_outputs[:, group].reshape(-1, count).T).T

    def _through_newest(self, ticks: Indices) -> tuple[Array, Array]:
        """The weights in the outputs of the state at the start of their period, and of the inputs within it."""
        outputs, length = self.system.outputs, len(self._newest.matrices)
        impulses = np.zeros((length, outputs, len(ticks), outputs))
        impulses[length - 1 - ticks, :, np.arange(len(ticks))] = np.eye(outputs)
        rest = np.zeros((len(self._newest.aged), len(ticks) * outputs))
        return self._newest.run(rest, impulses.reshape(length, outputs, -1))

    def free_modes(self, starts: Array) -> FreeModes:
        """From the states at step zero in the rows of ``starts``."""
        lasting, ticks = self._lasting, np.concatenate(self.batches)
        held = np.zeros((len(lasting.dual), len(ticks), self.system.outputs))
        if (excited := starts @ lasting.basis).any():
            held = np.hstack([lasting.dual @ self._through_newest(each)[0] for each in self.batches]).reshape(
                held.shape
            )
        return FreeModes(excited, lasting.transition, held)

    def response(self, ticks: Indices, ages: int = 0, exactly: bool = False) -> Response:
        """With a head of so many ages or, unless ``exactly``, as many more as it takes to show every mode."""
        outputs, length = self.system.outputs, len(self._newest.matrices)
        state, newest = self._through_newest(ticks)
        periods = -(-(ages - length) // len(self._period.matrices))
        older, slow = self._until_died_away(state, periods, exactly)
        held, shape = self._lasting.dual @ state, (len(ticks), outputs)
        lasting = self._lasting_terms(held, len(held), max(self.loops.radius, 1.0))
        tails = [(root @ slow).reshape(len(root), *shape) for root in self._tail_roots]
        head = self._by_age(np.concatenate([newest, *older]), ticks)
        return Response(ticks, head, tails, held, lasting.reshape(*lasting.shape[:2], *shape))

    def _until_died_away(self, state: Array, fewest: int, exactly: bool) -> tuple[list[Array], Array]:
        """The outputs in each period until the fast modes have, and what the slow ones then hold."""
        basis = np.hstack([self._lasting.basis, self._slow.basis])
        dual = np.vstack([self._lasting.dual, self._slow.dual])
        slow, peaks = self._slow.dual @ state, np.zeros(len(state))
        last = fewest if exactly else math.inf
        outputs: list[Array] = []
        for periods in range(max(fewest, 0) + len(dual) + LONGEST * (self.loops.flush + 3)):
            state = state - basis @ (dual @ state)  # Again in each period, since rounding excites them.
            peaks = np.maximum(peaks, sizes := np.abs(state).max(axis=1))
            if last == math.inf and (sizes <= DIED_AWAY * peaks).all():
                last = max(fewest, periods + len(dual))  # A slow mode may show only after the last of the delays.
            if periods >= last:
                return outputs, slow
            if not np.isfinite(peaks).all():
                break
            state, fast = self._period.run(state)
            outputs.append(fast + self._slow_outputs @ slow)
            slow = self._slow.transition @ slow
        raise Overflows("rounding errors swamp its response")

    def _by_age(self, backwards: Array, ticks: Indices) -> Array:
        """From a time that runs back from the end of the newest period."""
        backwards = backwards.reshape(*backwards.shape[:2], len(ticks), self.system.outputs)
        by_age = np.zeros_like(backwards)
        for column, later in enumerate(len(self._newest.matrices) - 1 - ticks):
            by_age[: len(backwards) - later, :, column] = backwards[later:, :, column]
        return by_age

    def _lasting_terms(self, held: Array, periods: int, growth: float = 1.0) -> Array:
        terms = [np.zeros((0, self.system.inputs, held.shape[1]))]
        for _ in range(periods):
            terms.append(self._lasting_outputs @ held)
            held = self._lasting.transition @ held / growth
        return np.concatenate(terms)

    def left_out(self, response: Response) -> Array:
        """What the modes that last add to the head."""
        newest = np.zeros((len(self._newest.matrices), self.system.inputs, response.held.shape[1]))
        older = self._lasting_terms(response.held, (len(response.head) - len(newest)) // len(self._period.matrices))
        return self._by_age(np.concatenate([newest, older]), response.ticks)
