"""Writes tables as CSV, Parquet or NumPy files, chunk by chunk."""

from __future__ import annotations

import contextlib
import re
import struct
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lagflow.support.errors import DataError
from lagflow.support.safe_writing import atomic_write, is_closed_pipe
from lagflow.tables.column_source import Column, shown
from lagflow.tables.formats.parquet_and_numpy import import_pyarrow

from .gpx_writer import not_a_track

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq

_CELLS_AT_ONCE = 2**16
_ROW_GROUP_CELLS = 2**20
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
# A spreadsheet may also start a cell after a semicolon, a tab or a line end, whatever the quoting.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠].)|^(?=[\t\r])', re.DOTALL)
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^[\s#%]|^//|\s$|^$')
_UNSUPPORTED = {".xlsx", ".xls", ".ods", ".npz", ".gz", ".bz2", ".xz", ".zip", ".json", ".mat", ".h5", ".feather"}


def check_distinct(names: Sequence[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"The output would have two columns named {repeated[0]!r}. Rename or leave out one of them.")


class TableWriter:
    """Takes rows for a table with the given column names."""

    def __init__(self, file: IO[bytes], name: str, names: Sequence[str]) -> None:
        check_distinct(names)
        self._file, self._name, self._names = file, name, list(names)

    def write(self, *parts: ArrayLike | None) -> None:
        """Adds rows. Each part is a column of text or numbers, a matrix of numbers, or ``None``, which is left out."""
        arrays = [_as_columns(part) for part in parts if part is not None]
        if sum(array.shape[1] for array in arrays) != len(self._names) or len({len(array) for array in arrays}) != 1:
            raise ValueError(f"Parts of shapes {[array.shape for array in arrays]} do not fill {self._names}.")
        step = max(1, _CELLS_AT_ONCE // len(self._names))
        for start in range(0, len(arrays[0]), step):
            self._write([array[start : start + step] for array in arrays if array.shape[1]])

    def _write(self, arrays: list[Column]) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        raise NotImplementedError

    def _abandon(self) -> None:
        """Lets go of the file after an error."""


def _as_columns(part: ArrayLike) -> Column:
    array = np.asarray(part)
    if array.dtype.kind == "b":
        array = array.astype(np.int8)
    return array[:, None] if array.ndim == 1 else array


def _is_text(array: Column) -> bool:
    return array.dtype.kind in "OUT"


@contextlib.contextmanager
def write_table(
    path: Path | str | None, names: Sequence[str], *, time: str | None = None, header: bool = True
) -> Iterator[TableWriter]:
    """A writer of Parquet, NumPy, tab-separated or CSV data, by the suffix of ``path``.

    ``None`` and ``-`` are CSV on standard output. Text is flushed at every `TableWriter.write`, so a reader of a pipe
    sees each row at once. A file takes its place only when the ``with`` block ends without an error. ``time`` names a
    column of text that Parquet should store as numbers or time stamps, where it holds such.
    """
    to_output = path is None or str(path) == "-"
    suffix = "" if to_output else Path(str(path)).suffix.lower()
    if suffix == ".gpx":
        raise not_a_track(str(path))
    if suffix in _UNSUPPORTED:
        raise DataError(f"Cannot write {path}: the formats for tables are .csv, .tsv, .parquet and .npy.")
    with _standard_output() if to_output else atomic_write(str(path), binary=True) as file:
        writer: TableWriter
        if suffix in (".parquet", ".pq"):
            writer = _ParquetWriter(file, str(path), names, time)
        elif suffix == ".npy":
            writer = _NumpyWriter(file, str(path), names)
        else:
            writer = text_writer(file, Path(str(path)), names, header)
        try:
            yield writer
            writer.finish()
        except BaseException:
            writer._abandon()
            raise


def is_text(path: Path) -> bool:
    return path.suffix.lower() not in {*_UNSUPPORTED, ".gpx", ".parquet", ".pq", ".npy"}


def text_writer(file: IO[bytes], path: Path, names: Sequence[str], header: bool) -> TableWriter:
    """A writer to a file that the caller has opened, and will close after `TableWriter.finish`."""
    return _TextWriter(file, str(path), names, "\t" if path.suffix.lower() == ".tsv" else ",", header)


@contextlib.contextmanager
def _standard_output() -> Iterator[IO[bytes]]:
    try:
        sys.stdout.flush()
        yield sys.stdout.buffer
    except OSError as error:
        if is_closed_pipe(error):
            raise
        raise DataError(f"Cannot write to standard output: {error.strerror or error}.") from None


def _text_cell(text: str) -> str:
    """Text as a CSV cell that no spreadsheet takes for a formula."""
    if _NUMBER.fullmatch(text):
        return text
    text = _FORMULA.sub("'", text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _text_cells(cells: list[str]) -> list[str]:
    text = "\n".join(cells)
    # Unsigned numbers and dates, as times mostly are, need no look at each cell.
    plain = not text.encode().translate(None, b"0123456789.:/+-eETZ \n") and text.count("\n") == len(cells) - 1
    if plain and not any(start in f"\n{text}\n" for start in ("\n+", "\n-", "\n ", " \n", "\n\n")):
        return cells
    written = {cell: _text_cell(cell) for cell in set(cells)}
    return list(map(written.__getitem__, cells))


class _TextWriter(TableWriter):
    def __init__(self, file: IO[bytes], name: str, names: Sequence[str], delimiter: str, header: bool) -> None:
        super().__init__(file, name, names)
        self._delimiter = delimiter
        # The header waits for the first row, so that a run that is refused prints nothing.
        self._header = delimiter.join(map(_text_cell, names)) + "\n" if header else ""

    def _write(self, arrays: list[Column]) -> None:
        parts: list[list[str]] = []
        for array in arrays:
            parts += map(_text_cells, array.T.tolist()) if _is_text(array) else [self._number_rows(array)]
        rows = parts[0] if len(parts) == 1 else map(self._delimiter.join, zip(*parts, strict=True))
        self._send("\n".join(rows) + "\n")

    def _number_rows(self, array: Column) -> list[str]:
        """The shortest digits that read back exactly, as `repr` gives, but for a whole matrix in one call."""
        from pydantic_core import to_json

        text = to_json(array.tolist(), inf_nan_mode="constants").decode()[2:-2].replace("Infinity", "inf")
        return text.replace(",", self._delimiter).split(f"]{self._delimiter}[")

    def _send(self, text: str) -> None:
        data = memoryview((self._header + text).encode())
        self._header = ""
        while data:  # An unbuffered standard output may take only a part.
            data = data[self._file.write(data) :]
        self._file.flush()

    def finish(self) -> None:
        self._send("")


class _NumpyWriter(TableWriter):
    """One float64 matrix. Its header has a fixed length, and is written again once the rows are counted."""

    def __init__(self, file: IO[bytes], name: str, names: Sequence[str]) -> None:
        super().__init__(file, name, names)
        if not file.seekable():
            raise DataError(f"Cannot write {name}: a .npy file cannot go to a pipe. Use .csv or .parquet.")
        self._rows = 0
        self._write_header()

    def _write_header(self) -> None:
        shape = self._rows, len(self._names)
        header = repr({"descr": "<f8", "fortran_order": False, "shape": shape}).ljust(117).encode() + b"\n"
        self._file.write(b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header)

    def _write(self, arrays: list[Column]) -> None:
        try:
            matrix = np.hstack([array.astype("<f8") for array in arrays])
        except ValueError:
            cell = next(
                cell
                for array in filter(_is_text, arrays)
                for cell in map(str, array.flat)
                if not _NUMBER.fullmatch(cell)
            )
            raise DataError(
                f"Cannot write {self._name}: a .npy file holds only numbers, and {shown(cell)} is not one. "
                "Use .csv or .parquet."
            ) from None
        self._file.write(matrix.tobytes())
        self._rows += len(matrix)

    def finish(self) -> None:
        self._file.seek(0)
        self._write_header()


class _ParquetWriter(TableWriter):
    def __init__(self, file: IO[bytes], name: str, names: Sequence[str], time: str | None) -> None:
        super().__init__(file, name, names)
        self._arrow = import_pyarrow(name)
        self._time = time
        self._writer: pq.ParquetWriter | None = None
        self._waiting: list[list[Column]] = []
        self._rows = 0

    def _write(self, arrays: list[Column]) -> None:
        self._waiting.append([array.copy() for array in arrays])
        self._rows += len(arrays[0])
        if self._rows * len(self._names) >= _ROW_GROUP_CELLS or len(self._waiting) >= 2**14:
            self._write_group()

    def _write_group(self) -> None:
        arrow = self._arrow
        matrices = [np.concatenate(pieces) for pieces in zip(*self._waiting, strict=True)]
        columns = [
            arrow.array(column) for matrix in matrices or [np.empty((0, len(self._names)))] for column in matrix.T
        ]
        self._waiting, self._rows = [], 0
        if self._writer is None:
            types = [
                self._time_type(column) if name == self._time else column.type
                for name, column in zip(self._names, columns, strict=True)
            ]
            self._writer = arrow.parquet.ParquetWriter(self._file, arrow.schema(zip(self._names, types, strict=True)))
        try:
            self._writer.write_table(arrow.table(columns, names=self._names).cast(self._writer.schema))
        except arrow.ArrowInvalid as error:
            raise DataError(f"Cannot write {self._name}: a column changes its form ({error}). Use .csv.") from None

    def _time_type(self, column: pa.Array) -> pa.DataType:
        """The first type that holds the text. Only large whole numbers, such as nanoseconds, are kept as integers."""
        arrow = self._arrow
        if arrow.types.is_string(column.type):
            whole = [arrow.int64()] if len(column[0].as_py()) >= 8 else []
            for kind in [*whole, arrow.float64(), arrow.timestamp("ns"), arrow.timestamp("ns", "UTC")]:
                with contextlib.suppress(arrow.ArrowInvalid):
                    return column.cast(kind).type
        return column.type

    def finish(self) -> None:
        if self._waiting or self._writer is None:
            self._write_group()
        assert self._writer is not None
        self._writer.close()

    def _abandon(self) -> None:
        if self._writer is not None:
            with contextlib.suppress(OSError, self._arrow.ArrowException):
                self._writer.close()
