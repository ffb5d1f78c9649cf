"""Many series, as a caller gives them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.errors import DataError
from lagflow.tables.table import Table, require_time_order, series_rows

from .observations import Measurements, Observations, check_model, parse_observations


def _depth(given: Any) -> int:
    """The number of axes, judged by the first entries, so that lengths may differ."""
    if isinstance(given, list | tuple):
        return 1 + _depth(next((entry for entry in given if entry is not None), 0))
    if isinstance(given, Table):
        return 2
    return 1 if isinstance(given, range) else len(getattr(given, "shape", ()))


def length_of(given: Any) -> int:
    return len(given) if _depth(given) else 0


def is_many(model: StateModel, z: Any) -> bool:
    """Whether ``z`` is an array of shape (series, rows, m), a list of series, or a table with keys."""
    if isinstance(z, Table):
        return z.keys is not None
    check_model(model)
    is_open = isinstance(model, ReadyMade) and model.recipe.columns is None
    # A column for each row, of the shape (m, 1), is one series.
    column = (1 if is_open else model.m, 1)
    if not isinstance(z, list | tuple):
        return _depth(z) == 3 and (z.shape[1:] != column or not len(z))
    if (depth := _depth(z)) == 3:
        return any(entry is not None and (length_of(entry) != column[0] or np.shape(entry) != column) for entry in z)
    # Lists within a list spell a matrix, so flat series must be arrays.
    if depth != 2 or not (is_open or model.m == 1) or not all(hasattr(entry, "shape") for entry in z):
        return False
    # Arrays that could be the rows of one series are that: of any one length, if the model follows the data.
    lengths = set(map(length_of, z))
    return len(lengths) > 1 if is_open else lengths != {1}


def require_one_series(function: str, model: StateModel, z: Measurements) -> None:
    if is_many(model, z):
        raise DataError(f"{function} takes one series at a time, but z holds many; call it for each")


@dataclass(frozen=True, eq=False)
class SeriesSet:
    """The arguments of `smooth`, series by series."""

    z: Any
    """Each series or, with a table, the numbers of its rows."""
    shared: Mapping[str, Any]
    own: Mapping[str, Any] = field(default_factory=dict)
    table: Table | None = None
    keys: Sequence[Any] | None = None

    @classmethod
    def of(cls, model: StateModel, z: Any, u: Any = None, t: Any = None, dt: Any = None, R: Any = None) -> SeriesSet:
        """``u``, ``t`` and ``R`` are as for one series, and then shared, or have a leading series axis."""
        given = {"u": u, "t": t, "dt": dt, "R": R}
        if isinstance(z, Table):
            keys, rows = zip(*series_rows(z), strict=True)
            return cls(rows, given, table=z, keys=keys)
        z = z if isinstance(z, list | tuple | np.ndarray) else np.asarray(z)
        if not len(z):
            raise DataError("z holds no series")
        flat_u = _depth(u) == 2 and model.r == 1 and isinstance(u, np.ndarray | list | tuple) and length_of(u[0]) > 1
        nested_R = _depth(R) > 1 and isinstance(R, np.ndarray | list | tuple) and len(R) == len(z)
        is_own = {
            "u": _depth(u) == 3 or flat_u,
            "t": _depth(t) == 2,
            "R": nested_R and any(length_of(noise) == length_of(series) for noise, series in zip(R, z, strict=True)),
        }
        own = {name: given.pop(name) for name in is_own if is_own[name]}
        for name, each in own.items():
            if len(each) != len(z):
                raise DataError(f"{name} is given for {len(each)} series, but z has {len(z)}")
        return cls(z, given, own)

    def __len__(self) -> int:
        return len(self.z)

    def name(self, number: int) -> str:
        kind = self.table.header.key if self.table is not None else "series"
        return f"{kind} {number if self.keys is None else self.keys[number]!r}"

    def observations(self, model: StateModel, number: int) -> Observations:
        z = self.z[number]
        if self.table is not None:
            z = next(require_time_order([replace(self.table[z], keys=None)]))
        return parse_observations(model, z, **self.shared, **{name: each[number] for name, each in self.own.items()})
