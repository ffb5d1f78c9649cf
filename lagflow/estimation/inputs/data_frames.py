"""Data frames in and out, through narwhals, which is imported only when something may be a frame."""

from __future__ import annotations

import contextlib
import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.errors import DataError, suggest
from lagflow.support.messages import warn
from lagflow.tables.calendar.time_zones import known_zone
from lagflow.tables.column_source import Column
from lagflow.tables.output.writer import check_distinct
from lagflow.tables.table import Times

from .time_stamps import Numbers

if TYPE_CHECKING:
    import narwhals as nw
    import pandas as pd
    from narwhals.typing import IntoDataFrame, IntoSeries

Frame: TypeAlias = Any
"""A data frame of whichever library the caller uses."""
_ISO_DATE = re.compile(r"\d{4}-(?:0\d|1[0-2])(?:-\d\d(?:[T ][\d:.]+ ?(?P<zone>Z|[+-][\d:]+)?)?)?")


@dataclass(frozen=True, eq=False)
class FrameLabels:
    """What results take over from the frame that held the measurements."""

    library: str
    index: pd.Index | None
    time: nw.Series[IntoSeries] | None = None
    """The frame's own column of times."""
    t: Times | None = None
    """The times in NumPy's form, in UTC."""

    def __getitem__(self, rows: slice) -> FrameLabels:
        index = None if self.index is None else self.index[rows]
        time = None if self.time is None else self.time[rows]
        return FrameLabels(self.library, index, time, None if self.t is None else self.t[rows])

    @property
    def index_holds_times(self) -> bool:
        return bool(_time_levels(self.index))

    @property
    def zone(self) -> datetime.tzinfo | None:
        """That of the times, if they have one."""
        import narwhals as nw

        if self.time is not None:
            kind = self.time.dtype
            return known_zone(kind.time_zone) if isinstance(kind, nw.Datetime) and kind.time_zone else None
        return next(filter(None, map(_index_zone, _time_levels(self.index))), None)

    def followed_by(self, future: Times) -> FrameLabels:
        """With labels for rows at the times ``future``. An index that does not hold the times starts afresh."""
        if self.t is None:
            return FrameLabels(self.library, None)
        t = np.concatenate([self.t, future])
        if self.time is not None:
            return FrameLabels(self.library, None, _longer_column(self.time, future), t)
        index = self.index
        if index is not None and index.nlevels == 1 and (self.index_holds_times or np.array_equal(index, self.t)):
            return FrameLabels(self.library, _longer_index(index, future), None, t)
        return FrameLabels(self.library, None, None, t)

    def with_times(self, times: Times) -> FrameLabels:
        """Labels of the same kind for rows at other times, which may lie between whole numbers."""
        import narwhals as nw

        own = self
        if self.time is not None and times.dtype.kind == "f":
            own = FrameLabels(self.library, self.index, self.time.cast(nw.Float64), self.t)
        return own.followed_by(times)[len(self.t) :] if self.t is not None else FrameLabels(self.library, None)

    def like(self, matrix: Column, names: Sequence[str]) -> Frame:
        return self.build(dict(zip(names, matrix.T, strict=True)))

    def build(self, columns: Mapping[str, Column | nw.Series[IntoSeries]]) -> Frame:
        import narwhals as nw

        try:
            native = nw.from_dict(columns, backend=self.library).to_native()  # type: ignore[arg-type]
        except ImportError:
            raise DataError(f"a data frame needs {self.library}: pip install {self.library}") from None
        if self.index is not None:
            native.index = self.index
        return native


def make_frame(columns: dict[str, Column], t: Times | None, frame: FrameLabels | None, library: str | None) -> Frame:
    """The columns after the times ``t``, which a frame of the measurements' own library labels as that did."""
    if library not in (None, "pandas", "polars"):
        raise DataError(f"library must be 'pandas' or 'polars', but it is {library!r}")
    own = frame if frame and library in (None, frame.library) else None
    times: dict[str, Column | nw.Series[IntoSeries]] = {}
    if frame and frame.time is not None:
        times[frame.time.name] = frame.time if own else np.asarray(t)
    elif t is not None and not (own and own.index_holds_times):
        times["time"] = np.asarray(t)
    check_distinct([*times, *columns])
    return (own or FrameLabels(library or "pandas", None)).build({**times, **columns})


def _longer_column(time: nw.Series[IntoSeries], future: Times) -> nw.Series[IntoSeries]:
    import narwhals as nw

    added = nw.new_series(time.name, future, backend=nw.get_native_namespace(time))
    if isinstance(time.dtype, nw.Datetime) and time.dtype.time_zone:
        added = added.dt.replace_time_zone("UTC").dt.convert_time_zone(time.dtype.time_zone)
    both: nw.DataFrame[IntoDataFrame] = nw.concat([time.to_frame(), added.cast(time.dtype).to_frame()])
    return nw.maybe_reset_index(both.get_column(time.name))


def _longer_index(index: pd.Index, future: Times) -> pd.Index:
    import pandas as pd

    past, added = next(iter(_time_levels(index)), index), pd.Index(future, name=index.name)
    if zone := _index_zone(past):
        added = added.tz_localize("UTC").tz_convert(zone)
    return past.append(added.to_period(past.freq) if isinstance(past, pd.PeriodIndex) else added)


