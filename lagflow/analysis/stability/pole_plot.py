"""The poles of each loop."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from lagflow.support.figures import BLUE, GREY, RED, Target, drawing

from .feedback_loop import FeedbackLoop

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LABELS = 12


def plot_poles(every: Sequence[FeedbackLoop], title: str, path: Target) -> Figure:
    loops = [loop for loop in every if loop.poles.size]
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
        axes.set(xlabel=f"Re {plane}", ylabel=f"Im {plane}", title=title)
        figure.legend(lines[:MOST_LABELS], labels[:MOST_LABELS], loc="outside lower center", fontsize="small")
    return figure
