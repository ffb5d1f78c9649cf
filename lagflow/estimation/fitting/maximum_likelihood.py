"""Estimating a model's parameters by maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.inputs.table_columns import naming_rows
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.running import run
from lagflow.models.linear import StateModel, replace_unchecked, varying_matrices
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.arrays import as_count
from lagflow.support.errors import DataError, ModelError

from .formula_parameters import model_family
from .objective import Objective
from .optimiser import Rise, Search
from .parameters import Bounds, Family, Guesses, Parameter, guess_noises, with_bounds
from .robust_fit import START_ROWS, STARTS, TURNS, read_series
from .standard_errors import Peak, find_peak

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
        The log-likelihood at those values, without what a gate rejects or a robust run leaves out.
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
    _notes: tuple[str, ...] = field(default=(), kw_only=True)
    _is_likeliest: bool = field(default=True, kw_only=True)

    @property
    def std_errors(self) -> dict[str, float]:
        """NaN for a value at its bound, such as a variance of zero, and ``inf`` for one that the data leave open."""
        return dict(zip(self.values, np.sqrt(self.cov.diagonal()).tolist(), strict=True))

    def __repr__(self) -> str:
        width = max(map(len, ["parameter", *self.values]))
        lines = [f"{'parameter':<{width}}  {'value':>12}  standard error"]
        for name, error in self.std_errors.items():
            unknown = "at its bound" if self.converged and self._is_likeliest else "unknown"
            shown = unknown if math.isnan(error) else "not determined" if math.isinf(error) else f"{error:.3g}"
            lines.append(f"{name:<{width}}  {self.values[name]:>12.6g}  {shown:>14}")
        verdict = "converged" if self.converged else f"NOT CONVERGED: {self.message}"
        verdict = verdict if self._is_likeliest else "not its maximum: the levels come from the spectrum"
        return "\n".join([*lines, f"log-likelihood {self.loglik:.4f}, {verdict}", *self._notes])


@dataclass(frozen=True)
class FitOptions:
    backend: str = "compiled"
    iterations: int = ITERATIONS

    def __post_init__(self) -> None:
        as_count("iterations", self.iterations, 1)


def without_copies(z: Array, intervals: Array) -> Array:
    """If rows of one time never differ they are copies, which would pass for proof of a sensor without noise."""
    z, moments = z.copy(), np.cumsum(np.broadcast_to(intervals > 0, len(z)))
    for column in z.T:
        rows = np.flatnonzero(~np.isnan(column))
        again = np.diff(moments[rows]) == 0
        if not np.diff(column[rows])[again].any():
            column[rows[1:][again]] = np.nan
    return z


def unwrapped(z: Array, periods: Array) -> Array:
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
    """Rejecting a row always raises the likelihood, so a gate or a robust reading acts only between searches."""
    problem = _Problem(series, screening, family_for, fit_options)
    peak, model = problem.robust_peak() if "robust" in screening else problem.screened_peak()
    names = [parameter.name for parameter in problem.family.parameters]
    values, trouble = dict(zip(names, peak.values.tolist(), strict=True)), peak.trouble or ""
    return Fit(model, values, peak.covariance, problem.objective.loglik(model), not trouble, trouble)


class _Problem:
    """A family of models, and the series to fit it to. ``used`` has the measurements that count, of those ``given``."""

    def __init__(
        self,
        series: Sequence[Observations],
        screening: Screening,
        family_for: Callable[[Guesses], Family],
        fit_options: FitOptions,
    ) -> None:
        self.series, self.screening, self.options = series, screening, fit_options
        self.objective = Objective(series, fit_options.backend)
        self.given = [without_copies(part.data.z, part.intervals[part.which]) for part in self.objective.parts]
        periods = screening.get("periods", np.zeros(series[0].model.m))
        self.used = [unwrapped(z, periods) for z in self.given]
        self.family_for, self.family = family_for, family_for(self._guesses())
        if not self.family.parameters:
            raise ModelError(
                "there is nothing to fit: name parameters, or give the noise levels values other than zero"
            )

    def _guesses(self) -> Guesses:
        longest = max(self.objective.parts, key=lambda part: part.count)
        guesses = guess_noises(np.vstack(self.used), *longest.typical(self.series[0].model))
        if "robust" in self.screening:  # A huge wild value says nothing of how finely the others are rounded.
            return guesses._replace(rounding=np.minimum(guesses.rounding, 2.0**-52 * guesses.R))
        return guesses

    def screened_peak(self) -> tuple[Peak, StateModel]:
        """Search and screen in turn, until the gate and the unwrapping of angles leave the measurements as they are."""
        for _ in range(SCREENINGS):
            peak, model = self._search()
            if not self.screening:
                break
            before = np.vstack(self.used)
            self.used = [
                gated(data, z, kept, model, self.screening, self.options.backend)
                for data, z, kept in zip(self.series, self.given, self.used, strict=True)
            ]
            if np.allclose(before, np.vstack(self.used), rtol=1e-12, atol=0, equal_nan=True):
                break
        return peak, model

    def _robust_start(self) -> list[float]:
        """The values, among a few sizes of the noises, under which the longest series has the likeliest reading."""
        guesses, longest = self._guesses(), int(np.argmax([len(z) for z in self.given]))
        data = replace(self.objective.parts[longest].data, z=self.given[longest])
        data = data if varying_matrices(data.model) else data[:START_ROWS]
        families = (self.family_for(guesses._replace(Q=guesses.Q * size, R=guesses.R * size)) for size in STARTS)
        starts = dict.fromkeys(tuple(each.guess or each.start for each in family.parameters) for family in families)

        def loglik(values: tuple[float, ...]) -> float:
            return read_series(data, self.family.build(list(values)), self.screening, self.options.backend).loglik

        return list(max(starts, key=loglik))

    def robust_peak(self) -> tuple[Peak, StateModel]:
        """Read the series and maximise in turn, until the values stay as they are."""
        values = np.array(self._robust_start())
        model = self.family.build(values.tolist())
        for turn in range(TURNS):
            for i, part in enumerate(self.objective.parts):
                read = read_series(replace(part.data, z=self.given[i]), model, self.screening, self.options.backend)
                self.used[i], part.weights = read.z, read.motion if turn else read.without_manoeuvres()
            peak, model = self._search()
            change, values = np.abs(peak.values - values), peak.values
            # A tenth of a standard error is far less than the data can tell.
            if turn and (change <= np.fmax(0.1 * np.sqrt(peak.covariance.diagonal()), 1e-3 * np.abs(values))).all():
                return peak, model
        unsettled = f"the wild values and the fitted ones still change each other after {TURNS} turns"
        return replace(peak, trouble=peak.trouble or unsettled), model

    def _search(self) -> tuple[Peak, StateModel]:
        """The maximum of the likelihood of the measurements that are used."""
        objective, family, first = self.objective, self.family, self.series[0]
        draft = family.draft or family.build
        for part, z in zip(objective.parts, self.used, strict=True):
            part.rows["z"] = np.ascontiguousarray(z[:, :, None])

        def tangent(values: list[float]) -> Rise | None:
            rise = objective.tangent(draft(values))
            return rise and (lambda near: rise(draft(near)))

        with naming_rows(first.table if len(self.series) == 1 else None):
            search = Search(
                family.parameters, lambda values: objective(draft(values)), self.options.iterations, tangent
            )
        if search.best.dof < len(family.parameters):
            which = f" of {', '.join(first.measurements)}" if first.measurements else ""
            count = sum(np.count_nonzero(~np.isnan(z)) for z in self.used)
            raise DataError(
                f"too few measurements{which} to fit {len(family.parameters)} parameter(s): there are "
                f"{count}, of which {search.best.dof:.0f} are left once the state is known"
            )
        peak = find_peak(search)
        return peak, family.build(peak.values.tolist())


def gated(data: Observations, z: Array, kept: Array, model: StateModel, screening: Screening, backend: str) -> Array:
    """What one model rejects stays out, or a wild value could get back in while the next one's gate is open."""
    job = Job(model, 0, None, backend, False, screening=screening, extras=("screened",))
    screened = run(*job.on(replace(data, z=z)))[1]["screened"][:, :, 0]
    return np.where(np.isnan(kept), np.nan, screened)


