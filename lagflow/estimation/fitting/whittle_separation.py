"""Telling the sensor's noise from the signal in a spectrum, and the error that a smoother then makes.

A sensor's noise is flat up to a knee, where its filter or its hold cuts it off, and may have a white floor. A signal
rises above it towards the low frequencies, either as a random walk does or in any way at all below some edge. Every
knee and edge is tried, and scored by Whittle's likelihood. So is the rival account, a random walk and white noise.

The numbers here were chosen on 660 cases like those of ``tests/estimation/noise_cases.py``, with white noise and with
correlated, and on real records of weather, heartbeats and square waves, which must not pass for noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.models.cutoff import walk_spectrum

from .spectrum import CYCLES, Spectrum

KNEES = 0.35 / 2 ** (np.arange(22) / 2)
FILTERS = ((np.sin, 2), (np.sin, 4), (np.tan, 4), (np.tan, 8))
"""How noise falls past its knee: exponentially smoothed, interpolated, and through Butterworths of order 2 and 4."""
TAIL = 0.1
"""Below this share of its height a filter has nulls and side lobes, which no account is asked to fit."""
SILENT = 1 / 30
"""The share of the mean power below which the steady power shows that nothing happens most of the time."""
INDEPENDENT, SHAPE_ERROR = 0.55, 0.2
"""The share of a Hann window's frequencies that are independent, and the relative error of any shape."""
FREE, LINE, OUTLYING = 1.0, 2.0, 3.0
"""What a frequency costs if it is left to the signal, below the edge and above, and where a misfit levels off."""
HINT, EVIDENCE, STRONG_EVIDENCE = 0.5, 3.0, 6.0
"""By how much correlated noise must beat white to be mentioned, to be believed, and to need no signal above it.

By chance, 16 of 300 random walks of 400 rows reach 2, and two reach 3. Of 143 correlated noises, two lie between.
"""
RISE = 5.0
"""A signal stands so many times above the noise somewhere. If nothing does, the flat part may be the signal."""
SHORTEST, LONG, LONGEST = 1.2, 25.0, 100.0
"""The values that share one error. Weather has the spectrum of long noise, so that must stand apart from the signal."""
SMALL = 0.15
"""Long noise has at most this share of the variance, and a signal that is faster than it this share of its own."""


@dataclass(frozen=True)
class Parts:
    """A spectrum's signal and noise, at each of its frequencies."""

    spectrum: Spectrum
    signal: Array
    noise: Array

    @property
    def noise_variance(self) -> float:
        return float(self.noise @ self.spectrum.width)

    @property
    def shared_by(self) -> float:
        """How many values tell as much of a slow signal as one would if their errors were independent."""
        return float(self.noise[0]) / self.noise_variance

    def errors(self, gain: Array, weight: Array | float = 1.0) -> Array:
        """The squared error of each smoother, with its gains in a row: the signal it loses, and the noise it passes."""
        return np.asarray(((1 - gain) ** 2 * self.signal + gain**2 * self.noise) @ (self.spectrum.width * weight))


class Separation(NamedTuple):
    white: Parts
    """The best account with white noise."""
    correlated: Parts | None
    """A better one, if there is any."""
    doubtful: Parts | None
    """One that is barely better, or whose noise could as well be the signal."""


class _Accounts(NamedTuple):
    """Of a spectrum. Each array has a row for each account."""

    costs: Array
    """At each frequency."""
    walk: Array
    noise: Array
    is_free: NDArray[np.bool_]
    """Below the edge."""
    is_tail: NDArray[np.bool_]

    def parts(self, spectrum: Spectrum, best: int) -> Parts:
        """Power counts as signal below the edge, and above it where chance and side lobes cannot explain it."""
        walk, noise = self.walk[best], self.noise[best]
        limit = (np.maximum(noise, TAIL * noise[0]) + walk) * (2.5 + 3 / np.sqrt(spectrum.count))
        is_signal = self.is_free[best] | (spectrum.power > limit)
        return Parts(spectrum, np.where(is_signal, np.maximum(spectrum.power - noise, 0), walk), noise)


