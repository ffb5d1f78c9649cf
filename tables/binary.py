"""Parquet and NumPy files as sources of columns."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..support.errors import DataError
from .source import Batch, Cells, as_text, column_names

_BATCH_CELLS = 2**18
_SAMPLE_ROWS = 200
_MOST_COLUMNS = 100_000


def import_pyarrow(name: Path | str) -> Any:
    try:
        import pyarrow.parquet
    except ImportError:
        raise DataError(
            f"{name}: Parquet files need pyarrow. Install lagflow with its parquet extra, or pip install pyarrow"
        ) from None
    return pyarrow


class _BinarySource:
    row_word = "row"
    delimiter: str | None = None
    live = False
    sees_all = True

    def __init__(self, path: Path, names: Sequence[str], rows: int) -> None:
        if not rows or not names:
            raise DataError(f"{path} has no rows of numbers.")
        self.name = str(path)
        self.names = column_names(names)
        self.size: int | None = path.stat().st_size
        self.bytes_read = 0
        self._rows = rows
        self.sample = list(map(as_text, next(self._read(range(len(names)), _SAMPLE_ROWS))))

    def _read(self, indices: Sequence[int], rows: int) -> Iterator[list[Cells]]:
        raise NotImplementedError

    def batches(self, indices: Sequence[int], *, timed: bool) -> Iterator[Batch]:
        done = 0
        for columns in self._read(indices, max(1, _BATCH_CELLS // max(4, len(indices)))):
            start, done = done, done + len(columns[0])
            self.bytes_read = (self.size or 0) * done // self._rows
            yield Batch(np.arange(start + 1, done + 1), columns)

    def look_ahead(self, index: int) -> Iterator[list[str]]:
        return (as_text(columns[0]) for columns in self._read([index], 2**14))


class NumpySource(_BinarySource):
    """A vector, a matrix with a row for each sample, or a vector of records."""

    def __init__(self, path: Path) -> None:
        self._path = path
        array = self._map()
        self._fields = array.dtype.names
        if array.ndim not in ((1,) if self._fields else (1, 2)):
            raise DataError(f"{path} holds an array of shape {array.shape}. A table has a row for each sample.")
        width = array.shape[1] if array.ndim == 2 else 1
        if width > _MOST_COLUMNS:
            raise DataError(f"{path} has {width:,} columns, and the limit is {_MOST_COLUMNS:,}. Is it transposed?")
        for dtype in [array.dtype[field] for field in self._fields or ()] or [array.dtype]:
            if dtype.kind not in "biufUSMm":
                raise DataError(f"{path} holds values of type {dtype}, which are not real numbers, dates or text.")
        super().__init__(path, self._fields or [""] * width, len(array))

    def _map(self) -> Any:
        try:
            return np.load(self._path, mmap_mode="r", allow_pickle=False)
        except Exception as error:  # A damaged header raises whatever its parser does.
            cause = "it holds Python objects, which could run code" if "objects" in str(error) else error
            raise DataError(f"Cannot read {self._path} as a NumPy array: {cause}.") from None

    def _read(self, indices: Sequence[int], rows: int) -> Iterator[list[Cells]]:
        for start in range(0, self._rows, rows):
            # A fresh mapping for each batch lets go of the pages that were read.
            part = self._map()[start : start + rows]
            columns = [part[field] for field in self._fields] if self._fields else part.reshape(len(part), -1).T
            yield [_from_numpy(np.array(columns[index])) for index in indices]


def _from_numpy(column: Any) -> Cells:
    if column.dtype.kind == "S":
        return [cell.decode(errors="replace") for cell in column.tolist()]
    if column.dtype.kind == "m":
        column = column / np.timedelta64(1, "s")
    if column.dtype.kind == "b":
        column = column.astype(np.int8)
    return as_text(column) if column.dtype.kind in "UM" else np.asarray(column)


class ParquetSource(_BinarySource):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._arrow = import_pyarrow(path)
        with self._open() as file:
            self._fields, rows = file.schema_arrow.names, file.metadata.num_rows
        super().__init__(path, self._fields, rows)

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with self._arrow.parquet.ParquetFile(self._path, buffer_size=2**20, pre_buffer=False) as file:
                yield file
        except (self._arrow.ArrowException, OSError) as error:
            raise DataError(f"Cannot read {self._path} as Parquet: {error}") from None

    def _read(self, indices: Sequence[int], rows: int) -> Iterator[list[Cells]]:
        wanted = sorted(set(indices)) if len(set(self._fields)) == len(self._fields) else None
        names = None if wanted is None else [self._fields[index] for index in wanted]
        with self._open() as file:
            for batch in file.iter_batches(rows, columns=names, use_threads=False):
                yield [self._cells(batch.column(self._fields[index] if names else index)) for index in indices]

    def _cells(self, column: Any) -> Cells:
        arrow, types = self._arrow, self._arrow.types
        if types.is_boolean(column.type):
            column = column.cast(arrow.int8())
        if types.is_integer(column.type) or types.is_floating(column.type) or types.is_duration(column.type):
            return _from_numpy(column.to_numpy(zero_copy_only=False))
        try:
            return list(column.cast(arrow.string()).fill_null("").to_pylist())
        except arrow.ArrowException:  # Lists and the like matter only if they are chosen.
            return [f"<{column.type}>"] * len(column)
