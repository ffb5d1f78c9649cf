"""The results of a run against time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.arrays import as_floats
from lagflow.support.errors import DataError
from lagflow.support.figures import Target, drawing

from .arrays import entry_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS, MOST_LINES = 12, 10
MOST_POINTS = 4000
"""A longer line is drawn by the least and the greatest value of each stretch, which keeps its spikes."""
MOST_STAIRS = 300
"""So few samples of a discrete signal are drawn as steps."""


def plot_signals(
    signals: Mapping[str, ArrayLike],
    time_step: float | None,
    time: ArrayLike | None,
    path: Target,
    title: str,
    axis: str = "",
) -> Figure:
    """A panel for each signal, with a line for each entry. Without ``time``, the first row is at zero."""
    if not isinstance(signals, Mapping) or not signals:
        raise DataError("plot takes what run returns: an array for each name, with time first")
    if len(signals) > MOST_PANELS:
        raise DataError(f"a plot holds at most {MOST_PANELS} signals, but there are {len(signals)}; choose some")
    arrays = {name: np.atleast_1d(as_floats(name, values, DataError)) for name, values in signals.items()}
    axis = axis or ("step" if time is None and time_step is None else "time")
    time = np.arange(len(next(iter(arrays.values())))) * (time_step or 1) if time is None else np.asarray(time)
    for name, array in arrays.items():
        if time.shape != array.shape[:1]:
            raise DataError(f"{name} has {len(array)} rows, but there are {time.size} times")
    style = "steps-post" if time_step is None and len(time) <= MOST_STAIRS else "default"
    with drawing(path, (8, 1 + 1.7 * len(arrays))) as figure:
        grid = figure.subplots(len(arrays), 1, sharex=True, squeeze=False)[:, 0]
        for axes, (name, array) in zip(grid, arrays.items(), strict=True):
            names = entry_names(name, array.shape[1:])
            columns = array.reshape(len(array), len(names)).T[:MOST_LINES]
            lines = [axes.plot(*_thinned(time, column), drawstyle=style, linewidth=1.2)[0] for column in columns]
            axes.set_ylabel(name if len(names) == len(lines) else f"{name}\n{len(lines)} of {len(names)} entries")
            if len(lines) > 1:
                axes.legend(lines, names[: len(lines)], loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        grid[0].set_title(title, loc="left")
        grid[-1].set_xlabel(axis)
        figure.align_ylabels()
    return figure


def _thinned(time: NDArray[np.generic], values: Array) -> tuple[NDArray[np.generic], Array]:
    if len(values) <= MOST_POINTS:
        return time, values
    starts = np.linspace(0, len(values), MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return time[starts].repeat(2), extremes.ravel()
