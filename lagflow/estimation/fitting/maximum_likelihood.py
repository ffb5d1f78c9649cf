"""Estimating a model's parameters by maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.inputs.table_columns import naming_rows
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.running import run
from lagflow.models.linear import StateModel, replace_unchecked
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.arrays import as_count
from lagflow.support.errors import DataError, ModelError

from .formula_parameters import of_model
from .objective import Objective
from .optimiser import Rise, Search
from .parameters import Bounds, Family, Guesses, Parameter, guess_noises, within
from .robust_fit import TURNS, weights_for_fit

Screening = dict[str, Any]

ITERATIONS = 500
SCREENINGS = 6
"""The most times that the gate and the fit take turns."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit`: the most likely model, and how well the data determine it.

    Attributes
    ----------
    model : Model, ContinuousModel or NonlinearModel
        The model with the fitted values.
    values : dict
        The k fitted values, by name.
    cov : ndarray, shape (k, k)
        Their covariance, which is the inverse of the observed information.
    loglik : float
        The log-likelihood at those values, without what a gate rejects or robust weights all but leave out.
    converged : bool
        Whether the search ended at a maximum.
    message : str
        Why it did not, or else empty.

    Examples
    --------
    >>> result = lf.fit(lf.Model(A=1, H=1, Q=0, R=1), [1.0, 3.0, 5.0, 7.0, 9.0])
    >>> result.converged, round(result.std_errors["R[0,0]"])
    (True, 7)
    """

    model: StateModel
    values: dict[str, float]
    cov: Array
    loglik: float
    converged: bool
    message: str

    @property
    def std_errors(self) -> dict[str, float]:
        """NaN for a value at its bound, such as a variance of zero, and ``inf`` for one that the data leave open."""
        return dict(zip(self.values, np.sqrt(self.cov.diagonal()).tolist(), strict=True))

    def __repr__(self) -> str:
        width = max(map(len, ["parameter", *self.values]))
        lines = [f"{'parameter':<{width}}  {'value':>12}  standard error"]
        for name, error in self.std_errors.items():
            unknown = "at its bound" if self.converged else "unknown"
            shown = unknown if math.isnan(error) else "not determined" if math.isinf(error) else f"{error:.3g}"
            lines.append(f"{name:<{width}}  {self.values[name]:>12.6g}  {shown:>14}")
        verdict = "converged" if self.converged else f"NOT CONVERGED: {self.message}"
        return "\n".join([*lines, f"log-likelihood {self.loglik:.4f}, {verdict}"])


@dataclass(frozen=True)
class FitOptions:
    backend: str = "compiled"
    iterations: int = ITERATIONS

    def __post_init__(self) -> None:
        as_count("iterations", self.iterations, 1)


def _without_copies(z: Array, intervals: Array) -> Array:
    """If rows of one time never differ they are copies, which would pass for proof of a sensor without noise."""
    z, moments = z.copy(), np.cumsum(np.broadcast_to(intervals > 0, len(z)))
    for column in z.T:
        rows = np.flatnonzero(~np.isnan(column))
        again = np.diff(moments[rows]) == 0
        if not np.diff(column[rows])[again].any():
            column[rows[1:][again]] = np.nan
    return z


def _unwrapped(z: Array, periods: Array) -> Array:
    """Each angle on the turn nearest to the one before, which must do until there is a model to forecast it."""
    z = z.copy()
    for column, period in zip(z.T, periods, strict=True):
        if period:
            column[~np.isnan(column)] = np.unwrap(column[~np.isnan(column)], period=period)
    return z


def maximise(
    series: Sequence[Observations],
    screening: Screening,
    family_for: Callable[[Guesses], Family],
    fit_options: FitOptions,
) -> Fit:
    """Rejecting a row always raises the likelihood, so the gate and the weights act only between searches."""
    objective, first = Objective(series, fit_options.backend), series[0]
    given = [_without_copies(part.data.z, part.intervals[part.which]) for part in objective.parts]
    used = [_unwrapped(z, screening.get("periods", np.zeros(first.model.m))) for z in given]
    longest = max(objective.parts, key=lambda part: part.count)
    guesses, is_robust = guess_noises(np.vstack(used), *longest.typical(first.model)), "robust" in screening
    # A huge wild value says nothing of how finely the others are rounded.
    family = family_for(
        guesses._replace(rounding=np.minimum(guesses.rounding, 2.0**-52 * guesses.R)) if is_robust else guesses
    )
    if not family.parameters:
        raise ModelError("there is nothing to fit: name parameters, or give the noise levels values other than zero")
    draft = family.draft or family.build

    def tangent(values: list[float]) -> Rise | None:
        rise = objective.tangent(draft(values))
        return rise and (lambda near: rise(draft(near)))

    trouble = ""
    latest = np.array([parameter.guess or parameter.start for parameter in family.parameters])
    for _ in range(TURNS if is_robust else SCREENINGS):
        for i, part in enumerate(objective.parts):
            if is_robust:
                data, model = replace(part.data, z=given[i]), family.build(latest.tolist())
                used[i], part.weights = weights_for_fit(data, model, screening, fit_options.backend)
            part.rows["z"] = np.ascontiguousarray(used[i][:, :, None])
        with naming_rows(first.table if len(series) == 1 else None):
            search = Search(family.parameters, lambda values: objective(draft(values)), fit_options.iterations, tangent)
        if search.best.dof < len(family.parameters):
            which = f" of {', '.join(first.measurements)}" if first.measurements else ""
            count = sum(np.count_nonzero(~np.isnan(z)) for z in used)
            raise DataError(
                f"too few measurements{which} to fit {len(family.parameters)} parameter(s): there are "
                f"{count}, of which {search.best.dof:.0f} are left once the state is known"
            )
        peak = search.run()
        model = family.build(peak.values.tolist())
        if is_robust:
            change, latest = np.abs(peak.values - latest), peak.values
            # A tenth of a standard error is far less than the data can tell.
            if (change <= np.fmax(0.1 * np.sqrt(peak.covariance.diagonal()), 1e-3 * np.abs(latest))).all():
                trouble = ""
                break
            trouble = f"the robust weights and the values still change each other after {TURNS} turns"
            continue
        if not screening:
            break
        before = np.vstack(used)
        used = [
            _screened(data, z, kept, model, screening, fit_options.backend)
            for data, z, kept in zip(series, given, used, strict=True)
        ]
        if np.allclose(before, np.vstack(used), rtol=1e-12, atol=0, equal_nan=True):
            break
    values = {parameter.name: float(value) for parameter, value in zip(family.parameters, peak.values, strict=True)}
    trouble = peak.trouble or trouble
    return Fit(model, values, peak.covariance, objective.loglik(model), not trouble, trouble)


def _screened(
    data: Observations, z: Array, kept: Array, model: StateModel, screening: Screening, backend: str
) -> Array:
    """What one model rejects stays out, or a wild value could get back in while the next one's gate is open."""
    job = Job(model, 0, None, backend, False, screening=screening, extras=("screened",))
    screened = run(*job.on(replace(data, z=z)))[1]["screened"][:, :, 0]
    return np.where(np.isnan(kept), np.nan, screened)


