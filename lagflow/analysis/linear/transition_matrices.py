"""From the matrices at a diagram's ports to the transition of all its states, over one step or many."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import entries_of
from lagflow.runtime.gain_periods import slot_period, stages
from lagflow.runtime.program import Memory

from .poles import Indices
from .signal_flow import Unanalysable

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_STATES = 3000
PROBES = 8

Matrices = Array | Sequence[Array]
"""One for each step."""


class StateLayout:
    """The states of some memories. Each port has as many as its memory is deep, the oldest first."""

    def __init__(self, memories: Sequence[Memory], per_stage: bool = False) -> None:
        self.memories = memories
        ports = [memory.state.initial.size * (1 if per_stage else stages(memory)) for memory in memories]
        self._owner = np.repeat(np.arange(len(memories)), ports)
        self.depths = self._each([memory.state.depth for memory in memories])
        self.starts = np.cumsum(self.depths) - self.depths
        self.size = int(self.depths.sum())
        self.ports = np.repeat(np.arange(len(self.depths)), self.depths)
        """The port of each state."""
        self.owners = self._owner[self.ports]
        """The number of each state's memory."""
        self._every = self._each([max(memory.node.every, 1) for memory in memories])
        self._mirrored = self._each([memory.state.order == "mirror" for memory in memories]) > 0
        self.period = math.lcm(*map(_period, memories))

    def _each(self, numbers: Sequence[int]) -> Indices:
        return np.array(numbers, np.intp)[self._owner]

    def initial(self) -> Array:
        """The state at step zero."""
        ports = [np.tile(entries_of(each.state.initial).ravel(), stages(each)) for each in self.memories]
        return np.concatenate([np.zeros(0), *ports])[self.ports]

    def slots(self, first: int, count: int) -> Indices:
        """The state that each port reads and then overwrites, at each of some steps."""
        runs = (first + np.arange(count)[:, None]) // self._every
        frame, position = np.divmod(np.where(self._mirrored, runs, runs - first // self._every), self.depths)
        is_reversed = self._mirrored & (frame % 2 == 1)
        return np.asarray(self.starts + np.where(is_reversed, self.depths - 1 - position, position))

    def aged(self, count: int) -> Indices:
        """The states from oldest to newest once delays have turned for ``count`` steps, which are whole periods."""
        turn, starts = np.where(self._mirrored, 0, count // self._every)[self.ports], self.starts[self.ports]
        return np.asarray(starts + (np.arange(self.size) - starts + turn) % self.depths[self.ports])


@dataclass(frozen=True, eq=False)
class Transition:
    """Over ``steps`` steps, the state is multiplied by ``exp(log_scale) A``."""

    A: csr_array[np.float64]
    B: Array
    C: Array
    steps: int = 1
    log_scale: float = 0.0


def _period(memory: Memory) -> int:
    """After which its states have their order again, once a delay is turned back by `StateLayout.aged`."""
    if memory.state.order == "mirror" or memory.state.depth == 1:
        return slot_period(memory)
    return max(memory.node.every, 1)


def one_step(depths: Indices, matrix: Array) -> Transition:
    """With a state for each step that a port delays, the oldest first."""
    from scipy.sparse import coo_array

    count, size = len(depths), int(depths.sum())
    oldest, newest = np.cumsum(depths) - depths, np.cumsum(depths) - 1
    rows, columns = np.nonzero(matrix[:count, :count])
    moving = np.setdiff1d(np.arange(size), newest)
    entries = np.concatenate([matrix[rows, columns], np.ones(len(moving))])
    places = (np.concatenate([newest[rows], moving]), np.concatenate([oldest[columns], moving + 1]))
    B, C = np.zeros((size, matrix.shape[1] - count), matrix.dtype), np.zeros((len(matrix) - count, size), matrix.dtype)
    B[newest], C[:, oldest] = matrix[:count, count:], matrix[count:, :count]
    return Transition(coo_array((entries, places), shape=(size, size)).tocsr(), B, C)


def transition(layout: StateLayout, matrices: Matrices, first: int) -> Transition:
    """Over all the steps. ``B`` and ``C`` then stand for a few random input sequences and sums of outputs."""
    if len(matrices) == 1 and layout.period == 1:
        return one_step(layout.depths, matrices[0])
    from scipy.sparse import csr_array

    if layout.size > MOST_STATES:
        raise Unanalysable(f"it is too large to follow: {layout.size:,} states with gains that vary")
    if layout.memories[0].state.order == "backward":
        matrices = matrices[::-1]
    count, size, random = len(layout.depths), layout.size, np.random.default_rng(0)
    open_ended = matrices[0].shape != (count, count)
    state, C, log_scale = np.eye(size, size + PROBES * open_ended), np.zeros((PROBES * open_ended, size)), 0.0
    for matrix, slots in zip(matrices, layout.slots(first, len(matrices)), strict=True):
        moved = matrix[:, :count] @ state[slots]
        if open_ended:
            moved[:, size:] += matrix[:, count:] @ random.normal(size=(matrix.shape[1] - count, PROBES))
            C += random.normal(size=(PROBES, len(matrix) - count)) @ moved[count:, :size]
        state[slots] = moved[:count]
        if not 1e-100 < np.abs(moved).max() < 1e100 and not 1e-100 < (peak := np.abs(state).max() or 1.0) < 1e100:
            state, log_scale = state / peak, log_scale + math.log(peak)
    state = state[layout.aged(len(matrices))]
    return Transition(csr_array(state[:, :size]), state[:, size:], C, len(matrices), log_scale)


def growth_between_resets(layout: StateLayout, matrices: Matrices, first: int) -> float:
    """The most that a periodic loop, whose whole state is wiped in each period, magnifies an error before that."""
    state, peak = np.eye(layout.size), 0.0
    for matrix, slots in list(zip(matrices, layout.slots(first, len(matrices)), strict=True)) * 2:
        before = state.copy()
        with np.errstate(all="ignore"):
            state[slots] = matrix @ state[slots]
        if not np.isfinite(state).all():
            return math.inf
        if not state.any():
            state, peak = np.eye(layout.size), max(peak, float(np.abs(np.linalg.eigvals(before)).max()))
    return peak
