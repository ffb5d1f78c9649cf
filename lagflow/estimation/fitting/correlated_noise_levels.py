"""Noise levels from a column's spectrum, where the likelihood would mislead: for correlated noise, and for a cutoff.

The smoother stays one for white noise. The ratio of its levels is the one with the least expected error, or the one
that the cutoff asks for, and their size makes its standard deviations equal that error.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations
from lagflow.models.cutoff import walk_spectrum
from lagflow.models.ready_made_matrices import Finding, ReadyMade
from lagflow.support.errors import DataError
from lagflow.support.messages import option

from .maximum_likelihood import FitOptions, Screening, fit_observations
from .objective import Objective
from .screened_series import Screened, screened_series
from .spectrum import measure_spectrum, residuals_of, row_step, spacing
from .whittle_separation import Parts, Separation, separate

FEWEST = 32
"""The values that a spectrum needs."""
HIDDEN = 0.9
"""Where uneven times may have scattered power over this share of the frequencies, too few are left to judge by."""
TURNS = 4
"""The most times that the search for wild values and the choice of levels take turns."""
ROUGH = 3.0
"""So many median residuals are twice the deviation of white noise, which leaves room for correlation."""
MATERIAL = 1.5
"""The likeliest levels stay, unless so many times more noise passes than they expect."""
UNCHANGED = 0.6
"""A smoother that gives a value more than this weight in its own estimate returns the data much as they are."""
BARELY_LESS = 0.85
"""An error of this share of the noise's variance means that smoothing can do little."""
RATE_SHARE = 0.25
"""The velocity's say in the size of the levels. One size must serve both claims, and for a sine they differ by 1.4."""
SEASON_WIDTH = 0.25
"""Power within this share of a cycle's frequency is the season's, and not for the trend to follow."""
BEYOND_CUTOFF = 4.0
"""What lies so many times above a cutoff, such as hum, was meant to be removed. Below that, lost signal is error."""


class Chosen(NamedTuple):
    """The model of one column, and what was found of its sensor."""

    model: ReadyMade
    finding: Finding = "white"
    note: str = ""


def allow_for_correlation(
    series: Sequence[Observations], screening: Screening, unknown: Sequence[str], options: FitOptions
) -> Chosen:
    """The series have one column, and their model has the likeliest levels, of which the ``unknown`` may change."""
    likeliest = series[0].model
    assert isinstance(likeliest, ReadyMade)

    def choose(used: Sequence[Screened], model: ReadyMade) -> Chosen:
        separation = _separation(used, model, options)
        if allowed := separation and _allowed(used, separation, likeliest, unknown):
            return allowed
        return _with_doubts(used, separation, likeliest) if "measurement_std" in unknown else Chosen(likeliest)

    chosen, used = _in_turns(choose, series, likeliest, screening, options)
    if chosen.model is likeliest:
        return chosen
    return chosen._replace(model=_with_seasons(used, chosen.model, unknown, options))


def fit_to_cutoff(series: Sequence[Observations], screening: Screening, options: FitOptions) -> Chosen:
    """The series have one column, and their model has a cutoff."""
    asked = series[0].model
    assert isinstance(asked, ReadyMade)
    # Rows that all have one time need no process noise, so any step serves.
    step, unknown = row_step(series) or 0.25 / float(asked.recipe.cutoffs()[0]), asked.recipe.to_fit

    def tuned(model: ReadyMade) -> ReadyMade:
        return model.following(process_std=None).at_step(step, spacing(series, 0) or None)

    def choose(used: Sequence[Screened], model: ReadyMade) -> Chosen:
        sized = _sized(used, model, options) if "measurement_std" in unknown else Chosen(model)
        return sized._replace(model=tuned(sized.model))

    start = tuned(asked.following(**{name: float(name == "measurement_std") for name in unknown}))
    if not unknown:
        return Chosen(start)
    if screening and "measurement_std" in unknown:
        start = tuned(start.following(measurement_std=_rough_size(series, start, screening, options)))
    chosen, used = _in_turns(choose, series, start, screening, options)
    return chosen._replace(model=tuned(_with_seasons(used, chosen.model, unknown, options)))


def _rough_size(series: Sequence[Observations], model: ReadyMade, screening: Screening, options: FitOptions) -> float:
    """A sensor's level by which to begin calling values wild. They would inflate any but a median."""
    used = screened_series(series, model, screening, options.backend, is_sized=False)
    sizes = np.abs(np.concatenate([residuals_of(each, model, options.backend) for each in used]))
    return float(ROUGH * np.median(sizes[sizes > 0])) if sizes.any() else 1.0


