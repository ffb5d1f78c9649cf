"""The process noise that gives a ready-made model its cutoff frequency.

On even rows and over the whole interval, its smoother is the Wiener filter: a sinusoid passes with the gain
``S / (S + R)``, where ``S`` is the spectrum of the model's signal and ``R`` the variance of the sensor. A spectrum's
frequencies are in cycles a row, and white noise has its variance as its spectrum.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.errors import ModelError
from lagflow.support.messages import option

_SPLINE_SAMPLES = {1: (1, 0, 0), 2: (4 / 6, 2 / 6, 0), 3: (66 / 120, 52 / 120, 2 / 120)}
"""Differenced ``order`` times, a sampled walk is a moving mean. Its covariances are these samples of a B-spline."""


def walk_spectrum(frequency: ArrayLike, order: int) -> Array:
    """Of white noise of unit density, integrated ``order`` times and sampled once in a unit of time."""
    angle = 2 * np.pi * np.asarray(frequency)
    differenced = sum(weight * np.cos(lag * angle) for lag, weight in enumerate(_SPLINE_SAMPLES[order]))
    return np.asarray(differenced / (2 * np.sin(angle / 2)) ** (2 * order))


def _cycles_spectrum(frequency: ArrayLike, cycles: Sequence[float]) -> Array:
    """Of cycles at these frequencies, each of which is a random walk of unit density that turns."""
    sides = [walk_spectrum(np.asarray(frequency) + sign * cycle, 1) / 2 for cycle in cycles for sign in (-1, 1)]
    return np.asarray(sum(sides, np.zeros(np.shape(frequency))))


def process_std_at(
    cutoffs: Array, order: int, step: float, sensor_density: Array, season_density: Array, seasons: Sequence[float]
) -> Array:
    """The level at which the trend passes half of a sinusoid at each column's cutoff.

    There, its spectrum equals that of the sensor and the ``seasons``, which are in radians for a unit of time.
    """
    frequency = cutoffs * step
    if frequency.max() > 0.5 * (1 + 1e-9):
        raise ModelError(
            f"{option('cutoff')} {cutoffs.max():g} is beyond {0.5 / step:g}, the Nyquist frequency of rows "
            f"that are {step:g} apart. It counts cycles in a unit of time, which is a row if there are no times"
        )
    with np.errstate(all="ignore"):
        cycles = _cycles_spectrum(frequency, [each * step / (2 * math.pi) for each in seasons])
        others = sensor_density / step + season_density * step * cycles
        process_std = np.sqrt(others / walk_spectrum(frequency, order)) / step ** (order - 0.5)
    if not cycles.max() < 1e24:
        raise ModelError(f"{option('cutoff')} is the frequency of a season's cycle, which always passes whole")
    return np.asarray(process_std)
