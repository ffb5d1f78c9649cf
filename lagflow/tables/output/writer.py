"""Writes tables as CSV, Parquet or NumPy files, chunk by chunk."""

import contextlib
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lagflow.support.errors import DataError
from lagflow.support.safe_writing import atomic_write, is_closed_pipe
from lagflow.tables.column_source import Column, shown
from lagflow.tables.optional_imports import import_extra

from .gpx_writer import not_a_track

if TYPE_CHECKING:
    import pyarrow as pa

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
    """Takes rows for a table with the given column names, and has ``store`` put them into its format."""

    def __init__(self, names: Sequence[str], store: Callable[[list[Column]], None]) -> None:
        check_distinct(names)
        self._names, self._store = list(names), store

    def write(self, *parts: ArrayLike | None) -> None:
        """Adds rows. Each part is a column of text or numbers, a matrix of numbers, or ``None``, which is left out."""
        arrays = [_as_columns(part) for part in parts if part is not None]
        if sum(array.shape[1] for array in arrays) != len(self._names) or len({len(array) for array in arrays}) != 1:
            raise ValueError(f"Parts of shapes {[array.shape for array in arrays]} do not fill {self._names}.")
        step = max(1, _CELLS_AT_ONCE // len(self._names))
        for start in range(0, len(arrays[0]), step):
            self._store([array[start : start + step] for array in arrays if array.shape[1]])


def _as_columns(part: ArrayLike) -> Column:
    array = np.asarray(part)
    if array.dtype.kind == "b":
        array = array.astype(np.int8)
    return array[:, None] if array.ndim == 1 else array


@contextlib.contextmanager
def write_table(
    path: Path | str | None, names: Sequence[str], *, time: str | None = None, header: bool = True
) -> Iterator[TableWriter]:
    """A writer of Parquet, NumPy, tab-separated or CSV data, by the suffix of ``path``.

    ``None`` and ``-`` are CSV on standard output. Text is flushed at every `TableWriter.write`, so a reader of a pipe
    sees each row at once. A file takes its place only when the ``with`` block ends without an error. ``time`` names a
    column of text that Parquet should store as numbers or time stamps, where it holds such.
    """
    path = "-" if path is None else str(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".gpx":
        raise not_a_track(path)
    if suffix in _UNSUPPORTED:
        raise DataError(f"Cannot write {path}: the formats for tables are .csv, .tsv, .parquet and .npy.")
    with _standard_output() if path == "-" else atomic_write(path, binary=True) as file:
        if suffix in (".parquet", ".pq"):
            writing = _parquet_writer(file, path, names, time)
        elif suffix == ".npy":
            writing = _numpy_writer(file, path, names)
        else:
            writing = text_writer(file, Path(path), names, header)
        with writing as writer:
            yield writer


def is_text(path: Path) -> bool:
    return path.suffix.lower() not in {*_UNSUPPORTED, ".gpx", ".parquet", ".pq", ".npy"}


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


def _number_rows(array: Column, delimiter: str) -> list[str]:
    """The shortest digits that read back exactly, as `repr` gives, but for a whole matrix in one call."""
    from pydantic_core import to_json

    text = to_json(array.tolist(), inf_nan_mode="constants").decode()[2:-2].replace("Infinity", "inf")
    return text.replace(",", delimiter).split(f"]{delimiter}[")


@contextlib.contextmanager
def text_writer(file: IO[bytes], path: Path, names: Sequence[str], header: bool) -> Iterator[TableWriter]:
    """The header waits for the first row, so that a run that is refused prints nothing."""
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    waiting = [delimiter.join(map(_text_cell, names))] if header else []

    def store(arrays: list[Column]) -> None:
        parts: list[list[str]] = []
        for array in arrays:
            is_words = array.dtype.kind in "OUT"
            parts += map(_text_cells, array.T.tolist()) if is_words else [_number_rows(array, delimiter)]
        rows = parts[0] if len(parts) == 1 else map(delimiter.join, zip(*parts, strict=True))
        data = memoryview("\n".join([*waiting, *rows, ""]).encode())
        waiting.clear()
        while data:  # An unbuffered standard output may take only a part.
            data = data[file.write(data) :]
        file.flush()

    yield TableWriter(names, store)
    store([])


@contextlib.contextmanager
def _numpy_writer(file: IO[bytes], path: str, names: Sequence[str]) -> Iterator[TableWriter]:
    """One float64 matrix. NumPy pads a header so that it can be written again once the rows are counted."""
    if not file.seekable():
        raise DataError(f"Cannot write {path}: a .npy file cannot go to a pipe. Use .csv or .parquet.")
    header = {"descr": "<f8", "fortran_order": False, "shape": (0, len(names))}

    def store(arrays: list[Column]) -> None:
        try:
            file.write(np.hstack([array.astype("<f8") for array in arrays]).tobytes())
        except ValueError:
            cells = (cell for array in arrays for cell in array.flat if isinstance(cell, str))
            word = shown(next(str(cell) for cell in cells if not _NUMBER.fullmatch(cell)))
            raise DataError(
                f"Cannot write {path}: a .npy file holds only numbers, and {word} is not one. Use .csv or .parquet."
            ) from None

    np.lib.format.write_array_header_1_0(file, header)
    start = file.tell()
    yield TableWriter(names, store)
    rows = (file.tell() - start) // (8 * len(names))
    file.seek(0)
    np.lib.format.write_array_header_1_0(file, header | {"shape": (rows, len(names))})


@contextlib.contextmanager
def _parquet_writer(file: IO[bytes], path: str, names: Sequence[str], time: str | None) -> Iterator[TableWriter]:
    """Rows wait until they fill a row group, and the first group settles the types of the columns."""
    arrow = import_extra("pyarrow.parquet", "parquet", f"{path}: Parquet files")
    waiting: list[list[Column]] = []
    writer = None

    def store(arrays: list[Column]) -> None:
        waiting.append([array.copy() for array in arrays])
        if len(waiting) * len(arrays[0]) * len(names) >= _ROW_GROUP_CELLS or len(waiting) >= 2**14:
            write_group()

    def write_group() -> None:
        nonlocal writer
        matrices = list(map(np.concatenate, zip(*waiting, strict=True))) or [np.empty((0, len(names)))]
        group = arrow.table([column for matrix in matrices for column in matrix.T], names=list(names))
        waiting.clear()
        writer = writer or closing.enter_context(arrow.parquet.ParquetWriter(file, _schema(group, time)))
        try:
            writer.write_table(group.cast(writer.schema))
        except arrow.ArrowInvalid as error:
            raise DataError(f"Cannot write {path}: a column changes its form ({error}). Use .csv.") from None

    with contextlib.ExitStack() as closing:
        yield TableWriter(names, store)
        if waiting or writer is None:
            write_group()


def _schema(group: "pa.Table", time: str | None) -> "pa.Schema":
    """Times take the first type that holds their text. Only large whole numbers, such as nanoseconds, are integers."""
    import pyarrow as pa

    if time in group.column_names and pa.types.is_string(group[time].type):
        whole = [pa.int64()] if len(group[time][0].as_py()) >= 8 else []
        for kind in [*whole, pa.float64(), pa.timestamp("ns"), pa.timestamp("ns", "UTC")]:
            with contextlib.suppress(pa.ArrowInvalid):
                return group.set_column(group.column_names.index(time), time, group[time].cast(kind)).schema
    return group.schema
