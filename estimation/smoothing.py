"""Smoothing a whole record at once."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..blocks.symbolic.operations import Array
from ..models.linear import StateModel
from ..support.errors import DataError, DiagramError
from .fitting.noise_levels import fitted
from .inputs.gating import PATIENCE, Angles, Screen, screen_for
from .inputs.observations import Record, take_in
from .inputs.times import rows_for
from .passes.checks import caution
from .passes.forward_pass import outruns, run_forward, run_interval
from .passes.jobs import Job, Structure, check_lag
from .passes.rts_fallback import refined
from .results import Estimates, Origin


def structure_params(stationary: bool | None, params: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(params, Mapping | None):
        raise DataError(f"params must map names to values, but it is {params!r}")
    given = dict(params or {})
    if "lag" in given:
        raise DataError("the lag also lines the results up with the rows, so give it as lag or --lag, not as a param")
    return given if stationary is None else {**given, "stationary": bool(stationary)}


def prepare(job: Job, record: Record) -> tuple[Job, dict[str, Array]]:
    """The job for a record, and its rows."""
    job = job.changed(model=record.model, params={**job.params, **record.params()})
    return job, rows_for(job, record.z, record.u)


def _state_names(job: Job, record: Record | None) -> tuple[str, ...] | None:
    """The model's, or those of a frame's columns if each measures its own state."""
    model = job.model
    direct = record and record.frame and np.array_equal(getattr(model, "H", ()), np.eye(model.n))
    return model.states or (tuple(record.measurements) if record and direct and record.measurements else None)


def estimates(
    job: Job, found: Mapping[str, Array], lag: int | None, record: Record | None = None, screen: Screen | None = None
) -> Estimates:
    loglik = float(found["loglik"].sum()) if "loglik" in found else np.nan
    mean, rejected = found["x"][:, :, 0], found["rejected"][:, :, 0] != 0 if "rejected" in found else None
    states = _state_names(job, record) if mean.shape[1] == job.model.n and "M" not in job.source[0].params else None
    origin = None
    if record is not None:
        filtered = partial(_filtered, record, job.backend, job.cov, screen or Screen())
        is_state = mean.shape[1] == job.model.n and "at" not in job.params
        origin = Origin(record.z, record.t, record.measurements, record.frame, filtered if is_state else None)
        origin = replace(origin, ranges=screen.ranges) if screen else origin
    if record is not None and record.frame is not None:
        mean = record.frame.like(mean, states or [f"x{i}" for i in range(mean.shape[1])])
        rejected = None if rejected is None else record.frame.like(rejected, record.measurements or ())
    return Estimates(mean, found.get("P"), loglik, lag, job.name, states, job.model, rejected, _origin=origin)


def smooth_record(job: Job, record: Record, screen: Screen, warn: bool = True) -> tuple[Estimates, dict[str, Array]]:
    """The estimates, and every output of the job."""
    extras = (*job.extras, *["rejected"] * screen.gated)
    prepared, rows = prepare(job.changed(options={**job.options, **screen.options}, extras=extras), record)
    if warn:
        caution(prepared, stacklevel=4)
    ran, found = run(prepared, rows)
    screen.wrap(found["x"][:, :, 0])
    return estimates(ran, found, job.lag, record, screen), found


def _filtered(record: Record, backend: str, cov: bool, screen: Screen) -> Estimates:
    return smooth_record(Job(record.model, 0, None, backend, cov), record, screen)[0]


def run(job: Job, rows: Mapping[str, Array]) -> tuple[Job, dict[str, Array]]:
    """The job as it was run, and its outputs. A lag far past the data is shortened, which changes no result."""
    count = len(rows["z"])
    if outruns(job.lag, count):
        job = job.changed(lag=None if job.structure is None else count)
    return refined(job, rows, run_interval(job, rows)) if job.is_interval else (job, run_forward(job, rows))


def smooth(
    model: StateModel,
    z: Any,
    lag: int | None = None,
    *,
    u: Any = None,
    t: Any = None,
    dt: float | None = None,
    R: Any = None,
    gate: float | None = None,
    patience: int = PATIENCE,
    angles: Angles | None = None,
    structure: Structure | None = None,
    backend: str = "compiled",
    cov: bool = True,
    stationary: bool | None = None,
    params: Mapping[str, Any] | None = None,
) -> Estimates:
    """Estimate each state x(j) from the measurements up to row ``j + lag``.

    ``z`` has a row for each step; NaN, ``None`` or a mask marks a missing entry. ``lag=0`` filters, and ``lag=None``
    uses all the rows. ``u`` is the control input. A ``ContinuousModel`` needs the time stamps ``t`` or the interval
    ``dt``. ``structure`` is a shipped name, a path or a ``Diagram``, by default the fastest stable one, and ``params``
    sets that diagram's own params. ``stationary=True`` uses converged gains throughout. ``cov=False`` skips the
    covariances. ``backend`` is ``"compiled"`` or ``"numpy"``.

    ``R`` gives each row its own noise: a variance, one for each measurement, or a matrix. ``gate`` treats a measurement
    as missing if it is that many standard deviations from its forecast, for at most ``patience`` rows running.
    ``angles`` is the period or the range of measurements that wrap, as in ``360`` or ``{"lon": (-180, 180)}``.

    ``z`` may be a pandas or Polars frame. Then ``t``, ``u`` and ``R`` may name its columns, an index of dates stands in
    for ``t``, and the results are frames. An array of shape (series, rows, m), or a list of series, is smoothed on all
    cores, and the results get a leading series axis.
    """
    job = Job(model, check_lag(lag), structure, backend, cov, structure_params(stationary, params))
    if isinstance(z, list | tuple) or len(getattr(z, "shape", ())) == 3:
        from .parallel.threads import is_many, smooth_many

        if is_many(model, z):
            caution(job if dt is None else job.changed(params={**job.params, "dt": dt}))
            return smooth_many(job, z, u=u, t=t, dt=dt, R=R, gate=gate, patience=patience, angles=angles)
    record = take_in(model, z, u, t, dt, R)
    screen = screen_for(record.model, gate, patience, angles, record.measurements)
    return smooth_record(job, fitted(record, screen, backend), screen)[0]


def all_lags(
    model: StateModel,
    z: Any,
    lag: int,
    *,
    u: Any = None,
    t: Any = None,
    dt: float | None = None,
    structure: Structure = "innovation_ladder",
    backend: str = "compiled",
    cov: bool = True,
) -> list[Estimates]:
    """What ``smooth`` gives for every lag from 0 to ``lag``, from one run of a ladder."""
    if (longest := check_lag(lag)) is None:
        raise DataError("all_lags needs a lag")
    job = Job(model, longest, structure, backend, cov, options={"every_lag": True})
    record = fitted(take_in(model, z, u, t, dt), backend=backend)
    job, rows = prepare(job, record)
    if not {"lags", "lag_covariances"} <= set(job.source[0].outputs):
        raise DiagramError(f"{job.name} does not give every lag; innovation_ladder does")
    found, count, n = run_forward(job, rows), len(rows["z"]), job.model.n

    def stage(i: int) -> dict[str, Array]:
        return found | {name: found[name][i : i + count, i * n : (i + 1) * n] for name in ("x", "P") if name in found}

    return [estimates(job, stage(i), i, record) for i in range(longest + 1)]


def check_point(at: Any) -> int:
    if not isinstance(at, int | np.integer) or isinstance(at, bool) or at < 0:
        raise DataError(f"at must be the number of a row, from 0, but it is {at!r}")
    return int(at)


def fixed_point(
    model: StateModel,
    z: Any,
    at: int,
    *,
    u: Any = None,
    t: Any = None,
    dt: float | None = None,
    backend: str = "compiled",
    cov: bool = True,
) -> Estimates:
    """The estimate of the one state x(at) as it improves: row i uses the measurements up to row ``at + i``."""
    job = Job(model, None, "fixed_point", backend, cov, {"at": check_point(at)})
    record = fitted(take_in(model, z, u, t, dt), backend=backend)
    job, rows = prepare(job, record)
    if at >= len(rows["z"]):
        raise DataError(f"at is {at}, but z has only {len(rows['z'])} rows")
    found = run_forward(job, rows)
    found |= {name: found[name][at:] for name in ("x", "P") if name in found}
    # The measurements are of other states than the one estimated, so a plot is given none.
    t, frame = None if record.t is None else record.t[at:], record.frame and record.frame.since(at)
    return estimates(job, found, None, replace(record, z=rows["z"][at:, :0, 0], t=t, frame=frame))
