"""Measurements and estimates against time."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.errors import DataError, suggest
from lagflow.support.figures import BLUE, GREY, ORANGE, RED, Target, drawing
from lagflow.tables.table import Times

from .output_columns import numbered

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 8
MOST_POINTS = 20_000
"""A longer record is thinned evenly, since a screen cannot show more."""
BAND = 1.959963984540054
"""Standard deviations that hold 95%."""


class Moments(Protocol):
    @property
    def mean(self) -> Array: ...
    @property
    def cov(self) -> Array | None: ...
    @property
    def lag(self) -> int | None: ...


class _Track(NamedTuple):
    """Some estimates, and how their line is drawn."""

    estimates: Moments
    label: str
    colour: str
    width: float


class _Panel:
    """One quantity ``weights @ x``, with the column of ``z`` that measures it, if any does."""

    def __init__(self, name: str, weights: Array, column: int | None = None) -> None:
        self.name, self.weights, self.column = name, weights, column
        self.period = np.inf

    def wraps(self, mean: Array) -> NDArray[np.intp]:
        """The rows before which an angle leaves one end of its range for the other, where a line must break."""
        return np.flatnonzero(np.abs(np.diff(mean)) > self.period / 2) + 1

    def track(self, estimates: Moments, rows: slice) -> tuple[Array, Array | None]:
        """Its mean and standard deviation, with NaN wherever it is not determined."""
        weights = self.weights if self.weights.ndim == 1 else self.weights[rows]
        mean = (np.asarray(estimates.mean, dtype=np.float64)[rows] * weights).sum(axis=1)
        if estimates.cov is None:
            return mean, None
        pairs = weights[..., :, None] * weights[..., None, :]
        with np.errstate(invalid="ignore"):
            variance = np.where(pairs != 0, pairs * np.asarray(estimates.cov)[rows], 0).sum(axis=(1, 2))
        known = np.isfinite(variance)
        return np.where(known, mean, np.nan), np.sqrt(np.where(known, np.maximum(variance, 0), np.nan))


def _panels(names: Sequence[str], H: Array | None, sensors: Sequence[str] | None) -> list[_Panel]:
    """A measurement of one state shares that state's panel; any other gets its own, ahead of the states."""
    identity = np.eye(len(names))
    states, mixtures = [_Panel(name, row) for name, row in zip(names, identity, strict=True)], []
    for column in range(0 if H is None else H.shape[-2]):
        assert H is not None
        row = H[..., column, :]
        alone = next((each for each in states if each.column is None and (row == each.weights).all()), None)
        if alone:
            alone.column = column
        else:
            mixtures.append(_Panel(sensors[column] if sensors else f"z{column}", row, column))
    return [*mixtures, *sorted(states, key=lambda panel: panel.column is None)]


def _chosen(panels: list[_Panel], only: str | Sequence[str] | None) -> list[_Panel]:
    if only is None:
        return panels[:MOST_PANELS]
    known = {panel.name: panel for panel in reversed(panels)}
    wanted = [only] if isinstance(only, str) else list(only)
    for name in wanted:
        if name not in known:
            raise DataError(f"there is no state or measurement {name!r} to plot.{suggest(str(name), known)}")
    return [known[name] for name in wanted]


def _frame(axes: Axes, shown: Sequence[Array], bands: Sequence[Array]) -> None:
    """Fit the view to the data and to most of the bands, since a start-up band can be as wide as the prior."""
    values = np.concatenate([part[np.isfinite(part)] for part in shown])
    edges = np.concatenate([values[:1], *(part[np.isfinite(part)] for part in bands)])
    if values.size:
        low, high = min(values.min(), np.quantile(edges, 0.02)), max(values.max(), np.quantile(edges, 0.98))
        if high > low:
            axes.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))


def _tracks(smoothed: Moments, filtered: Moments | None) -> list[_Track]:
    """In the order of drawing, so that the last lies on top."""
    if smoothed.lag == 0:
        return [_Track(smoothed, "filtered", BLUE, 1.5)]
    own = _Track(smoothed, f"smoothed, lag {smoothed.lag}" if smoothed.lag else "smoothed", BLUE, 1.5)
    return [own] if filtered is None else [_Track(filtered, "filtered", ORANGE, 0.9), own]