def _in_turns(
    choose: Callable[[Sequence[Screened], ReadyMade], Chosen],
    series: Sequence[Observations],
    start: ReadyMade,
    screening: Screening,
    options: FitOptions,
) -> tuple[Chosen, list[Screened]]:
    """Screen the series and choose levels in turn, until the levels leave the same values out."""
    used = screened_series(series, start, screening, options.backend)
    chosen = choose(used, start)
    for _ in range(TURNS if screening and chosen.model is not start else 0):
        again = screened_series(series, chosen.model, screening, options.backend)
        if all(map(Screened.is_like, used, again)):
            break
        used, chosen = again, choose(again, chosen.model)
    return chosen, used


def _separation(used: Sequence[Screened], model: ReadyMade, options: FitOptions) -> Separation | None:
    counts = [np.count_nonzero(~np.isnan(each.data.z)) for each in used]
    enough = [each for each, count in zip(used, counts, strict=True) if count >= FEWEST]
    if not (enough and spacing([each.data for each in enough], 0)):
        return None
    spectrum = measure_spectrum(enough, model, options.backend)
    return separate(spectrum, model.recipe.order) if spectrum.is_leak.mean() < HIDDEN else None


def _gains(parts: Parts, ratios: Array, order: int) -> Array:
    """For each ratio of the process variance to the sensor's, in rows, the gain at each frequency."""
    signal = np.multiply.outer(ratios, walk_spectrum(parts.spectrum.frequency, order))
    return np.asarray(signal / (1 + signal))


def _ratio(model: ReadyMade, step: float) -> float:
    sensor, process = (float(model.recipe.levels(name)[0]) for name in ("measurement_std", "process_std"))
    return (process / sensor) ** 2 * step ** (2 * model.recipe.order - 1) if sensor else np.inf


def _of_trend(parts: Parts, model: ReadyMade, step: float, highest: float = np.inf) -> Parts:
    """Without the signal that is the seasons', or above this frequency."""
    frequency, cycles = parts.spectrum.frequency, np.array(model.recipe.frequencies()) * step / (2 * np.pi)
    is_seasonal = (np.abs(frequency[:, None] - cycles) < SEASON_WIDTH * cycles).any(axis=1)
    return replace(parts, signal=np.where(is_seasonal | (frequency > highest), 0, parts.signal))


def _rate_weight(parts: Parts, order: int) -> Array:
    """What turns the value's errors into the velocity's, if the model has one."""
    return np.asarray(parts.spectrum.frequency ** (2 * (order > 1)))


def _honest_variance(parts: Parts, gain: Array, order: int) -> float:
    """The sensor's variance at which the smoother claims the error that it makes. It claims R times its mean gain."""
    spectrum = parts.spectrum

    def matching(weight: Array) -> float:
        # Whatever the cutoff, all passes below the lowest frequency that the record shows.
        below = spectrum.frequency[0] * weight[0]
        return float((parts.errors(gain, weight) + below * parts.noise[0]) / (gain @ (spectrum.width * weight) + below))

    value, rate = matching(np.ones(len(gain))), matching(_rate_weight(parts, order))
    return float(value ** (1 - RATE_SHARE) * rate**RATE_SHARE)


def _allowed(
    used: Sequence[Screened], separation: Separation, likeliest: ReadyMade, unknown: Sequence[str]
) -> Chosen | None:
    """The levels for correlated noise, if there is any that matters."""
    if separation.correlated is None:
        return None
    step, order = spacing([each.data for each in used], 0), likeliest.recipe.order
    parts = _of_trend(separation.correlated, likeliest, step)
    ratios = (2 * np.pi * np.geomspace(parts.spectrum.frequency[0] / 2, 1, 200)) ** (2 * order)
    gains = _gains(parts, ratios, order)
    best = int(np.argmin(np.log(parts.errors(gains)) + np.log(parts.errors(gains, _rate_weight(parts, order)))))
    sensor = float(likeliest.recipe.levels("measurement_std")[0])
    if np.average(parts.noise, weights=gains[best] ** 2 * parts.spectrum.width) < MATERIAL * sensor**2:
        return None
    honest, name = _honest_variance(parts, gains[best], order) ** 0.5, likeliest.recipe.names[0]
    process = np.sqrt(ratios[best] / step ** (2 * order - 1))
    if "measurement_std" not in unknown:
        note = (
            f"{_described(parts, name)}. The given noise does not allow for that, so the standard deviations are too "
            f"small; fitted, {option('measurement_std')} would be {honest:.4g}"
        )
        levels = {"process_std": process * (sensor or honest)} if "process_std" in unknown else {}
        return Chosen(likeliest.following(**levels), "understated", note)
    levels = {"measurement_std": honest, "process_std": process * honest}
    if "process_std" not in unknown:
        levels = {"measurement_std": parts.noise[0] ** 0.5}
    if parts.errors(gains[best]) > BARELY_LESS * parts.noise_variance:
        note = f"{_described(parts, name)}, or so it seems, and the signal is as fast, so most of it is kept"
        return _unclear(likeliest.following(**levels), note)
    note = f"{_allowance(parts, name)}. If some of that is signal, give {option('cutoff')}"
    return Chosen(likeliest.following(**levels), "correlated", note)


