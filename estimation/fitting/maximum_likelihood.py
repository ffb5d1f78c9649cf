"""Estimating a model's parameters by maximum likelihood."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...blocks.symbolic.operations import Array
from ...models.linear import StateModel
from ...models.structural import ReadyMade
from ...support.errors import DataError, LagflowWarning, ModelError
from ..inputs.gating import PATIENCE, Angles, Screen, screen_for
from ..inputs.observations import Record, take_in
from .likelihood import Likelihood, unchecked
from .optimiser import Search
from .parameters import Bounds, Family, Guesses, Parameter, guess_noises, of_function, of_matrices, within

ITERATIONS = 500
SCREENINGS = 6
"""The most times that the gate and the fit take turns."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The most likely model, and how well the data determine it."""

    model: StateModel
    values: dict[str, float]
    cov: Array
    """Of the values, in their order: the inverse of the observed information."""
    loglik: float
    converged: bool
    message: str
    """Why it did not converge, or else empty."""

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
class Effort:
    backend: str = "compiled"
    iterations: int = ITERATIONS

    def __post_init__(self) -> None:
        if not isinstance(self.iterations, int | np.integer) or self.iterations < 1:
            raise DataError(f"iterations must be a whole number, 1 or more, but it is {self.iterations!r}")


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


def _maximise(record: Record, screen: Screen, family_for: Callable[[Guesses], Family], effort: Effort) -> Fit:
    """Rejecting a row always raises the likelihood, so the gate acts between searches and never within one."""
    likelihood = Likelihood(record, effort.backend)
    given = _without_copies(record.z, likelihood.intervals[likelihood.which])
    z = _unwrapped(given, screen.options.get("periods", np.zeros(record.model.m)))
    family = family_for(guess_noises(z, *likelihood.typical(record.model)))
    if not family.parameters:
        raise ModelError("there is nothing to fit: name parameters, or give the noise levels values other than zero")
    draft = family.draft or family.build
    for _ in range(SCREENINGS):
        likelihood.rows["z"] = np.ascontiguousarray(z[:, :, None])
        search = Search(family.parameters, lambda values: likelihood(draft(values)), effort.iterations)
        if search.best.freedom < len(family.parameters):
            which = f" of {', '.join(record.measurements)}" if record.measurements else ""
            raise DataError(
                f"too few measurements{which} to fit {len(family.parameters)} parameter(s): there are "
                f"{np.count_nonzero(~np.isnan(z))}, of which {search.best.freedom:.0f} are left once the state is known"
            )
        peak = search.run()
        model = family.build(peak.values.tolist())
        if not screen.options:
            break
        likelihood.rows["z"] = given[:, :, None]
        before, z = z, likelihood.run(model, screen.options, ("screened",))["screened"][:, :, 0]
        # What one model rejects stays out, or a wild value could get back in while the next one's gate is open.
        z[np.isnan(before)] = np.nan
        if np.allclose(before, z, rtol=1e-12, atol=0, equal_nan=True):
            break
    values = {parameter.name: float(value) for parameter, value in zip(family.parameters, peak.values, strict=True)}
    return Fit(model, values, peak.covariance, peak.loglik, peak.trouble is None, peak.trouble or "")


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
        return unchecked(model, Q=np.diag(driving.ravel()), R=np.diag(sensor))

    return Family(parameters, lambda values: model.following(**chosen(values)), draft)


def _column(record: Record, screen: Screen, model: ReadyMade, i: int) -> tuple[Record, Screen]:
    """The part of the problem that belongs to one column."""
    recipe, own, size = model.recipe, slice(i, i + 1), model.n // model.m
    known = {noise: recipe.levels(noise)[i] for noise in recipe.noises if noise not in recipe.unknown}
    states = slice(i * size, (i + 1) * size)
    part = recipe.changed(columns=recipe.names[own], **known).model()
    part = part.replace(x0=model.x0[states], P0=model.P0[states, states])
    u = None if record.u is None else np.reshape(record.u, (len(record.z), -1))[:, own]
    R = None if record.R is None else record.R[:, own, own]
    options = {name: value[own] if np.ndim(value) else value for name, value in screen.options.items()}
    return replace(record, model=part, z=record.z[:, own], u=u, R=R, measurements=part.measurements), Screen(options)


