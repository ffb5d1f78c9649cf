"""Telling a live smoother's user when the rows are not what its cutoff was set for."""

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.fitting.noise_levels import fit_noise_levels
from lagflow.estimation.inputs.observations import Observations
from lagflow.models.linear import StateModel
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.support.errors import ModelError
from lagflow.support.messages import warn

ROWS = 100
TOLERANCE = 0.1
"""How far from a half the gain at the cutoff may be."""


class CutoffCheck:
    """A stream sets its process noise before it has seen the gaps and the rows' own noise, on which that depends."""

    def __init__(self, asked: ReadyMade, dt: float | None) -> None:
        self._asked, self._dt = asked, dt
        self._rows: list[tuple[Array, Array | None, float | None]] = []

    @property
    def is_done(self) -> bool:
        return len(self._rows) >= ROWS

    def add(self, z: Array, R: Array | None, time: float | None, used: StateModel) -> None:
        """Take a row and, after enough of them, warn if they ask for another model than the one ``used``."""
        self._rows.append((z.flatten(), R, time))
        if not self.is_done:
            return
        values, noises, times = zip(*(self._rows if time is None else sorted(self._rows, key=_time)), strict=True)
        t, R = None if time is None else np.array(times), None if R is None else np.concatenate(noises)
        rows = Observations(self._asked, np.array(values), t=t, dt=self._dt or (1.0 if t is None else None), R=R)
        try:
            right = fit_noise_levels([rows], {}, "numpy", "the first rows")[0]
        except ModelError as error:
            warn(f"after {ROWS} rows, {error}")
            return
        assert isinstance(used, ReadyMade)
        # The Wiener gain is S / (S + R), and the right process noise makes S equal R.
        signal = (used.recipe.levels("process_std") / right.recipe.levels("process_std")) ** 2
        for name, gain in zip(right.recipe.names, signal / (signal + 1), strict=True):
            if abs(gain - 0.5) > TOLERANCE:
                warn(
                    f"with the gaps, times and noise of these rows, the gain of {name} at the cutoff is {gain:.2g}. "
                    "Give the Smoother smooth(model, earlier_data).model, which suits them"
                )


def _time(row: tuple[Array, Array | None, float | None]) -> float:
    return row[2] or 0.0
