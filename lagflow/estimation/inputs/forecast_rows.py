"""Continuing observations with rows that have no measurements, whose estimates are forecasts."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.arrays import many_steps
from lagflow.support.errors import DataError
from lagflow.support.messages import spelled
from lagflow.tables.table import Table, join_chunks
from lagflow.tables.time.forecast_times import RECENT_ROWS, future_rows, later_months

from .observations import HEAD_ROWS, Observations
from .time_stamps import as_stamps, intervals, typical_step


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
    data: Observations, count: int, future_u: Any = None, future_t: Any = None, step: float | None = None
) -> Observations:
    """With ``count`` more rows. ``step`` is for a table that does not show its own."""
    model, rows = data.model, len(data)
    for name, value in model.arguments().items():
        if np.ndim(value) == 3 and len(value) != rows + count:
            raise DataError(f"{name} varies in time, so it needs {rows} + {count} steps, but it has {len(value)}")
    if future_t is not None and not model.is_timed:
        raise DataError("future_t needs a ContinuousModel; a Model takes one step for each row")
    data.params()
    z, u = np.concatenate([data.z, np.full((count, model.m), np.nan)]), _controls(data, count, future_u)
    R = None if data.R is None else np.concatenate([data.R, np.repeat(data.R.mean(axis=0)[None], count, axis=0)])
    longer = replace(data, z=z, u=u, R=R, ahead=count)
    if data.table is not None and future_t is None and (data.table.time is not None or data.t is None):
        table = join_chunks([data.table, following_rows(data.table, table_step(data.table) or step, count)])
        return replace(longer, table=table, t=None if data.t is None else np.divide(table.time, table.header.unit))  # type: ignore[arg-type]
    if future_t is None:
        future = _usual_times(data, count)
        t = None if data.t is None else np.concatenate([as_stamps("t", data.t), future])
        return replace(longer, t=t, table=None, frame=data.frame and data.frame.followed_by(future))
    past = (
        np.arange(rows) * data.dt
        if data.dt is not None
        else as_stamps("t", data.stamps if data.stamps is not None else data.t)
    )
    t = _checked_times(past, as_stamps("future_t", future_t))
    if data.table is not None and data.table.header.unit != 1:
        t = np.cumsum(intervals(t)[0]) / data.table.header.unit
    return replace(longer, t=t, dt=None, frame=None, table=None)


def _usual_times(data: Observations, count: int) -> Any:
    """They go on by the calendar for monthly rows, and else at the median interval."""
    if (given := data.stamps if data.t is None else data.t) is None:
        return None
    past = as_stamps("t", given)
    gaps = np.diff(past)
    gaps = np.sort(gaps[gaps > np.zeros_like(gaps)])
    if not len(gaps):
        raise _no_step()
    step = gaps[(len(gaps) - 1) // 2]
    if past.dtype.kind == "M" and past.dtype not in ("M8[M]", "M8[Y]"):
        zone = (data.frame and data.frame.zone) or datetime.UTC
        recent = [
            each.replace(tzinfo=datetime.UTC).astimezone(zone) for each in past[-RECENT_ROWS:].astype("M8[us]").tolist()
        ]
        if months := later_months(recent, step / np.timedelta64(1, "s"), count):
            return np.array([each.astimezone(datetime.UTC).replace(tzinfo=None) for each in months], "M8[us]").astype(
                past.dtype
            )
    return past[-1] + step * np.arange(1, count + 1)


def _checked_times(past: Any, future: Any) -> Any:
    if future.dtype.kind not in ("iuf" if past.dtype.kind in "iuf" else past.dtype.kind):
        raise DataError(f"future_t must be times of the same kind as the data's, {past.dtype}, but is {future.dtype}")
    times = np.concatenate([past, future])
    if not ((future[1:] >= future[:-1]).all() and (future >= times[max(len(past) - 1, 0)]).all()):
        raise DataError("future_t must be in order, and not before the last row of the data")
    return times


def _controls(data: Observations, count: int, future_u: Any) -> Array | None:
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
