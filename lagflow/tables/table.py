"""Rows of a table, and their order in time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from lagflow.support.arrays import first_true
from lagflow.support.errors import DataError, TableOptionError
from lagflow.support.limits import STATE_BYTES

from .calendar.time_order_advice import fall_remedy
from .guesses import Guesses
from .remedies import Remedy, Unreadable

_SORTED_ROWS = 2**16
Times = NDArray[Any]
"""Time stamps of any one kind: whole numbers, floats, dates or durations."""
Scalar = TypeVar("Scalar", bound=np.generic)


@dataclass(frozen=True)
class Header:
    """What the columns of a table are for."""

    file: str
    row_word: str
    """What `Table.lines` counts."""
    every_name: tuple[str, ...]
    """Those of the file, read or not."""
    measurements: tuple[str, ...]
    controls: tuple[str, ...] = ()
    spreads: tuple[str, ...] = ()
    """The columns that hold the measurements' standard deviations."""
    time: str | None = None
    key: str | None = None
    chosen: bool = True
    """False if the measurements are just all the columns of numbers, among which a model may choose by name."""
    unit: float = 1
    """How much of `Table.time` makes one unit of a model's time."""
    stamps_per_second: int | None = None
    """For numbers whose unit is known, so that `Table.time` is in seconds."""
    epoch: int | None = None
    """For dates, the seconds from 1970 to the zero of `Table.time`."""
    has_dates: bool = False
    """Clock times and durations have an epoch too, but no dates."""
    zone: ZoneInfo | None = None
    """That of the dates, if the caller or the file names one."""
    time_pattern: str | None = None
    """The ``strptime`` pattern of the times, if they were read by one."""
    remedy: str | None = None
    """The advice for times that run backwards, if another reading of them would explain it."""
    guesses: Guesses = field(default_factory=Guesses, compare=False)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Rows of a measurement file, as `read_table` gives them to `smooth`, `fit` and the like.

    ``table[rows]`` takes some rows, by slice, mask or indices.

    Attributes
    ----------
    values : ndarray, shape (rows, columns)
        The columns of `names`, with NaN for what is missing.
    lines : ndarray, shape (rows,)
        Where each row is in the file, from 1.
    time : ndarray, shape (rows,), or None
        In seconds for dates and with ``stamp_unit``, else in the file's own unit. Dates, and numbers from a million,
        count from the first row.
    time_text : ndarray, shape (rows,), or None
        The times as written, but with a decimal point if they are numbers.
    keys : ndarray, shape (rows,), or None
        The text in the column ``by``.
    header : object
        What each column is for. Its contents are not public.
    fixes : ndarray, shape (rows, 4) or (rows, 5), or None
        For a track, each row's latitude, longitude, east, north and any elevation. A gap repeats the position before.

    Examples
    --------
    >>> _ = open("log.csv", "w").write("day,depth\\n2024-05-01,3.5\\n2024-05-03,\\n")
    >>> table = lf.read_table("log.csv", time="day")
    >>> table.names, table.values.tolist(), table.time.tolist()
    (('depth',), [[3.5], [nan]], [0.0, 172800.0])
    """

    values: NDArray[np.float64]
    lines: NDArray[np.int64]
    time: NDArray[np.float64] | None
    time_text: NDArray[np.object_] | None
    keys: NDArray[np.object_] | None
    header: Header
    fixes: NDArray[np.float64] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The measurements, then any control inputs, then any standard deviations."""
        return self.header.measurements + self.header.controls + self.header.spreads

    @property
    def guesses(self) -> tuple[str, ...]:
        """A line for each guess that was made in reading the file, with the option that undoes it."""
        return tuple(self.header.guesses.lines.values())

    @property
    def t(self) -> Times | None:
        """The times, of shape (rows,): numbers as written or in seconds, or dates as ``datetime64`` in UTC."""
        if self.time is None or self.time_text is None:
            return None
        if self.header.epoch is not None:
            return np.asarray(np.datetime64(self.header.epoch, "s") + np.round(self.time * 1e6).astype("m8[us]"))
        if (stamps := self.header.stamps_per_second or 1) > 1:
            return self.time_text.astype(np.float64) / stamps
        try:
            return self.time_text.astype(np.int64)
        except (ValueError, OverflowError):
            return self.time_text.astype(np.float64)

    def __len__(self) -> int:
        return len(self.lines)

    def __repr__(self) -> str:
        return f"<Table of {self.header.file}: {len(self)} rows of {', '.join(self.names)}>"

    def __getitem__(self, rows: slice | NDArray[np.integer | np.bool_]) -> "Table":
        def chosen(array: NDArray[Scalar] | None) -> NDArray[Scalar] | None:
            return None if array is None else array[rows]

        labels = chosen(self.time), chosen(self.time_text), chosen(self.keys)
        return Table(self.values[rows], self.lines[rows], *labels, self.header, chosen(self.fixes))