def _draw_track(axes: Axes, panel: _Panel, track: _Track, times: Times, rows: slice) -> list[Array]:
    """Gives the mean, and then the edges of its band if it has one."""
    mean, std = panel.track(track.estimates, rows)
    breaks = panel.wraps(mean)
    when, mean = np.insert(times[rows], breaks, times[rows][breaks]), np.insert(mean, breaks, np.nan)
    axes.plot(when, mean, color=track.colour, linewidth=track.width, label=track.label, zorder=3)
    if std is None:
        return [mean]
    std = np.insert(std, breaks, np.nan)
    low, high = mean - BAND * std, mean + BAND * std
    axes.fill_between(when, low, high, color=track.colour, alpha=0.2, linewidth=0)
    return [mean, low, high]


def _draw_panel(
    axes: Axes, panel: _Panel, tracks: list[_Track], times: Times, z: Array | None, rejected: NDArray[np.bool_] | None
) -> None:
    rows = slice(0, len(times), max(1, -(-len(times) // MOST_POINTS)))
    *others, (mean, *band) = (_draw_track(axes, panel, track, times, rows) for track in tracks)
    bands = [*itertools.chain(*others), *band]
    axes.set_ylabel(panel.name)
    axes.ticklabel_format(axis="y", useOffset=False)
    if z is None or panel.column is None:
        return _frame(axes, [mean], bands)
    measured = z[:, panel.column]
    wild = np.zeros(len(z), bool) if rejected is None else rejected[:, panel.column]
    kept = np.where(wild, np.nan, measured)[rows]
    axes.plot(times[rows], kept, ".", color=GREY, markersize=4 if len(z) < 300 else 2, label="measured", zorder=2)
    _frame(axes, [mean, kept], bands)
    if wild.any():  # One far outside the view is marked at its edge.
        marks = np.clip(measured[wild], *axes.get_ylim())
        axes.plot(times[wild], marks, "x", color=RED, label="rejected", clip_on=False, zorder=4)


def plot_estimates(
    smoothed: Moments,
    filtered: Moments | None = None,
    *,
    z: Array | None = None,
    H: Array | None = None,
    t: Times | None = None,
    states: Sequence[str] | None = None,
    rejected: NDArray[np.bool_] | None = None,
    path: Target = None,
    measurements: Sequence[str] | None = None,
    only: str | Sequence[str] | None = None,
    time_label: str | None = None,
    periods: Mapping[int, float] | None = None,
) -> Figure:
    """A panel for each state, with 95% bands. ``states`` and ``measurements`` are names, and ``only`` picks panels.

    The measurements ``z`` are shown if ``H`` says what they measure. ``rejected`` flags those to cross out, and
    ``periods`` gives the period of each state that is an angle.
    """
    count, n = smoothed.mean.shape
    times, tracks = np.arange(count) if t is None else t, _tracks(smoothed, filtered)
    panels = _chosen(_panels(numbered(states, "x", n), H, measurements), only)
    for panel, (state, period) in itertools.product(panels, (periods or {}).items()):
        if np.array_equal(panel.weights, np.eye(n)[state]):
            panel.period = period
    with drawing(path, (9, 1.4 + 1.9 * len(panels))) as figure:
        grid = figure.subplots(len(panels), 1, sharex=True, squeeze=False)[:, 0]
        for axes, panel in zip(grid, panels, strict=True):
            _draw_panel(axes, panel, tracks, times, z, rejected)
        grid[-1].set_xlabel(time_label or ("row" if t is None else "time"))
        entries = {label: line for axes in grid for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        title = None if smoothed.cov is None else "shaded: 95% confidence"
        figure.legend(
            entries.values(), entries, loc="outside upper center", ncols=4, title=title, title_fontsize="small"
        )
        figure.align_ylabels()
    return figure
