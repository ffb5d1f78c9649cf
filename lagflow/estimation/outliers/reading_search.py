"""The search for the likeliest reading of a series: which values were wild, and where the state jumped."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes.forward_pass import Rows, slice_rows
from lagflow.estimation.passes.independent_parts import Part, all_parts
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.whole_interval import filter_of
from lagflow.support.interrupts import run_each
from lagflow.support.messages import option, warn

from .search_job import following, ordinary_reading
from .search_trail import Beam

BLOCK = 4096
"""At each multiple of this many rows, the reading of those over a block old is fixed, so that memory stays bounded."""
THREADED = 1000
"""So many rows repay the start of a thread for each part."""
NAMED = 8
"""The most stretches of rows that a warning names."""


class ReadingSearch:
    """Independent parts of the model are searched apart, so that one's doubts do not crowd out another's.

    It keeps what it needs to revise the rows from ``start`` on.
    """

    def __init__(self, job: Job) -> None:
        self.model, job = job.model, filter_of(job)
        parts = all_parts(job) or [Part(job, np.arange(job.model.n), np.arange(job.model.m))]
        self.beams = [Beam(part) for part in parts]
        self.loglik = 0.0
        """Of the best reading and the data together."""
        self.toss_ups: frozenset[int] = frozenset()
        """The rows in doubt that have not been reported."""

    @property
    def start(self) -> int:
        return self.beams[0].trail.start

    @property
    def stop(self) -> int:
        return self.beams[0].trail.stop

    def fork(self) -> ReadingSearch:
        twin = copy.copy(self)
        twin.beams = [beam.fork() for beam in self.beams]
        return twin

    def blocks(self, count: int) -> Iterator[tuple[int, int]]:
        """The pieces in which to take so many more rows. They end at the same rows however the data arrive."""
        return itertools.pairwise([0, *range(BLOCK - self.stop % BLOCK, count, BLOCK), count] if count else [])

    def take(self, rows: Rows) -> list[int]:
        """Search the rows, and give those that change the best reading of earlier ones."""
        first, revises = self.stop, np.zeros(len(rows["z"]), bool)
        pieces = run_each(lambda beam: beam.take(rows), self.beams, 1 if len(revises) < THREADED else None)
        for beam, piece in zip(self.beams, pieces, strict=True):
            revises |= beam.revises(piece)
            self.loglik += float(piece["loglik"].sum())
            self.toss_ups = self.toss_ups.union(beam.toss_ups(piece))
        return [first + row for row in np.flatnonzero(revises).tolist()]

    def reading(self, start: int, stop: int) -> dict[str, Array]:
        """That of these rows which is best after the last of them, as signals of the estimator diagram."""
        reading = ordinary_reading(self.model, stop - start)
        for beam in self.beams if stop > start else ():
            beam.fill(reading, start, stop)
        return reading

    def settle(self, stop: int) -> dict[str, Array]:
        """Give and forget the first rows, as far as no row from ``stop`` on can change their reading."""
        start, reading = self.start, self.reading(self.start, stop)
        end = max(min(beam.agreed(stop) for beam in self.beams), start if stop % BLOCK else stop - BLOCK)
        for beam in self.beams:
            self.toss_ups = self.toss_ups.union(row for row in beam.doubtful_jumps(start, stop) if row < end)
            beam.trail = beam.trail.since(end)
        return slice_rows(reading, 0, end - start)

    def open_toss_ups(self) -> set[int]:
        """Those among the rows that are not settled, if the data end here."""
        rows: set[int] = set()
        for beam in self.beams if self.stop > self.start else ():
            rows.update(beam.toss_ups(beam.trail.between(self.stop - 1, self.stop), is_last=True))
            rows.update(beam.doubtful_jumps(self.start, self.stop))
        return rows


def search_interval(job: Job, rows: Rows) -> tuple[dict[str, Array], ReadingSearch]:
    """The likeliest reading of all the rows, and the search as it has ended."""
    search, pieces = ReadingSearch(job), []
    for start, stop in search.blocks(len(rows["z"])):
        search.take(slice_rows(rows, start, stop))
        pieces.append(search.settle(stop))
    pieces.append(search.reading(search.start, search.stop))
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}, search


def as_read(job: Job, rows: Rows) -> tuple[Job, dict[str, Array]]:
    """The plain job that gives a robust one's results over the whole interval, and its rows."""
    reading, search = search_interval(job, rows)
    warn_of_toss_ups(search.toss_ups | search.open_toss_ups())
    return following(job, reading), {**rows, **reading}


def _named(rows: Iterable[int]) -> str:
    """Such as "rows 4 to 9, 20"."""
    numbers = np.array(sorted(rows))
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    texts = [f"{run[0]}" if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs[:NAMED]]
    more = f" and in {len(runs) - NAMED:,} more places" if len(runs) > NAMED else ""
    return f"{'row' if len(numbers) == 1 else 'rows'} {', '.join(texts)}{more}"


def warn_of_toss_ups(rows: frozenset[int]) -> None:
    if rows:
        warn(
            f"it is a toss-up whether the values at {_named(rows)} (counted from 0) are wild or show a real change. "
            "The other reading is nearly as likely and far away, and the standard deviations do not allow for it"
        )


def warn_of_haste(rows: frozenset[int]) -> None:
    if rows:
        warn(
            f"the estimates at {_named(rows)} (counted from 0) are far off: later rows have shown which values were "
            f"wild and which a real change. A longer {option('lag')} would have waited for them"
        )
