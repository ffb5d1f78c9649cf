"""How the registers of a network answer an impulse in one of them, with no input missing."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.time_response import time_response
from lagflow.support.locks import cached_property

from .slow_tails import LARGEST_LOOP, LASTING, Tail
from .sum_networks import ONE, Line, Network

Matrix = Any
"""A NumPy array or, for a large network, a sparse one of SciPy. Their stubs share no type for arithmetic."""

DENSE = 150
"""The most registers of a network whose matrices are dense."""
LONGEST = 2**17
DIED_AWAY = 1e-4
"""A response has died away once the latest fifth of it is at most this share of the whole."""
HEAD = 512
"""The fewest steps that are taken one by one. The rest of a longer response is summed as a ``Tail``."""
MOST_STATES, MOST_REGISTERS = 3000, 2000
"""Of a network whose tail is, since that takes dense matrices."""


def _matrix(entries: Sequence[tuple[float, int, int]], rows: int, columns: int) -> Matrix:
    """From values with their rows and columns. It is dense if it has few entries, zero or not."""
    from scipy.sparse import coo_array

    values, i, j = np.array(entries, float).reshape(-1, 3).T
    matrix = coo_array((values, (i.astype(int), j.astype(int))), shape=(rows, columns))
    return matrix.toarray() if rows * columns <= DENSE**2 else matrix.tocsr()


def dense(matrix: Matrix) -> Array:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def within_step(network: Network, step: float) -> Matrix:
    """What a change in each register does to all of them within one step."""
    size = len(network.registers)
    terms = ((row, term) for row, register in enumerate(network.registers) for term in register.terms)
    power = _matrix(
        [(term.coefficient, row, term.source) for row, term in terms if term.gate.is_open(step)], size, size
    )
    total = _matrix([(1.0, row, row) for row in range(size)], size, size)
    # The terms form no circle, so I + T + T² + ... ends. Each round doubles the powers that are summed.
    while abs(power).sum():
        total, power = total + power @ total, power @ power
    return total


def _step_matrices(network: Network, lines: Sequence[Line], from_start: bool) -> Iterator[Matrix]:
    """For each step: from what the lines give and what is put into each register, to what they take and each holds."""
    every = range(len(network.registers))
    rows, columns = [*(line.written for line in lines), *every], [*(line.read for line in lines), *every]
    gates = {term.gate for register in network.registers for term in register.terms if from_start}
    changes = {0, *(gate.first for gate in gates), *(gate.stop for gate in gates)}
    for step in itertools.count():
        if step in changes:
            matrix = within_step(network, step if from_start else math.inf)[rows][:, columns]
        yield matrix


def _stride(network: Network) -> int:
    """If every delay is a multiple of some steps, as an echo's is, nothing changes between. They count as one."""
    return 1 if network.start else math.gcd(*(line.depth for line in network.lines)) or 1


