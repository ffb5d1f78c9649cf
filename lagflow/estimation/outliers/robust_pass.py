"""Robust smoothing with a lag: the plain smoother follows the best reading, and goes back when that is revised.

So each estimate is the plain smoother's under the reading that is best when it is due, and no later row has a say.
"""

from __future__ import annotations

import copy
import itertools
from dataclasses import dataclass, replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes import lost_digits
from lagflow.estimation.passes.forward_pass import ForwardPass, Rows, slice_rows
from lagflow.estimation.passes.innovation_sums import no_sums
from lagflow.estimation.passes.jobs import Job

from .reading_search import BLOCK, ReadingSearch, warn_of_haste, warn_of_toss_ups
from .row_log import RowLog
from .search_job import following, ordinary_reading, weights_of

STRIDE = 64
"""The fewest rows between two attempts to settle, each of which costs about as much as running so many."""
MOST_WARNINGS = 5
"""Python remembers each warning's text for ever, which a stream cannot afford."""


@dataclass
class Follower:
    """The plain smoother, at some row of a reading."""

    forward: ForwardPass
    innovation_sums: Array
    weights: Array
    """Those of the last ``lag`` rows, which wait for their estimates."""

    def fork(self) -> Follower:
        return replace(self, forward=self.forward.fork())

    def run(self, rows: Rows) -> dict[str, Array]:
        count = len(rows["z"])
        self.forward.advance(rows, outputs := self.forward.results(count))
        if "tally" in outputs:
            self.innovation_sums = self.innovation_sums + outputs["tally"].sum(axis=0)
        weights = np.concatenate([self.weights, weights_of(rows)])
        self.weights = weights[count:]
        return outputs | {"weights": weights[:count]}


@dataclass
class State:
    """All that taking a row changes."""

    search: ReadingSearch
    settled: Follower
    """It has taken the rows whose reading can no longer change."""
    ahead: Follower
    """It has taken all the rows, under the reading that is best for now."""
    window: RowLog
    """The rows between the two."""
    next_attempt: int = STRIDE
    hasty: frozenset[int] = frozenset()
    """The rows whose estimates had left before their reading was overturned, and that have not been reported."""
    warnings: int = 0
    has_lost_digits: bool = False

    def fork(self) -> State:
        return replace(self, search=self.search.fork(), ahead=self.ahead.fork())


class RobustPass:
    """It takes the place of a `ForwardPass`, and has the further output ``weights``."""

    def __init__(self, job: Job) -> None:
        self.job, self.lag = job, job.lag or 0
        self._ordinary = ordinary_reading(job.model, 1)
        forward = ForwardPass(lost_digits.mending(following(job, slice_rows(self._ordinary, 0, 0))))
        self.inputs = {name: value for name, value in forward.inputs.items() if name not in self._ordinary}
        first = Follower(forward, no_sums(job.model.m, is_robust=True), np.zeros((self.lag, job.model.m, 1)))
        self.state = State(ReadingSearch(job), first, first.fork(), RowLog())

    @property
    def step(self) -> int:
        return self.state.window.stop

    @property
    def innovation_sums(self) -> Array:
        """Of all the rows, as they are now read."""
        return self.state.ahead.innovation_sums

    def fork(self) -> RobustPass:
        return copy.copy(self)  # `advance` puts a new state in the place of the one that the two share.

    def results(self, count: int) -> dict[str, Array]:
        outputs = self.state.ahead.forward.results(count)
        return {name: outputs[name] for name in self.job.outputs} | {"weights": np.zeros((count, self.job.model.m, 1))}

    def advance(self, rows: Rows, into: Rows) -> None:
        """If it fails, the pass is as it was."""
        state, first = self.state.fork(), self.step
        for start, stop in state.search.blocks(len(rows["z"])):
            block = {name: rows[name][start:stop].copy() for name in self.inputs}
            state.window, revisions = state.window.extended(block), state.search.take(block)
            for since, until in itertools.pairwise(sorted({first + start, *revisions, first + stop})):
                self._follow(state, since, until, since in revisions, into, first)
                if until >= state.next_attempt or not until % BLOCK:
                    self._settle(state, until)
        self._report(state)
        self.state = state

    def _follow(self, state: State, since: int, until: int, is_revised: bool, into: Rows, first: int) -> None:
        """Take rows that revise nothing, but for the first of them. ``into`` begins at the row ``first``."""
        start = state.search.start if is_revised else since
        if is_revised:
            state.ahead = state.settled.fork()
            moved = (row for beam in state.search.beams for row in beam.overturned(since))
            state.hasty = state.hasty.union(row for row in moved if row < since - self.lag)
        outputs = state.ahead.run(state.window.between(start, until) | state.search.reading(start, until))
        if not state.has_lost_digits:
            state.has_lost_digits = lost_digits.warn_if_lost(state.ahead.forward.job, outputs, start)
        for name, array in into.items():
            # An estimate stays as it was when it was due. What describes the data themselves follows the new reading.
            row = since if name in ("x", "P", "weights") else max(start, first)
            array[row - first : until - first] = outputs[name][row - start :]

    def _settle(self, state: State, stop: int) -> None:
        start, reading = state.search.start, state.search.settle(stop)
        state.settled = state.settled.fork()
        state.settled.run(state.window.between(start, state.search.start) | reading)
        state.window, state.next_attempt = state.window.since(state.search.start), stop + STRIDE

    def _report(self, state: State) -> None:
        if (state.search.toss_ups or state.hasty) and state.warnings < MOST_WARNINGS:
            warn_of_toss_ups(state.search.toss_ups)
            warn_of_haste(state.hasty)
            state.warnings += 1
        state.search.toss_ups = state.hasty = frozenset()

    def catch_up(self) -> None:
        """Bring ``ahead`` to the end of the window, once the rest of the state has been restored."""
        state = self.state
        state.ahead = state.settled.fork()
        if (start := state.window.start) < self.step:
            state.ahead.run(state.window.between(start, self.step) | state.search.reading(start, self.step))

    def flush(self, last: Rows, into: Rows) -> None:
        """Fill ``into`` with the estimates still in the lag window."""
        ahead = self.state.ahead
        ahead.forward.flush({**last, **self._ordinary}, {name: into[name] for name in into if name != "weights"})
        into["weights"][:] = ahead.weights
        warn_of_toss_ups(frozenset(self.state.search.open_toss_ups()))
