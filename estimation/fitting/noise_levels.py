"""The choices that lagflow makes when the user does not: the lag, and the noise levels of a ready-made model."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...blocks.symbolic.operations import Array
from ...models.linear import StateModel
from ...models.structural import ReadyMade
from ...support.errors import DataError, LagflowWarning
from ..inputs.gating import Screen
from ..inputs.observations import Record
from ..inputs.times import intervals

SHARE = 0.99
"""Of the gain that smoothing can give, at the lag that is chosen."""
FIT_ROWS = 20_000
START_ROWS = 25
_IF_ZERO = {
    "measurement_std": "the values are kept as they are; to smooth them, give the sensor's accuracy",
    "process_std": "the estimates would not follow a later change of course; if there may be one, give that level",
}


def typical_step(t: Array) -> float | None:
    gaps = intervals(t)[0]
    return float(np.median(gaps[gaps > 0])) if gaps.any() else None


def choose_lag(record: Record) -> int:
    """For the usual step and noise. A ready-made model's columns have their own units, so each is judged alone."""
    from ...analysis import lag_performance

    model, dt = record.model, record.dt
    if record.t is not None and (dt := typical_step(record.t)) is None:
        raise DataError("the first rows do not show the time step")
    groups: Sequence[list[int] | None] = [None]
    if isinstance(model, ReadyMade):
        groups = np.arange(model.n).reshape(model.m, -1).tolist()
    if record.R is not None:
        model = model.replace(R=np.diag(np.median(record.R, axis=0).diagonal()))
    performance = lag_performance(model, dt=dt)
    return max(performance.recommend(SHARE, states) for states in groups)


def fitted(record: Record, screen: Screen | None = None, backend: str = "compiled") -> Record:
    """With a ready-made model's missing noise levels fitted, and a warning that gives them."""
    if not isinstance(record.model, ReadyMade) or not record.model.recipe.unknown:
        return record
    model, unknown = fit_noise(record.head(FIT_ROWS), screen or Screen(), backend), record.model.recipe.unknown
    if unknown := tuple(name for name in unknown if name != "measurement_std" or record.R is None):
        which = "the data" if len(record.z) <= FIT_ROWS else f"the first {FIT_ROWS:,} rows"
        warnings.warn(f"fitted to {which}: {describe_fit(model, unknown)}", LagflowWarning, stacklevel=3)
    return replace(record, model=model)


def describe_fit(model: StateModel, noises: Sequence[str], flags: bool = False) -> str:
    """The options that give the same model without a fit."""
    assert isinstance(model, ReadyMade)
    levels = {name: [f"{level:.4g}" for level in model.recipe.levels(name)] for name in noises}
    if flags:
        return " ".join(f"--{name.replace('_', '-')} {','.join(each)}" for name, each in levels.items())
    return ", ".join(f"{name}=[{', '.join(each)}]" for name, each in levels.items())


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


def fit_noise(record: Record, screen: Screen, backend: str) -> ReadyMade:
    """The record's ready-made model with every noise level known. Rows with their own noise give it their median."""
    model = record.model
    assert isinstance(model, ReadyMade)
    if record.R is not None and len(record.R) and "measurement_std" in model.recipe.unknown:
        model = model.following(measurement_std=np.sqrt(np.median(record.R, axis=0).diagonal()))
    if not model.recipe.unknown:
        return model
    from .maximum_likelihood import Effort, fit_record

    z = _without_wild_start(record.z, screen.options["gate"]) if screen.gated else record.z
    found = fit_record(replace(record, model=model, z=z), screen, effort=Effort(backend))
    if not found.converged:
        warnings.warn(f"the fit of the noise levels did not converge: {found.message}", LagflowWarning, stacklevel=4)
    assert isinstance(found.model, ReadyMade)
    for noise in model.recipe.unknown:
        names = [
            name for name, level in zip(model.recipe.names, found.model.recipe.levels(noise), strict=True) if not level
        ]
        if names and noise in _IF_ZERO:
            message = f"the fit sees no {noise.removesuffix('_std')} noise in {', '.join(names)}, so {_IF_ZERO[noise]}"
            warnings.warn(message, LagflowWarning, stacklevel=4)
    return found.model
