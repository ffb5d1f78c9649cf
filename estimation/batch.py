"""Smoothing a whole record at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..blocks.models import StateModel
from ..blocks.operations import Array
from ..support.errors import DataError, DiagramError
from .courses import run_forward, run_interval
from .jobs import Job, Structure, check_lag
from .measurements import rows_for, timing
from .results import Estimates


def structure_params(stationary: bool | None, params: Mapping[str, Any] | None) -> dict[str, Any]:
    given = dict(params or {})
    return given if stationary is None else {**given, "stationary": bool(stationary)}


def _prepare(job: Job, z: Any, u: Any, t: Any, dt: Any) -> tuple[Job, dict[str, Array]]:
    job = job.changed(params={**job.params, **timing(job.model, t, dt)})
    rows = rows_for(job, z, u)
    if t is not None and len(t) != len(rows["z"]):
        raise DataError(f"t has {len(t)} rows, but z has {len(rows['z'])}")
    return job, rows


def estimates(job: Job, found: Mapping[str, Array], lag: int | None) -> Estimates:
    loglik = float(found["loglik"].sum()) if "loglik" in found else np.nan
    states = job.model.states if found["x"].shape[1] == job.model.n and "M" not in job.source[0].params else None
    return Estimates(found["x"][:, :, 0], found.get("P"), loglik, lag, job.name, states)


def run(job: Job, rows: Mapping[str, Array]) -> tuple[Job, dict[str, Array]]:
    """The job as it was run, and its outputs. A lag far past the data is shortened, which changes no result."""
    count = len(rows["z"])
    if job.lag is not None and job.lag > max(count, 64):
        job = job.changed(lag=None if job.structure is None else count)
    return job, (run_interval if job.is_interval else run_forward)(job, rows)


def smooth(
    model: StateModel,
    z: Any,
    lag: int | None = None,
    *,
    u: Any = None,
    t: Any = None,
    dt: float | None = None,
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
    """
    job = Job(model, check_lag(lag), structure, backend, cov, structure_params(stationary, params))
    return estimates(*run(*_prepare(job, z, u, t, dt)), job.lag)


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
    job, rows = _prepare(Job(model, longest, structure, backend, cov, options={"every_lag": True}), z, u, t, dt)
    if not {"lags", "lag_covariances"} <= set(job.source[0].outputs):
        raise DiagramError(f"{job.name} does not give every lag; innovation_ladder does")
    found, count, n = run_forward(job, rows), len(rows["z"]), model.n

    def stage(i: int) -> dict[str, Array]:
        return found | {name: found[name][i : i + count, i * n : (i + 1) * n] for name in ("x", "P") if name in found}

    return [estimates(job, stage(i), i) for i in range(longest + 1)]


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
    job, rows = _prepare(Job(model, None, "fixed_point", backend, cov, {"at": check_point(at)}), z, u, t, dt)
    if at >= len(rows["z"]):
        raise DataError(f"at is {at}, but z has only {len(rows['z'])} rows")
    found = run_forward(job, rows)
    return estimates(job, found | {name: found[name][at:] for name in ("x", "P") if name in found}, None)
