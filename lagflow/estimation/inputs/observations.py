"""The one record of observations, made from arrays, a data frame or a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lagflow.blocks.covariances import is_singular
from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.runtime.arrays import many_steps
from lagflow.support.arrays import first_true
from lagflow.support.errors import DataError, ModelError
from lagflow.support.messages import warn
from lagflow.tables.table import Table, line

from .data_frames import FrameColumns, FrameLabels
from .row_checks import check_control, check_finite, check_row_noise, row_noises
from .table_columns import matched, table_signals, with_controls
from .time_stamps import timing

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
    t: Any = None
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
    def stamps(self) -> Any:
        """The times that label the rows, even if the model takes no notice of them."""
        return self.frame.t if self.frame else self.t if self.table is None else self.table.t

    def place(self, row: int) -> str:
        return f"row {row}" if self.table is None else line(self.table, row)

    def params(self) -> dict[str, Any]:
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


def check_model(model: Any) -> None:
    if not isinstance(model, StateModel):
        raise ModelError(f"model must be a Model, but it is a {type(model).__name__}; load_model reads a file")


def parse_observations(
    model: StateModel, z: Any, u: Any = None, t: Any = None, dt: Any = None, R: Any = None
) -> Observations:
    """The arguments are those of `smooth`, for one series."""
    check_model(model)
    names, frame, table = model.measurements, None, None
    if isinstance(z, Table):
        model, table = matched(model, z if u is not None else with_controls(z, model.control_names))
        (z, u, t, R), names = table_signals(model, table, u, t, dt, R), table.header.measurements
    elif (columns := FrameColumns.of(z)) is not None:
        t = columns.times(t) if isinstance(t, str) else columns.dates() if t is None else t
        u, R = columns.named(model.control_names or None if u is None else u), columns.named(R)
        if t is None and dt is None and isinstance(model, ReadyMade) and (dated := columns.unused_dates()):
            warn(f"the rows are taken to be 1 apart. If {dated[0]!r} holds their times, add t={dated[0]!r}")
        model, names, z = _frame_measurements(model, columns)
        frame = columns.labels(None if t is None else np.asarray(t))
        t = t if model.is_timed and dt is None else None
    elif isinstance(t, str) or isinstance(u, str):
        raise DataError("t and u can name columns only if z is a data frame")
    elif isinstance(model, ReadyMade) and model.recipe.columns is None:
        model = model.following(columns=_width(z))
        names = model.measurements
    if isinstance(model, ReadyMade) and t is None and dt is None:
        dt = 1.0
    z = many_steps("z", z, (model.m, 1))[:, :, 0]
    check_finite(z)
    check_control(model, u)
    if u is not None and (where := first_true(~np.isfinite(u := many_steps("u", u, (model.r, 1))[:, :, 0]))):
        raise DataError(f"u is {u[where]} at row {where[0]}, column {where[1]}; it cannot be missing")
    if R is not None:
        check_row_noise(model)
        R = row_noises(np.ravel(R) if np.shape(R)[1:] == (1,) else R, z)
    t = t if isinstance(t, np.ndarray | list | tuple | None) else np.asarray(t)
    return Observations(model, z, u, t, dt, R, names, frame, table)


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


def _width(z: Any) -> int:
    if not isinstance(z, list | tuple):
        return int(np.shape(z)[1]) if np.ndim(z) > 1 else 1
    return next((len(row) for row in z if isinstance(row, list | tuple) or np.ndim(row)), 1)
