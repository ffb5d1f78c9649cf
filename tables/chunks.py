"""Rows of a table, and their order in time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.errors import DataError
from ..support.limits import STATE_BYTES

_SORTED_ROWS = 2**16
_ARRAYS = ("values", "lines", "time", "time_text", "keys")


@dataclass(frozen=True, eq=False)
class Chunk:
    """One or more rows. ``chunk[rows]`` takes some of them, by slice, mask or indices."""

    values: NDArray[np.float64]
    """(rows, columns), finite or NaN."""
    lines: NDArray[np.int64]
    """Where each row is in the file, from 1."""
    time: NDArray[np.float64] | None
    """Dates in seconds and numbers in their own unit. See `Table.time_origin` for their zero."""
    time_text: NDArray[np.object_] | None
    """The times as given, but with a decimal point if they are numbers."""
    keys: NDArray[np.object_] | None
    source: str
    """What stands before a line number in a message."""

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Chunk":
        arrays: dict[str, Any] = {name: getattr(self, name) for name in _ARRAYS}
        taken: dict[str, Any] = {name: None if array is None else array[rows] for name, array in arrays.items()}
        return Chunk(**taken, source=self.source)

    def place(self, row: int) -> str:
        """Such as ``log.csv, line 12``."""
        return f"{self.source} {self.lines[row]}"


def join_chunks(chunks: Iterable[Chunk]) -> Chunk:
    """All the rows of a table in one chunk, for jobs that need them at once."""
    parts, size = [], 0
    for chunk in chunks:
        parts.append(chunk)
        size += chunk.values.nbytes + len(chunk) * (8 + 80 * (chunk.time is not None) + 64 * (chunk.keys is not None))
        if size > STATE_BYTES:
            raise DataError(f"{chunk.place(0)}: the rows up to here fill the memory limit of {STATE_BYTES >> 30} GiB.")
    arrays: dict[str, Any] = {name: [getattr(part, name) for part in parts] for name in _ARRAYS}
    joined: dict[str, Any] = {name: None if each[0] is None else np.concatenate(each) for name, each in arrays.items()}
    return Chunk(**joined, source=parts[0].source)


def sort_by_time(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """The rows in time order, with equal times in file order. This holds the whole table in memory."""
    whole = join_chunks(chunks)
    if whole.time is None:
        raise DataError("--sort needs a time column. Name it with --time.")
    order = np.argsort(whole.time, kind="stable")
    for start in range(0, len(order), _SORTED_ROWS):
        yield whole[order[start : start + _SORTED_ROWS]]


def require_time_order(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Passes chunks on, and refuses a time earlier than the one before it, under the same key if there are keys."""
    latest: dict[str | None, tuple[float, str]] = {}
    for chunk in chunks:
        if chunk.time is not None and chunk.time_text is not None:
            faults = []
            for key, rows in series_rows(chunk):
                times, texts = chunk.time[rows], chunk.time_text[rows]
                time_before, text_before = latest.get(key, (-np.inf, ""))
                for step in np.flatnonzero(np.diff(times, prepend=time_before) < 0)[:1]:
                    faults.append((rows[step], texts[step - 1] if step else text_before, texts[step]))
                latest[key] = times[-1], texts[-1]
            if faults:
                row, before, after = min(faults)
                raise DataError(
                    f"{chunk.place(row)}: time runs backwards, from {before} to {after}. "
                    "Add --sort to put the rows in time order."
                )
        yield chunk


def series_rows(chunk: Chunk) -> Iterable[tuple[str | None, NDArray[np.int64]]]:
    if chunk.keys is None:
        return [(None, np.arange(len(chunk)))]
    rows: dict[str, list[int]] = {}
    for row, key in enumerate(chunk.keys.tolist()):
        rows.setdefault(key, []).append(row)
    return [(key, np.array(indices)) for key, indices in rows.items()]
