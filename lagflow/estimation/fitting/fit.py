"""Fitting a model to measurements."""

from collections.abc import Callable, Mapping, Sequence

from lagflow.estimation.inputs.angle_ranges import Angles
from lagflow.estimation.inputs.many_series import SeriesSet, is_many
from lagflow.estimation.inputs.observations import Measurements, Observations, parse_observations
from lagflow.estimation.inputs.options import PATIENCE, Options
from lagflow.estimation.inputs.time_stamps import Numbers
from lagflow.estimation.outliers.screening import screening_for
from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.errors import DataError, ModelError
from lagflow.support.messages import option, warn

from .maximum_likelihood import ITERATIONS, Fit, FitOptions, fit_observations, maximise
from .parameters import Bounds, function_family, with_bounds
from .ready_made_fit import fit_ready_made


def fit(
    model: StateModel | Callable[..., StateModel],
    z: Measurements,
    free: str | Sequence[str] | None = None,
    *,
    start: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    u: Numbers | None = None,
    t: Numbers | None = None,
    dt: float | None = None,
    R: Numbers | None = None,
    gate: float | None = None,
    patience: int = PATIENCE,
    robust: bool | float = False,
    angles: Angles | None = None,
    iterations: int = ITERATIONS,
    backend: str = "compiled",
) -> Fit:
    """Find the parameters under which `z` is most likely, with their standard errors.

    Parameters
    ----------
    model : model or callable
        The model to start from, or a function that makes one from the keyword arguments in `start`.
    z : array_like, shape (T, m), data frame or Table
        The measurements. Many series, given as to `smooth`, are independent runs of the one model that is fitted.
    free : str or list of str, optional
        What to fit: ``"Q"`` scales a matrix, ``"diag(R)"`` frees its diagonal, and ``"A[0,1]"`` one entry. By default
        it is the noise levels that a ready-made model leaves out, or one for each independent part of Q and R.
    start : dict, optional
        For a function, the first value of each argument to fit.
    bounds : dict, optional
        ``(low, high)`` by name, with None for no limit.
    u, t, dt, R, gate, patience, robust, angles, backend
        As for `smooth`.
    iterations : int
        The most steps of the search. One that has not converged gives a warning, and its result says why.

    Returns
    -------
    Fit

    Examples
    --------
    >>> constant = lf.Model(A=1, H=1, Q=0, R=1)
    >>> round(lf.fit(constant, [1.0, 3.0, 5.0, 7.0, 9.0], "R[0,0]").values["R[0,0]"], 1)
    10.0
    """
    options = Options(lag=0, gate=gate, patience=patience, angles=angles, backend=backend, robust=robust)
    fit_options, family = FitOptions(backend, iterations), None
    if isinstance(model, StateModel):
        if start is not None:
            raise ModelError("start is for a function that makes a model; a model starts from its own values")
    elif not callable(model):
        raise ModelError(f"model must be a Model or a function that makes one, but it is a {type(model).__name__}")
    elif free is not None:
        raise ModelError("free names parts of a model; for a function, start names the arguments to fit")
    else:
        family = with_bounds(function_family(model, start), bounds)
        model = family.build([parameter.start for parameter in family.parameters])
    series = _every_series(model, z, u, t, dt, R)
    screening, _ = screening_for(series[0], options)
    if isinstance(model, ReadyMade) and family is None and free is None and not bounds:
        result = fit_ready_made(series, screening, fit_options)
    elif isinstance(model, ReadyMade) and model.recipe.cutoff is not None:
        raise ModelError(f"{option('cutoff')} ties the noise levels together, so a fit can neither free nor bound them")
    elif family is None:
        result = fit_observations(series, screening, free, bounds, fit_options)
    else:
        result = maximise(series, screening, lambda _: family, fit_options)
    if not result.converged:
        warn(f"the fit did not converge: {result.message}")
    return result


def _every_series(
    model: StateModel, z: Measurements, u: Numbers | None, t: Numbers | None, dt: float | None, R: Numbers | None
) -> list[Observations]:
    if not is_many(model, z):
        return [parse_observations(model, z, u, t, dt, R)]
    many, series = SeriesSet.of(model, z, u, t, dt, R), list[Observations]()
    for number in range(len(many)):
        try:
            series.append(many.observations(series[0].model if series else model, number))
            series[-1].params()
        except DataError as error:
            raise DataError(f"{many.name(number)}: {error}") from None
    return [data for data in series if len(data)] or series
