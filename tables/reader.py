"""The one reader of measurement files."""

import contextlib
import io
import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ..support.errors import DataError
from ..support.messages import option, warn
from ..support.text import reading
from .binary import NumpySource, ParquetSource
from .cells import MISSING, Kind, is_decorated, kind_of, missing_spellings
from .columns import Names, choose_columns, column_index, find_column, find_columns
from .delimited import DelimitedSource
from .floats import NumberReader
from .options import SECONDS, TableOptions
from .source import CellError, Cells, Source, as_text, shown
from .table import Header, Table, require_time_order, sort_by_time
from .times import TimeReader, are_compact_dates


@contextlib.contextmanager
def open_table(path: Path | str, options: TableOptions | None = None) -> Iterator["TableReader"]:
    """Opens a text, Parquet or NumPy file, or ``-`` for standard input. On a stream, this waits for the first row."""
    options = options or TableOptions()
    if str(path) == "-":
        if sys.stdin is None:
            raise DataError("Standard input is closed.")
        source = DelimitedSource(cast(io.BufferedIOBase, sys.stdin.buffer), "standard input", None, options)
        yield TableReader(source, options)
        return
    path = Path(path)
    with contextlib.ExitStack() as stack:
        with reading(path):
            file = stack.enter_context(open(path, "rb"))
            signature = file.peek(6)[:6] if path.is_file() else b""
        if signature == b"\x93NUMPY":
            yield TableReader(NumpySource(path), options)
        elif signature[:4] == b"PAR1" and not signature[4:5].decode("latin-1").isprintable():
            yield TableReader(ParquetSource(path), options)
        else:
            yield TableReader(DelimitedSource(file, str(path), path, options), options)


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
        self._missing = missing_spellings(options.missing)
        self._times: TimeReader | None = None
        self._positions = {name: index for index, name in enumerate(self.names)}
        self._started = False
        self._strays: dict[int, int] = {}
        """For a column that was chosen by default, the next one if that is usually filled with words."""

    @property
    def bytes_read(self) -> int:
        return self._source.bytes_read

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
        return find_column(self.name, self.names, name)

    def find_all(self, names: Names) -> list[str]:
        return find_columns(self.name, self.names, names)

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
        return choose_columns(self.name, self.names, names, count, lambda: self.numeric_columns([time, *others]), hint)

    def measurements(
        self, names: Sequence[str] | None = None, count: int | None = None, time_origin: str | None = None
    ) -> Iterator[Table]:
        """The rows in file order, with each column in the role that the options give it. See `choose`."""
        options = self.options
        controls, spreads = self.find_all(options.control), self.find_all(options.std_columns)
        keys = [] if options.by is None else [self.find(options.by)]
        measured = self.choose(names or (), count, [*controls, *spreads, *keys])
        chunks = self.chunks(
            [*measured, *controls, *spreads], time=options.time, key=options.by, time_origin=time_origin
        )
        if options.time_unit and not self.dated:
            raise DataError("--time-unit needs a --time column of dates")
        self.header = replace(
            self.header,
            measurements=tuple(measured),
            controls=tuple(controls),
            spreads=tuple(spreads),
            chosen=options.columns is not None or count is not None,
            unit=SECONDS[options.time_unit or "s"],
        )
        return chunks

    def ordered(self, chunks: Iterator[Table]) -> Iterator[Table]:
        """Sorted or checked. With keys, the order is left for each series to check, so that one cannot stop all."""
        if self.options.sort:
            return sort_by_time(chunks)
        return chunks if self.options.by else require_time_order(chunks)

    def _indices(self, name: str) -> list[int]:
        """One column, or those of a time given as ``date,clock``."""
        parts = name.split(",") if column_index(self.name, self.names, name) is None else [name]
        return [self._positions[self.find(part)] for part in parts]

    def numeric_columns(self, exclude: Iterable[str | None] = ()) -> list[str]:
        """The default choice: every column that holds mostly numbers, but for those in ``exclude``."""
        excluded = {index for name in exclude if name is not None for index in self._indices(name)}
        names = [name for index, name in enumerate(self.names) if index not in excluded and self._is_numeric(index)]
        if not names:
            raise DataError(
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
        empty = True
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
                    lines, failure = lines[lines < error.line], DataError(str(error))
            if chunk and (failure is None or self.live):
                empty = False
                yield chunk
            if failure:
                raise failure
        if empty:
            raise DataError(f"{self.name} has no rows of numbers.")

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
        labels = _stripped([cells[index][:rows] for index in keys]) if keys else None
        chunk = Table(values, lines, None, None, labels, self.header)
        if self._times is None:
            return chunk
        given = _stripped([cells[index][:rows] for index in times])
        void = np.asarray(np.isnan(values).all(axis=1))
        if not MISSING.isdisjoint(map(str.casefold, given[void])):  # Neither a time nor a value: an empty row.
            void[void] = [cell.casefold() in MISSING for cell in given[void]]
            chunk, given = chunk[~void], given[~void]
        if not chunk:
            return chunk
        with self._placing(chunk.lines, times[0]):
            text, time = self._times.read(given.tolist())
        header = replace(self.header, epoch=self._times.epoch)
        return replace(chunk, time=time, time_text=np.array(text, dtype=object), header=header)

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


def _stripped(columns: list[Cells]) -> NDArray[np.object_]:
    """Columns as one column of text."""
    parts = [map(str.strip, as_text(column)) for column in columns]
    cells = parts[0] if len(parts) == 1 else map(str.strip, map(" ".join, zip(*parts, strict=True)))
    return np.array(list(cells), dtype=object)