def _level_family(model: ReadyMade, noises: Sequence[str], guesses: Guesses) -> Family:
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

    def chosen(values: Sequence[float]) -> dict[str, Sequence[float]]:
        return {noise: values[i::count] for i, noise in enumerate(noises)}

    def draft(values: Sequence[float]) -> StateModel:
        sensor, process, seasonal = (np.square(level) for level in (known | chosen(values)).values())
        driving = np.column_stack([process, *[seasonal] * (Q.shape[1] - 1)])
        return replace_unchecked(model, Q=np.diag(driving.ravel()), R=np.diag(sensor))

    return Family(parameters, lambda values: model.following(**chosen(values)), draft)


def one_column(
    series: Sequence[Observations], screening: Screening, model: ReadyMade, i: int
) -> tuple[list[Observations], Screening]:
    """The part of the problem that belongs to one column."""
    recipe, own, size = model.recipe, slice(i, i + 1), model.n // model.m
    known = {noise: recipe.levels(noise)[i] for noise in recipe.noises if noise not in recipe.unknown}
    states = slice(i * size, (i + 1) * size)
    cutoff = None if recipe.cutoff is None else recipe.cutoffs()[i]
    part = replace(recipe, columns=recipe.names[own], cutoff=cutoff, findings=(), **known).model()
    part = part.replace(x0=model.x0[states], P0=model.P0[states, states])

    def narrowed(data: Observations) -> Observations:
        u = None if data.u is None else data.u[:, own]
        R = None if data.R is None else data.R[:, own, own]
        return replace(data, model=part, z=data.z[:, own], u=u, R=R, measurements=part.measurements)

    options = {name: value[own] if np.ndim(value) else value for name, value in screening.items()}
    return [narrowed(data) for data in series], options


