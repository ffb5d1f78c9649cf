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
    return chunk if reader.unfinished is None else chunk[chunk.lines < reader.unfinished]


def ignoring_unfinished(chunks: Iterable[Table], reader: TableReader) -> Iterator[Table]:
    """What is wrong with a line that is still being written is no error."""
    try:
        yield from chunks
    except DataError:
        if reader.unfinished is None:
            raise


class Seen:
    """The first row that was read, the last ones, and how many there were."""

    def __init__(self, lag: int) -> None:
        self.count = 0
        self._kept = RECENT + lag
        self._first = self._recent = np.empty((0, 0))
        self._floor = -np.inf
        """The latest time among the rows before the recent ones."""
        self._last_fix: dict[str, Array] = {}

    def add(self, chunk: Table) -> None:
        keys = _keys(chunk)
        if self.count:
            keys = np.vstack([self._recent, keys])
        else:
            self._first = keys[0].copy()
        self._floor = keys[: -self._kept, 0].max(initial=self._floor)
        self._recent = keys[-self._kept :].copy()
        self._last_fix = {} if chunk.fixes is None else {"seen/fix": chunk.fixes[-1]}
        self.count += len(chunk)

    def arrays(self) -> dict[str, Array]:
        return {
            "seen/first": self._first,
            "seen/recent": self._recent,
            "seen/ends": np.array([self.count, self._floor]),
            **self._last_fix,
        }

    def resume(self, saved: Checkpoint) -> None:
        own = saved.under("seen/")
        self._last_fix = {"seen/fix": own["fix"]} if "fix" in own else {}
        self._first, self._recent, self.count, self._floor = (
            own["first"],
            own["recent"],
            int(own["ends"][0]),
            own["ends"][1],
        )

    def unseen(self, chunks: Iterable[Table], table: TableReader, replay: bool | None) -> Iterator[Table]:
        """The input may start again, or go on from where it was; with times, it may also go back part of the way."""
        chunks = self._new_rows(chunks, table, replay)
        return continued(chunks, self._last_fix["seen/fix"].tolist()) if self._last_fix else chunks

    def _new_rows(self, chunks: Iterable[Table], table: TableReader, replay: bool | None) -> Iterator[Table]:
        chunks = iter(chunks)
        if (first := next(chunks, None)) is None:
            return
        again, chunks = np.array_equal(_keys(first)[0], self._first), itertools.chain([first], chunks)
        if first.time is not None and first.time_text is not None:
            is_clock = ":" in first.time_text[0][:3] or (first.header.time_pattern or "").startswith("%H")
            if is_clock and not again:
                # A clock without a date does not show how many midnights have passed.
                days = round((self._recent[-1, 0] - first.time[0]) / DAY)
                chunks = (replace(each, time=each.time + days * DAY) for each in chunks if each.time is not None)
            yield from self._after_time(chunks)
        elif again and table.live and replay is None:
            raise DataError(
                f"{place(first, 0)} equals the first row of the earlier run. "
                "Add --replay if the input starts again, or --no-replay if these rows are new."
            )
        elif again if replay is None else replay:
            yield from self._after_count(chunks)
        else:
            yield from chunks

    def _after_time(self, chunks: Iterator[Table]) -> Iterator[Table]:
        recent = Counter(map(tuple, self._recent.tolist()))
        for chunk in chunks:
            keys = _keys(chunk)
            for row in np.flatnonzero(keys[:, 0] > self._floor):
                if not recent[key := tuple(keys[row].tolist())]:
                    yield chunk[row:]
                    yield from chunks
                    return
                recent[key] -= 1

    def _after_count(self, chunks: Iterator[Table]) -> Iterator[Table]:
        position, count, recent = 0, self.count, self._recent
        for chunk in chunks:
            rows = np.arange(max(count - len(recent) - position, 0), min(count - position, len(chunk)))
            if len(changed := rows[(_keys(chunk)[rows] != recent[rows + position - count]).any(axis=1)]):
                raise DataError(
                    f"{place(chunk, changed[0])} differs from the row that the checkpoint took in its place"
                )
            if position + len(chunk) > count:
                yield chunk[max(count - position, 0) :]
            position += len(chunk)
