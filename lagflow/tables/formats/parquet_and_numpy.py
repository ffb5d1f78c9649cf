"""Parquet and NumPy files as sources of columns."""

from __future__ import annotations

import ast
import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lagflow.support.errors import DataError
from lagflow.tables.column_source import SAMPLE_ROWS, Batch, Cells, Column, Roles, Source, as_text, column_names
from lagflow.tables.guesses import Guesses
from lagflow.tables.optional_imports import import_extra

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq

_BATCH_CELLS = 2**18
_MOST_COLUMNS = 100_000
_PERIODS = {"Y-DEC": "12M", "A-DEC": "12M", "Q-DEC": "3M", "M": "M", "D": "D", "h": "60m", "min": "m", "s": "s"}


class _BinarySource(Source):
    def __init__(self, path: Path, names: Sequence[str], rows: int) -> None:
        if not rows or not names:
            raise DataError(f"{path} has no rows of numbers.")
        self.name, self.guesses = str(path), Guesses()
        self.names, self.units = column_names(names), [""] * len(names)
        self.aliases = [[name] for name in names]
        self.size, self._rows = path.stat().st_size, rows
        self.sample = list(map(as_text, next(self._read(range(len(names)), SAMPLE_ROWS))))

    def _read(self, indices: Sequence[int], rows: int) -> Iterator[list[Cells]]:
        raise NotImplementedError

    def batches(self, roles: Roles) -> Iterator[Batch]:
        done = 0
        for columns in self._read(roles.wanted, max(1, _BATCH_CELLS // max(4, len(roles.wanted)))):
            start, done = done, done + len(columns[0])
            self.bytes_read = (self.size or 0) * done // self._rows
            yield Batch(np.arange(start + 1, done + 1), columns)

    def look_ahead(self, index: int, waits: bool = False) -> Iterator[list[str]]:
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

    def _map(self) -> NDArray[Any]:
        try:
            return np.asarray(np.load(self._path, mmap_mode="r", allow_pickle=False))
        except Exception as error:  # A damaged header raises whatever its parser does.
            raise DataError(f"Cannot read {self._path} as a NumPy array: {str(error).rstrip('.')}.") from None

    def _read(self, indices: Sequence[int], rows: int) -> Iterator[list[Cells]]:
        for start in range(0, self._rows, rows):
            # A fresh mapping for each batch lets go of the pages that were read.
            part = self._map()[start : start + rows]
            columns = [part[field] for field in self._fields] if self._fields else part.reshape(len(part), -1).T
            yield [_from_numpy(np.array(columns[index])) for index in indices]


def _from_numpy(column: Column) -> Cells:
    if column.dtype.kind == "S":
        return [cell.decode(errors="replace") for cell in column.tolist()]
    if column.dtype.kind == "m":
        column = np.divide(column, np.timedelta64(1, "s"))
    if column.dtype.kind == "b":
        column = column.astype(np.int8)
    return as_text(column) if column.dtype.kind in "UM" else np.asarray(column)


class ParquetSource(_BinarySource):
    """pandas notes beside the columns which of them were the index, and which integers are periods."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._arrow = import_extra("pyarrow.parquet", "parquet", f"{path}: Parquet files")
        with self._open() as file:
            schema, rows = file.schema_arrow, file.metadata.num_rows
        self._fields: list[str] = schema.names
        self.zones = {index: kind.tz for index, kind in enumerate(schema.types) if getattr(kind, "tz", None)}
        self._periods: dict[str, str] = {}
        self._range: range | None = None
        """A named index of even steps, which is stored as its ends alone. It follows the other columns."""
        names, aliases = list(self._fields), [[field] for field in self._fields]
        with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError, SyntaxError):
            self._follow_pandas(schema.pandas_metadata, rows, names, aliases)
        super().__init__(path, names, rows)
        self.aliases = aliases

    def _follow_pandas(self, notes: Mapping[str, Any], rows: int, names: list[str], aliases: list[list[str]]) -> None:
        for column in notes["columns"]:
            if column["numpy_type"].startswith("period["):
                self._periods[column["field_name"]] = column["numpy_type"][7:-1]
        for index in notes["index_columns"]:
            if isinstance(index, str):
                self.row_names |= {position := self._fields.index(index)}
                aliases[position].append("index")
            elif index["name"] not in (None, *names):
                steps = range(index["start"], index["stop"], index["step"])
                if len(steps) == rows:
                    self._range = steps
                    self.row_names |= {len(names)}
                    names.append(str(index["name"]))
                    aliases.append(["index"])
        if len(notes["column_indexes"]) > 1:
            for position, name in enumerate(self._fields):
                if name.startswith("("):
                    levels = list(filter(None, map(str, ast.literal_eval(name))))
                    names[position] = "_".join(levels)
                    aliases[position] += levels

    @contextlib.contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        try:
            with self._arrow.parquet.ParquetFile(self._path, buffer_size=2**20, pre_buffer=False) as file:
                yield file
        except (self._arrow.ArrowException, OSError) as error:
            raise DataError(f"Cannot read {self._path} as Parquet: {error}") from None

    def _read(self, indices: Sequence[int], rows: int) -> Iterator[list[Cells]]:
        fields = self._fields
        stored = sorted({index for index in indices if index < len(fields)}) or [0]
        names = [fields[index] for index in stored] if len(set(fields)) == len(fields) else None
        done = 0
        with self._open() as file:
            for batch in file.iter_batches(rows, columns=names, use_threads=False):
                cells = {i: self._cells(batch.column(fields[i] if names else i), fields[i]) for i in stored}
                if self._range is not None:
                    steps = self._range[done : (done := done + len(batch))]
                    cells[len(fields)] = np.arange(steps.start, steps.stop, steps.step)
                yield [cells[index] for index in indices]

    def _cells(self, column: pa.Array, field: str) -> Cells:
        arrow, types = self._arrow, self._arrow.types
        if field in self._periods:
            return _period_starts(getattr(column, "storage", column), self._periods[field])
        if types.is_boolean(column.type):
            column = column.cast(arrow.int8())
        if types.is_integer(column.type) and column.null_count:  # As floats, large ones would lose their last digits.
            gaps = column.is_null().to_numpy(zero_copy_only=False)
            return np.ma.masked_array(column.fill_null(0).to_numpy(), gaps)
        if types.is_integer(column.type) or types.is_floating(column.type) or types.is_duration(column.type):
            return _from_numpy(column.to_numpy(zero_copy_only=False))
        with contextlib.suppress(arrow.ArrowException):
            return list(column.cast(arrow.string()).fill_null("").to_pylist())
        if types.is_timestamp(column.type):  # Arrow may have no zone database, as on Windows. What it stores is UTC.
            stamps = column.cast(arrow.timestamp(column.type.unit)).cast(arrow.string())
            return [f"{stamp}Z" if stamp else "" for stamp in stamps.to_pylist()]
        return [f"<{column.type}>"] * len(column)  # Lists and the like matter only if they are chosen.


def _period_starts(counts: pa.Array, frequency: str) -> list[str]:
    """Periods are stored as counts from 1970. Those that NumPy does not know, such as weeks, need pandas."""
    numbers = counts.fill_null(np.iinfo(np.int64).min).to_numpy()  # That is NaT.
    if frequency in _PERIODS:
        return as_text(numbers.astype(f"M8[{_PERIODS[frequency]}]"))
    with contextlib.suppress(ImportError, ValueError):
        import pandas

        return as_text(pandas.PeriodIndex.from_ordinals(numbers, freq=frequency).start_time.to_numpy())
    return [f"<period of {frequency}, which needs pandas>"] * len(numbers)
