"""Integrating a differential equation over one interval, with steps that follow the error.

It is written in counted loops, so every back end has it. The method is the pair of orders 5 and 4 of Dormand and
Prince (1980).
"""

import math
from collections.abc import Callable

import numpy as np

from .functions import any_of, equal, exp, largest, log, maximum, minimum, row_sums, vcat
from .loops import scan
from .values import Value, constant, select, zeros

TOLERANCE = 1e-10
"""The error that one step may make, as a share of the scale of each entry, if the arithmetic is as fine as that."""
ROUNDS = 13
"""Each round may take three times as many steps as the one before, which makes 797,161 in all."""

_TIMES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)
"""A row for the point of each stage, of which the last is the solution, and then one for the error."""

Rate = Callable[[Value, Value], Value]
Passes = tuple[list[Value], list[Value]]


def _epsilon(signal: Value) -> Value:
    """That of the arithmetic that runs, which may be single. Taken from a signal, it is not worked out in advance."""
    one = maximum(equal(signal, signal), 1)
    return abs(3 * (4 * one / 3 - 1) - 1)


def _attempt(rate: Rate, time: Value, y: Value, length: Value, running: Value) -> tuple[Value, Value, Value]:
    """A step's mean rate and that of its error, and the rows in which the rate first failed to be finite."""

    def stage(i: Value, sums: Value, undefined: Value) -> Passes:
        slope = rate(time + length * constant(_TIMES)[i], y + length * sums[i].reshape(*y.shape))
        sums += constant(_WEIGHTS.T)[i].T @ slope.reshape(1, y.size)
        return [sums, select(any_of(undefined), undefined, row_sums(1 - (abs(slope) < math.inf)))], []

    sums, undefined = scan(running * len(_TIMES), stage, zeros(len(_WEIGHTS), y.size), zeros(y.shape[0]))
    return sums[-2].reshape(*y.shape), sums[-1].reshape(*y.shape), undefined


def integrate(rate: Rate, start: Value, duration: Value, scale: Callable[[Value], Value]) -> Value:
    """``y`` after ``duration``, where ``dy/dt = rate(time, y)`` and the time starts at zero.

    ``scale(y)`` is the size beside which the error of each entry is judged. If the end cannot be reached, the rows
    whose rate is not finite on the way are NaN. If there are none, the steps were too many or too short, and all are.
    """
    epsilon = _epsilon(start[0, 0])
    tolerance = maximum(8 * epsilon, TOLERANCE)

    def is_running(clock: Value) -> Value:
        """The clock holds the time and the length of the next step."""
        return (clock[0] < duration) * (clock[1] >= 2 * epsilon * duration)

    def step(_: Value, y: Value, clock: Value, undefined: Value) -> Passes:
        time, running = clock[0], is_running(clock)
        length = minimum(clock[1], duration - time)
        slope, error, failed = _attempt(rate, time, y, length, running)
        moved = y + length * slope
        # Rounding sets one floor. The rate sets another, for an entry that starts at zero and has no scale yet.
        allowed = tolerance * (scale(moved) + 1e-5 * duration * abs(slope)) + 4 * epsilon * abs(moved)
        excess = select(any_of(failed), math.inf, largest(select(error, length * abs(error) / allowed, 0)))
        is_good = running * (excess <= 1)
        factor = select(equal(excess, excess), minimum(maximum(0.9 * exp(-0.2 * log(excess)), 0.1), 10), 0.1)
        reached = select(is_good, select(length < duration - time, time + length, duration), time)
        following = select(running, vcat(reached, length * factor), clock)
        return [select(is_good, moved, y), following, select(running, failed, undefined)], []

    def some_steps(_: Value, count: Value, y: Value, clock: Value, undefined: Value) -> Passes:
        return [3 * count, *scan(count * is_running(clock), step, y, clock, undefined)], []

    _, y, clock, undefined = scan(ROUNDS, some_steps, constant(1), start, vcat(0, duration), zeros(start.shape[0]))
    return select((clock[0] < duration) * select(any_of(undefined), undefined, 1), math.nan, y)