def _levels(model: ReadyMade, noises: Sequence[str], guesses: Guesses) -> Family:
    """The standard deviations in a ready-made model's recipe, column by column."""
    Q, count = guesses.Q.reshape(model.m, -1), len(noises)
    variances = {"measurement_std": guesses.R, "process_std": Q[:, 0], "seasonal_std": Q[:, -1]}
    parameters = [
        Parameter(
            f"{noise}[{name}]", math.sqrt(variances[noise][i]), 0, power=2, least=least * (noise == "measurement_std")
        )
        for i, (name, least) in enumerate(zip(model.recipe.names, np.sqrt(guesses.rounding), strict=True))
        for noise in noises
    ]
    known = {noise: model.recipe.levels(noise) for noise in variances}

    def chosen(values: Sequence[float]) -> dict[str, Any]:
        return {noise: values[i::count] for i, noise in enumerate(noises)}

    def draft(values: Sequence[float]) -> StateModel:
        sensor, process, seasonal = (np.square(level) for level in (known | chosen(values)).values())
        driving = np.column_stack([process, *[seasonal] * (Q.shape[1] - 1)])
        return replace_unchecked(model, Q=np.diag(driving.ravel()), R=np.diag(sensor))

    return Family(parameters, lambda values: model.following(**chosen(values)), draft)


