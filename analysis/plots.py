"""Poles by loop, and the error against the lag."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..support.figures import BLUE, GREY, RED, Target, drawing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .reports import StabilityReport

MOST_LABELS = 12
MOST_PANELS = 6


def plot_poles(report: StabilityReport, path: Target) -> Figure:
    loops = [loop for loop in report.loops if loop.poles.size]
    # Markers are hollow and each smaller than the last, so that a pole which two loops share shows both.
    styles = zip(
        itertools.cycle("osD^v"), itertools.cycle([BLUE, "#2a9d8f", "#7b5ea7", GREY]), itertools.cycle([11, 8, 5])
    )
    with drawing(path, (6.4, 5.4 + 0.22 * min(len(loops), MOST_LABELS))) as figure:
        axes = figure.subplots()
        if any(loop.time_step for loop in loops):
            axes.axvline(0, color=GREY, linewidth=1)
            plane = "s"
        else:
            angles = np.linspace(0, 2 * np.pi, 361)
            axes.plot(np.cos(angles), np.sin(angles), color=GREY, linewidth=1)
            plane = "z"
        lines, labels = [], []
        for loop, (marker, colour, size) in zip(loops, styles, strict=False):
            if loop.verdict == "unstable":
                marker, colour = "x", RED
            lines += axes.plot(
                loop.poles.real,
                loop.poles.imag,
                marker,
                color=colour,
                markersize=size,
                fillstyle="none",
                markeredgewidth=1.6,
            )
            way = " → ".join(loop.cycle[:3]) + " → …" * (len(loop.cycle) > 3)
            labels.append(f"{loop.verdict}: {way}")
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.12)
        axes.set(xlabel=f"Re {plane}", ylabel=f"Im {plane}", title=f"{report.name}: {report.verdict}")
        figure.legend(lines[:MOST_LABELS], labels[:MOST_LABELS], loc="outside lower center", fontsize="small")
    return figure


def plot_lags(performance: Any, chosen: Sequence[int], best: float, share: float, path: Target) -> Figure:
    """A panel for each chosen state. Whole lags count rows, and others time."""
    in_rows = isinstance(best, int)
    lags: Any = np.linspace(0, max(2 * best, 4) if in_rows else 2 * best or 1, 200)
    lags = np.unique(lags.astype(int)).tolist() if in_rows else lags.tolist()
    errors = np.sqrt(np.maximum([performance.cov(lag).diagonal() for lag in (*lags, None)], 0))
    shown = chosen[:MOST_PANELS]
    with drawing(path, (7, 1.5 + 1.8 * len(shown))) as figure:
        grid = figure.subplots(len(shown), 1, sharex=True, squeeze=False)[:, 0]
        advice = f"lag {best if in_rows else format(best, '.3g')}: {100 * share:.10g}% of the possible gain"
        for axes, state in zip(grid, shown, strict=True):
            axes.plot(lags, errors[:-1, state], ".-" if len(lags) < 60 else "-", color=BLUE, label="steady state")
            axes.axhline(errors[-1, state], color=GREY, linestyle=":", label="endless lag")
            axes.axvline(best, color=RED, linestyle="--", label=advice)
            axes.set_ylabel(f"{performance.states[state] if performance.states else f'x[{state}]'}\nstandard deviation")
        grid[-1].set_xlabel("lag, in rows" if in_rows else "lag, in time")
        grid[-1].locator_params(axis="x", integer=in_rows)
        figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
        figure.align_ylabels()
    return figure
