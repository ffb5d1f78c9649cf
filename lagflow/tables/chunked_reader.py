"""The one reader of measurement files."""

import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lagflow.support.errors import DataError, TableOptionError
from lagflow.support.messages import counted, option, warn

from .calendar.compact_times import are_compact_dates
from .cells import MISSING, Kind, is_decorated, kind_of, missing_spellings
from .column_choice import Names, choose_columns, column_index, find_column, find_columns, folded
from .column_source import CellError, Cells, Source, as_text, column_names, shown
from .compression import open_input
from .formats.detection import open_source, with_implied
from .missing_markers import MarkerWatch
from .number_column import NumberReader
from .options import SECONDS, TableOptions
from .table import Header, Table, require_time_order, sort_by_time
from .time.time_column import TimeReader
from .track_coordinates import AXES, unrolled


@contextlib.contextmanager
def open_table(path: Path | str, options: TableOptions | None = None) -> Iterator["TableReader"]:
    """Opens a file of any format, or ``-`` for standard input. On a stream, this waits for the first row."""
    options = options or TableOptions()
    with open_input(path, options.sheet) as data:
        source = open_source(data, options)
        yield TableReader(source, with_implied(options, source))


class TableReader:
    """An open file or stream. Its rows can be read once."""

    def __init__(self, source: Source, options: TableOptions) -> None:
        self.name = source.name
        self.names = tuple(source.names)
        """Without a header these are ``column1``, ``column2`` and so on."""
        self.live = source.live
        """Whether this is a pipe or a device, whose rows may have to be waited for."""
        self.size = source.size
        """In bytes, or ``None`` for a stream."""
        self._source, self.options = source, options
        self.header = Header(self.name, source.row_word, self.names, ())
        self._missing = missing_spellings(options.missing_texts)
        self._times: TimeReader | None = None
        self._positions = {name: index for index, name in enumerate(self.names)}
        unjoined = column_names([own[0] for own in source.aliases])
        self._aliases = [[*own, name] for own, name in zip(source.aliases, unjoined, strict=True)]
        self._started = False
        self._markers: set[str] = set()
        self._strays: dict[int, int] = {}
        """For a column that was chosen by default, the next one if that is usually filled with words."""

    @property
    def bytes_read(self) -> int:
        return self._source.bytes_read

    @property
    def unfinished(self) -> int | None:
        """In a growing table, a last line that has no line end, once all the rows before it have been handed over."""
        return self._source.unfinished

    @property
    def time_origin(self) -> str | None:
        """The first time, as text, once a chunk has been read.

        Dates, and numbers that start at a million or more, count from its whole part. Other numbers count from zero.
        A run that resumes on the rest of a stream gets the same `Table.time` by passing this to `chunks`.
        """
        return self._times.origin if self._times else None

    @property
    def dated(self) -> bool:
        """Whether the times asked of `chunks` are dates or clock times, and so in seconds."""
        return self._times is not None and self._times.dated

    def find(self, name: str) -> str:
        """The file's spelling of a column."""
        return find_column(self.name, self.names, name, self._aliases)

    def find_all(self, names: Names) -> list[str]:
        return find_columns(self.name, self.names, names, self._aliases)

    @property
    def time_name(self) -> str | None:
        """The heading of the time column in an output."""
        return " ".join(self.find_all(self.options.time)) or None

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
        if options.time_unit and not self.dated:
            raise TableOptionError("--time-unit needs a --time column of dates")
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
        options, given = self.options, [own[0].strip() for own in self._source.aliases]
        lists = options.columns or names, options.time, options.by, options.control, options.std_columns, options.track
        texts = [each if isinstance(each, str) else ",".join(map(str, each or ())) for each in lists]
        asked = set(map(folded, ",".join(texts).split(",")))
        for name in (name for name in self.names if folded(name) in asked and given.count(name) > 1):
            first, *others = (index for index, each in enumerate(given) if each == name)
            warn(
                f"{self.name}: several columns are named {name!r}, and column {first + 1} is taken. "
                f"Choose by position, or as {' or '.join(repr(self.names[index]) for index in others[:5])}."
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
        numeric = [index for index in range(len(self.names)) if index not in excluded and self._is_numeric(index)]
        names = [self.names[index] for index in numeric if index not in self._source.row_names or len(numeric) == 1]
        if not names:
            raise TableOptionError(
                f"{self.name} has no {'other ' if excluded else ''}column of numbers among {', '.join(self.names)}. "
                "Name the columns with --columns, or see --delimiter and --missing."
            )
        for index in (self._positions[name] for name in names):
            after = index + 1
            if after < len(self.names) and after not in excluded and self.names[after] not in names:
                sample = self._source.sample[after]
                if sum(bool(cell.strip()) for cell in sample) > len(sample) / 2:
                    self._strays[index] = after
        return names

    def _is_numeric(self, index: int) -> bool:
        source = self._source
        unnamed = self.names[index] == f"column{index + 1}"
        trailing = unnamed and index == len(self.names) - 1 and not any(map(str.strip, source.sample[index]))
        if trailing and (self.live or self.names[0] != "column1"):  # A delimiter ends each row.
            return False
        for cells in itertools.chain([source.sample[index]], source.look_ahead(index)):
            absent = {cell for cell in set(cells) if kind_of(cell, self._missing) in (Kind.BLANK, Kind.MISSING)}
            if present := [cell for cell in cells if cell not in absent][:200]:
                numbers = sum(kind_of(cell, self._missing) is Kind.NUMBER or is_decorated(cell) for cell in present)
                # Two numbers are enough among words that repeat, such as a sensor's "wait" before its first reading.
                words = {cell for cell in present if kind_of(cell, self._missing) is not Kind.NUMBER}
                mostly = numbers >= len(present) / 2 or len(set(present) - words) > max(1, len(words))
                return mostly and not are_compact_dates(present)
        return not source.sees_all  # Later rows may fill it.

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
        if self._started:
            raise RuntimeError("A table can be read only once.")
        if columns is None:
            columns = self.numeric_columns(exclude=[time, key])
        values = [self._positions[self.find(name)] for name in columns]
        times = [] if time is None else self._indices(time)
        keys = [] if key is None else [self._positions[self.find(key)]]
        self._times = TimeReader(self._source, times, self.options, time_origin) if times else None
        self._started = True
        self.header = replace(
            self.header,
            measurements=tuple(self.names[index] for index in values),
            time=" ".join(self.names[index] for index in times) or None,
            key=self.names[keys[0]] if keys else None,
        )
        return self._read(values, times, keys)

    def _read(self, values: list[int], times: list[int], keys: list[int]) -> Iterator[Table]:
        readers = [(index, NumberReader(self._source, index, self.options)) for index in values]
        strays = {index: home for index, home in self._strays.items() if index in values}
        indices = sorted({*values, *times, *keys, *strays.values()}) or [0]
        watches, empty = [(index, MarkerWatch()) for index in values], True
        for batch in self._source.batches(indices, timed=bool(times)):
            cells = dict(zip(indices, batch.columns, strict=True))
            for index, home in strays.items():
                self._drop_strays(batch.lines, index, cells[index], cells[home])
            lines, chunk, failure = batch.lines, None, None
            # After a bad cell, the rows above it are read again: they may hold an earlier one, or be worth keeping.
            while chunk is None and len(lines):
                try:
                    chunk = self._convert(lines, cells, readers, times, keys)
                except _BadRow as error:
                    lines, failure = lines[lines < error.line], TableOptionError(str(error))
            if chunk and (failure is None or self.live):
                empty = False
                self._name_markers(chunk, watches)
                yield chunk
            if failure:
                raise failure
        if empty:
            raise DataError(f"{self.name} has no rows of numbers.")

    def _name_markers(self, chunk: Table, watches: list[tuple[int, MarkerWatch]]) -> None:
        for column, (index, watch) in zip(chunk.values.T, watches, strict=True):
            for marker, line in watch.markers(column, chunk.lines):
                if marker not in self._markers:
                    self._markers.add(marker)
                    warn(
                        f"{self._place(line, index)}: {marker} lies far from the other values, and is read as a "
                        f"measurement. If it marks a missing one, add --missing={marker}."
                    )

    def _drop_strays(self, lines: NDArray[np.int64], index: int, cells: Cells, home: Cells) -> None:
        """A word beside the empty cell where it belongs has moved there, so the row has no number for this column."""
        if not isinstance(cells, list) or not isinstance(home, list) or all(map(str.strip, home)):
            return
        for row, (cell, beside) in enumerate(zip(cells, home, strict=True)):
            if not beside.strip() and kind_of(cell, self._missing) is Kind.TEXT and not any(map(str.isdigit, cell)):
                cells[row] = ""
                if self._strays.pop(index, None) is not None:
                    warn(
                        f"{self._place(int(lines[row]), index)}: {shown(cell)} seems to have moved from the next "
                        "column, so it and any like it count as missing. Other cells of such rows may have moved too."
                    )

    def _place(self, line: int, index: int) -> str:
        return f"{self.name}, {self._source.row_word} {line}, column {index + 1} ({self.names[index]})"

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
        if self._times is None:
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
            text, time = self._times.read(given, None if chunk.keys is None else chunk.keys.tolist())
        header = self._times.describe(self.header)
        return Table(chunk.values, chunk.lines, time, np.array(text, dtype=object), chunk.keys, header)

    @contextlib.contextmanager
    def _placing(self, lines: NDArray[np.int64], index: int) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            line = int(lines[error.row])
            raise _BadRow(line, f"{self._place(line, index)}: {error}") from None


class _BadRow(Exception):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


def _stripped(cells: Cells) -> list[str]:
    return list(map(str.strip, as_text(cells)))
