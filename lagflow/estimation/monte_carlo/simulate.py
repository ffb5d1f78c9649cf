"""Monte Carlo trials: structures driven by the signal model, with their measured errors beside the predicted ones."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lagflow.analysis.linear.converged_gains import runnable
from lagflow.analysis.precision.gain_errors import Gains, check_error
from lagflow.analysis.realization.order import cost, order
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import zeros
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.inputs.options import Structure
from lagflow.estimation.inputs.time_stamps import timing
from lagflow.estimation.passes.forward_pass import ForwardPass
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.passes.structures import estimand_of
from lagflow.estimation.passes.whole_interval import run_interval
from lagflow.graphs import Diagram, load
from lagflow.graphs.diagram import specification
from lagflow.graphs.flatten import flatten
from lagflow.graphs.subdiagrams import defaults
from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import Model, StateModel
from lagflow.models.nonlinear import NonlinearModel
from lagflow.runtime import Simulation
from lagflow.runtime.engine import Engine
from lagflow.runtime.precision import in_precision
from lagflow.runtime.precision.formats import Ranges, check_precision, input_ranges
from lagflow.runtime.program import Program
from lagflow.runtime.scheduler import schedule
from lagflow.runtime.simulation import program_for
from lagflow.support import limits
from lagflow.support.arrays import as_count
from lagflow.support.errors import (
    DataError,
    LagflowError,
    LagflowWarning,
    ModelError,
    Overflow,
    SimulationError,
    suggest,
)
from lagflow.support.messages import diagram_name

from .trial_results import Trial, Trials


def _plant(model: StateModel, dt: float | None) -> Diagram:
    """The model to simulate. A diffuse state starts at its mean, which a diffuse smoother cannot know."""
    seed = np.zeros((0, 1, 1))  # One that varies in time is an input, so one program serves every run.
    if isinstance(model, NonlinearModel):
        return load("nonlinear_signal_model", model=model, seed=seed, **timing(model, None, dt))
    if isinstance(model, ContinuousModel):
        model = model.discretise(float(timing(model, None, dt)["dt"]))
    if not isinstance(model, Model):
        raise ModelError(f"model must be a Model, but it is a {type(model).__name__}")
    return load("signal_model", model=model.replace(P0=np.where(np.isinf(model.P0), 0, model.P0)), seed=seed)


def _records(plant: Diagram, steps: int, runs: int, seed: int, u: Array | None, backend: str) -> list[dict[str, Array]]:
    """The true states and the measurements of each run, which has a seed of its own."""
    source, records = Simulation(plant, backend, outputs=["x", "z"]), []
    for run in range(runs):
        source.reset()
        records.append(source.run(seed=np.full(steps, seed * 2**22 + run), **({} if u is None else {"u": u})))
    return records


def _job(model: StateModel, structure: Structure, lag: int, backend: str, params: Mapping[str, object]) -> Job:
    """A structure that runs backwards takes no lag, and neither does one whose file fixes it at zero or has none."""
    spec, name = specification(structure)
    known = defaults(spec)
    if estimand_of(spec).row:
        raise DataError(f"{diagram_name(name)} estimates one state only, so its error cannot be averaged over time")
    own = {key: value for key, value in params.items() if key in known}
    lag = 0 if "lag" not in known or np.array_equal(spec.params.get("lag", 1), 0) else lag
    job = Job(model, lag, structure, backend, "P" in spec.outputs, own)
    return job.changed(lag=None) if job.diagram().netlist.backward else job


def _jobs(
    model: StateModel,
    structures: Structure | Sequence[Structure],
    lag: int,
    dt: float | None,
    backend: str,
    params: Mapping[str, object] | None,
) -> list[Job]:
    """Each takes those of the params that it has, and every param must go to one."""
    if not isinstance(params, Mapping | None):
        raise DataError(f"params must map names to values, but it is {params!r}")
    chosen = [structures] if isinstance(structures, str | os.PathLike | Diagram) else list(structures)
    jobs = [_job(model, each, lag, backend, {**(params or {}), **timing(model, None, dt)}) for each in chosen]
    for name in params or ():
        if not any(name in job.params for job in jobs):
            raise DataError(f"none of the structures has the param {name!r}")
    return jobs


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


@dataclass(frozen=True)
class _Hardware:
    """How the structures are built."""

    precision: str
    ranges: Ranges
    errors: float | Mapping[str, float] | None
    seed: int

    @property
    def is_ideal(self) -> bool:
        return self.precision == "double" and not self.errors

    def program(self, diagram: Diagram) -> Program:
        """Of the estimate alone, with the errors in its gains but still in float64."""
        if not self.errors:
            return program_for(diagram, ["x"])
        gains = Gains(netlist := flatten(diagram.spec))
        if isinstance(self.errors, Mapping):
            gains.set_errors({name: error for name, error in self.errors.items() if name in gains.places})
        else:
            signs = np.random.default_rng(self.seed).choice([-1, 1], len(gains.single_numbers))
            gains.set_errors(dict(zip(gains.single_numbers, self.errors * signs, strict=True)))
        return schedule(netlist, {"x": netlist.outputs["x"]})

    def engine(self, diagram: Diagram, backend: str) -> Engine:
        ranges = {name: size for name, size in (self.ranges or {}).items() if name in diagram.inputs}
        return Engine(in_precision(self.program(diagram), self.precision, ranges), backend)


def _run_as_built(engine: Engine, rows: Mapping[str, Array], lag: int | None) -> Array:
    """The estimates of a structure that runs as exported C would. Those from an overflow on are infinite."""
    count, space = len(rows["z"]), engine.workspace()
    x = np.empty((count, *engine.program.outputs["x"].shape))
    try:
        engine.run(space, rows, count, {"x": x})
    except SimulationError:
        x[0 if lag is None else int(space.state[0]) :] = np.inf
    return x[lag or 0 :]


def _rounding_noise(
    diagram: Diagram, hardware: _Hardware, rows: Mapping[str, Array], lag: int | None, backend: str
) -> float:
    short = replace(hardware, precision="float") if hardware.precision == "double" else hardware
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=LagflowWarning):
        try:
            built, exact = (
                _run_as_built(each.engine(diagram, backend), rows, lag)
                for each in (short, replace(short, precision="double"))
            )
        except LagflowError:
            return math.nan
        noise = math.sqrt(((built - exact)[len(exact) // 2 :] ** 2).sum(axis=(1, 2)).mean())
    return math.inf if math.isnan(noise) else noise


def _trial(job: Job, hardware: _Hardware, records: Sequence[Mapping[str, Array]], u: Array | None, count: int) -> Trial:
    diagram, squares, variances = runnable(job.diagram()), [], []
    M = _estimated_signal(diagram, job.estimand.signal, len(records[0]["x"]), job.model.n, job.backend)
    engine = None if hardware.is_ideal else hardware.engine(diagram, job.backend)
    for number, record in enumerate(records):
        rows, truth = (
            job.rows(Observations(job.model, record["z"], u).signals()),
            (M @ record["x"][:, :, None])[:count, :, 0],
        )
        if engine is None or not number:
            outputs = _estimate(job, rows)
            variances.append(np.diagonal(outputs["P"][:count], 0, 1, 2) if job.cov else np.full(truth.shape, np.nan))
        x = (outputs["x"] if engine is None else _run_as_built(engine, rows, job.lag))[:count, :, 0]
        if x.shape != truth.shape:
            raise DataError(f"{job.label} gives {x.shape[1]} estimates, but the model has {truth.shape[1]} states")
        squares.append(((x - truth) ** 2).sum(axis=1))
        if not number:
            rounding = partial(_rounding_noise, diagram, hardware, rows, job.lag, job.backend)
            first = truth, x, np.sqrt(variances[0])
    theory = np.mean(variances, axis=0).sum(axis=1)
    determined = ~np.isinf(theory)
    by_run, stated = np.array(squares)[:, determined].mean(axis=1), theory[np.isfinite(theory)]
    spread = float(by_run.std(ddof=1) / np.sqrt(len(by_run))) if len(by_run) > 1 else np.nan
    measured, predicted = (np.where(determined, values, np.nan) for values in (np.mean(squares, axis=0), theory))
    errors = float(by_run.mean()), spread, float(stated.mean()) if stated.size else np.nan
    sizes = cost(program_for(diagram, ["x"]))
    return Trial(job.name, job.lag, order(diagram), *errors, measured, predicted, *sizes, *first, rounding)


def _checked_errors(given: float | Mapping[str, float] | None, jobs: Sequence[Job]) -> float | dict[str, float] | None:
    if not isinstance(given, Mapping):
        return None if given is None else check_error(given)
    known = {name for job in jobs for name in Gains(job.diagram().netlist).places}
    for name in given:
        if name not in known:
            raise DataError(f"none of the structures has the gain {name!r}.{suggest(name, known)}")
    return {name: check_error(error) for name, error in given.items()}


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
) -> Trials:
    """Run each structure on the same seeded records from ``signal_model``, and measure its error.

    The last ``lag`` rows of a record, which would have had a shorter lag, are left out. The control input is zero.

    Parameters
    ----------
    model : Model, ContinuousModel or NonlinearModel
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
    precision : {"double", "float", "fixed32", "fixed16"}
        The arithmetic of the structures. Fixed point needs ``params={"stationary": True}``.
    ranges : mapping of str to number or array, optional
        For fixed point, the largest size of each input. By default it is the largest in the records.
    gain_error : float or mapping of str to float, optional
        A relative error in every gain, each with a sign that the seed draws, or in the gains that are named as
        `sensitivity` names them. With this or a precision, a structure runs as exported C would, with a wide prior
        in place of a diffuse one.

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
    plant, jobs = _plant(model, dt), _jobs(model, structures, lag, dt, backend, params)
    u = np.zeros((steps, model.r)) if model.r else None
    records = _records(plant, steps, runs, seed, u, backend)
    check_precision(precision, ranges)
    sizes = {"z": np.max([np.abs(record["z"]).max(axis=0) for record in records], axis=0).clip(1e-99), "u": 1.0}
    input_ranges({"z": zeros(model.m), "u": zeros(model.r)}, ranges, 1)
    hardware = _Hardware(precision, {**sizes, **(ranges or {})}, _checked_errors(gain_error, jobs), seed)
    with (
        np.errstate(over="ignore", invalid="ignore"),
        warnings.catch_warnings(action="ignore", category=LagflowWarning),
    ):
        trials = tuple(_trial(job, hardware, records, u, steps - lag) for job in jobs)
    return Trials(trials, runs, steps, precision, model.states)