def _fit_ready_made(record: Record, screen: Screen, model: ReadyMade, bounds: Bounds | None, effort: Effort) -> Fit:
    noises = [n for n in model.recipe.unknown or model.recipe.noises if n != "measurement_std" or record.R is None]
    if record.R is not None and "measurement_std" in model.recipe.unknown and len(record.R):
        # The rows' own noise is used, but the model that is returned needs a level too.
        model = model.following(measurement_std=np.sqrt(np.median(record.R, axis=0).diagonal()))
        record = replace(record, model=model)
        if not noises:
            return Fit(model, {}, np.empty((0, 0)), Likelihood(record, effort.backend)(model).loglik, True, "")

    def solve(part: Record, its_screen: Screen) -> Fit:
        own = part.model
        assert isinstance(own, ReadyMade)
        return _maximise(part, its_screen, lambda guesses: within(_levels(own, noises, guesses), bounds), effort)

    apart = np.kron(np.eye(model.m), np.ones((model.n // model.m,) * 2)) == 0
    linked = model.P0[apart].any() or (record.R is not None and (record.R * (1 - np.eye(model.m))).any())
    if model.m == 1 or linked or bounds:
        return solve(record, screen)
    Likelihood(record, effort.backend)  # So that an error names its place among all the columns.
    fits = [solve(*_column(record, screen, model, i)) for i in range(model.m)]
    values = {name: value for each in fits for name, value in each.values.items()}
    cov, count = np.zeros((len(values),) * 2), len(noises)
    for i, each in enumerate(fits):
        cov[i * count : (i + 1) * count, i * count : (i + 1) * count] = each.cov
    whole = model.following(**{noise: list(values.values())[i::count] for i, noise in enumerate(noises)})
    message = "; ".join(dict.fromkeys(each.message for each in fits if each.message))
    return Fit(whole, values, cov, sum(each.loglik for each in fits), not message, message)


def fit_record(
    record: Record, screen: Screen, free: Any = None, bounds: Bounds | None = None, effort: Effort | None = None
) -> Fit:
    """``fit`` for a record that has been taken in. It does not warn."""
    model, effort = record.model, effort or Effort()
    if isinstance(model, ReadyMade) and free is None:
        return _fit_ready_made(record, screen, model, bounds, effort)
    noises = ("Q", "R") if record.R is None else ("Q",)
    return _maximise(record, screen, lambda guesses: within(of_matrices(model, free, noises, guesses), bounds), effort)


def fit(
    model: StateModel | Callable[..., StateModel],
    z: Any,
    free: str | Sequence[str] | None = None,
    *,
    start: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    u: Any = None,
    t: Any = None,
    dt: float | None = None,
    R: Any = None,
    gate: float | None = None,
    patience: int = PATIENCE,
    angles: Angles | None = None,
    iterations: int = ITERATIONS,
    backend: str = "compiled",
) -> Fit:
    """The parameters under which ``z`` is most likely, with their standard errors.

    By default they are the noise levels: those that a ready-made model leaves out, or else one for each independent
    part of ``Q`` and ``R``. ``free`` names others: ``"Q"`` scales a matrix, ``"diag(R)"`` frees its diagonal, and
    ``"A[0,1]"`` one entry. ``model`` may instead be a function that makes a model from keyword arguments, whose first
    values are ``start``. ``bounds`` maps names to ``(low, high)``, with None for no limit.

    A search that has not converged within ``iterations`` gives a warning, and its result says why. The other arguments
    are those of ``smooth``.
    """
    effort, family = Effort(backend, iterations), None
    if isinstance(model, StateModel):
        if start is not None:
            raise ModelError("start is for a function that makes a model; a model starts from its own values")
    elif not callable(model):
        raise ModelError(f"model must be a Model or a function that makes one, but it is a {type(model).__name__}")
    elif free is not None:
        raise ModelError("free names parts of a model; for a function, start names the arguments to fit")
    else:
        family = within(of_function(model, start), bounds)
        model = family.build([parameter.start for parameter in family.parameters])
    record = take_in(model, z, u, t, dt, R)
    screen = screen_for(record.model, gate, patience, angles, record.measurements)
    if family is None:
        found = fit_record(record, screen, free, bounds, effort)
    else:
        found = _maximise(record, screen, lambda _: family, effort)
    if not found.converged:
        warnings.warn(f"the fit did not converge: {found.message}", LagflowWarning, stacklevel=2)
    return found