def _time_levels(index: pd.Index | None) -> list[pd.Index]:
    """Those levels of a pandas index that hold dates, ISO dates as text, or durations, each as such an index."""
    if index is None:
        return []
    import pandas as pd

    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        typed = [times for level in levels if level.inferred_type != "string" for times in _time_levels(level)]
        spelled = [times for level in levels if not typed for times in _time_levels(level)]
        return typed or (spelled if len(spelled) == 1 else [])
    if index.dtype.kind in "Mm" or isinstance(index, pd.PeriodIndex):
        return [index]
    index = index.astype(object) if isinstance(index, pd.CategoricalIndex) else index
    if index.inferred_type in ("date", "datetime"):
        is_zoned = isinstance(index[0], datetime.datetime) and index[0].tzinfo is not None
        return [pd.to_datetime(index, utc=is_zoned)]
    if index.inferred_type == "string" and len(index) and (first := _ISO_DATE.fullmatch(str(index[0]))):
        with contextlib.suppress(ValueError):
            return [pd.to_datetime(index, format="ISO8601", utc=bool(first["zone"]))]
    return [pd.to_timedelta(index)] if index.inferred_type == "timedelta" else []


def _index_zone(index: pd.Index) -> datetime.tzinfo | None:
    import pandas as pd

    return index.tz if isinstance(index, pd.DatetimeIndex) else None


def _as_numpy(level: pd.Index) -> Times:
    """A period stands for its start, and dates are in UTC."""
    import pandas as pd

    times = next(iter(_time_levels(level)), level)
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    return np.asarray((times.tz_convert(None) if _index_zone(times) else times).to_numpy())


class FrameColumns:
    """The columns of a frame or a series, handed out by name."""

    def __init__(self, frame: nw.DataFrame[IntoDataFrame]) -> None:
        import narwhals as nw

        self._frame, self._index = frame, nw.maybe_get_index(frame)
        self._unused = list(frame.columns)
        self._time: nw.Series[IntoSeries] | None = None

    @classmethod
    def of(cls, given: object) -> FrameColumns | None:
        """None unless ``given`` is a data frame or a series."""
        if given is None or isinstance(given, np.ndarray | list | tuple | range | str | int | float):
            return None
        import narwhals as nw

        try:
            frame = nw.from_native(given, allow_series=True, pass_through=True)
        except nw.exceptions.DuplicateError:
            raise DataError("the data frame has two columns of the same name") from None
        if isinstance(frame, nw.Series):
            frame = frame.alias("z" if frame.name in (None, "") else frame.name).to_frame()
        if isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        return cls(frame) if isinstance(frame, nw.DataFrame) else None

    def labels(self, t: Times | None) -> FrameLabels:
        return FrameLabels(self._frame.implementation.value, self._index, self._time, t)

    def _take(self, name: str) -> nw.Series[IntoSeries]:
        if name not in self._frame.columns:
            raise DataError(f"the data frame has no column {name!r}.{suggest(name, map(str, self._frame.columns))}")
        self._unused = [other for other in self._unused if other != name]
        return self._frame.get_column(name)

    def numbers(self, names: Sequence[str]) -> Array:
        import narwhals as nw

        matrix = np.empty((len(self._frame), len(names)))
        for i, name in enumerate(names):
            column = self._take(name)
            if column.dtype.is_numeric() or column.dtype == nw.Boolean:
                matrix[:, i] = column.cast(nw.Float64).to_numpy()
            elif column.null_count() == len(column):
                matrix[:, i] = np.nan
            else:
                raise DataError(f"the column {name!r} must hold numbers, but it holds {column.dtype}")
        return matrix

    def named(self, given: Numbers | None) -> Numbers | None:
        """The columns that ``given`` names, or else ``given`` itself."""
        names = [given] if isinstance(given, str) else given
        if isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names):
            return self.numbers(names)
        return given

    def times(self, name: str) -> Times:
        import narwhals as nw

        if name not in self._frame.columns and self._index is not None and name in self._index.names:
            return _as_numpy(self._index.get_level_values(name))
        column = self._take(name)
        self._time = nw.maybe_reset_index(column)
        if isinstance(column.dtype, nw.Datetime) and column.dtype.time_zone:
            column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return column.to_numpy()

    def dates(self) -> Times | None:
        """The index, if it holds dates or durations."""
        levels = _time_levels(self._index)
        if len(levels) > 1:
            raise DataError("the index has several levels of times, so name the one to use with t")
        if not levels and self._index is not None and any(_ISO_DATE.fullmatch(str(each)) for each in self._index[:1]):
            warn("the index starts with a date, but not all its labels are dates like it, so it gives no times")
        return _as_numpy(levels[0]) if levels else None

    def unused_dates(self) -> list[str]:
        def is_dated(column: nw.Series[IntoSeries]) -> bool:
            return bool(column.dtype.is_temporal() or (len(column) and isinstance(column[0], datetime.date)))

        return [name for name in self._unused if is_dated(self._frame.get_column(name))]

    def choose(self, names: Sequence[str] | None) -> list[str]:
        """The columns of these names or, if the frame has none of them, all of its unused columns of numbers."""
        if names and any(name in self._unused for name in names):
            return list(names)
        columns = [self._frame.get_column(name) for name in self._unused]
        chosen = [column.name for column in columns if column.dtype.is_numeric()]
        if not chosen:
            raise DataError(f"the data frame has no column of numbers among {self._unused}")
        return chosen
