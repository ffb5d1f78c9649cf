"""Monte Carlo trials: structures driven by the signal model, with their measured errors beside the predicted ones."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from lagflow.analysis.linear.converged_gains import runnable
from lagflow.analysis.realization.order import cost, order
from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.inputs.options import Structure
from lagflow.estimation.inputs.time_stamps import timing
from lagflow.estimation.passes.forward_pass import ForwardPass
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.whole_interval import run_interval
from lagflow.graphs import Diagram
from lagflow.models.linear import StateModel
from lagflow.runtime import Simulation
from lagflow.runtime.diagram_programs import program_for
from lagflow.runtime.precision.formats import Ranges, check_precision
from lagflow.support import limits
from lagflow.support.arrays import as_count
from lagflow.support.errors import (
    DataError,
    LagflowWarning,
    ModelError,
    Overflow,
)
from lagflow.support.messages import counted, diagram_name

from .entries import Entry, attempt_each, entries
from .hardware import Hardware, check_input_ranges, checked_errors, rounding_noise, run_as_built
from .records import draw_records
from .trial_results import Curves, Trial, Trials


def _job(model: StateModel, lag: int, step: Mapping[str, object], backend: str, entry: Entry) -> Job:
    """A structure that runs backwards takes no lag, and neither does one whose file fixes it at zero or has none."""
    structure = entry.structure
    if structure.estimand.row:
        raise DataError(
            f"{diagram_name(entry.name)} estimates one state only, so its error cannot be averaged over time"
        )
    params = entry.params | {name: value for name, value in step.items() if name in structure.defaults}
    lag = 0 if "lag" not in structure.defaults or np.array_equal(structure.spec.params.get("lag", 1), 0) else lag
    job = Job(model, lag, structure, backend, "P" in structure.spec.outputs, params)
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


def _estimated_signal(diagram: Diagram, name: str | None, steps: int, n: int, backend: str) -> Array:
    """The matrix that takes the state to what a structure estimates: the param ``name`` at each step, if any."""
    if name is None:
        return np.eye(n)
    inputs = {name: np.zeros((steps, *shape)) for name, shape in diagram.inputs.items()}
    return Simulation(diagram, backend, outputs=[], probes=[name]).run(**inputs)[name].reshape(steps, -1, n)


def _trial(job: Job, hardware: Hardware, records: Sequence[Mapping[str, Array]], count: int) -> Trial:
    """Every structure is judged on the first ``count`` rows, though one with a shorter lag gives more."""
    diagram, squares, variances = runnable(job.diagram()), [], []
    steps = len(records[0]["x"])
    u = np.zeros((steps, job.model.r)) if job.model.r else None
    M = _estimated_signal(diagram, job.estimand.signal, steps, job.model.n, job.backend)
    engine = None if hardware.is_ideal else hardware.engine(diagram, job.backend)
    for number, record in enumerate(records):
        rows = job.rows(Observations(job.model, record["z"], u).signals())
        truth = (M @ record["x"][:, :, None])[: steps - (job.lag or 0), :, 0]
        if engine is None or not number:
            outputs = _estimate(job, rows)
            variances.append(np.diagonal(outputs["P"], 0, 1, 2) if job.cov else np.full(truth.shape, np.nan))
        x = (outputs["x"] if engine is None else run_as_built(engine, rows, job.lag))[:, :, 0]
        if x.shape != truth.shape:
            raise DataError(f"{job.label} gives {x.shape[1]} estimates, but the model has {truth.shape[1]} states")
        squares.append(((x - truth) ** 2).sum(axis=1))
        if not number:
            rounding = partial(rounding_noise, diagram, hardware, rows, job.lag, job.backend)
            first = truth, x, np.sqrt(variances[0])
    theory = np.mean(variances, axis=0).sum(axis=1)
    measured, predicted = (np.where(np.isinf(theory), np.nan, values) for values in (np.mean(squares, axis=0), theory))
    curves = Curves(measured, predicted, *first)
    judged = Curves(*(curve[:count] for curve in curves))
    errors = _mean_errors(np.array(squares)[:, :count], theory[:count])
    sizes = cost(program_for(diagram, ["x"]))
    return Trial(job.name, job.lag, order(diagram), *errors, *judged[:2], *sizes, *judged[2:], rounding, curves)


def _mean_errors(squares: Array, theory: Array) -> tuple[float, float, float]:
    """The measured error, its standard error and the predicted one, without rows that a diffuse start leaves open."""
    by_run, stated = squares[:, ~np.isinf(theory)].mean(axis=1), theory[np.isfinite(theory)]
    spread = float(by_run.std(ddof=1) / np.sqrt(len(by_run))) if len(by_run) > 1 else np.nan
    return float(by_run.mean()), spread, float(stated.mean()) if stated.size else np.nan


def _refused(lag: int, entry: Entry, reason: str) -> Trial:
    errors, curves = (math.nan, math.nan, math.nan), Curves(np.empty(0), np.empty(0), *np.empty((3, 0, 0)))
    return Trial(entry.name, lag, 0, *errors, *curves[:2], 0, 0, *curves[2:], lambda: math.nan, curves, reason)


def _diagrams(chosen: Sequence[Entry], job_of: Callable[[Entry], Job]) -> Iterator[Diagram]:
    """Of the entries that take the model."""
    yield from filter(None, attempt_each(chosen, lambda entry: job_of(entry).diagram(), lambda *_: None))


def _check_models(model: StateModel, truth: StateModel) -> None:
    for name, given in (("model", model), ("truth", truth)):
        if not isinstance(given, StateModel):
            raise ModelError(f"{name} must be a Model, but it is a {type(given).__name__}")
    if (truth.n, truth.m) != (model.n, model.m):
        sizes = [f"{counted(each.n, 'state')} and {counted(each.m, 'measurement')}" for each in (truth, model)]
        raise ModelError(f"the truth has {sizes[0]}, but the model has {sizes[1]}")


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
    params: Mapping[str, object] | None = None,
    precision: str = "double",
    ranges: Ranges = None,
    gain_error: float | Mapping[str, float] | None = None,
    truth: StateModel | None = None,
) -> Trials:
    """Run each structure on the same seeded records from ``signal_model``, and measure its error.

    The last ``lag`` rows of a record, which would have had a shorter lag, are left out. The control input is zero.
    A structure that refuses the model gets a row with the reason, unless all of them do.

    Parameters
    ----------
    model : Model, ContinuousModel or NonlinearModel
        It sets the params of the structures and, unless there is a ``truth``, makes the records.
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
    precision : {"double", "float", "fixed32", "fixed16"}
        The arithmetic of the structures. Fixed point needs ``params={"stationary": True}``.
    ranges : mapping of str to number or array, optional
        For fixed point, the largest size of each input. By default it is the largest in the records.
    gain_error : float or mapping of str to float, optional
        A relative error in every gain, each with a sign that the seed draws, or in the gains that are named as
        `sensitivity` names them. With this or a precision, a structure runs as exported C would, with a wide prior
        in place of a diffuse one.
    truth : Model, ContinuousModel or NonlinearModel, optional
        Makes the records in place of ``model``, whose states and measurements it must have. The predicted error is
        still what each structure claims.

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
    source = model if truth is None else truth
    _check_models(model, source)
    # Where only one of the two models goes by time, dt is for that one.
    step = timing(model, None, None if source.is_timed and not model.is_timed else dt)
    chosen, job_of = entries(structures, params), partial(_job, model, lag, step, backend)
    check_precision(precision, ranges)
    check_input_ranges({"z": model.m, "u": model.r}, ranges)
    errors = checked_errors(gain_error, _diagrams(chosen, job_of))
    records = draw_records(source, dt if source.is_timed else None, steps, runs, seed, backend)
    sizes = {"z": np.max([np.abs(record["z"]).max(axis=0) for record in records], axis=0).clip(1e-99), "u": 1.0}
    hardware = Hardware(precision, {**sizes, **(ranges or {})}, errors, seed)
    with (
        np.errstate(over="ignore", invalid="ignore"),
        warnings.catch_warnings(action="ignore", category=LagflowWarning),
    ):
        trials = attempt_each(
            chosen, lambda entry: _trial(job_of(entry), hardware, records, steps - lag), partial(_refused, lag)
        )
    return Trials(tuple(trials), runs, steps, precision, model.states, truth)