class _Steps:
    """The registers at each step, with ``added(step)`` put into them: from the start-up, or else long after it."""

    def __init__(self, network: Network, added: Callable[[int], Matrix], from_start: bool) -> None:
        self.network, self.done, stride = network, 0, _stride(network)
        lines = (line._replace(depth=line.depth // stride) for line in network.lines)
        self._lines = sorted(lines, key=lambda line: line.depth)
        widths = Counter(line.depth for line in self._lines)  # The lines of one depth share a ring buffer.
        self._buffers = [[0 * added(0)[:width]] * depth for depth, width in widths.items()]
        slots = ([step % depth for depth in widths] for step in itertools.count())
        matrices = _step_matrices(network, self._lines, from_start)
        self._responses = time_response(matrices, map(added, itertools.count()), self._buffers, slots)

    def take(self, count: int) -> Iterator[Matrix]:
        self.done += count
        return itertools.islice(self._responses, count)

    def state(self) -> Array:
        """What each line holds, from the oldest to the newest."""
        rings = ([dense(ring[(self.done + age) % len(ring)]) for age in range(len(ring))] for ring in self._buffers)
        return np.concatenate([np.stack(ring, axis=1).reshape(-1, ring[0].shape[1]) for ring in rings])

    def tail(self, state: Array | None = None) -> Tail | None:
        """What the registers hold from the next step on, if nothing more is put in."""
        depths = np.array([line.depth for line in self._lines], int)
        size, age = int(depths.sum()), self.done - int(depths.sum())
        if not (0 < size <= MOST_STATES and len(self.network.registers) <= MOST_REGISTERS and age > 0):
            return None
        reads, writes = [line.read for line in self._lines], [line.written for line in self._lines]
        effects = dense(within_step(self.network, math.inf)[:, reads])
        C = np.zeros((len(effects), size))
        C[:, depths.cumsum() - depths] = effects
        return Tail.of(_transition(effects[writes], depths), C, self.state() if state is None else state, age)


def _transition(trip: Array, depths: NDArray[np.int64]) -> Array:
    """Of all slots of some lines. ``trip`` goes from what they give to what they take."""
    A, newest = np.eye(depths.sum(), k=1), depths.cumsum() - 1
    A[newest] = 0
    A[np.ix_(newest, newest - depths + 1)] = trip
    return A


def _has_lasting_mode(network: Network) -> bool:
    """Whether some loop is known to have a pole on or outside the unit circle. A very large one is not tried."""
    effects, stride = within_step(network, math.inf), _stride(network)
    for loop in network.loops():
        lines = [line for line in network.lines if line.read in loop]
        depths = np.array([line.depth // stride for line in lines], int)
        if 0 < depths.sum() <= LARGEST_LOOP:
            trip = dense(effects[[line.written for line in lines]][:, [line.read for line in lines]])
            if np.abs(np.linalg.eigvals(_transition(trip, depths))).max() > 1 - LASTING:
                return True
    return False


@dataclass(frozen=True)
class ImpulseResponses:
    """Sums over all time, with a column for each register that the impulse is put in."""

    squares: Array
    """For each output, and then for each state of a small network."""
    plain: Array
    """For each output."""
    from_inputs: Array
    """Not summed: for each step before the tail, register and input."""
    _absolute: Matrix
    _inputs: list[int]
    _tail: Tail | None = None

    @cached_property
    def absolute(self) -> Matrix:
        """For every register."""
        if self._tail is None:
            return self._absolute
        head = dense(self._absolute)
        return head + self._tail.absolute() * (head > 0)  # What has stayed zero so long always will.

    @property
    def length(self) -> int:
        """The steps in which they die away."""
        return len(self.from_inputs) + (self._tail.length if self._tail else 0)

    @property
    def absolute_from_inputs(self) -> Array:
        return dense(self.absolute[:, self._inputs])

    @property
    def input_tail(self) -> Tail | None:
        """What follows ``from_inputs``."""
        if self._tail is None:
            return None
        tail = self._tail.part(columns=self._inputs)
        return replace(tail, C=tail.C * np.reshape(self.from_inputs.any(axis=(0, 2)), (-1, 1)))

    def condensed(self) -> Array:
        """Like ``from_inputs``, with a few more steps that have the sums of squares and of products of the tail."""
        tail = self.input_tail
        return self.from_inputs if tail is None else np.concatenate([self.from_inputs, tail.condensed()])


def impulse_responses(network: Network, only_inputs: bool = False) -> ImpulseResponses | None:
    """None if some response does not die away."""
    size, entering, leaving = len(network.registers), network.entering, network.leaving
    sources = entering if only_inputs else list(range(size))
    first = _matrix([(1.0, row, column) for column, row in enumerate(sources)], size, len(sources))
    columns = list(range(len(entering))) if only_inputs else entering
    # Only where there are few is it worth following every state's noise.
    watched = leaving + [line.read for line in network.lines if size <= DENSE and not only_inputs]
    nothing = _matrix([], *first.shape)
    steps = _Steps(network, lambda step: nothing if step else first, False)
    total, squares, plain, kept = nothing, np.zeros((len(watched), len(sources))), np.zeros(1), list[Array]()
    levels, lasts = list[float](), False
    shortest, next_try = 8 + max((line.depth for line in network.lines), default=0) // _stride(network), HEAD
    with np.errstate(all="ignore"):
        while len(kept) < LONGEST + 8 * shortest:
            latest, count = nothing, max(len(kept) // 4, shortest)
            for response in steps.take(count):
                latest, outputs = latest + abs(response), dense(response[watched])
                squares, plain = squares + outputs**2, plain + outputs[: len(leaving)]
                kept.append(dense(response[:, columns]))
            total = total + latest
            levels.append(latest.sum() / count)
            # A response that keeps its level comes from a pole on the unit circle.
            is_level = len(kept) > 2000 and np.ptp(levels[-3:]) < 2e-3 * levels[-1]
            if not total.sum() < 1e100:
                break
            # For inputs alone, what rounding leaves of a response that cancels must not count beside the others.
            excess = latest.sum(axis=1) - DIED_AWAY * total.sum(axis=1) if only_inputs else latest - DIED_AWAY * total
            if excess.max() <= 0 and not is_level:
                return ImpulseResponses(squares, plain, np.array(kept), total, columns)
            if len(kept) >= next_try or is_level:
                if tail := steps.tail():
                    squares += (tail.part(watched).condensed() ** 2).sum(axis=0) * (squares > 0)
                    plain += tail.part(leaving).total()
                    return ImpulseResponses(squares, plain, np.array(kept), total, columns, tail)
                next_try, lasts = 2 * next_try, _has_lasting_mode(network)
            # An impulse in its own state is sure to excite a lasting mode, but the inputs may not reach it.
            if is_level or (lasts and (not only_inputs or (len(kept) > 2000 and levels[-1] > 1.1 * levels[-2]))):
                break
    return None


def squared_differences(a: ImpulseResponses, b: ImpulseResponses, registers: list[int]) -> Array:
    """Between the responses of two versions of one network, summed for each of some registers and each input."""
    a, b = sorted((a, b), key=lambda each: len(each.from_inputs))
    early, late, count = a.input_tail, b.input_tail, len(a.from_inputs)
    squares = ((a.from_inputs[:, registers] - b.from_inputs[:count, registers]) ** 2).sum(axis=0)
    if early is None:  # It has died away, and what is left of it is not known.
        return np.asarray(squares)
    early, between = early.part(registers), b.from_inputs[count:, registers]
    squares += ((early.C @ early.powers(len(between)) @ early.X - between) ** 2).sum(axis=0)
    if late is not None:
        squares += ((early.after(len(between)) - late.part(registers)).condensed() ** 2).sum(axis=0)
    return np.asarray(squares)


def joint_squares(network: Network, trains: Sequence[Sequence[tuple[int, int, float]]], count: int) -> Array:
    """The summed squares of each output for each train of impulses. An impulse is (step, register, size)."""
    impulses_at: dict[int, list[tuple[float, int, int]]] = {}
    for column, train in enumerate(trains):
        for step, register, size in train:
            impulses_at.setdefault(step, []).append((size, register, column))
    shape, leaving = (len(network.registers), len(trains)), network.leaving
    nothing = _matrix([], *shape)
    steps = _Steps(network, lambda step: _matrix(impulses_at[step], *shape) if step in impulses_at else nothing, False)
    squares = sum(dense(response[leaving]) ** 2 for response in steps.take(count + max(impulses_at)))
    if count >= HEAD and (tail := steps.tail()):
        squares += (tail.part(leaving).condensed() ** 2).sum(axis=0)
    return np.asarray(squares)


def zero_input_response(network: Network, ranges: Array, count: int) -> tuple[Array, Array]:
    """The most that constants, initial values and the start-up put in each register, and where they leave it.

    If the start-up has gains of its own, the most that the inputs of those steps can do is added.
    """
    terms = (term for register in network.registers for term in register.terms if term.source != ONE)
    early = network.start if any(term.gate.first or term.gate.stop < math.inf for term in terms) else 0
    entering, started = network.entering, [line for line in network.lines if line.initial]
    peak, level = np.zeros((2, len(network.registers)))
    if not (early or started or any(term.source == ONE for each in network.registers for term in each.terms)):
        return peak, level

    def added(step: int) -> Array:
        matrix = np.zeros((len(network.registers), 1 + early * len(entering)))
        matrix[ONE, 0] = 1
        for line in started:
            matrix[line.read, 0] = line.initial * (step < line.depth // _stride(network))
        if step < early:
            matrix[entering, 1 + step * len(entering) + np.arange(len(entering))] = ranges
        return matrix

    steps = _Steps(network, added, True)
    for registers in steps.take(network.start + count):
        peak, level = np.maximum(peak, np.abs(registers).sum(axis=1)), registers[:, 0]
    if count < HEAD:
        return peak, level
    # Constants keep driving it, but its changes from step to step die away as any response does.
    before, (registers,) = steps.state(), steps.take(1)
    if (changes := steps.tail(steps.state() - before)) is None:
        return peak, level
    final, is_moved = registers + changes.total(), peak > 0
    for samples in changes.remainders().samples():
        peak = np.maximum(peak, np.abs(final - samples).sum(axis=2).max(axis=0))
    return peak * is_moved, final[:, 0] * is_moved
