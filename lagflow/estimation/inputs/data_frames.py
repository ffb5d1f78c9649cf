"""Data frames in and out, through narwhals, which is imported only when something may be a frame."""

from __future__ import annotations

import datetime
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.errors import DataError, suggest
from lagflow.tables.output.writer import check_distinct


@dataclass(frozen=True, eq=False)
class FrameLabels:
    """What results take over from the frame that held the measurements."""

    library: str
    index: Any
    time: Any = None
    """The frame's own column of times."""
    t: Any = None
    """The times in NumPy's form, in UTC."""

    def __getitem__(self, rows: slice) -> FrameLabels:
        return FrameLabels(
            self.library, *(None if each is None else each[rows] for each in (self.index, self.time, self.t))
        )

    @property
    def index_holds_times(self) -> bool:
        levels = range(0 if self.index is None else self.index.nlevels)
        return any(_index_times(self.index.get_level_values(i)) is not None for i in levels)

    @property
    def zone(self) -> Any:
        """That of the times, or None."""
        name = getattr(getattr(self.time, "dtype", None), "time_zone", None)
        return zoneinfo.ZoneInfo(name) if name in zoneinfo.available_timezones() else getattr(self.index, "tz", None)

    def followed_by(self, future: Any) -> FrameLabels:
        """With labels for rows at the times ``future``. An index that does not hold the times starts afresh."""
        import narwhals as nw

        if self.t is None:
            return FrameLabels(self.library, None)
        t, index, time = np.concatenate([self.t, future]), None, self.time
        if time is not None:
            added = nw.new_series(time.name, future, backend=self.library)  # type: ignore[arg-type]
            if zone := getattr(time.dtype, "time_zone", None):
                added = added.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
            time = nw.maybe_reset_index(nw.concat([time.to_frame(), added.cast(time.dtype).to_frame()])[time.name])
        elif (
            self.index is not None
            and self.index.nlevels == 1
            and (self.index_holds_times or np.array_equal(self.index, self.t))
        ):
            import pandas as pd

            added = pd.Index(future, name=self.index.name)
            if self.zone:
                added = added.tz_localize("UTC").tz_convert(self.zone)
            past = _index_times(self.index) if self.index_holds_times else self.index
            index = past.append(added.to_period(past.freq) if isinstance(past, pd.PeriodIndex) else added)
        return FrameLabels(self.library, index, time, t)

    def with_times(self, times: Any) -> FrameLabels:
        """Labels of the same kind for rows at other times, which may lie between whole numbers."""
        import narwhals as nw

        is_finer = self.time is not None and times.dtype.kind == "f"
        own = FrameLabels(self.library, self.index, self.time.cast(nw.Float64), self.t) if is_finer else self
        return own.followed_by(times)[len(self.t) :] if self.t is not None else FrameLabels(self.library, None)

    def like(self, matrix: Any, names: Sequence[str]) -> Any:
        return self.build(dict(zip(names, matrix.T, strict=True)))

    def build(self, columns: dict[Any, Any]) -> Any:
        import narwhals as nw

        try:
            native = nw.from_dict(columns, backend=self.library).to_native()  # type: ignore[arg-type]
        except ImportError:
            raise DataError(f"a data frame needs {self.library}: pip install {self.library}") from None
        if self.index is not None:
            native.index = self.index
        return native


def make_frame(columns: dict[str, Any], t: Any, frame: FrameLabels | None, library: str | None) -> Any:
    """The columns after the times ``t``, which a frame of the measurements' own library labels as that did."""
    if library not in (None, "pandas", "polars"):
        raise DataError(f"library must be 'pandas' or 'polars', but it is {library!r}")
    own = frame if frame and library in (None, frame.library) else None
    times = {}
    if frame and frame.time is not None:
        times[frame.time.name] = frame.time if own else t
    elif t is not None and not (own and own.index_holds_times):
        times["time"] = np.asarray(t)
    check_distinct([*times, *columns])
    return (own or FrameLabels(library or "pandas", None)).build(times | columns)


def _index_times(index: Any) -> Any:
    """A pandas index, or its one level of that kind, as an index of dates or durations. None if it holds neither."""
    if index is None:
        return None
    import pandas as pd

    if isinstance(index, pd.MultiIndex):
        levels = [each for i in range(index.nlevels) if (each := _index_times(index.get_level_values(i))) is not None]
        if len(levels) > 1:
            raise DataError("the index has several levels of times, so name the one to use with t")
        return levels[0] if levels else None
    if index.dtype.kind in "Mm" or isinstance(index, pd.PeriodIndex):
        return index
    index = index.astype(object) if isinstance(index, pd.CategoricalIndex) else index
    if index.inferred_type in ("date", "datetime"):
        return pd.to_datetime(index, utc=getattr(index[0], "tzinfo", None) is not None)
    return pd.to_timedelta(index) if index.inferred_type == "timedelta" else None


def _as_numpy(index: Any) -> Any:
    times = _index_times(index)
    if times is None:
        return index.to_numpy()
    times = times.to_timestamp() if hasattr(times, "to_timestamp") else times
    return (times.tz_convert(None) if getattr(times, "tz", None) else times).to_numpy()


class FrameColumns:
    """The columns of a frame or a series, handed out by name."""

    def __init__(self, frame: Any) -> None:
        import narwhals as nw

        self._frame, self._index = frame, nw.maybe_get_index(frame)
        self._unused = list(frame.columns)
        self._time: Any = None

    @classmethod
    def of(cls, given: Any) -> FrameColumns | None:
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

    def labels(self, t: Any) -> FrameLabels:
        return FrameLabels(self._frame.implementation.value, self._index, self._time, t)

    def _take(self, name: Any) -> Any:
        if name not in self._frame.columns:
            raise DataError(f"the data frame has no column {name!r}.{suggest(name, map(str, self._frame.columns))}")
        self._unused = [other for other in self._unused if other != name]
        return self._frame.get_column(name)

    def numbers(self, names: Sequence[Any]) -> Array:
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

    def named(self, given: Any) -> Any:
        """The columns that ``given`` names, or else ``given`` itself."""
        names = [given] if isinstance(given, str) else given
        is_names = isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names)
        return self.numbers(names) if is_names else given

    def times(self, name: str) -> Any:
        import narwhals as nw

        if name not in self._frame.columns and self._index is not None and name in self._index.names:
            return _as_numpy(self._index.get_level_values(name))
        column = self._take(name)
        self._time = nw.maybe_reset_index(column)
        if isinstance(column.dtype, nw.Datetime) and column.dtype.time_zone:
            column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return column.to_numpy()

    def dates(self) -> Any:
        """The index, if it holds dates or durations."""
        return None if _index_times(self._index) is None else _as_numpy(self._index)

    def unused_dates(self) -> list[Any]:
        def is_dated(column: Any) -> bool:
            return bool(column.dtype.is_temporal() or (len(column) and isinstance(column[0], datetime.date)))

        return [name for name in self._unused if is_dated(self._frame.get_column(name))]

    def choose(self, names: Sequence[str] | None) -> list[Any]:
        """The columns of these names or, if the frame has none of them, all of its unused columns of numbers."""
        if names and any(name in self._unused for name in names):
            return list(names)
        columns = [self._frame.get_column(name) for name in self._unused]
        chosen = [column.name for column in columns if column.dtype.is_numeric()]
        if not chosen:
            raise DataError(f"the data frame has no column of numbers among {self._unused}")
        return chosen
