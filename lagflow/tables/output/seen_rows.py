"""Telling the rows that a checkpoint has already taken from new ones."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.checkpoints import Checkpoint
from lagflow.support.errors import DataError
from lagflow.tables.calendar.date_fields import DAY
from lagflow.tables.chunked_reader import TableReader
from lagflow.tables.table import Table, place
from lagflow.tables.track_coordinates import continued, degrees_of

RECENT = 256


def _keys(chunk: Table) -> Array:
    """Rows that compare equal if their cells do. A table never holds an infinity, so one can stand for a gap."""
    values = chunk.values if chunk.fixes is None else np.hstack([degrees_of(chunk), chunk.values[:, 2:]])
    values = np.where(np.isnan(values), np.inf, values)
    return values if chunk.time is None else np.column_stack([chunk.time, values])


def finished(chunk: Table, reader: TableReader) -> Table:
    """The rows whose lines have ended."""
    return chunk if reader.source.unfinished is None else chunk[chunk.lines < reader.source.unfinished]


def ignoring_unfinished(chunks: Iterable[Table], reader: TableReader) -> Iterator[Table]:
    """What is wrong with a line that is still being written is no error."""
    try:
        yield from chunks
    except DataError:
        if reader.source.unfinished is None:
            raise


class Seen:
    """What a checkpoint keeps: the ``first`` row, the ``recent`` ones, a track's last ``fix``, and the ``ends``."""

    def __init__(self, lag: int, saved: Checkpoint | None) -> None:
        self._kept, self._rows = RECENT + lag, saved.under("seen/") if saved else {}
        self.count = int(self._rows["ends"][0]) if saved else 0
        self._floor = float(self._rows["ends"][1]) if saved else -np.inf
        """The latest time among the rows before the recent ones."""

    def add(self, chunk: Table) -> None:
        rows, keys = self._rows, _keys(chunk)
        rows.setdefault("first", keys[0].copy())
        keys = np.vstack([rows.get("recent", keys[:0]), keys])
        self.count, self._floor = self.count + len(chunk), keys[: -self._kept, 0].max(initial=self._floor)
        rows |= {"recent": keys[-self._kept :].copy(), "ends": np.array([self.count, self._floor])}
        rows |= {} if chunk.fixes is None else {"fix": chunk.fixes[-1]}

    def arrays(self) -> dict[str, Array]:
        return {f"seen/{name}": array for name, array in self._rows.items()}

    def unseen(self, head: Table, chunks: Iterator[Table], live: bool, replay: bool | None) -> Iterator[Table]:
        """The input may start again, or go on from where it was; with times, it may also go back part of the way."""
        again, recent = np.array_equal(_keys(head)[0], self._rows["first"]), self._rows["recent"]
        if head.time is not None and head.time_text is not None:
            is_clock = ":" in head.time_text[0][:3] or (head.header.time_pattern or "").startswith("%H")
            if is_clock and not again:
                # A clock without a date does not show how many midnights have passed.
                days = round((recent[-1, 0] - head.time[0]) / DAY)
                chunks = (replace(each, time=each.time + days * DAY) for each in chunks if each.time is not None)
            chunks = _after_time(chunks, recent, self._floor)
        elif again and live and replay is None:
            raise DataError(
                f"{place(head, 0)} equals the first row of the earlier run. "
                "Add --replay if the input starts again, or --no-replay if these rows are new."
            )
        elif again if replay is None else replay:
            chunks = _after_count(chunks, recent, self.count)
        return continued(chunks, self._rows["fix"]) if "fix" in self._rows else chunks


def _after_time(chunks: Iterator[Table], recent: Array, floor: float) -> Iterator[Table]:
    taken = Counter(map(tuple, recent.tolist()))
    for chunk in chunks:
        keys = _keys(chunk)
        for row in np.flatnonzero(keys[:, 0] > floor):
            if not taken[key := tuple(keys[row].tolist())]:
                yield from itertools.chain([chunk[row:]], chunks)
                return
            taken[key] -= 1


def _after_count(chunks: Iterator[Table], recent: Array, count: int) -> Iterator[Table]:
    """``count`` rows are still to be passed over, of which the last must equal the ``recent`` ones."""
    for chunk in chunks:
        rows = np.arange(max(count - len(recent), 0), min(count, len(chunk)))
        if len(changed := rows[(_keys(chunk)[rows] != recent[rows - count]).any(axis=1)]):
            raise DataError(f"{place(chunk, changed[0])} differs from the row that the checkpoint took in its place")
        if len(chunk) > count:
            yield chunk[max(count, 0) :]
        count -= len(chunk)
