"""What the smoother of a ready-made model does to each frequency, on even rows and over the whole interval.

It is the Wiener filter: a sinusoid passes with the gain ``S / (S + R)``, where ``S`` is the spectrum of the model's
signal and ``R`` the variance of the sensor. Frequencies are in cycles a row, and white noise has its variance as its
spectrum.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.symbolic.operations import Array

_SPLINE_SAMPLES = {1: (1, 0, 0), 2: (4 / 6, 2 / 6, 0), 3: (66 / 120, 52 / 120, 2 / 120)}
"""Differenced ``order`` times, a sampled walk is a moving mean. Its covariances are these samples of a B-spline."""


def walk_spectrum(frequency: ArrayLike, order: int) -> Array:
    """Of white noise of unit density, integrated ``order`` times and sampled once in a unit of time."""
    angle = 2 * np.pi * np.asarray(frequency)
    differenced = sum(weight * np.cos(lag * angle) for lag, weight in enumerate(_SPLINE_SAMPLES[order]))
    return np.asarray(differenced / (2 * np.sin(angle / 2)) ** (2 * order))


def cycles_spectrum(frequency: ArrayLike, cycles: Sequence[float]) -> Array:
    """Of cycles at these frequencies, each of which is a random walk of unit density that turns."""
    sides = [walk_spectrum(np.asarray(frequency) + sign * cycle, 1) / 2 for cycle in cycles for sign in (-1, 1)]
    return np.asarray(sum(sides, np.zeros(np.shape(frequency))))
