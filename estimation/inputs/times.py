"""Checking measurements, control inputs and time stamps against a model."""

import datetime
from typing import Any

import numpy as np

from ...blocks.covariances import check_covariance
from ...blocks.symbolic.operations import Array
from ...models.continuous import ContinuousModel
from ...models.linear import StateModel
from ...runtime.arrays import many_steps
from ...support.arrays import as_floats
from ...support.errors import DataError, ModelError
from ..passes.jobs import Job


def check_control(model: StateModel, u: Any) -> None:
    if u is None and model.r:
        raise DataError("the model has a control matrix B, so u must be given")
    if u is not None and not model.r:
        raise DataError("u was given, but the model has no control matrix B")


def rows_for(job: Job, z: Any, u: Any) -> dict[str, Array]:
    """The inputs of a job's engines, each with one entry for each row of ``z``."""
    model = job.model
    rows = {"z": many_steps("z", z, (model.m, 1))}
    if np.isinf(rows["z"]).any():
        row, column, _ = np.argwhere(np.isinf(rows["z"]))[0]
        raise DataError(f"z is infinite at row {row}, column {column}; a missing value is NaN or None")
    check_control(model, u)
    if u is not None:
        rows["u"] = many_steps("u", u, (model.r, 1))
        for row, column, _ in np.argwhere(~np.isfinite(rows["u"]))[:1]:
            raise DataError(f"u is {rows['u'][row, column, 0]} at row {row}, column {column}; it cannot be missing")
    rows |= {name: np.ascontiguousarray(data, np.float64) for name, data in job.varying.items()}
    for name, array in rows.items():
        if len(array) != len(rows["z"]):
            raise DataError(f"{'t' if name == 'dt' else name} has {len(array)} rows, but z has {len(rows['z'])}")
    return rows


def row_noises(R: Any, z: Array) -> Array:
    """A covariance for each row of ``z``, from a variance, a variance for each measurement, or a matrix for each row.

    The variance of a missing measurement may be missing too.
    """
    (count, m), given = z.shape[:2], as_floats("R", R, DataError)
    if given.shape not in ((count,), (count, m), (count, m, m)):
        raise DataError(
            f"R must give each row a variance, {m} variance(s) or a {m}x{m} matrix, "
            f"but its shape is {given.shape} for {count} row(s)"
        )
    absent, diagonal = np.isnan(z).reshape(count, m, 1), np.eye(m, dtype=bool)
    if given.ndim < 3:
        given = np.where(diagonal, given[:, None, None] if given.ndim == 1 else given[:, :, None], 0.0)
    unused = (absent | absent.mT) & ~np.isfinite(given)
    # A variance like the others keeps the scale of the problem as it is.
    usual = given[np.isfinite(given) & (given > 0) & diagonal][:1].sum() or 1.0
    given = np.where(unused, diagonal * usual, given)
    for row, _, _ in np.argwhere(~np.isfinite(given))[:1]:
        raise DataError(f"R is not finite{f' at row {row}' * (count > 1)}, where there is a measurement")
    return check_covariance("R", given, DataError)


def as_date(stamp: Any) -> Any:
    """A date, time or duration from Python or pandas as NumPy's own, in UTC."""
    if hasattr(stamp, "to_numpy"):
        return stamp.to_numpy()
    if isinstance(stamp, datetime.datetime) and stamp.tzinfo is not None:
        stamp = stamp.astimezone(datetime.UTC).replace(tzinfo=None)
    if not isinstance(stamp, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64 | None):
        raise DataError(f"t mixes dates with {stamp!r}")
    return np.timedelta64(stamp) if isinstance(stamp, datetime.timedelta | np.timedelta64) else np.datetime64(stamp)


def intervals(t: Any) -> tuple[Array, float]:
    """The time before each row (zero for the first), and the rounding of the stamps. Dates count in seconds."""
    stamps = np.asarray(t)
    if stamps.dtype.kind == "O" and stamps.size and isinstance(stamps.flat[0], datetime.date | datetime.timedelta):
        stamps = np.array([as_date(stamp) for stamp in stamps.flat]).reshape(stamps.shape)
    if stamps.dtype in ("M8[M]", "M8[Y]"):
        stamps = stamps.astype("M8[D]")
    if stamps.ndim != 1:
        raise DataError(f"t must be a flat list of time stamps, but its shape is {stamps.shape}")
    # Dates and whole numbers are subtracted first, which keeps every digit of a large stamp.
    if stamps.dtype.kind in "mM":
        gaps, rounding = np.diff(stamps, prepend=stamps[:1]) / np.timedelta64(1, "s"), 0.0
    elif stamps.dtype.kind in "iu":
        gaps, rounding = np.diff(stamps.astype(np.int64), prepend=stamps[:1].astype(np.int64)).astype(np.float64), 0.0
    else:
        stamps = as_floats("t", t, DataError)
        with np.errstate(invalid="ignore"):
            gaps, rounding = np.diff(stamps, prepend=stamps[:1]), 2 * float(np.spacing(np.abs(stamps).max(initial=0.0)))
    for (row,) in np.argwhere(~np.isfinite(gaps))[:1]:
        raise DataError(f"t is {stamps[row]} at row {row}; every row needs a time stamp")
    for (row,) in np.argwhere(gaps < 0)[:1]:
        raise DataError(
            f"t runs backwards at row {row}, from {stamps[row - 1]} to {stamps[row]}; sort the rows by time"
        )
    return gaps, rounding


def timing(model: StateModel, t: Any, dt: Any) -> dict[str, Any]:
    """The param ``dt`` of a continuous model: a number if the rows are evenly spaced, else one for each row."""
    if not isinstance(model, ContinuousModel):
        if t is not None or dt is not None:
            raise ModelError("t and dt need a ContinuousModel; a Model takes one step for each row")
        return {}
    if (t is None) == (dt is None):
        raise DataError("a ContinuousModel needs either the time stamps t or a fixed interval dt")
    if t is None:
        if not isinstance(dt, int | float | np.integer | np.floating) or not 0 < dt < np.inf:
            raise DataError(f"dt must be a positive number, but it is {dt!r}")
        return {"dt": float(dt)}
    gaps, rounding = intervals(t)
    if len(gaps) > 2 and np.ptp(gaps[1:]) <= min(rounding, 1e-9 * gaps[1]):
        # A step such as 0.1 is given as just that, so that records of any length share a compiled program.
        step = float(gaps[1:].mean())
        short = float(f"{step:.10g}")
        return {"dt": short if abs(short - step) * (len(gaps) - 1) <= 2 * rounding else step}
    return {"dt": gaps.reshape(-1, 1, 1)}
