"""Forecasts past the end of the data: the filter, run on over rows without measurements."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import StateModel
from lagflow.models.nonlinear import NonlinearModel
from lagflow.support import limits
from lagflow.support.arrays import as_count
from lagflow.support.errors import DataError
from lagflow.tables.table import Times

from .inputs.angle_ranges import Angles, wrap
from .inputs.forecast_rows import extended
from .inputs.many_series import require_one_series
from .inputs.observations import Measurements, parse_observations
from .inputs.options import PATIENCE, Options
from .inputs.table_columns import naming_rows
from .inputs.time_stamps import Numbers, as_stamps
from .outliers.reading_search import as_read
from .preparation import prepare
from .results.nonlinear_sensor import warn_if_input_matters
from .results.output_columns import deviations, direct_part
from .running import run


@dataclass(frozen=True, eq=False)
class Forecast:
    """The result of `forecast`: row i is for the step i + 1 after the last row of the data.

    Attributes
    ----------
    mean, cov : ndarray, shapes (steps, n) and (steps, n, n)
        Of the state.
    z_mean, z_cov : ndarray, shapes (steps, m) and (steps, m, m)
        Of the measurement, with the sensor's noise.
    t : ndarray, shape (steps,), or None
        The times of the rows, if the data have time stamps.
    model : Model, ContinuousModel or NonlinearModel
        The model that was used, with any noise levels that were fitted.

    Examples
    --------
    >>> ahead = lf.forecast(lf.Model(A=1, H=1, Q=3, R=1), [2.0], 1)
    >>> ahead.std.round(6).tolist(), ahead.z_cov.round(6).tolist()
    ([[2.0]], [[[5.0]]])
    """

    mean: Array
    cov: Array
    z_mean: Array
    z_cov: Array
    t: Times | None
    model: StateModel

    @property
    def std(self) -> Array:
        """The standard deviations of the state, of shape (steps, n)."""
        return np.asarray(deviations(self.cov))

    @property
    def z_std(self) -> Array:
        """The standard deviations of the measurement, of shape (steps, m)."""
        return np.asarray(deviations(self.z_cov))

    def __len__(self) -> int:
        return len(self.mean)

    def __repr__(self) -> str:
        return f"<Forecast: {len(self)} steps of {self.model.n} states and {self.model.m} measurements>"


def forecast(
    model: StateModel,
    z: Measurements,
    steps: int | None = None,
    *,
    u: Numbers | None = None,
    future_u: Numbers | None = None,
    t: Numbers | None = None,
    future_t: Numbers | None = None,
    dt: float | None = None,
    R: Numbers | None = None,
    gate: float | None = None,
    patience: int = PATIENCE,
    robust: bool | float = False,
    angles: Angles | None = None,
    backend: str = "compiled",
) -> Forecast:
    """The states and the measurements of the rows after `z`, with their covariances.

    Parameters
    ----------
    model, z, u, t, dt, gate, patience, robust, angles, backend
        As for `smooth`, for one series.
    steps : int, optional
        How many rows to forecast. They go on at the usual interval or, for monthly rows, by the calendar. A matrix that
        varies in time must cover them too.
    future_u : array_like, shape (steps, r), optional
        The control inputs after `u`.
    future_t : array_like, shape (steps,), optional
        For a `ContinuousModel`, the times to forecast at.
    R : array_like, optional
        As for `smooth`. The forecasts take its mean.

    Returns
    -------
    Forecast

    Examples
    --------
    >>> months = np.array(["2024-01-01", "2024-02-01", "2024-03-01"], "datetime64[D]")
    >>> ahead = lf.forecast(lf.models.level(measurement_std=1, process_std=0), [1, 2, 3], 2, t=months)
    >>> ahead.t.astype(str).tolist(), ahead.z_mean.round(6).tolist()
    (['2024-04-01', '2024-05-01'], [[2.0], [2.0]])
    """
    require_one_series("forecast", model, z)
    times = None if future_t is None else as_stamps("future_t", future_t)
    if times is not None:
        if steps not in (None, len(times)):
            raise DataError(f"steps is {steps}, but future_t has {len(times)} times")
        steps = len(times)
    steps = as_count("steps", steps, 1, limits.LAG)
    data = parse_observations(model, z, u, t, dt, R)
    options = Options(lag=0, gate=gate, patience=patience, angles=angles, backend=backend, robust=robust)
    job = prepare(data, options).changed(structure="forecaster")
    data, n = extended(data, steps, future_u, times), job.model.n
    with naming_rows(data[:-steps].table):
        ran, outputs = run(*(as_read(*job.on(data)) if job.is_robust else job.on(data)))
    x, P = outputs["x"][-steps:, :, 0], outputs["P"][-steps:]
    mean, z_mean = x[:, :n].copy(), x[:, n:].copy()
    if (
        isinstance(job.model, NonlinearModel)
        and data.u is not None
        and np.asarray(future_u).size != steps * job.model.r
    ):
        warn_if_input_matters(job.model, mean[-1], data.u)
    z_mean += direct_part(ran.feedthrough, data)[-steps:]
    wrap(mean, job.angles.states)
    wrap(z_mean, job.angles.measurements)
    times = data[-steps:].stamps if times is None else times
    return Forecast(mean, P[:, :n, :n].copy(), z_mean, P[:, n:, n:].copy(), times, job.model)
