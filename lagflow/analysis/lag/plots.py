"""The error against the lag."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.figures import BLUE, GREY, RED, Target, drawing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 6


def plot_lags(
    variances: Callable[[float | None], Array],
    names: Sequence[str] | None,
    chosen: Sequence[int],
    best: float,
    share: float,
    path: Target,
) -> Figure:
    """A panel for each chosen state. Whole lags count rows, and others time."""
    in_rows = isinstance(best, int)
    evenly = np.linspace(0, max(2 * best, 4) if in_rows else 2 * best or 1, 200)
    lags: list[float] = (np.unique(evenly.astype(int)) if in_rows else evenly).tolist()
    errors = np.sqrt(np.maximum([variances(lag) for lag in (*lags, None)], 0))
    shown = chosen[:MOST_PANELS]
    with drawing(path, (7, 1.5 + 1.8 * len(shown))) as figure:
        grid = figure.subplots(len(shown), 1, sharex=True, squeeze=False)[:, 0]
        advice = f"lag {best if in_rows else format(best, '.3g')}: {100 * share:.10g}% of the possible gain"
        for axes, state in zip(grid, shown, strict=True):
            axes.plot(lags, errors[:-1, state], ".-" if len(lags) < 60 else "-", color=BLUE, label="steady state")
            axes.axhline(errors[-1, state], color=GREY, linestyle=":", label="infinite lag")
            axes.axvline(best, color=RED, linestyle="--", label=advice)
            axes.set_ylabel(f"{names[state] if names else f'x[{state}]'}\nstandard deviation")
        grid[-1].set_xlabel("lag, in rows" if in_rows else "lag, in time")
        grid[-1].locator_params(axis="x", integer=in_rows)
        figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
        figure.align_ylabels()
    return figure
