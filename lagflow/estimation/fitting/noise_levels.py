"""Fitting the noise levels that a ready-made model leaves out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations
from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.errors import DataError
from lagflow.support.messages import option, remark, spelled, warn

from .maximum_likelihood import FitOptions, Screening, with_row_noise
from .ready_made_fit import choose_levels
from .spectrum import row_step

START_ROWS = 25
CUTOFF_STEP_ROWS = 20
"""The rows from which a stream takes the step for a cutoff, if it fits nothing."""


def missing_levels(model: StateModel, own_noise: bool) -> list[str]:
    """Those that need a fit. Rows with their own noise need no ``measurement_std``."""
    unknown = model.recipe.to_fit if isinstance(model, ReadyMade) else ()
    return [name for name in unknown if name != "measurement_std" or not own_noise]


def awaits_step(model: StateModel) -> TypeGuard[ReadyMade]:
    """Whether it has a cutoff, which needs the step of the rows to become a noise level."""
    return isinstance(model, ReadyMade) and model.recipe.awaits_step


def with_any_process_noise(model: StateModel) -> StateModel:
    """A model against which rows can be checked, before a cutoff has its step."""
    return model.following(process_std=1.0) if awaits_step(model) else model


def check_cutoff(data: Observations) -> None:
    """Refuse rows that are too far apart for it."""
    if awaits_step(data.model) and (step := row_step([data])):
        data.model.recipe.process_std_for(step, step)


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
        fitted, doubts, likeliest = choose_levels(series, screening, FitOptions(backend))
    except DataError as error:
        if not model.recipe.to_fit:
            raise
        advice = f"Give {' and '.join(map(option, model.recipe.to_fit))}, or other {option('columns')}"
        raise DataError(f"cannot fit to {which}: {error}. {advice}") from None
    # Where a spectrum has set the levels, it does not matter how the search for the likeliest ended.
    if likeliest and not likeliest.converged and set(fitted.recipe.findings) != {"correlated"}:
        doubts.insert(0, f"the fit of the noise levels did not converge: {likeliest.message}")
    pairs = zip(model.recipe.names, fitted.recipe.levels("process_std"), strict=True)
    if "process_std" in unknown and (names := [name for name, level in pairs if not level]):
        doubts.append(
            f"the fit sees no process noise in {', '.join(names)}, so the estimates would not follow a later change "
            "of course; if there may be one, give that level"
        )
    return fitted, doubts


def describe_levels(model: ReadyMade, noises: Sequence[str]) -> str:
    """The options that give the same model without a fit."""
    texts = {noise: [f"{level:.4g}" for level in model.recipe.levels(noise)] for noise in noises}
    if model.recipe.cutoff is not None:
        texts["cutoff"] = [f"{cutoff:.12g}" for cutoff in model.recipe.cutoffs()]
    keywords = ", ".join(f"{noise}=[{', '.join(each)}]" for noise, each in texts.items())
    return spelled(keywords, " ".join(f"{option(noise)} {','.join(each)}" for noise, each in texts.items()))


def fitted_and_told(series: Sequence[Observations], screening: Screening, backend: str, which: str) -> ReadyMade:
    model, doubts = fit_noise_levels(series, screening, backend, which)
    for doubt in doubts:
        warn(doubt)
    if noises := missing_levels(series[0].model, series[0].R is not None):
        remark(f"fitted to {which}: {describe_levels(model, noises)}", or_warn=True)
    return model
