"""Continuing observations with rows that have no measurements, whose estimates are forecasts."""

import datetime
from dataclasses import replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.arrays import many_steps
from lagflow.support.errors import DataError
from lagflow.support.messages import spelled
from lagflow.tables.calendar.time_zones import known_zone
from lagflow.tables.table import Table, Times, join_chunks
from lagflow.tables.time.forecast_times import RECENT_ROWS, in_zone, lead_times
from lagflow.tables.time.future_rows import future_rows

from .data_frames import FrameLabels
from .observations import HEAD_ROWS, Observations
from .table_columns import model_times
from .time_stamps import Numbers, as_stamps, intervals, typical_step


def table_step(table: Table | None) -> float | None:
    """The usual time between rows, as `Table.time` counts it."""
    return None if table is None or table.time is None else typical_step(np.sort(table.time[:HEAD_ROWS]))


def following_rows(table: Table, step: float | None, count: int) -> Table:
    if step is None and table.time is not None:
        raise _no_step()
    return future_rows(table, step or 1.0, count)


def _no_step() -> DataError:
    return DataError(
        f"a forecast needs rows at two different times to know the step{spelled(', or else future_t', '')}"
    )


def extended(
    data: Observations,
    count: int,
    future_u: Numbers | None = None,
    future_t: Times | None = None,
    step: float | None = None,
) -> Observations:
    """With ``count`` more rows. ``step`` is for a table that does not show its own."""
    model, rows = data.model, len(data)
    for name, value in model.arguments().items():
        if np.ndim(value) == 3 and len(value) != rows + count:
            raise DataError(f"{name} varies in time, so it needs {rows} + {count} steps, but it has {len(value)}")
    if future_t is not None and not model.is_timed:
        raise DataError("future_t needs a ContinuousModel; a Model takes one step for each row")
    data.params()  # Bad times are refused before any are made from them.
    z, u = np.concatenate([data.z, np.full((count, model.m), np.nan)]), _controls(data, count, future_u)
    R = None if data.R is None else np.concatenate([data.R, np.repeat(data.R.mean(axis=0)[None], count, axis=0)])
    longer = replace(data, z=z, u=u, R=R, ahead=count)
    if future_t is not None:
        return replace(longer, t=_given_times(data, future_t), dt=None, frame=None, table=None)
    if data.table is not None and (data.table.time is not None or data.t is None):
        table = join_chunks([data.table, following_rows(data.table, table_step(data.table) or step, count)])
        return replace(longer, table=table, t=None if data.t is None else model_times(table))
    return _at_usual_times(longer)


def _at_usual_times(longer: Observations) -> Observations:
    """With times and labels for its rows ahead, which go on at the median interval or by the calendar."""
    frame, given = longer.frame, longer.stamps if longer.t is None else longer.t
    if given is None:
        return replace(longer, frame=frame and FrameLabels(frame.library, None))
    past = as_stamps("t", given)
    gaps = np.diff(past)
    gaps = np.sort(gaps[gaps > np.zeros_like(gaps)])
    if not len(gaps):
        raise _no_step()
    # Whole months and years, as NumPy counts them, follow the calendar by themselves.
    has_days = past.dtype.kind == "M" and past.dtype not in ("M8[M]", "M8[Y]")
    recent = in_zone(past[-RECENT_ROWS:], _zone(given, frame)) if has_days else ()
    future = past[-1] + lead_times(gaps[(len(gaps) - 1) // 2], longer.ahead, recent)
    future = future.astype(past.dtype) if has_days else future
    t = None if longer.t is None else np.concatenate([past, future])
    return replace(longer, t=t, table=None, frame=frame and frame.followed_by(future))


def _zone(given: Times, frame: FrameLabels | None) -> datetime.tzinfo:
    """That which the dates themselves carry, or else their frame."""
    own = given[-1].tzinfo if isinstance(given[-1], datetime.datetime) else None
    zone = own or (frame.zone if frame else None) or datetime.UTC
    # A zone from pytz keeps one offset through all arithmetic, so it is looked up again by its name.
    return zone if isinstance(zone, datetime.timezone) else known_zone(str(zone)) or zone


def _given_times(data: Observations, future: Times) -> Times:
    """Those of the data and the caller's ``future`` ones together, as the model counts them."""
    stamps = data.t if data.stamps is None else data.stamps
    past = np.arange(len(data)) * data.dt if data.dt is not None else as_stamps("t", stamps)
    if future.dtype.kind not in ("iuf" if past.dtype.kind in "iuf" else past.dtype.kind):
        raise DataError(f"future_t must be times of the same kind as the data's, {past.dtype}, but is {future.dtype}")
    times = np.concatenate([past, future])
    if not ((future[1:] >= future[:-1]).all() and (future >= times[max(len(past) - 1, 0)]).all()):
        raise DataError("future_t must be in order, and not before the last row of the data")
    if data.table is not None and data.table.header.unit != 1:
        return np.cumsum(intervals(times)[0]) / data.table.header.unit
    return times


def _controls(data: Observations, count: int, future_u: Numbers | None) -> Array | None:
    """A row's input acts on the way out of it, so that of the last forecast may be left out. The one before is held."""
    if data.u is None:
        if future_u is not None:
            raise DataError("future_u was given, but the model has no control matrix B")
        return None
    if len(data.u) != len(data):
        raise DataError(f"u has {len(data.u)} rows, but z has {len(data)}; later inputs go in future_u")
    future = many_steps("future_u", [] if future_u is None else future_u, (data.model.r, 1))[:, :, 0]
    if data.model.D is not None and len(future) != count:
        raise DataError(f"the model has a matrix D, so future_u must give the inputs of all {count} steps")
    if len(future) not in (count - 1, count) or not np.isfinite(future).all():
        raise DataError(f"the model has a control matrix B, so future_u must give a finite input for {count} steps")
    u = np.concatenate([data.u, future])
    return u if len(future) == count else np.concatenate([u, u[-1:] if len(u) else np.zeros((1, data.model.r))])
