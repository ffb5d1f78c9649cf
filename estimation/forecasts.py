"""Forecasts past the end of the data: the filter, run on over rows without measurements."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..blocks.symbolic.operations import Array
from ..models.continuous import ContinuousModel
from ..models.linear import Model, StateModel
from ..runtime.arrays import many_steps
from ..support import limits
from ..support.errors import DataError
from .fitting.noise_levels import fitted
from .inputs.gating import PATIENCE, Angles, screen_for
from .inputs.observations import Record, take_in
from .inputs.times import as_date, check_control, intervals
from .passes.forward_pass import run_forward
from .passes.jobs import Job
from .results import deviations
from .smoothing import prepare


@dataclass(frozen=True, eq=False)
class Forecast:
    """Row i is for the step i + 1 after the last row of the data."""

    mean: Array
    """Of the state, with the shape (steps, states)."""
    cov: Array
    z_mean: Array
    """Of the measurement, with the shape (steps, measurements)."""
    z_cov: Array
    """It includes the sensor's noise."""
    t: Any
    """The times of the rows, if the data have time stamps."""
    model: StateModel
    """The model that was used, with any noise levels that were fitted."""

    @property
    def std(self) -> Array:
        return np.asarray(deviations(self.cov))

    @property
    def z_std(self) -> Array:
        return np.asarray(deviations(self.z_cov))

    def __len__(self) -> int:
        return len(self.mean)

    def __repr__(self) -> str:
        return f"<Forecast: {len(self)} steps of {self.model.n} states and {self.model.m} measurements>"


def _stamps(name: str, given: Any) -> Any:
    stamps = np.asarray(given)
    if stamps.ndim != 1:
        raise DataError(f"{name} must be a flat list of time stamps, but its shape is {stamps.shape}")
    if stamps.dtype.kind == "O" and len(stamps) and not isinstance(stamps[0], int | float):
        return np.array([as_date(stamp) for stamp in stamps])
    return stamps


def _times(record: Record, steps: int, future_t: Any) -> Any:
    """Those of the data and then of the forecasts, which by default go on at the median interval."""
    if not isinstance(record.model, ContinuousModel) or (future_t is None and record.dt is not None):
        if future_t is not None:
            raise DataError("future_t needs a ContinuousModel; a Model takes one step for each row")
        return None
    record.params()
    past = np.arange(len(record.z)) * record.dt if record.dt is not None else _stamps("t", record.t)
    if future_t is None:
        gaps = np.sort(np.diff(past)[intervals(past)[0][1:] > 0])
        if not len(gaps):
            raise DataError("a forecast needs rows at two different times to know the step, or else future_t")
        return np.concatenate([past, past[-1] + gaps[(len(gaps) - 1) // 2] * np.arange(1, steps + 1)])
    future = _stamps("future_t", future_t)
    if future.dtype.kind not in ("iuf" if past.dtype.kind in "iuf" else past.dtype.kind):
        raise DataError(f"future_t must be times of the same kind as the data's, {past.dtype}, but is {future.dtype}")
    times = np.concatenate([past, future])
    if not ((future[1:] >= future[:-1]).all() and (future >= times[max(len(past) - 1, 0)]).all()):
        raise DataError("future_t must be in order, and not before the last row of the data")
    return times


def _controls(record: Record, steps: int, future_u: Any) -> Array | None:
    """A row's input acts on the way out of it, so that of the last forecast has no effect and may be left out."""
    model = record.model
    check_control(model, record.u)
    if not model.r:
        if future_u is not None:
            raise DataError("future_u was given, but the model has no control matrix B")
        return None
    past = many_steps("u", record.u, (model.r, 1))
    if len(past) != len(record.z):
        raise DataError(f"u has {len(past)} rows, but z has {len(record.z)}; later inputs go in future_u")
    future = many_steps("future_u", [] if future_u is None else future_u, (model.r, 1))
    if len(future) not in (steps - 1, steps) or not np.isfinite(future).all():
        raise DataError(f"the model has a control matrix B, so future_u must give a finite input for {steps} steps")
    return np.concatenate([past, future, np.zeros((steps - len(future), model.r, 1))])


def _extended(record: Record, steps: int, future_u: Any, future_t: Any) -> Record:
    model, count = record.model, len(record.z)
    for name, value in model.arguments().items():
        if np.ndim(value) == 3 and len(value) != count + steps:
            raise DataError(f"{name} varies in time, so it needs {count} + {steps} steps, but it has {len(value)}")
    R, t = record.R, _times(record, steps, future_t)
    if R is not None:
        R = np.concatenate([R, np.broadcast_to(R.mean(axis=0), (steps, model.m, model.m))])
    z = np.concatenate([record.z, np.full((steps, model.m), np.nan)])
    extended = replace(record, z=z, u=_controls(record, steps, future_u), R=R)
    if t is not None:
        return replace(extended, t=t, dt=None)
    return replace(extended, t=None) if record.frame else extended


def forecast(
    model: StateModel,
    z: Any,
    steps: int | None = None,
    *,
    u: Any = None,
    future_u: Any = None,
    t: Any = None,
    future_t: Any = None,
    dt: float | None = None,
    R: Any = None,
    gate: float | None = None,
    patience: int = PATIENCE,
    angles: Angles | None = None,
    backend: str = "compiled",
) -> Forecast:
    """The states and the measurements of the ``steps`` rows after ``z``, with their covariances.

    ``future_u`` continues the control input ``u``. A ``ContinuousModel`` goes on at the data's usual interval, or to
    the times ``future_t``. A matrix that varies in time must cover the forecasts too. If each row has its own ``R``,
    the forecasts take the mean. The other arguments are those of ``smooth``.
    """
    if future_t is not None:
        count = len(_stamps("future_t", future_t))
        if steps not in (None, count):
            raise DataError(f"steps is {steps}, but future_t has {count} times")
        steps = count
    if not isinstance(steps, int | np.integer) or isinstance(steps, bool) or not 1 <= steps <= limits.LAG:
        raise DataError(f"steps must be a whole number from 1 to {limits.LAG:,}, but it is {steps!r}")
    job = Job(model, 0, "forecaster", backend)
    record = take_in(model, z, u, t, dt, R)
    screen = screen_for(record.model, gate, patience, angles, record.measurements)
    record = _extended(fitted(record, screen), steps, future_u, future_t)
    found, n = run_forward(*prepare(job.changed(options=screen.options), record)), record.model.n
    x, P = found["x"][-steps:, :, 0], found["P"][-steps:]
    mean, z_mean = x[:, :n].copy(), x[:, n:].copy()
    screen.wrap(mean)
    if angles is not None:
        direct = Model(np.eye(record.model.m), np.eye(record.model.m), 1, 1)
        screen_for(direct, None, patience, angles, record.measurements).wrap(z_mean)
    times = None if record.t is None else record.t[-steps:]
    return Forecast(mean, P[:, :n, :n].copy(), z_mean, P[:, n:, n:].copy(), times, record.model)
