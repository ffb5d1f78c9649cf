"""A simulation that can be looked at at any step. It is run a sweep of the scope at a time."""

import bisect
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime import Simulation
from lagflow.support.errors import LagflowError, LagflowWarning

from .simulation_inputs import Rows


@dataclass(frozen=True)
class Sweep:
    """The values from step ``start`` to just before step ``stop``."""

    start: int
    stop: int
    values: dict[str, Array]
    truth: Array | None = None
    error: str = ""
    """Why the run cannot go beyond it."""


class Playback:
    def __init__(self, simulation: Simulation, source: Callable[[], Iterator[Rows]], window: int) -> None:
        self._simulation, self._source, self._window = simulation, source, window
        self._rewind()

    def _rewind(self) -> None:
        self._simulation.reset()
        self._cautions: list[str] = []
        self._coming = self._sweeps()
        self._sweep = next(self._coming, Sweep(0, 0, {}))

    def sweep(self, steps: int) -> Sweep:
        """The sweep that holds the last of so many steps, or the final sweep if the run ends sooner.

        A simulation warns only once, so the warnings of the run so far are given again each time.
        """
        if max(steps - 1, 0) < self._sweep.start:
            self._rewind()
        while steps > self._sweep.stop and (following := next(self._coming, None)):
            self._sweep = following
        for caution in self._cautions:
            warnings.warn(caution, LagflowWarning, stacklevel=1)
        return self._sweep

    def _sweeps(self) -> Iterator[Sweep]:
        last = Sweep(0, 0, {})
        for rows in self._source():
            start = last.stop
            with warnings.catch_warnings(record=True) as caught:
                steps, values, error = self._run(rows)
            self._cautions += [str(each.message) for each in caught]
            for first in range(0, steps, self._window):
                part = slice(first, min(first + self._window, steps))
                truth = None if rows.truth is None else rows.truth[part]
                shown = {name: array[part] for name, array in values.items()}
                last = Sweep(start + first, start + part.stop, shown, truth, error if part.stop == steps else "")
                yield last
            if error:
                if not steps:
                    yield Sweep(last.start, last.stop, last.values, last.truth, error)
                return

    def _run(self, rows: Rows) -> tuple[int, dict[str, Array], str]:
        """As many of the rows as can be run, their results, and what stops the next one."""
        simulation = self._simulation

        def run(steps: int) -> dict[str, Array]:
            return simulation.run(steps, **{name: array[:steps] for name, array in rows.inputs.items()})

        def fails(steps: int) -> bool:
            try:
                run(steps)
            except LagflowError:
                return True
            simulation.restore(before)
            return False

        try:
            return rows.steps, run(rows.steps), ""
        except LagflowError as error:
            before = simulation.snapshot()
            steps = bisect.bisect_left(range(1, rows.steps), True, key=fails)
            return steps, run(steps) if steps else {}, str(error)
