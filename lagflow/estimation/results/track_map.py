"""A track's fixes and estimates, drawn as a map."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lagflow.support.figures import BLUE, GREY, RED, Target, drawing
from lagflow.tables.table import series_rows
from lagflow.tables.track_coordinates import degrees_of

from .output_columns import Output, by_name
from .time_plots import MOST_POINTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_map(output: Output, lag: int | None, path: Target) -> Figure:
    """A line for each series. A metre east is as long as a metre north, at the middle latitude."""
    table, columns = output.table, by_name(output.columns)
    assert table is not None
    latitude, longitude = columns["latitude"].astype(float), columns["longitude"].astype(float)
    known = np.isfinite(longitude)
    longitude[known] = np.unwrap(longitude[known], period=360)
    fixes = degrees_of(table)
    fixes[:, 1] -= 360 * np.round((fixes[:, 1] - longitude) / 360)
    wild = np.zeros(len(table), bool)
    for name in columns.keys() & {"east_rejected", "north_rejected"}:
        wild |= columns[name].astype(bool)
    step = -(-len(table) // MOST_POINTS)
    label = "filtered" if lag == 0 else f"smoothed, lag {lag}" if lag else "smoothed"
    with drawing(path, (8, 7)) as figure:
        axes = figure.subplots()
        axes.plot(
            *fixes[~wild][::step, ::-1].T, ".", color=GREY, markersize=4 if len(table) < 300 else 2, label="measured"
        )
        for _, rows in series_rows(table):
            axes.plot(longitude[rows[::step]], latitude[rows[::step]], color=BLUE, linewidth=1.5, label=label)
        if wild.any():  # One far outside the view is marked at its edge.
            marks = np.clip(fixes[wild, 1], *axes.get_xlim()), np.clip(fixes[wild, 0], *axes.get_ylim())
            axes.plot(*marks, "x", color=RED, label="rejected", clip_on=False, scalex=False, scaley=False)
        middle = np.median(latitude[known]) if known.any() else 0
        axes.set_aspect(1 / max(np.cos(np.radians(middle)), 0.01), adjustable="datalim")
        axes.xaxis.set_major_formatter(lambda degrees, _: f"{(degrees + 180) % 360 - 180:.10g}")
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.locator_params(axis="x", nbins=6)
        axes.set(xlabel="longitude (°)", ylabel="latitude (°)")
        entries = {name: line for line, name in zip(*axes.get_legend_handles_labels(), strict=True)}
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=3)
    return figure
