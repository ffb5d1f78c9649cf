"""How far the results of a run are from those of a closer integration."""

import numpy as np

from lagflow.blocks.symbolic.operations import Array

TOLERANCE = 2e-3
"""The difference from a closer integration that is warned of, as a share of a result's largest value.

An error of 1% must not pass, and at a jump the error can be four times this difference.
"""
LATENESS = 2 * TOLERANCE
"""How late a jump may come, as a share of the time between events. A reset counts twice, as it comes and goes."""
SLIP = 8
"""The most rows that an event's wait may put off all later ones by. A thermostat must also undo its overshoot."""
ONSET = 16
"""For so many steps, a signal that rises from zero as a high power of time has no size yet to judge it by."""
STEEP = 1.25
"""The least that the fourth power of time grows by in one of those steps."""


def sizes(rows: Array) -> Array:
    """Magnitudes, with zero for whatever is missing or infinite."""
    return np.where(np.isfinite(rows), np.abs(rows), 0.0)


def _least_of(rows: Array, count: int) -> Array:
    """The least of every so many rows in succession."""
    covered = 1
    while covered < count:
        more = min(covered, count - covered)
        rows, covered = np.minimum(rows[more:], rows[:-more]), covered + more
    return rows


def grace(events: int, steps: int) -> int:
    """The rows by which a jump may come late. However short the step, each event so far has added a few."""
    return max(min(SLIP * events, int(LATENESS * steps / max(events, 1))), 1)


class Difference:
    """Each array has a number for each entry of each result."""

    def __init__(self, entries: int) -> None:
        self.error, self.peak = np.zeros(entries), np.zeros(entries)
        self._age, self._last_errors, self._last_sizes = (
            np.zeros(entries),
            np.zeros((1, entries)),
            np.zeros((2, entries)),
        )

    def add(self, rows: Array, closer: Array, grace: int = 1) -> Array:
        """Take further steps of both runs, and return their own largest error."""
        with np.errstate(all="ignore"):
            errors = np.vstack([self._last_errors[-grace:], sizes(rows - closer)])
            size = np.vstack([self._last_sizes[1], sizes(closer)])
        # An error counts if it outlasts the grace. So the last row is not judged yet, and nor is it part of the peak,
        # which it would dwarf in a run that explodes.
        lasting: Array = _least_of(errors, grace + 1).max(axis=0, initial=0)
        self.error, self.peak = np.maximum(self.error, lasting), np.maximum(self.peak, size[:-1].max(axis=0))
        self._age += np.count_nonzero(size[1:], axis=0)
        self._last_errors, self._last_sizes = errors[-grace:].copy(), size[-2:].copy()
        return lasting

    def shares(self, error: Array, least: Array | float, is_over: bool = False) -> Array:
        """Errors as shares of each entry's peak, which is taken to be ``least`` or more.

        A signal that is only starting is passed over, unless the run is over, and it will not get any larger.
        """
        is_starting = (self._age < ONSET) & (self._last_sizes[1] > STEEP * self._last_sizes[0])
        error = np.where(is_starting, np.maximum(error, self._last_errors[-1]) if is_over else 0.0, error)
        scale = np.maximum(np.maximum(self.peak, least), is_starting * self._last_sizes[1])
        with np.errstate(all="ignore"):
            return np.where(error > 0, error / np.where(scale > 0, scale, error), 0.0)
