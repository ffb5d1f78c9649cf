"""Many series, as a caller gives them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.errors import DataError
from lagflow.support.locks import cached_property
from lagflow.tables.table import Table, require_time_order, series_rows

from .observations import Measurements, Observations, check_model, parse_observations
from .time_stamps import Numbers

EachSeries = Sequence[Any] | NDArray[Any]
"""An entry for each series. It may be anything, since a bad one must not stop the others."""


def _depth(given: object) -> int:
    """The number of axes, judged by the first entries, so that lengths may differ."""
    if isinstance(given, list | tuple):
        return 1 + _depth(next((entry for entry in given if entry is not None), 0))
    if isinstance(given, Table):
        return 2
    return 1 if isinstance(given, range) else len(_shape(given))


def _shape(given: object) -> tuple[int, ...]:
    """That of an array or a frame of any library, without converting it."""
    return tuple(getattr(given, "shape", ()))


def _length(given: object) -> int:
    return len(given) if isinstance(given, Sized) and _depth(given) else 0


def is_many(model: StateModel, z: Measurements) -> bool:
    """Whether ``z`` is an array of shape (series, rows, m), a list of series, or a table with keys."""
    if isinstance(z, Table):
        return z.keys is not None
    check_model(model)
    is_open = isinstance(model, ReadyMade) and model.recipe.columns is None
    # A column for each row, of the shape (m, 1), is one series.
    column = (1 if is_open else model.m, 1)
    if not isinstance(z, list | tuple):
        return _depth(z) == 3 and (_shape(z)[1:] != column or not _length(z))
    if (depth := _depth(z)) == 3:
        return any(entry is not None and (_length(entry) != column[0] or np.shape(entry) != column) for entry in z)
    # Lists within a list spell a matrix, so flat series must be arrays.
    if depth != 2 or not (is_open or model.m == 1) or not all(hasattr(entry, "shape") for entry in z):
        return False
    # Arrays that could be the rows of one series are that: of any one length, if the model follows the data.
    lengths = set(map(_length, z))
    return len(lengths) > 1 if is_open else lengths != {1}


def require_one_series(function: str, model: StateModel, z: Measurements) -> None:
    if is_many(model, z):
        raise DataError(f"{function} takes one series at a time, but z holds many; call it for each")


class Shared(NamedTuple):
    """The arguments of `smooth` that hold for every series that has none of its own."""

    u: Numbers | None = None
    t: Numbers | None = None
    dt: float | None = None
    R: Numbers | None = None


@dataclass(frozen=True, eq=False)
class SeriesSet:
    """The arguments of `smooth`, series by series."""

    z: EachSeries
    """Each series or, with a table, the numbers of its rows."""
    shared: Shared
    own: Mapping[str, EachSeries] = field(default_factory=dict)
    table: Table | None = None
    keys: Sequence[str] | None = None

    @classmethod
    def of(
        cls,
        model: StateModel,
        z: Measurements,
        u: Numbers | None = None,
        t: Numbers | None = None,
        dt: float | None = None,
        R: Numbers | None = None,
    ) -> SeriesSet:
        """``u``, ``t`` and ``R`` are as for one series, and then shared, or have a leading series axis."""
        if isinstance(z, Table):
            keys, rows = zip(*series_rows(z), strict=True)
            return cls(rows, Shared(u, t, dt, R), table=z, keys=keys)
        if not len(each_z := _entries(z)):
            raise DataError("z holds no series")
        flat_u = _depth(u) == 2 and model.r == 1 and isinstance(u, np.ndarray | list | tuple) and _length(u[0]) > 1
        is_own = {"u": _depth(u) == 3 or flat_u, "t": _depth(t) == 2, "R": _is_noise_of_each(R, each_z)}
        own = {name: _entries(given) for name, given in (("u", u), ("t", t), ("R", R)) if is_own[name]}
        for name, each in own.items():
            if len(each) != len(each_z):
                raise DataError(f"{name} is given for {len(each)} series, but z has {len(each_z)}")
        return cls(each_z, Shared(u, t, dt, R), own)

    def __len__(self) -> int:
        return len(self.z)

    @cached_property
    def lengths(self) -> list[int]:
        return list(map(len if self.table is not None or isinstance(self.z, np.ndarray) else _length, self.z))

    def name(self, number: int) -> str:
        kind = self.table.header.key if self.table is not None else "series"
        return f"{kind} {number if self.keys is None else self.keys[number]!r}"

    def observations(self, model: StateModel, number: int) -> Observations:
        z = self.z[number]
        if self.table is not None:
            z = next(require_time_order([replace(self.table[z], keys=None)]))
        given = self.shared._replace(**{name: each[number] for name, each in self.own.items()})
        return parse_observations(model, z, *given)


def _entries(given: object) -> EachSeries:
    return given if isinstance(given, list | tuple | np.ndarray) else np.asarray(given)


def _is_noise_of_each(R: Numbers | None, z: EachSeries) -> bool:
    """A matrix for each row has two axes too, so the lengths must agree."""
    if _depth(R) < 2 or not isinstance(R, np.ndarray | list | tuple) or len(R) != len(z):
        return False
    return any(_length(noise) == _length(series) for noise, series in zip(R, z, strict=True))
