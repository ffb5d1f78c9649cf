"""Fitting the noise levels that a ready-made model leaves out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations
from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.errors import DataError
from lagflow.support.messages import option, remark, spelled, warn

from .maximum_likelihood import FitOptions, Screening, fit_observations, with_row_noise
from .rounded_data import rounding_noise, staircase

START_ROWS = 25
_IF_ZERO = {
    "measurement_std": "the values are kept as they are; to smooth them, give the sensor's accuracy",
    "process_std": "the estimates would not follow a later change of course; if there may be one, give that level",
}


def missing_levels(model: StateModel, own_noise: bool) -> list[str]:
    """Those that need a fit. Rows with their own noise need no ``measurement_std``."""
    unknown = model.recipe.unknown if isinstance(model, ReadyMade) else ()
    return [name for name in unknown if name != "measurement_std" or not own_noise]


def _without_wild_start(z: Array, gate: float) -> Array:
    """The gate has no forecast for the first values, so here they are judged by the spread of those around them."""
    z = z.copy()
    for column in z.T:
        rows = np.flatnonzero(~np.isnan(column))[:START_ROWS]
        if len(rows) == START_ROWS:
            distances = np.abs(column[rows] - np.median(column[rows]))
            spread = np.quantile(distances, 0.75) or np.inf
            column[rows[distances > gate * spread]] = np.nan
    return z


def _staircases(series: Sequence[Observations], model: ReadyMade) -> dict[int, tuple[float, float]]:
    """The rounded columns in which the fit has seen less noise than the rounding makes. It ruins only derivatives."""
    z, levels = max(series, key=len).z, model.recipe.levels("measurement_std")
    stairs = {} if model.recipe.trend == "level" else {i: staircase(column) for i, column in enumerate(z.T)}
    return {i: stair for i, stair in stairs.items() if stair and levels[i] < rounding_noise(stair[0], 1)}


def fit_noise_levels(
    series: Sequence[Observations], screening: Screening, backend: str, which: str
) -> tuple[ReadyMade, list[str]]:
    """The model with every level known, and any doubts about them. ``which`` says what rows these are."""
    assert isinstance(series[0].model, ReadyMade)
    model = with_row_noise(series[0].model, series)
    if not (unknown := model.recipe.unknown):
        return model, []
    gate = screening.get("gate")
    series = [replace(data, model=model, z=_without_wild_start(data.z, gate) if gate else data.z) for data in series]
    try:
        result = fit_observations(series, screening, fit_options=FitOptions(backend))
    except DataError as error:
        advice = f"Give {' and '.join(map(option, unknown))}, or other {option('columns')}"
        raise DataError(f"cannot fit to {which}: {error}. {advice}") from None
    assert isinstance(result.model, ReadyMade)
    stairs = _staircases(series, result.model) if "measurement_std" in unknown else {}
    if stairs:
        levels = result.model.recipe.levels("measurement_std").copy()
        levels[list(stairs)] = [rounding_noise(*stair) for stair in stairs.values()]
        model = model.following(measurement_std=levels)
        model, doubts = fit_noise_levels([replace(data, model=model) for data in series], screening, backend, which)
        return model, doubts + [
            f"{model.recipe.names[i]} is rounded to steps of {step:.4g}, which last about {run:.0f} rows. "
            f"A fit would take that for motion, so {option('measurement_std')} is set to {levels[i]:.4g}; less follows "
            "the steps more closely"
            for i, (step, run) in stairs.items()
        ]
    doubts = [] if result.converged else [f"the fit of the noise levels did not converge: {result.message}"]
    for noise in filter(unknown.__contains__, _IF_ZERO):
        pairs = zip(model.recipe.names, result.model.recipe.levels(noise), strict=True)
        if names := [name for name, level in pairs if not level]:
            doubts.append(
                f"the fit sees no {noise.removesuffix('_std')} noise in {', '.join(names)}, so {_IF_ZERO[noise]}"
            )
    return result.model, doubts


def describe_levels(model: ReadyMade, noises: Sequence[str]) -> str:
    """The options that give the same model without a fit."""
    texts = {noise: [f"{level:.4g}" for level in model.recipe.levels(noise)] for noise in noises}
    keywords = ", ".join(f"{noise}=[{', '.join(each)}]" for noise, each in texts.items())
    return spelled(keywords, " ".join(f"{option(noise)} {','.join(each)}" for noise, each in texts.items()))


def fitted_and_told(series: Sequence[Observations], screening: Screening, backend: str, which: str) -> ReadyMade:
    model, doubts = fit_noise_levels(series, screening, backend, which)
    for doubt in doubts:
        warn(doubt)
    if noises := missing_levels(series[0].model, series[0].R is not None):
        remark(f"fitted to {which}: {describe_levels(model, noises)}", or_warn=True)
    return model
