"""Bode plots and step responses."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lagflow.analysis.linear.poles import Complex
from lagflow.blocks.symbolic.operations import Array
from lagflow.support.figures import GREY, RED, Target, drawing, logarithmic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_CURVES = 10


def named_curves(
    response: Complex | Array, inputs: Sequence[str], outputs: Sequence[str]
) -> dict[str, Complex | Array]:
    return {f"{inputs[j]} → {outputs[i]}": response[:, i, j] for i, j in np.ndindex(response.shape[1:])}


def plot_bode(
    w: Array, curves: Mapping[str, Complex | Array], path: Target, marks: Mapping[str, float] | None = None
) -> Figure:
    """``marks`` are frequencies to point out, by their labels."""
    with drawing(path, (7.5, 5.5)) as figure, np.errstate(all="ignore"):
        size, angle = figure.subplots(2, 1, sharex=True)
        lines, labels = [], []
        for label, response in itertools.islice(curves.items(), MOST_CURVES):
            shown = np.isfinite(response) & (response != 0)
            lines += size.plot(w[shown], 20 * np.log10(np.abs(response[shown])))
            angle.plot(w[shown], np.degrees(np.unwrap(np.angle(response[shown]))))
            labels.append(label)
        for (label, frequency), style in zip((marks or {}).items(), ("--", ":"), strict=False):
            lines.append(size.axvline(frequency, color=RED, linestyle=style))
            angle.axvline(frequency, color=RED, linestyle=style)
            labels.append(label)
        if marks is not None:
            size.axhline(0, color=GREY, linewidth=1)
        if w.min() > 0:
            angle.set_xscale("log")
            logarithmic(angle.xaxis)
        size.set_ylabel("magnitude, dB")
        angle.set(xlabel="frequency, in radians", ylabel="phase, degrees")
        figure.legend(lines, labels, loc="outside upper center", ncols=3)
        figure.align_ylabels()
    return figure


def plot_steps(time: Array, curves: Mapping[str, Complex | Array], path: Target) -> Figure:
    with drawing(path, (7.5, 4)) as figure:
        axes = figure.subplots()
        labels = list(curves)[:MOST_CURVES]
        lines = [axes.plot(time, curves[label], ".-" if len(time) < 80 else "-")[0] for label in labels]
        axes.set(xlabel="time", ylabel="response to a unit step")
        figure.legend(lines, labels, loc="outside upper center", ncols=4)
    return figure