def with_row_noise(model: ReadyMade, series: Sequence[Observations]) -> ReadyMade:
    """Rows use their own noise if they have any, but a model or its cutoff needs a level too, and gets their median."""
    noises = [data.R for data in series if data.R is not None and len(data)]
    if not noises or not ("measurement_std" in model.recipe.unknown or model.recipe.awaits_step):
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
    model = with_row_noise(model, series).following(findings=())
    series = [replace(data, model=model) for data in series]
    if not noises:
        return Fit(model, {}, np.empty((0, 0)), Objective(series, fit_options.backend).loglik(model), True, "")

    def solve(parts: Sequence[Observations], its_screening: Screening) -> Fit:
        own = parts[0].model
        assert isinstance(own, ReadyMade)
        return maximise(
            parts, its_screening, lambda guesses: with_bounds(_level_family(own, noises, guesses), bounds), fit_options
        )

    if model.m == 1 or bounds or _are_columns_linked(model, series):
        return solve(series, screening)
    # The likelihood is then a product over the columns, and several small searches are quicker than one large one.
    Objective(series, fit_options.backend)  # So that an error names its place among all the columns.
    fits = [solve(*one_column(series, screening, model, i)) for i in range(model.m)]
    return _joined_fits(model, noises, fits)


def _are_columns_linked(model: ReadyMade, series: Sequence[Observations]) -> bool:
    """Whether the prior, or the rows' own noise, correlates one column with another."""
    across_columns = np.kron(np.eye(model.m), np.ones((model.n // model.m,) * 2)) == 0
    off_diagonal = 1 - np.eye(model.m)
    return bool(model.P0[across_columns].any()) or any(
        (data.R * off_diagonal).any() for data in series if data.R is not None
    )


def _joined_fits(model: ReadyMade, noises: Sequence[str], fits: Sequence[Fit]) -> Fit:
    """The fit of all columns from that of each. They are independent, so the covariance is block diagonal."""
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
    free: str | Sequence[str] | None = None,
    bounds: Bounds | None = None,
    fit_options: FitOptions | None = None,
) -> Fit:
    """The arguments are those of ``fit``. It does not warn."""
    model, fit_options = series[0].model, fit_options or FitOptions()
    if isinstance(model, ReadyMade) and free is None:
        return _fit_ready_made(series, screening, model, bounds, fit_options)
    noises = ("Q", "R") if series[0].R is None else ("Q",)
    return maximise(
        series, screening, lambda guesses: with_bounds(model_family(model, free, noises, guesses), bounds), fit_options
    )
