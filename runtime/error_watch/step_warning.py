"""Leading a run in continuous time, and warning once if its step is too long for its results to be right."""

from collections.abc import Mapping

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs.netlist import Bound, Netlist
from lagflow.runtime.arrays import entry_names
from lagflow.runtime.engine import Stepper, allocate
from lagflow.runtime.kernels import Workspace
from lagflow.support.errors import Overflow
from lagflow.support.messages import warn

from .audit import Audit
from .difference import ONSET, TOLERANCE, sizes
from .record import Record, Recording, Replays
from .step_advice import advice, explained
from .tallies import Tally, tallies_for

STRETCH = 2**16
"""The most steps of a record, and so the furthest that an audit goes back."""
SHORT = 2**12
"""Shorter runs, and single steps, are gathered into one record."""
SHORTEST_WAIT, LONGEST_WAIT = 16, 256
"""The single steps from one look at the tallies to the next, which in between are an eighth of those taken."""


class ErrorWatch:
    """It serves one workspace, and must be told when that is set to another state."""

    def __init__(self, netlist: Netlist, wanted: Mapping[str, Bound], backend: str) -> None:
        self._tallies = tallies_for(netlist, wanted, backend)
        self.engine = self._tallies.engine
        self._replays = Replays(netlist, wanted, self.engine)
        self._recording: Recording | None = None
        self._audit: Audit | None = None
        self._steps, self._next_look, self._has_warned = 0, SHORTEST_WAIT, False

    def start_afresh(self, space: Workspace) -> None:
        """Take the state as it is for right."""
        self._recording, self._audit, self._steps, self._next_look = None, None, 0, SHORTEST_WAIT
        self._tallies.clear(space)

    def reset(self, space: Workspace) -> None:
        """Also be ready to warn again."""
        self.start_afresh(space)
        self._has_warned = False

    def _open_recording(self, space: Workspace) -> Recording:
        if self._recording is None or self._recording.count >= STRETCH:
            self._recording = Recording(self.engine.program, space.state)
        return self._recording

    def step(self, stepper: Stepper) -> None:
        recording = self._open_recording(stepper.space)
        stepper.step()
        recording.add(stepper.inputs, 1)
        self._steps += 1
        if self._steps >= self._next_look or recording.count >= STRETCH:
            self._look(stepper.space, recording, {})

    def run(self, space: Workspace, inputs: Mapping[str, Array], count: int) -> dict[str, Array]:
        """As ``Engine.run``."""
        engine, start = self.engine, int(space.state[0])
        fed = {name: engine.feed(name, start, count) for name in engine.program.feeds if name not in inputs}
        recording, whole = self._open_recording(space), Record(space.state.copy(), {**inputs, **fed}, count)
        try:
            if count >= SHORT:
                return self._long_run(space, recording, whole)
            results = engine.run(space, whole.inputs, count)
        except Overflow as error:
            raise explained(error, self._replays, whole.first(int(space.state[0]) - start + 1)) from None
        recording.add(whole.inputs, count)
        self._steps += count
        if count:
            self._look(space, recording, results)
        return results

    def _look(self, space: Workspace, recording: Recording, results: Mapping[str, Array]) -> None:
        """Audit what the recording holds, if that is called for."""
        self._next_look = self._steps + min(max(self._steps // 8, SHORTEST_WAIT), LONGEST_WAIT)
        if self._needs_audit(tally := self._tallies.of(space), self._steps):
            self._follow(record := recording.record(), tally, self._steps)
            self._judge(record, tally, results)

    def _long_run(self, space: Workspace, recording: Recording, whole: Record) -> dict[str, Array]:
        """It is audited before it returns, so its inputs need no copy."""
        results, stretches = self._in_stretches(space, whole)
        self._recording, earlier, is_audited = None, recording.record(), False
        for stretch, tally in stretches:
            self._steps += stretch.count
            if self._needs_audit(tally, self._steps):
                self._follow(earlier.then(stretch) if stretch.start == whole.start else stretch, tally, self._steps)
                is_audited = True
        if is_audited:
            self._judge(earlier.then(whole), self._tallies.of(space), results)
        return results

    def _in_stretches(self, space: Workspace, whole: Record) -> tuple[dict[str, Array], list[tuple[Record, Tally]]]:
        """The results of a run, and the record of each stretch of it with the tally at its end."""
        engine = self.engine
        if whole.count <= STRETCH or len(engine.program.passes) > 1:
            return engine.run(space, whole.inputs, whole.count), [(whole, self._tallies.of(space))]
        results = {name: allocate(whole.count, value) for name, value in engine.program.outputs.items()}
        stretches = []
        for first in range(0, whole.count, STRETCH):
            rows, count = slice(first, first + STRETCH), min(STRETCH, whole.count - first)
            stretch = Record(space.state.copy(), {name: z[rows] for name, z in whole.inputs.items()}, count)
            engine.run(space, stretch.inputs, count, {name: y[rows] for name, y in results.items()})
            stretches.append((stretch, self._tallies.of(space).copy()))
        return results, stretches

    def _needs_audit(self, tally: Tally, steps: int) -> bool:
        if self._has_warned:
            return False
        if self._audit:
            return not self._audit.speaks_for(tally, steps)
        return bool(np.count_nonzero(self._tallies.matters(tally.total, tally)))

    def _follow(self, record: Record, tally: Tally, steps: int) -> None:
        self._audit = self._audit or Audit(self._replays, self._tallies)
        self._audit.follow(record, tally, steps)

    def _judge(self, record: Record, tally: Tally, results: Mapping[str, Array]) -> None:
        assert self._audit is not None
        difference, rounding = self._audit.difference, self._audit.rounding(tally)
        # A first run of some length is taken for the whole, and a shorter one for the first of many.
        is_over = ONSET <= self._steps == max(map(len, results.values()), default=0)
        if difference.shares(difference.error, rounding, is_over).max(initial=0) <= TOLERANCE:
            return
        # The audit may have stopped short of the largest values.
        peaks = np.concatenate(
            [sizes(rows[:-1]).max(axis=0, initial=0).ravel() for rows in results.values()] or [[0.0]]
        )
        shares = difference.shares(difference.error, np.maximum(peaks, rounding), is_over)
        if shares[entry := int(shares.argmax())] <= TOLERANCE:
            return
        self._has_warned, error, time_step = True, difference.error[entry], self._replays.time_step
        outputs = self.engine.program.outputs
        name = [each for name, value in outputs.items() for each in entry_names(name, value.shape)][entry]
        cause = (
            f"the time_step {time_step:g} is too long. By the time {record.stop * time_step:g}, a closer integration "
            f"changes {name} by {100 * shares[entry]:.3g}% of its largest value. "
            f"{advice(self._replays, record, entry, error, rounding, is_over, self._tallies.events(tally))}."
        )
        warn(str(self._tallies.roughest_block(tally).error(cause)))
