"""What Monte Carlo trials find, as a table and as plots."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.figures import Target, drawing, logarithmic
from lagflow.support.locks import cached_property

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

MOST_PANELS = 6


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

    def __getitem__(self, key: int | str) -> Trial:
        return self.trials[key] if isinstance(key, int) else {trial.structure: trial for trial in self.trials}[key]

    def __len__(self) -> int:
        return len(self.trials)

    def __str__(self) -> str:
        noise = f"{'float' if self.precision == 'double' else self.precision} noise"
        heads = ("structure", "lag", "order", "storage", "products", noise, "measured", "std error", "predicted", "")
        table: list[tuple[str, ...]] = [heads]
        for trial in self.trials:
            sizes = (f"{count:,}" for count in (trial.order, trial.storage, trial.multiplications))
            figures = f"{trial.rounding:.2g} {trial.measured:.5g} {trial.standard_error:.2g} {trial.predicted:.5g}"
            lag = "all" if trial.lag is None else str(trial.lag)
            table.append((trial.structure, lag, *sizes, *figures.replace("nan", "-").split(), _remark(trial)))
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:]), row[-1]]) for row in table]
        title = f"Mean squared error over {self.runs} runs of {self.steps} steps"
        return "\n".join([title, *(line.rstrip() for line in lines)])

    def plot(self, path: Target = None) -> Figure:
        """Draw the error against time for each structure, and return the Matplotlib figure.

        Parameters
        ----------
        path : str or path-like, optional
            Where to save the figure, as ``.png``, ``.svg`` or ``.pdf``.
        """
        with drawing(path, (8, 4.5)) as figure:
            axes = figure.subplots()
            for number, trial in enumerate(self.trials):
                # Structures that agree would hide each other, so each line is thinner than the one under it.
                width = 1 + 1.2 * (len(self.trials) - 1 - number) / max(len(self.trials) - 1, 1) ** 0.5
                (line,) = axes.plot(np.sqrt(trial.measured_by_row), linewidth=width, label=trial.structure)
                axes.plot(np.sqrt(trial.predicted_by_row), "--", color=line.get_color(), linewidth=0.8)
            errors = np.sqrt(np.concatenate([trial.measured_by_row for trial in self.trials]))
            errors = errors[np.isfinite(errors) & (errors > 0)]
            if errors.size and errors.max() > 30 * errors.min():
                axes.set_yscale("log")
                axes.set_ylim(errors.min() / 1.5, min(errors.max() * 2, errors.min() * 100))
                logarithmic(axes.yaxis)
            axes.set(xlabel="step", ylabel=f"root mean square error of {self.runs} runs")
            lines = axes.get_lines()[::2]
            labels = [trial.structure for trial in self.trials]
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
        truth = self.trials[0].truth
        trials = [trial for trial in self.trials if np.array_equal(trial.truth, truth)]
        count = min(truth.shape[1], MOST_PANELS)
        names = self.states if self.states and len(self.states) == truth.shape[1] else None
        with drawing(path, (8, 1.4 + 2 * count)) as figure:
            grid = figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0]
            for state, axes in enumerate(grid):
                lines = _draw_state(axes, trials, state, errors)
                axes.set_ylabel(f"{'error of ' if errors else ''}{names[state] if names else f'x[{state}]'}")
            grid[-1].set_xlabel("step")
            labels = [*([] if errors else ["true state"]), *(trial.structure for trial in trials)]
            title = "shaded: three standard deviations" if errors else None
            figure.legend(lines, labels, loc="outside upper center", ncols=4, title=title, title_fontsize="small")
            figure.align_ylabels()
        return figure


def _draw_state(axes: Axes, trials: list[Trial], state: int, errors: bool) -> list[Line2D]:
    """The true state and its estimates, or their errors within bands of three standard deviations."""
    truth = trials[0].truth[:, state]
    lines = [] if errors else axes.plot(truth, color="black", linewidth=1.4, zorder=3)
    for trial in trials:
        lines += axes.plot(trial.estimate[:, state] - (truth if errors else 0), linewidth=1)
        if errors:
            band = 3 * np.where(np.isfinite(trial.std[:, state]), trial.std[:, state], np.nan)
            axes.fill_between(range(len(band)), -band, band, color=lines[-1].get_color(), alpha=0.15)
    # A diffuse start, or a structure that diverges, must not flatten the rest.
    stds = np.concatenate([trial.std[:, state] for trial in trials])
    if (stds := stds[np.isfinite(stds) & (stds > 0)]).size:
        reach, middle = 4.5 * np.quantile(stds, 0.9), 0 * truth if errors else truth
        axes.set_ylim(middle.min() - reach, middle.max() + reach)
    return lines


def _remark(trial: Trial) -> str:
    wild = np.flatnonzero(trial.measured_by_row > 100 * np.fmax(trial.predicted_by_row, trial.predicted))
    if wild.size and wild[-1] == len(trial.measured_by_row) - 1:
        return f"diverges from step {wild[0]}"
    return "overflows" if np.isinf(trial.measured) else ""
