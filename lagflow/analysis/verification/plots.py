"""The error against a factor on the true noise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lagflow.analysis.lag.plots import MOST_PANELS
from lagflow.blocks.symbolic.operations import Array
from lagflow.support.errors import DataError
from lagflow.support.figures import BLUE, GREY, ORANGE, Target, check_target, drawing, logarithmic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FACTORS = tuple(10 ** (power / 4) for power in range(-8, 9))


def plot_against_noise(
    errors: Callable[[str, float], tuple[Array, Array]],
    claims: Array | None,
    factors: Sequence[float],
    entries: Sequence[str],
    title: str,
    path: Target,
) -> Figure:
    """A row for each entry, and a column for each noise. ``errors`` gives the diagram's variances and the optimum's."""
    check_target(path)
    if np.ndim(factors) != 1 or not len(factors):
        raise DataError(f"factors must be a list of positive numbers, but it is {factors!r}")
    curves = {noise: np.array([errors(noise, factor) for factor in factors]) for noise in "QR"}
    shown = entries[:MOST_PANELS]
    with drawing(path, (8, 1.5 + 2 * len(shown))) as figure:
        grid = figure.subplots(len(shown), 2, sharex=True, sharey="row", squeeze=False)
        for (entry, column), axes in np.ndenumerate(grid):
            own, optimal = curves["QR"[column]][:, :, entry].T
            axes.loglog(factors, own, color=BLUE, label="true error")
            axes.loglog(factors, optimal, color=ORANGE, linestyle="--", label="optimum for that truth")
            if claims is not None:
                axes.axhline(claims[entry], color=GREY, linestyle=":", label="claimed")
            logarithmic(axes.xaxis)
            logarithmic(axes.yaxis)
        for axes, name in zip(grid[:, 0], shown, strict=True):
            axes.set_ylabel(f"{name}\nerror variance")
        for axes, noise in zip(grid[-1], "QR", strict=True):
            axes.set_xlabel(f"factor on the true {noise}")
        figure.suptitle(title)
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        figure.align_ylabels()
    return figure
