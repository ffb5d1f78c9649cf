"""A whole period of a periodic system as one step of a constant one, with as few states as its delays need.

A delay is a queue of *chunks*, each of what one period writes. A chunk of a transport delay has many numbers, yet
it can hold only what the other states put in. So it is kept in a basis of that, grown until a period adds nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lagflow.analysis.linear.differential_equations import is_transport
from lagflow.analysis.linear.poles import Complex, Indices, Numbers
from lagflow.analysis.linear.signal_flow import Unanalysable
from lagflow.analysis.linear.transfer_matrices import transfer_matrix
from lagflow.analysis.linear.transition_matrices import MOST_STATES, StateLayout, one_step
from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.program import Memory

NEGLIGIBLE = 1e-13
"""A share of a stored signal that may be dropped: above rounding, and far below the doubt of a marginal pole."""


@dataclass(frozen=True, eq=False)
class Lifted:
    """Each port gives what it was given ``depths`` periods before."""

    A: Numbers
    B: Numbers
    depths: Indices
    states: Numbers
    """A column for each port: a state of the layout from which the period runs as if that port gave a one."""

    def transition(self) -> Numbers:
        """The matrix whose eigenvalues are the poles over a period."""
        _check_size(int(self.depths.sum()))
        return np.asarray(one_step(self.depths, self.A).A.toarray())

    def response(self, B: Numbers, C: Numbers, D: Numbers, angles: Array) -> Complex:
        return transfer_matrix(self.A, B, C, D, np.exp(1j * angles[:, None] * self.depths))


def _check_size(states: int) -> None:
    if states > MOST_STATES:
        raise Unanalysable(f"it has {states:,} states over a period, and the limit is {MOST_STATES:,}")


@dataclass(frozen=True, eq=False)
class _Arrivals:
    """What a period makes of some states, all of them in one line or else in none, and how much each matters."""

    images: Numbers
    weights: Array
    source: _Line | None = None


class _Line:
    def __init__(self, states: Indices, memory: Memory, ticks: int) -> None:
        depth = memory.state.depth
        self.states, self.width = states.reshape(-1, depth), min(ticks // max(memory.node.every, 1), depth)
        self.newest = self.states[:, -self.width :].ravel()
        # A period reads the oldest chunk and, if a part of that has already left the line, the one after it.
        self.ages = range(depth // self.width - 1, -(-depth // self.width))
        self.basis: Numbers = np.zeros((len(self.newest), 0))
        self.gains: dict[_Line, float] = {}
        """The most that a unit chunk of each line has put into this one."""

    def shares(self, arrivals: _Arrivals) -> Numbers:
        """Their newest chunks, each as a share of what its source can give, so that units do not count."""
        chunks = arrivals.images[self.newest]
        sizes = np.abs(chunks).max(axis=0, initial=0.0)
        if (source := arrivals.source) is not None:
            sizes[:] = self.gains[source] = max(self.gains.get(source, 0.0), sizes.max())
        return np.asarray(chunks * arrivals.weights / np.where(sizes > 0, sizes, 1) / np.sqrt(len(chunks)))

    def grow(self, chunks: Numbers) -> tuple[Numbers, Array]:
        """The directions that some chunks add to the basis, and the weight of each."""
        beyond = self._beyond(self._beyond(chunks))
        directions, weights, _ = np.linalg.svd(beyond, full_matrices=False)
        directions = np.linalg.qr(self._beyond(directions[:, weights > NEGLIGIBLE]))[0]
        self.basis = np.hstack([self.basis, directions])
        return directions, np.minimum(weights[weights > NEGLIGIBLE], 1.0)

    def _beyond(self, chunks: Numbers) -> Numbers:
        return np.asarray(chunks - self.basis @ (self.basis.conj().T @ chunks))

    def holding(self, directions: Numbers, age: int, size: int) -> Numbers:
        """States that are zero but for the chunk of that age."""
        count, last = directions.shape[1], self.states.shape[1] - age * self.width
        states, chunk = np.zeros((size, count), directions.dtype), directions.reshape(-1, self.width, count)
        states[self.states[:, max(last - self.width, 0) : last]] = chunk[:, max(self.width - last, 0) :]
        return states


def lift(layout: StateLayout, ticks: int, period: Callable[[Numbers], Numbers], driven: Numbers) -> Lifted:
    """``period`` takes states through so many ticks, and ``driven`` holds those to which inputs take it from rest."""
    size, lines, own = layout.size, [], np.ones(layout.size, bool)
    for number, memory in enumerate(layout.memories):
        if is_transport(memory) or (memory.state.order == "forward" and memory.state.depth > 1):
            lines.append(_Line(np.flatnonzero(layout.owners == number), memory, ticks))
            own[layout.owners == number] = False
    _check_size(count := int(own.sum()))
    states: list[Numbers] = [(np.arange(size)[:, None] == np.flatnonzero(own)).astype(float)]
    images, depths = [period(states[0])], [1] * count
    first = np.hstack([images[0], driven])
    if not count:  # Lines that only feed each other have nothing else to fill them.
        first = np.hstack([first, np.ones((size, 1))])
    arrivals, writers, handing_on = [_Arrivals(first, np.ones(first.shape[1]))], [], []
    while arrivals:
        before, arrivals = arrivals, []
        for line in lines:
            directions, weights = line.grow(np.hstack([line.shares(each) for each in before]))
            if not weights.size:
                continue
            ports = len(depths) + np.arange(len(weights))
            writers.append((ports, line.newest, directions))
            depths += [line.ages[0] + 1] * len(ports)
            if len(line.ages) > 1:
                handing_on.append((ports + len(ports), ports))
                depths += [1] * len(ports)
            _check_size(len(depths))
            states.append(np.hstack([line.holding(directions, age, size) for age in line.ages]))
            images.append(period(states[-1]))
            arrivals.append(_Arrivals(images[-1], np.tile(weights, len(line.ages)), line))
    reached = np.hstack([*images, driven])
    written = np.zeros((len(depths), reached.shape[1]), reached.dtype)
    written[:count] = reached[own]
    for ports, newest, directions in writers:
        written[ports] = directions.conj().T @ reached[newest]
    for places in handing_on:
        written[places] = 1
    return Lifted(written[:, : len(depths)], written[:, len(depths) :], np.array(depths, np.intp), np.hstack(states))
