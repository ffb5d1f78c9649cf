"""Where a periodic loop with no one transfer function meets the edge of stability, from its poles over a period.

The inner loop of a cascade is such a loop. Its poles are followed as a factor on the wire grows, and as one of size one
turns. Each pole's size, in order of size, is a continuous function of either, so its crossing is the root of one.
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from lagflow.analysis.discretisation.periodic_systems import Overflows
from lagflow.analysis.linear.poles import strong_components
from lagflow.analysis.linear.signal_flow import Unanalysable
from lagflow.analysis.linear.slow_poles import SLOW, with_digits_kept
from lagflow.blocks.symbolic.operations import Array

from .crossovers import Crossovers
from .open_loop import OpenLoop

Sizes = Callable[[float], Array]
"""The logarithm of the size of each pole, the largest first and in the loop's own unit, at a place along a path."""

DECADES = np.array([0, 0.15, 0.3, 0.5, 0.75, 1, 1.33, 1.67, 2, 2.5, 3, 4, 5, 6])
"""Of the factors that are tried, up and down from one."""
ANGLES = np.linspace(0, math.pi, 13)
UNDECIDED = 1e-9
"""A pole this near to the circle, such as that of an integrator in a loop that is almost open, is on neither side."""
FINEST = 1e-14
"""The least that this distance is made for a slow loop: some fifty roundings of one."""
HOPELESS, MORE_OUTSIDE = math.log(1e6), 3
"""The search ends where the largest pole still grows though it is this large, or so many more poles have gone out."""
OUTERMOST = 50


def from_the_poles(loop: OpenLoop) -> Crossovers:
    unit = _unit(loop)

    @cache
    def sizes(factor: complex) -> Array:
        try:
            poles = np.abs(with_digits_kept(loop.transition(factor)))
        except (Overflows, np.linalg.LinAlgError):
            poles = np.array([1e300])
        return np.asarray(np.log(np.sort(np.r_[poles, np.zeros(OUTERMOST)])[::-1][:OUTERMOST].clip(1e-9)) / unit)

    def by_gain(logarithm: float) -> Array:
        return sizes(math.exp(logarithm))

    def by_phase(lag: float) -> Array:
        return sizes(cmath.exp(-1j * lag) if lag else 1.0)

    up, down = (list(_until_hopeless(by_gain, sign * math.log(10) * DECADES, unit)) for sign in (1, -1))
    gains = np.array(list(_crossings(by_gain, [*down[:0:-1], *up]))).reshape(-1, 2)
    factors, angles = np.exp(gains[:, 0]), [angle for angle, _ in _crossings(by_phase, ANGLES.tolist())]
    # What lags a pole at a negative frequency leads its twin.
    signed = np.array([loop.frequency_on_edge(cmath.exp(-1j * angle)) for angle in angles])
    lags = np.copysign(angles, signed)

    def phase_crossover(edge: int) -> float:
        return abs(loop.frequency_on_edge(factors[edge]))

    return Crossovers(factors, gains[:, 1], phase_crossover, lags, np.abs(signed), is_from_poles=True)


def _unit(loop: OpenLoop) -> float:
    """Of the logarithms. A slow loop has a smaller one, or else all its poles would count as on the circle."""
    slowest = min([math.inf, *(part.slowest for part in strong_components(loop.transition(1.0)))])
    if slowest < 100 * FINEST:
        raise Unanalysable("it changes so little in a period that rounding hides its edges")
    return min(max(slowest / SLOW, FINEST / UNDECIDED), 1.0)


def _until_hopeless(sizes: Sizes, places: Array, unit: float) -> Iterator[float]:
    before = math.inf
    for place in places.tolist():
        try:
            largest, gone_out = sizes(place)[0], _outside(sizes(place)) - _outside(sizes(0.0))
        except Unanalysable:
            if not place:
                raise
            return  # So much gain makes an analogue loop swing hundreds of radians in a tick.
        yield place
        if largest > before and (largest * unit > HOPELESS or gone_out >= MORE_OUTSIDE):
            return
        before = largest


def _size(place: float, sizes: Sizes, rank: int, sign: int = 1) -> float:
    return sign * float(sizes(place)[rank])


def _outside(sizes: Array) -> int:
    return int((sizes > UNDECIDED).sum())


def _crossings(sizes: Sizes, places: list[float]) -> Iterator[tuple[float, int]]:
    """Each place where poles cross the unit circle, and how many go out."""
    from scipy.optimize import brentq

    undecided = {place: int((np.abs(sizes(place)) <= UNDECIDED).sum()) for place in places}
    always = min(undecided.values())  # Such poles do not move, for the wire does not reach them.

    def moving(place: float) -> Array:
        return np.delete(each := sizes(place), np.argsort(np.abs(each))[:always])

    places = [place for place in places if undecided[place] == always]
    places = sorted({*places, *_closest_approaches(moving, places)})
    for low, high in itertools.pairwise(places):
        counts = _outside(moving(low)), _outside(moving(high))
        rank, found = min(counts), []
        while rank < max(counts):
            place = brentq(_size, low, high, (moving, rank), xtol=1e-10)
            sizes_there = moving(place)[rank : max(counts)]
            together = int((np.abs(sizes_there - sizes_there[0]) < UNDECIDED).sum())
            if abs(sizes_there[0]) < 1e-6:  # Or else it is no crossing, but the point at which a pole overflows.
                found.append((place, together if counts[1] > counts[0] else -together))
            rank += together
        yield from sorted(found)


def _closest_approaches(sizes: Sizes, places: list[float]) -> Iterator[float]:
    """A pole that nears the circle and leaves it again between two places may have crossed it twice."""
    from scipy.optimize import minimize_scalar

    for trio in zip(places, places[1:], places[2:], strict=False):
        outside = _outside(sizes(trio[1]))
        for rank, sign in ((outside, -1), (outside - 1, 1)):
            if 0 <= rank < len(sizes(trio[1])):
                before, here, after = (sign * sizes(place)[rank] for place in trio)
                if here < min(before, after) and here < 2 * (max(before, after) - here):
                    bounds, arguments = (trio[0], trio[2]), (sizes, rank, sign)
                    yield float(minimize_scalar(_size, bounds=bounds, args=arguments, options={"xatol": 1e-3}).x)
