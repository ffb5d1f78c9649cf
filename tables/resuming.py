"""Telling the rows that a checkpoint has already taken from new ones."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..blocks.symbolic.operations import Array
from ..runtime.checkpoints import Checkpoint
from ..support.errors import DataError
from .future import DAY
from .reader import TableReader
from .table import Table, place

RECENT = 256


def _keys(chunk: Table) -> Array:
    """Rows that compare equal if their cells do. A table never holds an infinity, so one can stand for a gap."""
    values = np.where(np.isnan(chunk.values), np.inf, chunk.values)
    return values if chunk.time is None else np.column_stack([chunk.time, values])


class Seen:
    """The first row that was read, the last ones, and how many there were."""

    def __init__(self, lag: int) -> None:
        self.count = 0
        self._kept = RECENT + lag
        self._first = self._recent = np.empty((0, 0))
        self._floor = -np.inf
        """The latest time among the rows before the recent ones."""

    def add(self, chunk: Table) -> None:
        keys = _keys(chunk)
        if self.count:
            keys = np.vstack([self._recent, keys])
        else:
            self._first = keys[0].copy()
        self._floor = keys[: -self._kept, 0].max(initial=self._floor)
        self._recent = keys[-self._kept :].copy()
        self.count += len(chunk)

    def arrays(self) -> dict[str, Array]:
        return {
            "seen/first": self._first,
            "seen/recent": self._recent,
            "seen/ends": np.array([self.count, self._floor]),
        }

    def resume(self, saved: Checkpoint) -> None:
        own = saved.under("seen/")
        self._first, self._recent, self.count, self._floor = (
            own["first"],
            own["recent"],
            int(own["ends"][0]),
            own["ends"][1],
        )

    def unseen(self, chunks: Iterable[Table], table: TableReader, replay: bool | None) -> Iterator[Table]:
        """The input may start again, or go on from where it was; with times, it may also go back part of the way."""
        chunks = iter(chunks)
        if (first := next(chunks, None)) is None:
            return
        again, chunks = np.array_equal(_keys(first)[0], self._first), itertools.chain([first], chunks)
        if first.time is not None and first.time_text is not None:
            if ":" in first.time_text[0][:3] and not again:
                # A clock without a date does not show how many midnights have passed.
                days = round((self._recent[-1, 0] - first.time[0]) / DAY)
                chunks = (replace(chunk, time=np.add(chunk.time, days * DAY)) for chunk in chunks)  # type: ignore[arg-type]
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
