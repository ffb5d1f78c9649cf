"""What a caller gives to ``smooth``, with frames taken apart and a ready-made model matched to the columns."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...blocks.covariances import is_singular
from ...models.continuous import ContinuousModel
from ...models.linear import Model, StateModel
from ...models.structural import ReadyMade
from ...runtime.arrays import many_steps
from ...support.errors import DataError, LagflowWarning
from .frames import Columns, Frame
from .times import row_noises, timing


@dataclass(frozen=True, eq=False)
class Record:
    model: StateModel
    z: Any
    u: Any = None
    t: Any = None
    dt: float | None = None
    R: Any = None
    """A covariance for each row."""
    measurements: Sequence[str] | None = None
    frame: Frame | None = None

    def params(self) -> dict[str, Any]:
        """Those that the times and the rows' own noise set in a structure."""
        if self.t is not None and np.ndim(self.t) == 1 and len(self.t) != len(self.z):
            raise DataError(f"t has {len(self.t)} rows, but z has {len(self.z)}")
        # A frame's times serve a discrete model as labels.
        t = None if self.frame and not isinstance(self.model, ContinuousModel) else self.t
        params = timing(self.model, None if self.frame and self.dt is not None else t, self.dt)
        return params if self.R is None else params | {"R": self.R, "noise_free": is_singular(self.R)}

    def head(self, count: int) -> Record:
        z, u, t, R = (None if rows is None else rows[:count] for rows in (self.z, self.u, self.t, self.R))
        return replace(self, z=z, u=u, t=t, R=R)


def take_in(model: StateModel, z: Any, u: Any = None, t: Any = None, dt: Any = None, R: Any = None) -> Record:
    names, frame = model.measurements, None
    open_names = isinstance(model, ReadyMade) and isinstance(model.recipe.columns, int | None)
    if (columns := Columns.of(z)) is not None:
        t = columns.times(t) if isinstance(t, str) else t
        u, R = columns.named(u), columns.named(R)
        if t is None and (dt is not None or not isinstance(model, ContinuousModel) or columns.dates() is not None):
            t = columns.dates()
        if t is None and dt is None and isinstance(model, ReadyMade) and (dated := columns.unused_dates()):
            message = f"the rows are taken to be 1 apart. If {dated[0]!r} holds their times, add t={dated[0]!r}"
            warnings.warn(message, LagflowWarning, stacklevel=3)
        chosen = columns.choose(None if open_names else names)
        z, names, frame = columns.numbers(chosen), tuple(map(str, chosen)), columns.frame
        if len(names) != model.m and not (isinstance(model, ReadyMade) and model.recipe.columns is None):
            raise DataError(
                f"the model has {model.m} measurement(s), but the data frame has {len(names)} column(s) of numbers: "
                f"{', '.join(names)}. Select the columns, or name a column of times with t"
            )
    elif isinstance(t, str) or isinstance(u, str):
        raise DataError("t and u can name columns only if z is a data frame")
    if isinstance(model, ReadyMade):
        if open_names and (frame or model.recipe.columns is None):
            model = model.following(columns=names if frame else _width(z))
            names = model.measurements
        dt = 1.0 if t is None and dt is None else dt
    z = many_steps("z", z, (model.m, 1))[:, :, 0]
    if R is not None:
        check_row_noise(model)
        R = row_noises(np.ravel(R) if np.shape(R)[1:] == (1,) else R, z)
    u, t = (given if isinstance(given, np.ndarray | list | tuple | None) else np.asarray(given) for given in (u, t))
    return Record(model, z, u, t, dt, R, names, frame)


def check_row_noise(model: StateModel) -> None:
    if getattr(model, "R", None) is None:
        raise DataError("R for each row needs a model with a sampled sensor")
    if isinstance(model, Model) and model.S is not None and model.S.any():
        raise DataError("with correlated noise S, give a time-varying R in the model, where the two are checked")


def _width(z: Any) -> int:
    if not isinstance(z, list | tuple):
        return int(np.shape(z)[1]) if np.ndim(z) > 1 else 1
    return next((len(row) for row in z if isinstance(row, list | tuple) or np.ndim(row)), 1)