def line(table: Table, row: int) -> str:
    """Such as ``line 12``."""
    return f"{table.header.row_word} {table.lines[row]}"


def place(table: Table, row: int) -> str:
    """Such as ``log.csv, line 12``."""
    return f"{table.header.file}, {line(table, row)}"


def join_chunks(chunks: Iterable[Table]) -> Table:
    """All the rows of a table in one chunk, for jobs that need them at once."""
    parts, size = [], 0
    for chunk in chunks:
        parts.append(chunk)
        size += chunk.values.nbytes + len(chunk) * (8 + 80 * (chunk.time is not None) + 64 * (chunk.keys is not None))
        if size > STATE_BYTES:
            raise DataError(f"{place(chunk, 0)}: the rows up to here fill the memory limit of {STATE_BYTES >> 30} GiB.")
    return Table(
        values=np.concatenate([part.values for part in parts]),
        lines=np.concatenate([part.lines for part in parts]),
        time=_joined([part.time for part in parts]),
        time_text=_joined([part.time_text for part in parts]),
        keys=_joined([part.keys for part in parts]),
        header=parts[-1].header,
        fixes=_joined([part.fixes for part in parts]),
    )


def _joined(pieces: Sequence[NDArray[Scalar] | None]) -> NDArray[Scalar] | None:
    return None if pieces[0] is None else np.concatenate([piece for piece in pieces if piece is not None])


def sort_by_time(chunks: Iterable[Table]) -> Iterator[Table]:
    """The rows in time order, with equal times in file order. This holds the whole table in memory."""
    whole = join_chunks(chunks)
    if whole.time is None:
        raise TableOptionError("--sort needs a time column. Name it with --time.")
    order = np.argsort(whole.time, kind="stable")
    for start in range(0, len(order), _SORTED_ROWS):
        yield whole[order[start : start + _SORTED_ROWS]]


def require_time_order(chunks: Iterable[Table]) -> Iterator[Table]:
    """Passes chunks on, and refuses a time earlier than the one before it, under the same key if there are keys."""
    latest: dict[str | None, tuple[NDArray[np.float64], NDArray[np.object_]]] = {}
    for chunk in chunks:
        if chunk.time is not None and chunk.time_text is not None:
            faults = []
            for key, rows in series_rows(chunk):
                earlier, earlier_texts = latest.get(key, (chunk.time[:0], chunk.time_text[:0]))
                times, texts = chunk.time[rows], chunk.time_text[rows]
                times, texts = np.concatenate([earlier, times]), np.concatenate([earlier_texts, texts])
                if (fall := first_true(times[1:] < times[:-1])) is not None:
                    step = times[fall] - times[fall - 1] if fall else 0
                    faults.append((rows[fall + 1 - len(earlier)], texts[fall], texts[fall + 1], step, rows))
                latest[key] = times[-2:].copy(), texts[-2:].copy()
            if faults:
                row, before, after, step, rows = min(faults)
                metres = None if chunk.fixes is None else chunk.values[rows, :2]
                cause = f"{place(chunk, row)}: time runs backwards, from {before} to {after}."
                advice = chunk.header.remedy or fall_remedy(before, after, step, chunk.time[rows], metres)
                raise Unreadable(f"{cause} {advice}") if advice else Unreadable(cause, Remedy({"sort": True}))
        yield chunk


def series_rows(chunk: Table) -> Iterable[tuple[str | None, NDArray[np.int64]]]:
    if chunk.keys is None:
        return [(None, np.arange(len(chunk)))]
    rows: dict[str, list[int]] = {}
    for row, key in enumerate(chunk.keys.tolist()):
        rows.setdefault(key, []).append(row)
    return [(key, np.array(indices)) for key, indices in rows.items()]
