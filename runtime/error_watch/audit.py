"""Running a record again beside a closer one, for as long as it takes to know the error of the rest."""

import numpy as np

from lagflow.blocks.symbolic.operations import Array

from .difference import TOLERANCE, Difference, grace, sizes
from .grid import Grid
from .record import Record, Replay, Replays
from .tallies import Tallies, Tally

FIRST_EPOCH = 256
"""In steps. Each later epoch is as long as all before it, so an error that adds up doubles from one to the next."""
LONGEST_PIECE = 4096
OPENING = {"compiled": 4096, "numpy": 0}
"""The steps that are audited whatever they show, since that takes less time than compiling the substeps did."""
LEVEL, QUADRATIC = 1.3, 4.5
"""The growth from epoch to epoch up to which an error has settled, and up to which it can be extrapolated."""
MARGIN = 10
"""An extrapolated error must be so many times smaller than the tolerance."""
SAMPLE = 32
"""While the error has settled, one step in so many is audited, at three times its cost."""
ROUGHER = 4
"""A step that is so many times rougher than any that was audited is something new."""
ROUNDING = 1e-10
"""Beside the least that any state moves, a result as small as this is what rounding leaves of zero."""


class Audit:
    def __init__(self, replays: Replays, tallies: Tallies) -> None:
        self._replays, self._tallies, program = replays, tallies, tallies.engine.program
        self.difference = Difference(sum(value.size for value in program.outputs.values()))
        self._runs: tuple[Replay, Replay] | None = None
        self._steps, self._total, self._roughest = 0, np.zeros(tallies.size), np.zeros(tallies.size)
        """Of all that was audited."""
        self._since, self._due = 0, 0
        """The step at which the two runs parted, and that up to which they must be followed in any case."""
        self._epochs: list[float] = []
        """The largest error in each."""
        self._ranges: dict[str, tuple[Array, Array]] = {}
        """The least and the greatest that each state was seen to be."""
        lines = (memory.state.depth * max(memory.node.every, 1) for memory in program.memories)
        self._aftermath = 2 * (FIRST_EPOCH + max(lines, default=1) - 1)
        """The steps in which an error has time to pass through the delays and show."""

    def follow(self, record: Record, tally: Tally, steps: int) -> None:
        """``tally`` is that of the ``steps`` up to the end of the record."""
        while not (self._runs and self._runs[0].step >= record.stop) and not self.speaks_for(tally, steps):
            if not self._runs or self._runs[0].step < record.start:
                self._part_at(record)
            self._advance(record, tally, grace(self._tallies.events(tally), steps))

    def _part_at(self, record: Record) -> None:
        opening = 0 if self._runs else OPENING[self._replays.engine.backend]
        self._runs = self._replays.of(record, Grid(1)), self._replays.of(record, Grid(1, is_close=True))
        self._tallies.clear(self._runs[0].space)
        self._since, self._due, self._epochs = record.start, record.start + max(self._aftermath, opening), []

    def _epoch(self, step: int) -> int:
        return ((step - self._since) // FIRST_EPOCH).bit_length()

    def _advance(self, record: Record, tally: Tally, late: int) -> None:
        assert self._runs is not None
        run, closer = self._runs
        epoch, count, before = self._epoch(run.step), record.stop - run.step, self._tallies.of(run.space).total.copy()
        if len(run.engine.program.passes) == 1:  # A backward pass takes the record whole.
            count = min(count, LONGEST_PIECE, self._since + (FIRST_EPOCH << epoch) - run.step)
        error = self.difference.add(run.advance(record, count), closer.advance(record, count), late)
        self._epochs += [0.0] * (epoch + 1 - len(self._epochs))
        self._epochs[epoch] = self.difference.shares(error, self.rounding(tally)).max(initial=self._epochs[epoch])
        if self._tallies.events(tally):
            self._epochs[epoch] = max(self._epochs[epoch], self._drift(run, closer))
        own = self._tallies.of(run.space)._replace(reach=tally.reach)
        if self.is_new(own):
            self._due = max(self._due, run.step + self._aftermath)
        self._steps, self._total = self._steps + count, self._total + sizes(own.total - before)
        self._roughest = np.maximum(self._roughest, own.roughest)

    def _drift(self, run: Replay, closer: Replay) -> float:
        """How far the states are apart, as a share of their range. A result that only jumps hides this at first."""
        drift, closer_states = 0.0, closer.integrals()
        for name, state in run.integrals().items():
            right = closer_states.get(name, state)
            low, high = self._ranges.get(name, (right, right))
            low, high = self._ranges[name] = np.fmin(low, right), np.fmax(high, right)
            with np.errstate(all="ignore"):
                drift = sizes((state - right) / (high - low + ROUNDING * abs(right) / TOLERANCE)).max(initial=drift)
        return drift

    def rounding(self, tally: Tally) -> float:
        reach = tally.reach[self._tallies.is_state]
        return ROUNDING * float(reach[reach > 0].min()) if reach.any() else 0.0

    def is_new(self, tally: Tally) -> bool:
        return bool((self._tallies.matters(tally.roughest, tally) & (tally.roughest > ROUGHER * self._roughest)).any())

    def speaks_for(self, tally: Tally, steps: int) -> bool:
        """Whether the error that was measured shows that of the steps not audited to be small."""
        if not self._runs or (run := self._runs[0]).step < self._due or self.is_new(tally):
            return False
        finished = self._epoch(run.step)
        earlier, latest = max(self._epochs[: finished - 1][-2:]), max(self._epochs[finished - 1 :])
        if latest > TOLERANCE or latest > QUADRATIC * earlier + ROUNDING:
            return False
        matters = self._tallies.matters(tally.total, tally)

        def times_more(audited: Array) -> float:
            with np.errstate(all="ignore"):
                return float((tally.total / audited)[matters].max(initial=1))

        extent = max(times_more(self._tallies.of(run.space).total), steps / (run.step - self._since))
        order = max(np.log2((latest + ROUNDING) / (earlier + ROUNDING)), 1)
        if np.isfinite(extent) and MARGIN * latest * extent**order < TOLERANCE:
            return True
        is_sampled = steps <= SAMPLE * self._steps and times_more(self._total) <= 2 * steps / self._steps
        return latest <= LEVEL * earlier and is_sampled
