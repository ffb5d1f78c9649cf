"""Where a loop with one transfer function meets the edge of stability, from its Nyquist curve."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lagflow.analysis.linear.poles import Complex
from lagflow.blocks.symbolic.operations import Array

from .open_loop import LoopGain, OpenLoop

RESOLVED = 1e9
"""A loop gain beyond this, or below its reciprocal, is taken for a pole or a zero."""
TURN, TURNS = 0.3, 4000
"""The radians by which dead time may turn the curve from one frequency to the next, and how many such are taken."""
MOST_PLACES = 40
BESIDE_ZERO = 1e-5
"""A share of the lowest frequency, at which L must be close to its value at zero."""
SHARP = 0.06
"""A resonance with less damping is narrower than two of the 80 frequencies in a decade."""


@dataclass(frozen=True)
class Crossovers:
    factors: Array
    """Those on the wire that put a pole on the edge, rising."""
    entering: Array
    """How many poles become unstable as the factor rises through each. It is negative where they become stable."""
    phase_crossover: Callable[[int], float]
    """The frequency of that pole, for one of the factors."""
    lags: Array
    """Those of phase, from -pi to pi, that put a pole on the edge."""
    gain_crossovers: Array
    is_from_poles: bool = False

    def without(self, edges: Collection[int]) -> Crossovers:
        kept = [edge for edge in range(len(self.factors)) if edge not in edges]
        factors, entering = self.factors[kept], self.entering[kept]
        return replace(
            self, factors=factors, entering=entering, phase_crossover=lambda i: self.phase_crossover(kept[i])
        )


def frequencies(loop: OpenLoop) -> Array:
    """By decades, across resonances and along a dead time."""
    poles, delay = np.concatenate([loop.closed.poles(), loop.opened.poles()]), loop.closed.total_delay
    low, high = loop.closed.frequency_band(poles, 3)
    parts = [np.geomspace(low, high, int(80 * math.log10(high / low)) + 2)]
    sharp = poles[np.abs(poles.real) < SHARP * poles.imag]
    sharp = sharp[(np.abs(sharp.real) * delay < 2 * TURN) | (sharp.imag * delay > TURN * TURNS)]
    parts += [pole.imag + max(abs(pole.real), 1e-9 * pole.imag) * np.linspace(-8, 8, 32) for pole in sharp]
    if delay:
        parts.append(np.arange(1, TURNS) * TURN / delay)
    w = np.unique(np.concatenate(parts))
    return np.asarray(w[(w >= low) & (w <= high)])


def refined(loop_gain: LoopGain, w: Array, delay: float) -> tuple[Array, Complex]:
    """The curve, at frequencies close enough that no crossing that matters lies unseen between two.

    Dead time winds the curve round without end. Far out, it is followed only at its peaks and at a size of one.
    """
    curve, followed = loop_gain(w), TURNS * TURN / delay if delay else math.inf

    def with_more(added: Array) -> tuple[Array, Complex]:
        every, order = np.unique(np.r_[w, added], return_index=True)
        return every, np.r_[curve, loop_gain(added) if added.size else []][order]

    for _ in range(12):
        size = np.abs(curve)
        turns = (np.abs(np.angle(curve[1:] / curve[:-1])) > 2 * TURN) & (w[1:] < followed)
        marked = _stands_out(size) & (np.diff(w) * delay > TURN)
        split = (turns | marked) & (size[1:] > 1 / RESOLVED) & (np.diff(w) > 1e-9 * w[1:])
        if not split.any() or len(w) > 5 * TURNS:
            break
        added = np.linspace(w[:-1][split], w[1:][split], 5)[1:-1].ravel()
        w, curve = with_more(added)
    # A whole turn to either side of those places holds the crossings that are nearest to them.
    far = np.flatnonzero(_stands_out(np.abs(curve)) & (w[1:] > followed))
    far = far[np.argsort(-np.abs(curve[far]))][:MOST_PLACES]
    around = w[far, None] + np.arange(-25, 26) * TURN / (delay or 1.0)
    return with_more(around[around < w[-1]])


def _stands_out(size: Array) -> NDArray[np.bool_]:
    """For each interval, whether it is beside a peak or holds a size of one."""
    peaks = np.r_[False, size[1:-1] > (1 + 1e-9) * np.maximum(size[:-2], size[2:]), False]
    return np.asarray(peaks[1:] | peaks[:-1] | np.diff(size > 1))


def _roots(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Of a function that changes its sign between each pair of frequencies."""
    from scipy.optimize.elementwise import find_root

    return np.asarray(find_root(function, (low, high), tolerances={"xrtol": 1e-14}).x) if low.size else low


def from_the_curve(loop: OpenLoop, loop_gain: LoopGain, w: Array, curve: Complex) -> Crossovers:
    rates, rising = loop.opened.rates, np.diff((curve.imag > 0).astype(int))
    left = np.flatnonzero((rising != 0) & (np.minimum(curve.real[1:], curve.real[:-1]) < -0.1 / RESOLVED))
    crossings = _roots(lambda w: loop_gain(w).imag, w[left], w[left + 1])
    # L is also real at zero, at the Nyquist frequency of a discrete loop, and at infinity in continuous time.
    if rates is None:
        crossings, left = crossings[left < len(w) - 2], left[left < len(w) - 2]
    found = np.r_[0.0, crossings, w[-1] if rates is None else math.inf]
    L = loop_gain(found) if rates is None else np.append(loop_gain(found[:-1]), -rates[-1, -1])
    # A pair of poles goes out where the curve rises through the negative axis, and one pole at either end.
    entering = np.r_[np.sign(curve.imag[0]), 2 * rising[left], -np.sign(curve.imag[-2])]
    is_negative = (np.abs(L.imag) < 1e-5 * np.abs(L)) & (L.real > -RESOLVED) & (L.real < -1 / RESOLVED)
    # An integrator in another loop lets nothing come round at zero, where L is then a ratio of rounding errors.
    is_negative[0] &= abs(loop_gain(w[:1] * BESIDE_ZERO)[0] - L[0]) < abs(L[0]) / 2
    edges = np.flatnonzero(is_negative)[np.argsort(L.real[is_negative])]

    unity = np.flatnonzero(np.diff(np.abs(curve) > 1))
    gain_crossovers = _roots(lambda w: np.abs(loop_gain(w)) - 1, w[unity], w[unity + 1])
    gain_crossovers = gain_crossovers[np.isfinite(gain_crossovers)]
    lags = np.angle(-loop_gain(gain_crossovers)) if gain_crossovers.size else gain_crossovers
    return Crossovers(-1 / L.real[edges], entering[edges], lambda i: float(found[edges[i]]), lags, gain_crossovers)