def separate(spectrum: Spectrum, order: int) -> Separation:
    """``order`` is that of the model's trend."""
    frequency = spectrum.frequency
    edges = frequency[:-4:3]
    # A walk of another order than the model's is still no noise.
    orders = range(1, max(order, 2) + 1)
    walks = np.repeat([walk_spectrum(frequency, each) for each in orders], len(edges), axis=0)
    rivals = _fit(spectrum, walks, np.tile(edges, len(orders)), np.zeros_like(walks), np.zeros(len(walks)))
    rival = int(rivals.costs.sum(axis=1).argmin())
    white, rival_costs = rivals.parts(spectrum, rival), rivals.costs[rival]
    knee, edge = np.meshgrid(KNEES[CYCLES * frequency[0] < KNEES], edges)
    knee, edge = knee[edge < knee], edge[edge < knee]
    falls = [(warp(np.pi * frequency) / warp(np.pi * knee[:, None])) ** power for warp, power in FILTERS]
    shapes, knee, edge = 1 / (1 + np.vstack(falls)), np.tile(knee, len(FILTERS)), np.tile(edge, len(FILTERS))
    accounts = _fit(spectrum, np.tile(walk_spectrum(frequency, order), (len(knee), 1)), edge, shapes, knee)
    # A misfit in the tail is forgiven, but earns nothing.
    costs = np.where(accounts.is_tail, np.minimum(accounts.costs, np.maximum(rival_costs, FREE)), accounts.costs)
    evidence, doubtful = (rival_costs - costs).sum(axis=1) + STRONG_EVIDENCE * spectrum.is_held, None
    while evidence.max(initial=0) >= HINT:
        best = int(evidence.argmax())
        parts = accounts.parts(spectrum, best)
        if parts.shared_by < SHORTEST:
            break
        is_like_noise = _is_like_noise(parts, knee[best], evidence[best])
        if is_like_noise and evidence[best] >= EVIDENCE:
            return Separation(white, parts, doubtful)
        if doubtful is None and (is_like_noise or evidence[best] >= STRONG_EVIDENCE):
            doubtful = parts
        evidence[knee < 10 * knee[best]] = 0  # The sensor's own noise may lie a decade beyond this flat part.
    return Separation(white, None, doubtful)


def _is_like_noise(parts: Parts, knee: float, evidence: float) -> bool:
    spectrum = parts.spectrum
    if parts.noise_variance < 2 * spectrum.rounding:
        return True
    is_small = parts.noise_variance < SMALL * spectrum.variance
    # A straight line is in the variance, but not in the spectrum.
    is_under_line = is_small and evidence >= STRONG_EVIDENCE
    if (spectrum.power / parts.noise)[spectrum.frequency < knee].max() < RISE and not is_under_line:
        return False
    faster_signal = (parts.signal * spectrum.width)[spectrum.frequency > 2 * knee].sum()
    return parts.shared_by <= (LONGEST if is_small and faster_signal < SMALL * parts.noise_variance else LONG)


def _fit(spectrum: Spectrum, walks: Array, edges: Array, shapes: Array, knees: Array) -> _Accounts:
    """For each row, the sizes of a walk, of white noise and of noise of that shape that best explain the spectrum."""
    steady, frequency = spectrum.steady, spectrum.frequency
    weight = 1 / (1 / (INDEPENDENT * spectrum.count) + SHAPE_ERROR**2)
    is_free, is_spoilt = frequency < edges[:, None], spectrum.is_burst | spectrum.is_leak
    # Held noise falls silent only in windows shorter than its hold. Silence in longer ones shows steps or pulses.
    is_silent = (steady < SILENT * spectrum.power) & (frequency < 16 * knees[:, None])
    is_tail = (shapes > 0) & (shapes < TAIL) & ~is_silent
    terms = np.stack([walks, np.ones_like(walks), shapes], axis=1)
    used = weight * ~is_free * np.where(is_spoilt, 1e-3, 1)
    sizes = _sizes(steady, terms, used, weight / np.where(is_tail, OUTLYING / 10, OUTLYING))
    walk, noise = sizes[:, :1] * walks, sizes[:, 1:2] + sizes[:, 2:] * shapes

    def misfit(ratio: Array) -> Array:
        return np.asarray(OUTLYING * np.log1p(weight * _deviance(ratio) / OUTLYING))

    ratio = steady / (walk + noise)
    fitted = np.minimum(misfit(ratio), np.where(ratio > 1, LINE, np.inf))
    # Even where the signal is free, there cannot be less power than the noise alone has.
    cost = np.where(is_free | is_spoilt, FREE + misfit(np.minimum(steady / noise, 1)), fitted)
    return _Accounts(cost, walk, noise, is_free, is_tail)


def _deviance(ratio: Array) -> Array:
    """Whittle's negative log-likelihood of a power that is so many times what is expected, less its least value."""
    return np.asarray(ratio - 1 - np.log(ratio))


def _sizes(power: Array, terms: Array, used: Array, strictness: Array) -> Array:
    """The factors on the terms, by the multiplicative updates for that deviance, with less weight on large misfits."""
    with np.errstate(divide="ignore"):
        sizes = np.where(used[:, None] > 0, power / terms, np.inf).min(axis=2)
    shapes = np.maximum(terms[:, 2], 1e-300)
    flat_part = used * shapes * (shapes > TAIL) + 1e-9
    height = np.exp((flat_part * np.log(power / np.maximum(shapes, TAIL))).sum(axis=1) / flat_part.sum(axis=1))
    sizes[:, 2] = height
    for _ in range(12):
        expected = (sizes[:, None] @ terms)[:, 0]
        ratio = power / expected
        pull = used / (1 + strictness * _deviance(ratio)) / expected
        sizes *= (terms @ (pull * ratio)[:, :, None])[:, :, 0] / np.maximum(terms @ pull[:, :, None], 1e-300)[:, :, 0]
    return np.asarray(sizes)
