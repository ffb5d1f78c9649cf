"""The spectrum of one column of measurements, at six frequencies in each octave.

Each octave is measured on what a smoother with its cutoff there leaves over. That takes out the trend, the seasons, the
inputs and the jumps, which would drown the noise, and it copes with gaps and uneven times. Frequencies are in cycles
for each value, and white noise has its variance as its spectrum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.inputs.time_stamps import intervals
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.whole_interval import run_interval
from lagflow.models.cutoff import walk_spectrum
from lagflow.models.linear import StateModel, replace_unchecked
from lagflow.models.ready_made_matrices import ReadyMade

from .screened_series import Screened

CYCLES = 6
"""A window holds so many cycles of its octave's lowest frequency, which gives as many frequencies in the octave."""
BREAK, RARE = 10, 0.05
"""A break in the record, which is no part of its rate, is so many usual intervals long, and one of so small a share."""
TRIMMED, TRIMMED_MEAN = 4.6, 0.953
"""One periodogram value in a hundred exceeds so many times its mean. The mean of the others is this share of it."""
BURST = 4.0
"""Where the mean power is so many times the usual, it comes from pulses, steps or a sweep. Held noise stays below.

Short of that, the steady power is the mean, but at most half as many times the usual.
"""
LEAK = 1.5
"""Power of up to so many times what uneven times are expected to scatter may be just that."""
FEWEST_CHANGES = 6
"""With fewer, the smallest change of a column says nothing of its resolution."""


@dataclass(frozen=True)
class Spectrum:
    """Each array has an entry for each frequency, from the lowest."""

    frequency: Array
    steady: Array
    """The power that is there most of the time, which is all that a sensor's noise can be."""
    power: Array
    """The mean power, up to the very ends of the record."""
    count: Array
    """The number of windows that would fill the record."""
    is_burst: NDArray[np.bool_]
    is_leak: NDArray[np.bool_]
    """Where uneven times may have scattered this much power from other frequencies."""
    variance: float
    rounding: float
    """The variance that the resolution of the values is known to add."""
    is_held: bool
    """Whether values usually stay exactly as they are for a row or more, which white noise never does."""

    @property
    def width(self) -> Array:
        """A sum of powers with these weights is a variance."""
        return np.asarray(2 * np.gradient(self.frequency))


def _intervals(data: Observations, column: int | None) -> Array:
    """Those between the values of a column or, for None, between the rows."""
    lengths = np.full(len(data), data.dt or 1.0) if data.t is None else intervals(data.t)[0]
    rows = np.arange(len(data)) if column is None else np.flatnonzero(~np.isnan(data.z[:, column]))
    return np.add.reduceat(lengths[: rows[-1] + 1], rows[:-1] + 1) if len(rows) > 1 else np.zeros(0)


def _usual(lengths: Array) -> float:
    return float(np.quantile(lengths[lengths > 0], 0.5, method="lower")) if lengths.any() else 0.0


def _longest_interval(lengths: Array, model: StateModel) -> float:
    """Any longer one is a break. The pauses between bursts are none: they are common, or a cutoff spans them."""
    assert isinstance(model, ReadyMade)
    if model.recipe.cutoff is None:
        pause = 2 * np.quantile(lengths, 1 - RARE, method="lower")
    else:
        pause = 0.5 / model.recipe.cutoffs().max()
    return max(BREAK * _usual(lengths), float(pause))


def spacing(series: Sequence[Observations], column: int | None) -> float:
    """The mean time between a column's values, without breaks. It is zero if they do not show one."""
    lengths = np.concatenate([_intervals(data, column) for data in series])
    return float(lengths[lengths <= _longest_interval(lengths, series[0].model)].mean()) if lengths.any() else 0.0


def row_step(series: Sequence[Observations]) -> float:
    """The step whose half rate is the Nyquist frequency, or zero if the rows show none."""
    if series[0].t is None:
        return series[0].dt or 0.0
    return min(_usual(np.concatenate([_intervals(data, None) for data in series])), spacing(series, None))


