"""Noticing measurements that are rounded so coarsely that they stay the same for many rows."""

import numpy as np

from lagflow.blocks.symbolic.operations import Array

FEWEST_CHANGES = 6
SHORTEST_RUN = 2


def staircase(column: Array) -> tuple[float, float] | None:
    """The step to which the values are rounded, and the rows for which they usually stay, if that is what they do."""
    steps = np.diff(column[~np.isnan(column)])
    if len(changes := np.flatnonzero(steps)) < FEWEST_CHANGES:
        return None
    sizes, run = np.abs(steps[changes]), float(np.median(np.diff(changes)))
    step = float(np.median(sizes))
    # A switch between two values is no rounding of a smooth signal.
    is_stair = np.mean(np.abs(sizes / step - 1) < 0.01) > 0.9 and np.nanmax(column) - np.nanmin(column) > 1.5 * step
    return (step, run) if is_stair and run >= SHORTEST_RUN else None


def rounding_noise(step: float, run: float) -> float:
    """The standard deviation of white noise that tells as little. A run's values share one error, so count as one."""
    return float(step * np.sqrt(run / 12))
