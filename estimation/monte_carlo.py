"""Monte Carlo trials: structures driven by the signal model, with their measured errors beside the predicted ones."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.orders import order
from ..blocks.symbolic.operations import Array
from ..graphs import Diagram, load
from ..graphs.diagram import specification
from ..graphs.subdiagrams import defaults
from ..models.continuous import ContinuousModel
from ..models.linear import Model, StateModel
from ..runtime import Simulation
from ..support import limits
from ..support.arrays import as_count
from ..support.errors import DataError, LagflowWarning, ModelError, Overflow
from ..support.figures import Target, drawing, logarithmic
from .inputs.observations import Observations
from .inputs.options import Structure
from .inputs.times import timing
from .passes.forward_pass import ForwardPass
from .passes.interval import run_interval
from .passes.jobs import Job, estimand_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


@dataclass(frozen=True, eq=False)
class Trials:
    """The result of `simulate`: a `Trial` for each structure, by position or by name. Printing it gives a table.

    Attributes
    ----------
    trials : tuple of Trial
        In the order in which the structures were given.
    runs, steps : int
        The number of records, and the rows in each.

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

    def __getitem__(self, key: int | str) -> Trial:
        return self.trials[key] if isinstance(key, int) else {trial.structure: trial for trial in self.trials}[key]

    def __len__(self) -> int:
        return len(self.trials)

    def __str__(self) -> str:
        table: list[tuple[str, ...]] = [("structure", "lag", "order", "measured", "std error", "predicted", "")]
        for trial in self.trials:
            figures = (f"{trial.measured:.5g}", f"{trial.standard_error:.2g}", f"{trial.predicted:.5g}")
            lag, remark = "all" if trial.lag is None else str(trial.lag), _remark(trial)
            table.append(
                (trial.structure, lag, str(trial.order), *(text.replace("nan", "-") for text in figures), remark)
            )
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


def _remark(trial: Trial) -> str:
    wild = np.flatnonzero(trial.measured_by_row > 100 * np.fmax(trial.predicted_by_row, trial.predicted))
    if wild.size and wild[-1] == len(trial.measured_by_row) - 1:
        return f"diverges from step {wild[0]}"
    return "overflows" if np.isinf(trial.measured) else ""


def _plant(model: StateModel, dt: float | None) -> Model:
    """The model to simulate. A diffuse state starts at its mean, which a diffuse smoother cannot know."""
    if isinstance(model, ContinuousModel):
        model = model.discretise(timing(model, None, dt)["dt"])
    if not isinstance(model, Model):
        raise ModelError("simulate needs a linear model")
    return model.replace(P0=np.where(np.isinf(model.P0), 0, model.P0))


def _job(model: StateModel, structure: Structure, lag: int, backend: str, params: Mapping[str, Any]) -> Job:
    """A structure that runs backwards takes no lag, and neither does one whose file fixes it at zero or has none."""
    spec, name = specification(structure)
    known = defaults(spec)
    if estimand_of(spec).row:
        raise DataError(f"{name} estimates one state only, so its error cannot be averaged over time")
    own = {key: value for key, value in params.items() if key in known}
    lag = 0 if "lag" not in known or np.array_equal(spec.params.get("lag", 1), 0) else lag
    job = Job(model, lag, structure, backend, "P" in spec.outputs, own)
    return job.changed(lag=None) if job.diagram().netlist.backward else job


def _estimate(job: Job, rows: Mapping[str, Array]) -> dict[str, Array]:
    """The rows that have had their full lag. Those after an overflow are infinite."""
    if job.is_interval:
        return run_interval(job, rows)
    forward = ForwardPass(job)
    outputs = forward.results(len(rows["z"]))
    try:
        forward.advance(rows, outputs)
    except Overflow:
        outputs["x"][forward.step :] = np.inf
        outputs.get("P", outputs["x"][:0])[forward.step :] = np.nan
    return {name: array[job.lag :] for name, array in outputs.items()}


def _target(diagram: Diagram, name: str | None, steps: int, n: int, backend: str) -> Array:
    """The matrix that takes the state to what a structure estimates: the param ``name`` at each step, if any."""
    if name is None:
        return np.eye(n)
    inputs = {name: np.zeros((steps, *shape)) for name, shape in diagram.inputs.items()}
    return Simulation(diagram, backend, outputs=[], probes=[name]).run(**inputs)[name].reshape(steps, -1, n)


