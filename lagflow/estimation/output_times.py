"""Estimates at chosen times, which are rows without measurements among the others."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import StateModel, varying_matrices
from lagflow.support import limits
from lagflow.support.arrays import as_floats, first_true
from lagflow.support.errors import DataError
from lagflow.support.messages import spelled
from lagflow.tables.table import Table, Times, join_chunks
from lagflow.tables.time.future_rows import future_rows

from .inputs.observations import Observations
from .inputs.time_stamps import Numbers, as_stamps, intervals
from .outliers.search_job import MOTION, read_states
from .passes.jobs import Job
from .results.estimates import Estimates, assemble, estimate

Places = NDArray[np.intp]


def _stamps(data: Observations) -> Times:
    """The times of the rows, in the terms of the caller's own."""
    model, what = data.model, spelled("t_out", "--every")
    if not (model.R is not None if isinstance(model, ContinuousModel) else model.params().get("f_is_rate")):
        raise DataError(f"{what} needs a model that moves in continuous time, with a sampled sensor")
    if not len(data):
        raise DataError(f"{what} needs at least one row of data")
    if data.dt is not None:
        return np.arange(len(data)) * data.dt
    return as_stamps("t", data.t if data.stamps is None else data.stamps)


def _checked(t_out: Numbers | None, stamps: Times) -> Times:
    grid = as_stamps("t_out", t_out)
    kind = stamps.dtype.kind
    if kind not in "mM" and grid.dtype.kind not in "mMiu":
        grid = as_floats("t_out", grid, DataError)
    if not len(grid) or (grid.dtype.kind != kind if kind in "mM" else grid.dtype.kind in "mM"):
        raise DataError(f"t_out must hold times of the same kind as the data's, {stamps.dtype}, but is {grid!r:.60}")
    if (row := first_true(~np.isfinite(grid))) is not None:
        raise DataError(f"t_out is {grid[row]} at entry {row}")
    return grid


def _at_rows(model: StateModel, rows: Places) -> StateModel:
    varying = {name: each[rows] for name, each in varying_matrices(model).items()}
    return model.replace(**varying) if varying else model


def _held(stamps: Times, grid: Times) -> Places:
    """The row whose inputs and matrices hold at each time."""
    return np.asarray(np.maximum(np.searchsorted(stamps, grid, side="right") - 1, 0))


def _has_timeless_prior(model: StateModel) -> bool:
    """Whether it may be moved to an earlier time and mean the same."""
    is_settled = model.starts_stationary and not model.x0.any() and model.B is None
    return is_settled or bool(np.isinf(model.P0.diagonal()).all())


def _divided_motion(job: Job, is_asked: NDArray[np.bool_], lengths: Array) -> dict[str, Array]:
    """A robust run's jumps and manoeuvres, for the pieces into which the asked times cut each interval."""
    whole: Places = np.cumsum(~is_asked) - ~is_asked  # The row of the data that ends each piece's interval.
    weights, jumps = (np.asarray(job.params[name]) for name in MOTION)
    weights, jumps = np.concatenate([weights, np.ones_like(weights[:1])]), np.concatenate([jumps, 0 * jumps[:1]])
    # A step in what the sensors read may have come at any time in its interval. A kick came at the end.
    totals = np.bincount(whole, lengths)[whole]
    shares = np.divide(lengths, totals, out=1.0 - is_asked, where=totals > 0)
    shares = np.where(read_states(job.model), shares[:, None], ~is_asked[:, None])
    return dict(zip(MOTION, (weights[whole], jumps[whole] * shares[:, :, None]), strict=True))


def merged(measured: Estimates, t_out: Numbers | None) -> tuple[Estimates, Places]:
    """The estimates of the data's rows and those times together, and where the latter are among them.

    What the gate or a robust run made of the data stands, so the result does not depend on which times are asked for.
    """
    job, data = measured._settled("t_out", on_its_path=False)
    stamps, count = _stamps(data), len(data)
    grid = _checked(t_out, stamps)
    if grid.min() < stamps[0] and not _has_timeless_prior(job.model):
        raise DataError(f"t_out starts at {grid.min()}, but x0 and P0 describe the state at {stamps[0]}")
    order = np.argsort(times := np.concatenate([stamps, grid]), kind="stable")
    rows, is_asked, t = np.append(np.arange(count), _held(stamps, grid))[order], order >= count, times[order]
    if data.table is not None and data.dt is None and data.table.header.unit != 1:
        t = np.cumsum(intervals(t)[0]) / data.table.header.unit
    params = dict(job.params)
    if "jump_variances" in params:
        params |= _divided_motion(job, is_asked, intervals(t)[0])
    u, R = (None if each is None else each[rows] for each in (data.u, data.R))
    model, z = _at_rows(job.model, rows), np.where(is_asked[:, None], np.nan, data.z[rows])
    together = Observations(model, z, u, t, None, R, data.measurements)
    return estimate(job.changed(model=model, params=params), together), np.argsort(order)[count:]


def _every(data: Observations, step: float) -> tuple[Times, Table | None]:
    """The times from the first row's to the last, and their table if the data's has times."""
    stamps, table = _stamps(data), data.table if data.dt is None else None
    step *= 1 if table is None else table.header.unit
    if (count := intervals(stamps)[0].sum() / step * (1 + 1e-12)) > limits.LAG:
        raise DataError(f"--every would give {count:.3g} rows, but the limit is {limits.LAG:,}")
    if table is None or table.time is None:
        return stamps[0] + np.array([float(f"{k * step:.12g}") for k in range(int(count) + 1)]), None
    rows = join_chunks([table[:1], future_rows(table[:1], step, int(count))]) if int(count) else table[:1]
    return as_stamps("t", rows.t), rows


def _labelled(data: Observations, grid: Times, table: Table | None) -> Observations:
    """Rows without measurements at those times."""
    stamps = _stamps(data)
    rows, frame = _held(stamps, grid), data.frame if data.dt is None else None
    if data.table is not None:
        own, since = data.table[rows], grid - stamps[0]
        if table is None:
            time = since / np.timedelta64(1, "s") if since.dtype.kind == "m" else since
            time = time + (0.0 if data.table.time is None else data.table.time[0])
            header = own.header if data.dt is None else replace(own.header, time=own.header.time or "time", epoch=None)
            table = replace(own, time=time, time_text=grid.astype(str).astype(object), header=header)
        table = replace(table, fixes=own.fixes)
    if frame is not None:
        frame = frame.with_times(grid)
    u, z = None if data.u is None else data.u[rows], np.full((len(grid), data.model.m), np.nan)
    return Observations(_at_rows(data.model, rows), z, u, grid, None, None, data.measurements, frame, table)


def on_grid(measured: Estimates, t_out: Numbers | None, every: float | None) -> Estimates:
    """``measured`` holds the estimates of the data's own rows, which still answer for the model's fit."""
    origin = measured._source("t_out")
    job, data = origin.job, replace(origin.data, model=origin.job.model)
    grid, table = (_checked(t_out, _stamps(data)), None) if every is None else _every(data, every)
    (whole, places), rows = merged(measured, grid), _labelled(data, grid, table)
    outputs = {"x": whole.mean[places, :, None]} | ({} if whole.cov is None else {"P": np.asarray(whole.cov)[places]})
    est = assemble(job.changed(model=rows.model), rows, outputs, whole.structure)
    origin = replace(est._source("t_out"), measured=measured)
    return replace(
        est, loglik=measured.loglik, model=measured.model, rejected=measured.rejected, weights=measured.weights,
        _origin=origin,
    )  # fmt: skip
