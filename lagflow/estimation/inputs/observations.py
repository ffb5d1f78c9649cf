"""The one record of observations, made from arrays, a data frame or a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from lagflow.blocks.covariance_checks import is_singular
from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.runtime.arrays import many_steps
from lagflow.support.arrays import as_floats
from lagflow.support.errors import DataError, ModelError
from lagflow.support.messages import warn
from lagflow.tables.table import Table, Times, line

from .data_frames import FrameColumns, FrameLabels
from .row_checks import check_control, check_finite, check_row_noise, row_controls, row_noises
from .table_columns import matched, table_signals, with_controls
from .time_stamps import Numbers, timing

if TYPE_CHECKING:
    from narwhals.typing import IntoFrame

Measurements: TypeAlias = "Numbers | Table | IntoFrame"
"""``z`` as a caller gives it."""
HEAD_ROWS = 20_000
"""Choices are made from so many rows at most, so that a long file gives the same ones whole as in chunks."""


@dataclass(frozen=True, eq=False)
class Observations:
    """One series, checked against a model."""

    model: StateModel
    """A ready-made one has been given the data's columns."""
    z: Array
    """(rows, m), with NaN for what is missing."""
    u: Array | None = None
    t: Times | None = None
    """The time stamps, if the model goes by them."""
    dt: float | None = None
    R: Array | None = None
    """A covariance for each row."""
    measurements: Sequence[str] | None = None
    frame: FrameLabels | None = None
    table: Table | None = None
    ahead: int = 0
    """How many rows at the end lie past the data, to be forecast."""

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, rows: slice) -> Observations:
        names = ("z", "u", "t", "R", "frame", "table")
        return replace(self, **{name: part[rows] for name in names if (part := getattr(self, name)) is not None})

    @property
    def stamps(self) -> Times | None:
        """The times that label the rows, even if the model takes no notice of them."""
        return self.frame.t if self.frame else self.t if self.table is None else self.table.t

    def place(self, row: int) -> str:
        return f"row {row}" if self.table is None else line(self.table, row)

    def params(self) -> dict[str, float | Array]:
        """Those that the times and the rows' own noise set in a structure."""
        if self.t is not None and np.ndim(self.t) == 1 and len(self.t) != len(self):
            raise DataError(f"t has {len(self.t)} rows, but z has {len(self)}")
        params = timing(self.model, self.t, self.dt)
        return params if self.R is None else params | {"R": self.R, "noise_free": is_singular(self.R)}

    def signals(self) -> dict[str, Array]:
        """A structure's inputs, each of the shape (rows, width, 1)."""
        if self.u is not None and len(self.u) != len(self):
            raise DataError(f"u has {len(self.u)} rows, but z has {len(self)}")
        given = {"z": self.z} if self.u is None else {"z": self.z, "u": self.u}
        return {name: np.ascontiguousarray(rows)[:, :, None] for name, rows in given.items()}


def check_model(model: object) -> None:
    if not isinstance(model, StateModel):
        raise ModelError(f"model must be a Model, but it is a {type(model).__name__}; load_model reads a file")


def parse_observations(
    model: StateModel,
    z: Measurements,
    u: Numbers | None = None,
    t: Numbers | None = None,
    dt: float | None = None,
    R: Numbers | None = None,
) -> Observations:
    """The arguments are those of `smooth`, for one series."""
    check_model(model)
    if isinstance(z, Table):
        model, table = matched(model, z if u is not None else with_controls(z, model.control_names))
        z, u, t, R = table_signals(model, table, u, t, dt, R)
        return replace(_checked(model, z, u, t, dt, R), measurements=table.header.measurements, table=table)
    if (columns := FrameColumns.of(z)) is not None:
        return _from_frame(model, columns, u, t, dt, R)
    if isinstance(t, str) or isinstance(u, str):
        raise DataError("t and u can name columns only if z is a data frame")
    if isinstance(model, ReadyMade) and model.recipe.columns is None:
        model = model.following(columns=_width(z))
    return _checked(model, z, u, t, dt, R)


def _checked(
    model: StateModel, given: object, u: Numbers | None, t: Numbers | None, dt: float | None, R: Numbers | None
) -> Observations:
    """From arrays, which is what a table or a frame has become by now."""
    if isinstance(model, ReadyMade) and t is None and dt is None:
        dt = 1.0
    z = many_steps("z", given, (model.m, 1))[:, :, 0]
    check_finite(z)
    check_control(model, u)
    controls = None if u is None else row_controls(model, u)
    noises = None
    if R is not None:
        check_row_noise(model)
        noises = as_floats("R", R, DataError)
        noises = row_noises(noises.ravel() if noises.shape[1:] == (1,) else noises, z)
    return Observations(model, z, controls, None if t is None else np.asanyarray(t), dt, noises, model.measurements)


def _from_frame(
    model: StateModel, columns: FrameColumns, u: Numbers | None, t: Numbers | None, dt: float | None, R: Numbers | None
) -> Observations:
    """The columns that ``t``, ``u`` and ``R`` name are taken first, so that the measurements are among the rest."""
    if t is None:
        t = columns.dates()
    elif isinstance(t, str):
        t = columns.times(t)
    u, R = columns.named(model.control_names or None if u is None else u), columns.named(R)
    if t is None and dt is None and isinstance(model, ReadyMade) and (dated := columns.unused_dates()):
        warn(f"the rows are taken to be 1 apart. If {dated[0]!r} holds their times, add t={dated[0]!r}")
    model, names, z = _frame_measurements(model, columns)
    # The times label the results even if the model does not go by them.
    frame = columns.labels(None if t is None else np.asarray(t))
    data = _checked(model, z, u, t if model.is_timed and dt is None else None, dt, R)
    return replace(data, measurements=names, frame=frame)


def _frame_measurements(model: StateModel, columns: FrameColumns) -> tuple[StateModel, tuple[str, ...], Array]:
    ready_made = model if isinstance(model, ReadyMade) and model.recipe.follows_data else None
    chosen = columns.choose(None if ready_made else model.measurements)
    z, names = columns.numbers(chosen), tuple(map(str, chosen))
    if len(names) != model.m and not (ready_made and ready_made.recipe.columns is None):
        raise DataError(
            f"the model has {model.m} measurement(s), but the data frame has {len(names)} column(s) of numbers: "
            f"{', '.join(names)}. Select the columns, or name a column of times with t"
        )
    return ready_made.following(columns=names) if ready_made else model, names, z


def _width(z: object) -> int:
    if not isinstance(z, list | tuple):
        shape = np.asarray(z).shape
        return int(shape[1]) if len(shape) > 1 else 1
    return next((len(row) for row in z if isinstance(row, list | tuple) or np.ndim(row)), 1)
