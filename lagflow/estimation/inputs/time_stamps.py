"""Time stamps, and the intervals between them."""

import datetime
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import StateModel
from lagflow.support.arrays import as_floats, first_true
from lagflow.support.errors import DataError, ModelError
from lagflow.tables.table import Times

Numbers = ArrayLike | Sequence[object]
"""An array as a caller gives it. A list may hold dates, or None for what is missing."""


def as_date(stamp: object) -> np.datetime64 | np.timedelta64:
    """A date, time or duration from Python or pandas as NumPy's own, in UTC."""
    if hasattr(stamp, "to_numpy"):
        stamp = stamp.to_numpy()
    if isinstance(stamp, datetime.datetime) and stamp.tzinfo is not None:
        stamp = stamp.astimezone(datetime.UTC).replace(tzinfo=None)
    if not isinstance(stamp, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64 | None):
        raise DataError(f"t mixes dates with {stamp!r}")
    return np.timedelta64(stamp) if isinstance(stamp, datetime.timedelta | np.timedelta64) else np.datetime64(stamp)


def as_stamps(name: str, given: Numbers | None) -> Times:
    """A flat array of numbers, or of NumPy's own dates or durations."""
    stamps = np.asarray(given)
    if stamps.ndim != 1:
        raise DataError(f"{name} must be a flat list of time stamps, but its shape is {stamps.shape}")
    if stamps.dtype.kind == "O" and stamps.size and isinstance(stamps[0], datetime.date | datetime.timedelta):
        return np.array([as_date(stamp) for stamp in stamps])
    return stamps


def intervals(t: Numbers) -> tuple[Array, float]:
    """The time before each row (zero for the first), and the rounding of the stamps. Dates count in seconds."""
    stamps = as_stamps("t", t)
    if stamps.dtype in ("M8[M]", "M8[Y]"):
        stamps = stamps.astype("M8[D]")
    # Dates and whole numbers are subtracted first, which keeps every digit of a large stamp.
    if stamps.dtype.kind in "mM":
        gaps, rounding = np.diff(stamps, prepend=stamps[:1]) / np.timedelta64(1, "s"), 0.0
    elif stamps.dtype.kind in "iu":
        gaps, rounding = np.diff(stamps.astype(np.int64), prepend=stamps[:1].astype(np.int64)).astype(np.float64), 0.0
    else:
        stamps = as_floats("t", t, DataError)
        with np.errstate(invalid="ignore"):
            gaps, rounding = np.diff(stamps, prepend=stamps[:1]), 2 * float(np.spacing(np.abs(stamps).max(initial=0.0)))
    if (row := first_true(~np.isfinite(gaps))) is not None:
        raise DataError(f"t is {stamps[row]} at row {row}; every row needs a time stamp")
    if (row := first_true(gaps < 0)) is not None:
        raise DataError(
            f"t runs backwards at row {row}, from {stamps[row - 1]} to {stamps[row]}; sort the rows by time"
        )
    return gaps, rounding


def typical_step(t: Numbers) -> float | None:
    """The median of the intervals that are not zero, or the shorter of the middle two."""
    gaps = intervals(t)[0]
    return float(np.quantile(gaps[gaps > 0], 0.5, method="lower")) if gaps.any() else None


def timing(model: StateModel, t: Numbers | None, dt: float | None) -> dict[str, float | Array]:
    """The param ``dt`` of a continuous model: a number if the rows are evenly spaced, else one for each row.

    For a model that reads the time, the first row's interval runs from zero, so that the intervals add up to the time.
    """
    if not model.is_timed:
        if t is not None or dt is not None:
            raise ModelError(
                "t and dt need a ContinuousModel, or formulas that use time; this takes one step for each row"
            )
        return {}
    if (t is None) == (dt is None):
        raise DataError("a model that goes by time needs either the time stamps t or a fixed interval dt")
    if t is None:
        if not isinstance(dt, int | float | np.integer | np.floating) or not 0 < dt < np.inf:
            raise DataError(f"dt must be a positive number, but it is {dt!r}")
        return {"dt": float(dt)}
    gaps, rounding = intervals(t)
    if model.reads_time:
        if len(gaps) and as_stamps("t", t).dtype.kind not in "mM":
            gaps[0] = as_stamps("t", t)[0]
    elif len(gaps) > 2 and np.ptp(gaps[1:]) <= min(rounding, 1e-9 * gaps[1]):
        # A step such as 0.1 is given as just that, so that records of any length share a compiled program.
        step = float(gaps[1:].mean())
        short = float(f"{step:.10g}")
        return {"dt": short if abs(short - step) * (len(gaps) - 1) <= 2 * rounding else step}
    return {"dt": gaps.reshape(-1, 1, 1)}
