"""Fitting the noise levels that a ready-made model leaves out."""

from dataclasses import replace

import numpy as np

from ...blocks.symbolic.operations import Array
from ...models.linear import StateModel
from ...models.structural import ReadyMade
from ...support.errors import DataError
from ...support.messages import option, remark, spelled, warn
from ..inputs.observations import Observations
from .maximum_likelihood import FitOptions, Screening, fit_observations

START_ROWS = 25
_IF_ZERO = {
    "measurement_std": "the values are kept as they are; to smooth them, give the sensor's accuracy",
    "process_std": "the estimates would not follow a later change of forward; if there may be one, give that level",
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


def fit_noise_levels(data: Observations, screening: Screening, backend: str, which: str) -> ReadyMade:
    """The model with every level known, and a remark that gives them. ``which`` says what rows these are."""
    model = data.model
    assert isinstance(model, ReadyMade)
    if data.R is not None and len(data) and "measurement_std" in model.recipe.unknown:
        model = model.following(measurement_std=np.sqrt(np.median(data.R, axis=0).diagonal()))
    if not (unknown := model.recipe.unknown):
        return model
    z = _without_wild_start(data.z, screening["gate"]) if "gate" in screening else data.z
    try:
        result = fit_observations(replace(data, model=model, z=z), screening, fit_options=FitOptions(backend))
    except DataError as error:
        advice = f"Give {' and '.join(map(option, unknown))}, or other {option('columns')}"
        raise DataError(f"cannot fit to {which}: {error}. {advice}") from None
    if not result.converged:
        warn(f"the fit of the noise levels did not converge: {result.message}")
    assert isinstance(result.model, ReadyMade)
    levels = {noise: result.model.recipe.levels(noise) for noise in unknown}
    for noise in filter(levels.__contains__, _IF_ZERO):
        if names := [name for name, level in zip(model.recipe.names, levels[noise], strict=True) if not level]:
            warn(f"the fit sees no {noise.removesuffix('_std')} noise in {', '.join(names)}, so {_IF_ZERO[noise]}")
    texts = {noise: [f"{level:.4g}" for level in each] for noise, each in levels.items()}
    keywords = ", ".join(f"{noise}=[{', '.join(each)}]" for noise, each in texts.items())
    flags = " ".join(f"{option(noise)} {','.join(each)}" for noise, each in texts.items())
    remark(f"fitted to {which}: {spelled(keywords, flags)}", or_warn=True)
    return result.model
