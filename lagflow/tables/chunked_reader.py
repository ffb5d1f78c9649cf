"""The one reader of measurement files."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lagflow.support.errors import DataError, TableOptionError
from lagflow.support.messages import counted, option

from .cells import MISSING, Kind, kind_of, missing_spellings
from .column_choice import Names, choose_columns, column_index, find_column, find_columns, folded
from .column_source import CellError, Cells, Roles, Source, as_text, column_names, column_place, shown
from .default_columns import default_columns
from .missing_markers import MarkerWatch
from .number_column import NumberReader
from .options import SECONDS, TableOptions
from .remedies import Remedy, Unreadable
from .row_statistics import RowStatistics
from .table import Header, Table, require_time_order, sort_by_time
from .time.time_column import TimeReader
from .track_coordinates import AXES, unrolled

Request = Callable[["TableReader"], Iterator[Table]]
_ADVISED_COLUMNS = 10


class TableReader:
    """An open file or stream. Its rows can be read once."""

    def __init__(self, source: Source, options: TableOptions) -> None:
        self.source, self.options, self.name, self.size = source, options, source.name, source.size
        self.names = tuple(source.names)
        """Without a header these are ``column1``, ``column2`` and so on."""
        self.live = source.live
        """Whether this is a pipe or a device, whose rows may have to be waited for."""
        self.header = Header(self.name, source.row_word, self.names, (), guesses=source.guesses)
        self.request: Request = TableReader.measurements
        """What has been asked of this reader, to be asked of another with other options."""
        self.times: TimeReader | None = None
        """Set by `chunks`. A run that resumes on the rest of a stream passes its ``origin`` on."""
        self._positions = {name: index for index, name in enumerate(self.names)}
        unjoined = column_names([own[0] for own in source.aliases])
        self._aliases = [[*own, name] for own, name in zip(source.aliases, unjoined, strict=True)]
        self._is_default = False
        self._strays: dict[int, int] = {}
        """For a column that was chosen by default, the next one if that is usually filled with words."""

    def find(self, name: str) -> str:
        """The file's spelling of a column."""
        return find_column(self.name, self.names, name, self._aliases)

    def find_all(self, names: Names) -> list[str]:
        return find_columns(self.name, self.names, names, self._aliases)

    def choose(self, names: Sequence[str] = (), count: int | None = None, others: Sequence[str] = ()) -> list[str]:
        """Those of the option ``columns``, else those with the ``names``, else all of numbers but the ``others``."""
        given, time = self.options.columns, self.options.time
        hint = "" if time or given else f", and any column of times with {option('time')}"
        if given is not None:
            return choose_columns(self.name, self.names, (), count, lambda: self.find_all(given), hint)
        default = functools.partial(self.numeric_columns, [time, *others])
        return choose_columns(self.name, self.names, names, count, default, hint, self._aliases)

    def measurements(
        self, names: Sequence[str] | None = None, count: int | None = None, time_origin: str | None = None
    ) -> Iterator[Table]:
        """The rows in file order, with each column in the role that the options give it. See `choose`."""
        options = self.options
        controls, spreads = self.find_all(options.control), self.find_all(options.std_columns)
        keys = [] if options.by is None else [self.find(options.by)]
        track = self.find_all(options.track)
        measured = (
            self._with_track(track, count) if track else self.choose(names or (), count, [*controls, *spreads, *keys])
        )
        self._warn_of_twins(names)
        chunks = self.chunks(
            [*measured, *controls, *spreads, *track[2:]], time=options.time, key=options.by, time_origin=time_origin
        )
        if track:
            measured = [*AXES, *("elevation" if name in track[2:] else name for name in measured[2:])]
            chunks = unrolled(sort_by_time(chunks) if options.sort else chunks, has_elevation=len(track) > 2)
        self.request = lambda reader: reader.measurements(names, count, time_origin)
        if options.time_unit and not (self.times and self.times.in_seconds):
            raise TableOptionError("--time-unit needs a --time column of dates, or one of numbers with --stamp-unit")
        self.header = replace(
            self.header,
            measurements=tuple(measured),
            controls=tuple(controls),
            spreads=tuple(spreads),
            chosen=options.columns is not None or count is not None or bool(track),
            unit=SECONDS[options.time_unit or "s"],
        )
        return chunks

    def _with_track(self, track: list[str], count: int | None) -> list[str]:
        if len(track) not in (2, 3) or track[0] == track[1]:
            raise DataError(f"{option('track')} takes the columns of latitude and longitude, and perhaps of elevation.")
        more = [name for name in self.find_all(self.options.columns) if name not in track[:2]]
        if count not in (None, 2 + len(more)):
            raise DataError(
                f"The model takes {counted(count or 0, 'measurement')}, but the track of {self.name} gives "
                f"{', '.join([*AXES, *more])}. Choose with {option('columns')}."
            )
        return [*track[:2], *more]

    def _warn_of_twins(self, names: Names) -> None:
        """A repeated name is that of the first of its columns, which the user may not expect."""
        options, given = self.options, [own[0].strip() for own in self.source.aliases]
        lists = options.columns or names, options.time, options.by, options.control, options.std_columns, options.track
        texts = [each if isinstance(each, str) else ",".join(map(str, each or ())) for each in lists]
        asked = set(map(folded, ",".join(texts).split(",")))
        for name in (name for name in self.names if folded(name) in asked and given.count(name) > 1):
            first, *others = (index for index, each in enumerate(given) if each == name)
            self.source.guesses.doubt(
                self.name,
                f"several columns are named {name!r}, and column {first + 1} is taken. "
                f"Choose by position, or as {' or '.join(repr(self.names[index]) for index in others[:5])}.",
            )

    def ordered(self, chunks: Iterator[Table]) -> Iterator[Table]:
        """Sorted or checked. With keys, the order is left for each series to check, so that one cannot stop all."""
        if self.options.sort:
            return sort_by_time(chunks)
        return chunks if self.options.by else require_time_order(chunks)

    def _indices(self, name: str) -> list[int]:
        """One column, or those of a time given as ``date,clock``."""
        parts = name.split(",") if column_index(self.name, self.names, name, self._aliases) is None else [name]
        return [self._positions[self.find(part)] for part in parts]

    def numeric_columns(self, exclude: Iterable[str | None] = ()) -> list[str]:
        """The default choice: every column that holds mostly numbers, but for those in ``exclude``."""
        excluded = {index for name in exclude if name is not None for index in self._indices(name)}
        names = [self.names[index] for index in default_columns(self.source, self.options, excluded)]
        self._is_default = not self.options.saved_columns
        if not names:
            raise TableOptionError(
                f"{self.name} has no {'other ' if excluded else ''}column of numbers among {', '.join(self.names)}. "
                "Name the columns with --columns, or see --delimiter and --missing."
            )
        for index in (self._positions[name] for name in names):
            after = index + 1
            if after < len(self.names) and after not in excluded and self.names[after] not in names:
                sample = self.source.sample[after]
                if sum(bool(cell.strip()) for cell in sample) > len(sample) / 2:
                    self._strays[index] = after
        return names

    def chunks(
        self,
        columns: Sequence[str] | None = None,
        *,
        time: str | None = None,
        key: str | None = None,
        time_origin: str | None = None,
    ) -> Iterator[Table]:
        """The rows in file order: at least one, and no empty chunk.

        ``columns`` defaults to `numeric_columns`. ``time`` may name two columns as ``date,clock``. ``key`` is a column
        to keep as text. On a stream, the rows before a bad one are handed over before it is refused.
        """
        columns = self.numeric_columns(exclude=[time, key]) if columns is None else columns
        values = [self._positions[self.find(name)] for name in columns]
        times = [] if time is None else self._indices(time)
        keys = [] if key is None else [self._positions[self.find(key)]]
        if self.options.stamp_unit and not times:
            raise TableOptionError("--stamp-unit needs a time column. Name it with --time.")
        self.request = lambda reader: reader.chunks(columns, time=time, key=key, time_origin=time_origin)
        self.times = TimeReader(self.source, times, self.options, time_origin) if times else None
        self.header = replace(
            self.header,
            measurements=tuple(self.names[index] for index in values),
            time=" ".join(self.names[index] for index in times) or None,
            key=self.names[keys[0]] if keys else None,
        )
        return self._read(values, times, keys)

    def _read(self, values: list[int], times: list[int], keys: list[int]) -> Iterator[Table]:
        readers = [(index, NumberReader(self.source, index, self.options)) for index in values]
        strays = {index: home for index, home in self._strays.items() if index in values}
        indices = sorted({*values, *times, *keys, *strays.values()}) or [0]
        watches, empty = [(index, MarkerWatch()) for index in values], True
        has_labels = 0 < len(values) <= len({*values, *times, *keys}) < len(self.names)
        statistics = RowStatistics({index: each.spell for index, each in readers}) if has_labels else None
        for batch in self.source.batches(Roles(indices, min(times, default=None), min(keys, default=None), statistics)):
            cells = dict(zip(indices, batch.columns, strict=True))
            for index, home in strays.items():
                self._drop_strays(batch.lines, index, cells[index], cells[home])
            lines, chunk, failure = batch.lines, None, None
            # After a bad cell, the rows above it are read again: they may hold an earlier one, or be worth keeping.
            while chunk is None and len(lines):
                try:
                    chunk = self._convert(lines, cells, readers, times, keys)
                except Unreadable as error:
                    lines, failure = lines[lines < error.line], error
            if chunk and (failure is None or self.live):
                empty = False
                self._name_markers(chunk, watches)
                if statistics:
                    statistics.add(chunk.values)
                yield chunk
            if failure:
                raise failure
        if empty:
            raise DataError(f"{self.name} has no rows of numbers.")

    def _name_markers(self, chunk: Table, watches: list[tuple[int, MarkerWatch]]) -> None:
        for column, (index, watch) in zip(chunk.values.T, watches, strict=True):
            for marker, line in watch.markers(column, chunk.lines):
                text = f"{marker} lies far from the other values, and is read as a measurement."
                advice = f"If it marks a missing one, add --missing={marker}."
                self.source.guesses.doubt(column_place(self.source, index, line), f"{text} {advice}")

    def _drop_strays(self, lines: NDArray[np.int64], index: int, cells: Cells, home: Cells) -> None:
        """A word beside the empty cell where it belongs has moved there, so the row has no number for this column."""
        if not isinstance(cells, list) or not isinstance(home, list) or all(map(str.strip, home)):
            return
        missing = missing_spellings(self.options.missing_texts)
        for row, (cell, beside) in enumerate(zip(cells, home, strict=True)):
            if not beside.strip() and kind_of(cell, missing) is Kind.TEXT and not any(map(str.isdigit, cell)):
                cells[row] = ""
                self.source.guesses.doubt(
                    column_place(self.source, index, int(lines[row])),
                    f"{shown(cell)} seems to have moved from the next column, so it and any like it count as missing. "
                    "Other cells of such rows may have moved too. It is refused if --columns names this column.",
                    f"strays in {index}",
                )

    def _convert(
        self,
        lines: NDArray[np.int64],
        cells: dict[int, Cells],
        readers: list[tuple[int, NumberReader]],
        times: list[int],
        keys: list[int],
    ) -> Table:
        rows = len(lines)
        values = np.empty((rows, len(readers)))
        for position, (index, reader) in enumerate(readers):
            with self._placing(lines, index):
                values[:, position] = reader.read(cells[index][:rows])
        labels = np.array(_stripped(cells[keys[0]][:rows]), dtype=object) if keys else None
        chunk = Table(values, lines, None, None, labels, self.header)
        if self.times is None:
            return chunk
        given = [_stripped(cells[index][:rows]) for index in times]
        void = np.flatnonzero(np.isnan(values).all(axis=1)).tolist()
        if not MISSING.isdisjoint(map(str.casefold, map(given[0].__getitem__, void))):
            # A row with neither a time nor a value is an empty one.
            empty = [row for row in void if all(part[row].casefold() in MISSING for part in given)]
            kept = np.delete(np.arange(rows), empty)
            chunk, given = chunk[kept], [[part[row] for row in kept.tolist()] for part in given]
        if not chunk:
            return chunk
        with self._placing(chunk.lines, times[0]):
            text, time = self.times.read(given, None if chunk.keys is None else chunk.keys.tolist())
        header = self.times.describe(self.header)
        return Table(chunk.values, chunk.lines, time, np.array(text, dtype=object), chunk.keys, header)

    @contextlib.contextmanager
    def _placing(self, lines: NDArray[np.int64], index: int) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            line, remedies = int(lines[error.row]), list(error.remedies)
            others = [name for name in self.header.measurements if name != self.names[index]]
            if self._is_default and 0 < len(others) == len(self.header.measurements) - 1 <= _ADVISED_COLUMNS:
                remedies.append(Remedy({"columns": ",".join(others)}, "the column is not needed"))
            refusal = Unreadable(f"{column_place(self.source, index, line)}: {error}", *remedies)
            refusal.line = line
            raise refusal from None


def _stripped(cells: Cells) -> list[str]:
    return list(map(str.strip, as_text(cells)))