def _trial(job: Job, records: Sequence[Mapping[str, Array]], u: Any, count: int) -> Trial:
    diagram, squares, predicted = job.diagram(), [], []
    M = _target(diagram, job.estimand.signal, len(records[0]["x"]), job.model.n, job.backend)
    for record in records:
        outputs, truth = (
            _estimate(job, job.rows(Observations(job.model, record["z"], u).signals())),
            (M @ record["x"][:, :, None])[:, :, 0],
        )
        if outputs["x"].shape[1] != truth.shape[1]:
            raise DataError(
                f"{job.name} gives {outputs['x'].shape[1]} estimates, but the model has {truth.shape[1]} states"
            )
        squares.append(((outputs["x"][:count, :, 0] - truth[:count]) ** 2).sum(axis=1))
        predicted.append(np.trace(outputs["P"][:count], axis1=1, axis2=2) if job.cov else np.full(count, np.nan))
    theory = np.mean(predicted, axis=0)
    determined = ~np.isinf(theory)
    by_run, stated = np.array(squares)[:, determined].mean(axis=1), theory[np.isfinite(theory)]
    spread = float(by_run.std(ddof=1) / np.sqrt(len(by_run))) if len(by_run) > 1 else np.nan
    by_row = [np.where(determined, values, np.nan) for values in (np.mean(squares, axis=0), theory)]
    average = float(stated.mean()) if stated.size else np.nan
    return Trial(job.name, job.lag, order(diagram), float(by_run.mean()), spread, average, *by_row)


def simulate(
    model: StateModel,
    structures: Structure | Sequence[Structure],
    lag: int,
    *,
    steps: int = 500,
    runs: int = 100,
    seed: int = 0,
    dt: float | None = None,
    backend: str = "compiled",
    params: Mapping[str, Any] | None = None,
) -> Trials:
    """Run each structure on the same seeded records from ``signal_model``, and measure its error.

    The last ``lag`` rows of a record, which would have had a shorter lag, are left out. The control input is zero.

    Parameters
    ----------
    model : Model or ContinuousModel
        It makes the records, and sets the params of the structures.
    structures : str, path-like, Diagram or a sequence of them
        The smoothers to compare.
    lag : int
        In rows.
    steps, runs : int
        The rows in each record, and the number of records.
    seed : int
        Chooses the noise.
    dt : float, optional
        The time between rows, for a continuous model.
    backend : {"compiled", "numpy"}
        What runs the diagrams.
    params : mapping, optional
        They go to the structures that have them but not to the plant, so they can also make a smoother mistuned.

    Returns
    -------
    Trials

    Examples
    --------
    >>> model = lf.Model(A=0.9, H=1, Q=0.19, R=1, x0=0, P0=1)
    >>> trials = lf.simulate(model, ["kalman_filter", "innovation_ladder"], lag=3, steps=50, runs=5)
    >>> [round(trial.predicted, 2) for trial in trials]
    [0.31, 0.23]
    """
    lag = as_count("lag", lag or 0, 0, limits.LAG)
    if not (lag < steps and runs >= 1 and 0 <= seed < 2**30 and steps * runs <= 10**8):
        raise DataError("simulate needs more steps than the lag, at least one run, at most 1e8 rows, and a seed from 0")
    chosen = [structures] if isinstance(structures, str | os.PathLike | Diagram) else list(structures)
    plant = _plant(model, dt)
    jobs = [_job(model, each, lag, backend, {**(params or {}), **timing(model, None, dt)}) for each in chosen]
    for name in params or ():
        if not any(name in job.params for job in jobs):
            raise DataError(f"none of the structures has the param {name!r}")
    u = np.zeros((steps, model.r)) if model.r else None
    # A seed that varies in time is an input, so one program serves every run.
    source = Simulation(load("signal_model", model=plant, seed=np.zeros((0, 1, 1))), backend, outputs=["x", "z"])
    records = []
    for run in range(runs):
        source.reset()
        records.append(source.run(seed=np.full(steps, seed * 2**22 + run), **({} if u is None else {"u": u})))
    with (
        np.errstate(over="ignore", invalid="ignore"),
        warnings.catch_warnings(action="ignore", category=LagflowWarning),
    ):
        return Trials(tuple(_trial(job, records, u, steps - lag) for job in jobs), runs, steps)
