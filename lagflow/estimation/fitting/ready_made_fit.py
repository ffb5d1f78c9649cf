"""The noise levels of a ready-made model: the likeliest ones, and for each column those of its spectrum if need be."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lagflow.estimation.inputs.observations import Observations
from lagflow.models.ready_made_matrices import ReadyMade

from .correlated_noise_levels import Chosen, allow_for_correlation, fit_to_cutoff
from .maximum_likelihood import Fit, FitOptions, Screening, fit_observations, one_column, with_row_noise
from .objective import Objective
from .screened_series import screened_series


def choose_levels(
    series: Sequence[Observations], screening: Screening, options: FitOptions
) -> tuple[ReadyMade, list[str], Fit | None]:
    """The model with every level known, any notes on them, and the fit by likelihood unless a cutoff needs none."""
    model, likeliest = series[0].model, None
    assert isinstance(model, ReadyMade)
    if model.recipe.cutoff is None:
        likeliest = fit_observations(series, screening, fit_options=options)
        unknown, model = {name.partition("[")[0] for name in likeliest.values}, likeliest.model
        assert isinstance(model, ReadyMade)
        if unknown <= {"seasonal_std"}:
            return model, [], likeliest
        columns = [
            allow_for_correlation(*one_column(series, screening, model, i), tuple(unknown), options)
            for i in range(model.m)
        ]
    else:
        model = with_row_noise(model, series)
        columns = [fit_to_cutoff(*one_column(series, screening, model, i), options) for i in range(model.m)]
    return _joined(model, columns), [column.note for column in columns if column.note], likeliest


def _joined(model: ReadyMade, columns: Sequence[Chosen]) -> ReadyMade:
    levels = {noise: [each.model.recipe.levels(noise)[0] for each in columns] for noise in model.recipe.noises}
    is_fitted = model.recipe.cutoff is None or "measurement_std" in model.recipe.unknown
    return model.following(**levels, findings=tuple(each.finding for each in columns if is_fitted))


def fit_ready_made(series: Sequence[Observations], screening: Screening, options: FitOptions) -> Fit:
    """As ``fit`` gives it. Levels from a spectrum have no standard errors."""
    asked = series[0].model
    assert isinstance(asked, ReadyMade)
    if asked.recipe.cutoff is not None and not asked.recipe.unknown:
        asked = asked.following(**dict.fromkeys(asked.recipe.noises))
    model, notes, likeliest = choose_levels([replace(data, model=asked) for data in series], screening, options)
    fitted = with_row_noise(asked, series).recipe.to_fit or (asked.recipe.noises if likeliest else ())
    every = {
        f"{noise}[{name}]": float(model.recipe.levels(noise)[i])
        for i, name in enumerate(model.recipe.names)
        for noise in fitted
    }
    values = {name: every[name] for name in (likeliest.values if likeliest else every)}
    if likeliest and values == likeliest.values:
        return replace(likeliest, model=model, _notes=tuple(notes))
    cov = np.full((len(values),) * 2, np.nan)
    if likeliest:
        kept = np.flatnonzero([values[name] == value for name, value in likeliest.values.items()])
        cov[np.ix_(kept, kept)] = likeliest.cov[np.ix_(kept, kept)]
    used = screened_series(series, model, screening, options.backend, most_rows=None)
    objective = Objective([each.data for each in used], options.backend)
    for part, each in zip(objective.parts, used, strict=True):
        part.weights = dict(each.motion)
    return Fit(model, values, cov, objective.loglik(model), True, "", _notes=tuple(notes), _is_likeliest=False)
