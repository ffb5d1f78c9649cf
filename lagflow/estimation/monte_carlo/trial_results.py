"""What Monte Carlo trials find, as a table and as plots."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import StateModel
from lagflow.support.figures import Target, drawing, logarithmic
from lagflow.support.locks import cached_property
from lagflow.support.messages import aligned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

MOST_PANELS = 6


class Curves(NamedTuple):
    """What a `Trial` has for each row, up to the last that its structure estimates."""

    measured: Array
    predicted: Array
    truth: Array
    estimate: Array
    std: Array


@dataclass(frozen=True, eq=False)
class Trial:
    """How one structure did in `simulate`. Errors are mean squares, summed over what it estimates.

    Attributes
    ----------
    structure : str
        Its name.
    lag : int or None
        In rows. None stands for the whole interval.
    order : int
        The number of its states, as `order` counts them.
    measured : float
        The error against the true state, over all rows and runs.
    standard_error : float
        Of ``measured``, from the spread between runs.
    predicted : float
        The error that theory predicts, or NaN if the structure has no covariance.
    measured_by_row, predicted_by_row : ndarray, shape (steps - lag,)
        The same for each row.
    storage, multiplications : int
        The numbers that it holds from step to step and the multiplications in a step, for the estimate alone and with
        the computation of its gains.
    truth, estimate, std : ndarray, shape (steps - lag, n)
        In the first run: what was to be estimated, the estimate, and its predicted standard deviation.
    reason : str
        Why the structure refused the model, if it did. Its errors are then NaN, its counts zero and its arrays empty.

    Examples
    --------
    >>> model = lf.Model(A=0.9, H=1, Q=0.19, R=1, x0=0, P0=1)
    >>> trials = lf.simulate(model, ["kalman_filter", "innovation_ladder"], lag=3, steps=50, runs=5)
    >>> trial = trials["innovation_ladder"]
    >>> trial.order, abs(trial.measured - trial.predicted) < 4 * trial.standard_error
    (3, True)
    """

    structure: str
    lag: int | None
    order: int
    measured: float
    standard_error: float
    predicted: float
    measured_by_row: Array
    predicted_by_row: Array
    storage: int
    multiplications: int
    truth: Array
    estimate: Array
    std: Array
    _rounding: Callable[[], float] = field(repr=False)
    _curves: Curves = field(repr=False)
    reason: str = ""

    @cached_property
    def rounding(self) -> float:
        """The root mean square by which rounding moves the estimate in the first run, after its first half.

        It is that of the precision that was simulated, or of ``float`` if that was ``double``.
        """
        return self._rounding()


@dataclass(frozen=True, eq=False)
class Trials:
    """The result of `simulate`: a `Trial` for each structure, by position or by name. Printing it gives a table.

    Attributes
    ----------
    trials : tuple of Trial
        In the order in which the structures were given.
    runs, steps : int
        The number of records, and the rows in each.
    precision : str
        The arithmetic of the structures.
    states : tuple of str or None
        The names of the model's states.
    truth : Model, ContinuousModel, NonlinearModel or None
        What made the records, if the structures were designed for another model.

    Examples
    --------
    >>> model = lf.Model(A=0.9, H=1, Q=0.19, R=1, x0=0, P0=1)
    >>> trials = lf.simulate(model, ["kalman_filter", "innovation_ladder"], lag=3, steps=50, runs=5)
    >>> trials["innovation_ladder"].predicted < trials[0].predicted
    True
    """

    trials: tuple[Trial, ...]
    runs: int
    steps: int
    precision: str = "double"
    states: tuple[str, ...] | None = None
    truth: StateModel | None = None

    def __getitem__(self, key: int | str) -> Trial:
        return self.trials[key] if isinstance(key, int) else {trial.structure: trial for trial in self.trials}[key]

    def __len__(self) -> int:
        return len(self.trials)

    def __str__(self) -> str:
        noise = f"{'float' if self.precision == 'double' else self.precision} noise"
        heads = ("structure", "lag", "order", "storage", "products", noise, "measured", "std error", "predicted", "")
        title = f"Mean squared error over {self.runs} runs of {self.steps} steps"
        title += "" if self.truth is None else ", on data from another model"
        return "\n".join([title, *aligned([heads, *map(_cells, self.trials)])])

    def _drawn(self) -> list[tuple[str, Curves]]:
        """Beside a smoother of the whole interval, each runs to its last row. There that one meets the filter."""
        ran = [trial for trial in self.trials if not trial.reason]
        end = self.steps if any(trial.lag is None for trial in ran) else len(ran[0].truth)
        return [(trial.structure, Curves(*(curve[:end] for curve in trial._curves))) for trial in ran]

    def plot(self, path: Target = None) -> Figure:
        """Draw the error against time for each structure, and return the Matplotlib figure.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the figure, as ``.png``, ``.svg`` or ``.pdf``.
        """
        drawn = self._drawn()
        with drawing(path, (8, 4.5)) as figure:
            axes = figure.subplots()
            for number, (name, curves) in enumerate(drawn):
                # Structures that agree would hide each other, so each line is thinner than the one under it.
                width = 1 + 1.2 * (len(drawn) - 1 - number) / max(len(drawn) - 1, 1) ** 0.5
                (line,) = axes.plot(np.sqrt(curves.measured), linewidth=width, label=name)
                axes.plot(np.sqrt(curves.predicted), "--", color=line.get_color(), linewidth=0.8)
            errors = np.sqrt(np.concatenate([curves.measured for _, curves in drawn]))
            errors = errors[np.isfinite(errors) & (errors > 0)]
            if errors.size and errors.max() > 30 * errors.min():
                axes.set_yscale("log")
                axes.set_ylim(errors.min() / 1.5, min(errors.max() * 2, errors.min() * 100))
                logarithmic(axes.yaxis)
            axes.set(xlabel="step", ylabel=f"root mean square error of {self.runs} runs")
            lines = axes.get_lines()[::2]
            labels = [name for name, _ in drawn]
            figure.legend(
                lines, labels, loc="outside upper center", ncols=4, title="dashed: predicted", title_fontsize="small"
            )
        return figure

    def plot_states(self, path: Target = None) -> Figure:
        """Draw the true state of the first run beside each structure's estimate, and return the Matplotlib figure.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the figure, as ``.png``, ``.svg`` or ``.pdf``.
        """
        return self._panels(path, errors=False)

    def plot_errors(self, path: Target = None) -> Figure:
        """Draw each state's error in the first run within each structure's 3σ band, and return the Matplotlib figure.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the figure, as ``.png``, ``.svg`` or ``.pdf``.
        """
        return self._panels(path, errors=True)

    def _panels(self, path: Target, errors: bool) -> Figure:
        """Of the structures that estimate the same as the first does."""
        drawn = self._drawn()
        shared = min(len(curves.truth) for _, curves in drawn)
        drawn = [each for each in drawn if np.array_equal(each[1].truth[:shared], drawn[0][1].truth[:shared])]
        truth = max((curves.truth for _, curves in drawn), key=len)
        count = min(truth.shape[1], MOST_PANELS)
        names = self.states if self.states and len(self.states) == truth.shape[1] else None
        with drawing(path, (8, 1.4 + 2 * count)) as figure:
            grid = figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0]
            for state, axes in enumerate(grid):
                lines = _draw_state(axes, truth[:, state], [curves for _, curves in drawn], state, errors)
                axes.set_ylabel(f"{'error of ' if errors else ''}{names[state] if names else f'x[{state}]'}")
            grid[-1].set_xlabel("step")
            labels = [*([] if errors else ["true state"]), *(name for name, _ in drawn)]
            title = "shaded: three standard deviations" if errors else None
            figure.legend(lines, labels, loc="outside upper center", ncols=4, title=title, title_fontsize="small")
            figure.align_ylabels()
        return figure


def _draw_state(axes: Axes, truth: Array, trials: list[Curves], state: int, errors: bool) -> list[Line2D]:
    """The true state and its estimates, or their errors within bands of three standard deviations."""
    lines = [] if errors else axes.plot(truth, color="black", linewidth=1.4, zorder=3)
    for trial in trials:
        lines += axes.plot(trial.estimate[:, state] - (trial.truth[:, state] if errors else 0), linewidth=1)
        if errors:
            band = 3 * np.where(np.isfinite(trial.std[:, state]), trial.std[:, state], np.nan)
            axes.fill_between(range(len(band)), -band, band, color=lines[-1].get_color(), alpha=0.15)
    # A diffuse start, or a structure that diverges, must not flatten the rest.
    stds = np.concatenate([trial.std[:, state] for trial in trials])
    if (stds := stds[np.isfinite(stds) & (stds > 0)]).size:
        reach, middle = 4.5 * np.quantile(stds, 0.9), 0 * truth if errors else truth
        axes.set_ylim(middle.min() - reach, middle.max() + reach)
    return lines


def _cells(trial: Trial) -> tuple[str, ...]:
    if trial.reason:
        return trial.structure, trial.reason
    sizes = (f"{count:,}" for count in (trial.order, trial.storage, trial.multiplications))
    figures = f"{trial.rounding:.2g} {trial.measured:.5g} {trial.standard_error:.2g} {trial.predicted:.5g}"
    lag = "all" if trial.lag is None else str(trial.lag)
    return trial.structure, lag, *sizes, *figures.replace("nan", "-").split(), _remark(trial)


def _remark(trial: Trial) -> str:
    errors = trial.measured_by_row
    wild = np.flatnonzero(errors > 100 * np.fmax(trial.predicted_by_row, trial.predicted))
    # A badly mistuned structure is far above its prediction too, but stays level.
    earlier, later = (np.nansum(half) for half in np.array_split(errors, 2))
    if wild.size and wild[-1] == len(errors) - 1 and later / 2 >= earlier:
        return f"diverges from step {wild[0]}"
    return "overflows" if np.isinf(trial.measured) else ""