def _described(parts: Parts, name: str) -> str:
    rows = float(f"{parts.shared_by:.2g}")
    return f"{name} has noise of {parts.noise_variance**0.5:.2g} that is correlated over about {rows:g} rows"


def _allowance(parts: Parts, name: str) -> str:
    return f"{_described(parts, name)}, so {option('measurement_std')} is that of white noise which does as much harm"


def _with_doubts(used: Sequence[Screened], separation: Separation | None, model: ReadyMade) -> Chosen:
    """The likeliest levels, with a note if they keep what may well be noise."""
    name = model.recipe.names[0]
    if not (sensor := model.recipe.levels("measurement_std")[0]):
        return _unclear(model, f"the fit sees no measurement noise in {name}, so the values are kept as they are")
    if separation is None:
        return Chosen(model)
    width, ratio = separation.white.spectrum.width, _ratio(model, spacing([each.data for each in used], 0))
    gain = _gains(separation.white, np.array(ratio), model.recipe.order)
    if np.average(gain, weights=width) > UNCHANGED:
        return _unclear(model, f"the fit sees little noise in {name}, so the values are kept much as they are")
    if (flat := separation.doubtful) and (gain**2 * flat.noise) @ width > (MATERIAL * sensor) ** 2 * (gain @ width):
        return _unclear(model, f"{name} has a slow variation of {flat.noise_variance**0.5:.2g}, which is kept")
    return Chosen(model)


def _unclear(model: ReadyMade, why: str) -> Chosen:
    advice = f"To smooth more, give {option('cutoff')}, the highest frequency to keep"
    return Chosen(model, "unclear", f"{why}: the data cannot tell filtered noise from signal. {advice}")


def _sized(used: Sequence[Screened], model: ReadyMade, options: FitOptions) -> Chosen:
    """With the sensor's level that suits the model's cutoff."""
    if (separation := _separation(used, model, options)) is None:
        return Chosen(model.following(measurement_std=_likeliest_size(used, model, options)))
    step, order = spacing([each.data for each in used], 0), model.recipe.order
    cutoff, parts = float(model.recipe.cutoffs()[0]) * step, separation.correlated
    # The cutoff settles the doubt: what is still strong there is meant as noise.
    if (flat := separation.doubtful) and np.interp(cutoff, flat.spectrum.frequency, flat.noise) > flat.noise[0] / 4:
        parts = flat
    trend = _of_trend(parts or separation.white, model, step, BEYOND_CUTOFF * cutoff)
    gain = _gains(trend, np.array(_ratio(model, step)), order)
    model = model.following(measurement_std=_honest_variance(trend, gain, order) ** 0.5)
    if separation.correlated is None or trend.shared_by < MATERIAL:
        return Chosen(model)
    return Chosen(model, "correlated", _allowance(trend, model.recipe.names[0]))


def _likeliest_size(used: Sequence[Screened], model: ReadyMade, options: FitOptions) -> float:
    """The sensor's level at which the innovations have the expected size, if all levels change with it."""
    score = Objective([replace(each.data, model=model) for each in used], options.backend)(model)
    if score.dof < 1:
        raise DataError(f"too few measurements of {model.recipe.names[0]} to show the size of their noise")
    largest = max(np.nanmax(np.abs(each.data.z), initial=0.0) for each in used)
    size = model.recipe.levels("measurement_std")[0] * np.sqrt(score.nis / score.dof)
    return float(max(size, 2.0**-46 * largest) or 1e-100)


def _with_seasons(used: Sequence[Screened], model: ReadyMade, unknown: Sequence[str], options: FitOptions) -> ReadyMade:
    """With the likeliest ``seasonal_std`` beside the other levels, if it was left out."""
    if "seasonal_std" not in unknown:
        return model
    rest = model.following(seasonal_std=None, cutoff=None)
    found = fit_observations([replace(each.data, model=rest) for each in used], {}, fit_options=options)
    return model.following(seasonal_std=list(found.values.values()))