def measure_spectrum(series: Sequence[Screened], model: ReadyMade, backend: str) -> Spectrum:
    """``model`` has the one column. The series are put end to end, as are the parts on either side of a break."""
    step, order = spacing([each.data for each in series], 0), model.recipe.order
    lengths = np.concatenate([np.append(step, _intervals(each.data, 0)) for each in series])
    lengths = np.where(lengths <= _longest_interval(lengths, model), lengths / step, 1.0)
    places, longest = np.cumsum(lengths), max(np.count_nonzero(~np.isnan(each.data.z)) for each in series)
    sensor = float(model.recipe.levels("measurement_std")[0]) or 1.0
    stiff = model.following(measurement_std=sensor, process_std=1.0, seasonal_std=0.0)
    assert stiff.R is not None
    octaves = []
    for lowest in 0.25 / 2 ** np.arange(math.ceil(math.log2(longest / 4)))[::-1]:
        ratio = 1 / walk_spectrum(lowest, order)
        pilot = replace_unchecked(stiff, Q=stiff.Q * stiff.R * ratio / step ** (2 * order - 1))
        residuals = np.concatenate([residuals_of(each, pilot, backend) for each in series])
        frequency, powers, count = _octave(residuals, places, lowest)
        # Random times scatter over all frequencies the variance that neighbours share. White noise stays as it is.
        leak = np.full(len(frequency), lengths.var() * max(np.mean(residuals[1:] * residuals[:-1]), 0))
        restored = (1 + ratio * walk_spectrum(frequency, order)) ** 2
        octaves.append(np.vstack([frequency, np.full(len(frequency), count), np.vstack([powers, leak]) * restored]))
    frequency, count, usual, mean, whole, leak = np.hstack(octaves)
    values = np.concatenate([each.data.z[~np.isnan(each.data.z)] for each in series])
    powers = np.maximum([usual, mean, whole], (2.0**-46 * np.abs(values).max() or 1e-50) ** 2)
    rounding, run = _rounding(values) if order > 1 else (0.0, 1.0)  # A level may truly move in steps.
    usual, mean, whole = _with_rounding(powers, frequency, rounding, run)
    is_burst = mean > BURST * usual
    steady, is_leak = np.asarray(np.where(is_burst, usual, np.minimum(mean, BURST / 2 * usual))), mean < LEAK * leak
    return Spectrum(frequency, steady, whole, count, is_burst, is_leak, values.var(), rounding, run > 1)


def residuals_of(series: Screened, model: ReadyMade, backend: str) -> Array:
    """Each value less its estimate over the whole interval."""
    data = replace(series.data, model=model, R=None)
    states = run_interval(*Job(model, None, None, backend, False, series.motion).on(data))["x"][:, :, 0]
    return np.asarray((data.z - states @ model.H.T)[~np.isnan(data.z)])


def _octave(residuals: Array, places: Array, lowest: float) -> tuple[Array, Array, float]:
    """Its frequencies; their usual, mean and whole power, by Welch's method; and how many windows fill the record."""
    count = len(residuals)
    size = min(count, round(CYCLES / lowest))
    frequency = np.arange(math.ceil(lowest * size), math.ceil(2 * lowest * size)) / size
    window, hop = np.hanning(size + 2)[1:-1], size // 3
    window /= np.linalg.norm(window)
    inside = np.linspace(0, count - size, math.ceil((count - size) / hop) + 1).round().astype(int)
    # Two more windows hang over each end, where a smoother's bias is at its largest.
    starts = size + np.concatenate([[-2 * hop, -hop], inside, count - size + np.array([hop, 2 * hop])])
    turned = np.zeros((len(frequency), count + 2 * size), complex)
    turned[:, size:-size] = residuals * np.exp(-2j * np.pi * frequency[:, None] * places)
    power = np.abs(sliding_window_view(turned, size, axis=1)[:, starts] @ window).T ** 2
    covered = len(inside) + 2 * sum(np.sum(window[over:] ** 2) for over in (hop, 2 * hop))
    inner = power[2:-2]
    return frequency, np.array([_trimmed_mean(inner), inner.mean(axis=0), power.sum(axis=0) / covered]), count / size


def _trimmed_mean(power: Array) -> Array:
    level = np.median(power, axis=0) / math.log(2)
    for _ in range(4):
        is_kept = power <= TRIMMED * level
        level = (power * is_kept).sum(axis=0) / is_kept.sum(axis=0) / TRIMMED_MEAN
    return np.asarray(level)


def _rounding(values: Array) -> tuple[float, float]:
    """The variance of rounding to the smallest change, and for how long a value usually stays. A switch has none."""
    changes = np.flatnonzero(steps := np.abs(np.diff(values)))
    if len(changes) < FEWEST_CHANGES or np.ptp(values) < 1.5 * steps[changes].min():
        return 0.0, 1.0
    return float(steps[changes].min() ** 2 / 12), float(np.median(np.diff(changes)))


def _with_rounding(powers: Array, frequency: Array, variance: float, run: float) -> Array:
    """The error of rounding is noise that is held while the value stays, though it may look like lines or bursts."""
    held = variance * run / 2 / (1 + (frequency * run) ** 3)
    # A steady slope makes it a sawtooth, with most of its variance in a line that is a third of its frequency wide.
    may_be_sawtooth = (frequency * run > 0.5) & (powers[1] * frequency / 3 < variance)
    return np.where(may_be_sawtooth, held, np.maximum(powers, held))