def _column(data: Observations, screening: Screening, model: ReadyMade, i: int) -> tuple[Observations, Screening]:
    """The part of the problem that belongs to one column."""
    recipe, own, size = model.recipe, slice(i, i + 1), model.n // model.m
    known = {noise: recipe.levels(noise)[i] for noise in recipe.noises if noise not in recipe.unknown}
    states = slice(i * size, (i + 1) * size)
    part = recipe.changed(columns=recipe.names[own], **known).model()
    part = part.replace(x0=model.x0[states], P0=model.P0[states, states])
    u = None if data.u is None else data.u[:, own]
    R = None if data.R is None else data.R[:, own, own]
    options = {name: value[own] if np.ndim(value) else value for name, value in screening.items()}
    return replace(data, model=part, z=data.z[:, own], u=u, R=R, measurements=part.measurements), options


def with_row_noise(model: ReadyMade, series: Sequence[Observations]) -> ReadyMade:
    """Rows use their own noise if they have any, but a model needs a level too, and gets their median."""
    noises = [data.R for data in series if data.R is not None and len(data)]
    if not noises or "measurement_std" not in model.recipe.unknown:
        return model
    return model.following(measurement_std=np.sqrt(np.median(np.concatenate(noises), axis=0).diagonal()))


def _fit_ready_made(
    series: Sequence[Observations],
    screening: Screening,
    model: ReadyMade,
    bounds: Bounds | None,
    fit_options: FitOptions,
) -> Fit:
    noises = [n for n in model.recipe.unknown or model.recipe.noises if n != "measurement_std" or series[0].R is None]
    model = with_row_noise(model, series)
    series = [replace(data, model=model) for data in series]
    if not noises:
        return Fit(model, {}, np.empty((0, 0)), Objective(series, fit_options.backend).loglik(model), True, "")

    def solve(parts: Sequence[Observations], its_screening: Screening) -> Fit:
        own = parts[0].model
        assert isinstance(own, ReadyMade)
        return maximise(
            parts, its_screening, lambda guesses: within(_levels(own, noises, guesses), bounds), fit_options
        )

    apart = np.kron(np.eye(model.m), np.ones((model.n // model.m,) * 2)) == 0
    linked = model.P0[apart].any() or any(
        data.R is not None and (data.R * (1 - np.eye(model.m))).any() for data in series
    )
    if model.m == 1 or linked or bounds:
        return solve(series, screening)
    Objective(series, fit_options.backend)  # So that an error names its place among all the columns.
    columns = ([_column(data, screening, model, i) for data in series] for i in range(model.m))
    fits = [solve([data for data, _ in column], column[0][1]) for column in columns]
    values = {name: value for each in fits for name, value in each.values.items()}
    cov, count = np.zeros((len(values),) * 2), len(noises)
    for i, each in enumerate(fits):
        cov[i * count : (i + 1) * count, i * count : (i + 1) * count] = each.cov
    whole = model.following(**{noise: list(values.values())[i::count] for i, noise in enumerate(noises)})
    message = "; ".join(dict.fromkeys(each.message for each in fits if each.message))
    return Fit(whole, values, cov, sum(each.loglik for each in fits), not message, message)


def fit_observations(
    series: Sequence[Observations],
    screening: Screening,
    free: Any = None,
    bounds: Bounds | None = None,
    fit_options: FitOptions | None = None,
) -> Fit:
    """The arguments are those of ``fit``. It does not warn."""
    model, fit_options = series[0].model, fit_options or FitOptions()
    if isinstance(model, ReadyMade) and free is None:
        return _fit_ready_made(series, screening, model, bounds, fit_options)
    noises = ("Q", "R") if series[0].R is None else ("Q",)
    return maximise(
        series, screening, lambda guesses: within(of_model(model, free, noises, guesses), bounds), fit_options
    )
