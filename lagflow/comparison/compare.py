"""Every structure that could serve a model, side by side."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence

from lagflow.analysis.linear.detectability import detectability
from lagflow.blocks.symbolic.values import zeros
from lagflow.estimation.inputs.time_stamps import timing
from lagflow.estimation.monte_carlo.entries import Entry, attempt_each, entries
from lagflow.estimation.monte_carlo.hardware import check_input_ranges
from lagflow.estimation.passes.structures import load_structure
from lagflow.graphs import Diagram
from lagflow.graphs.diagram_files import shipped_names
from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import Model, StateModel, varying_matrices
from lagflow.models.model_files import load_model
from lagflow.models.ready_made_matrices import ReadyMade
from lagflow.runtime.precision.formats import WORD_BITS, Ranges, Scaling
from lagflow.support import limits
from lagflow.support.arrays import as_count
from lagflow.support.errors import DataError, DiagramError, LagflowWarning, ModelError
from lagflow.support.messages import option, warn

from .assessment import assess
from .builds import Build, Requirements
from .results import Candidate, Comparison, advice, ranked

Source = str | os.PathLike[str]


def compare(
    model: StateModel | Source,
    lag: int,
    *,
    precision: str = "double",
    ranges: Ranges = None,
    dt: float | None = None,
    params: Mapping[str, object] | None = None,
    structures: Source | Sequence[Source] | None = None,
) -> Comparison:
    """Judge every structure for a model, a lag and a precision, and recommend one to export.

    Parameters
    ----------
    model : Model, ContinuousModel, str or path-like
        Linear and constant. Given as a file, the commands name it. Otherwise they spell out its matrices.
    lag : int
        In rows.
    precision : {"double", "float", "fixed32", "fixed16"}
        The arithmetic of the target. Fixed point has stationary gains.
    ranges : mapping of str to number or array, optional
        The largest size of each input. Fixed point needs it; otherwise it is one unless given.
    dt : float, optional
        The time between rows, for a continuous model.
    params : mapping, optional
        They go to the structures that have them, as ``{"stationary": True}`` does. If one says what a structure
        estimates, as ``M`` of ``signal_ladder`` does, that is what the recommendation is for.
    structures : str, path-like or a sequence of them, optional
        Shipped names or files. By default, every shipped smoother that works in the model's kind of time.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> model = lf.Model(A=0.9, H=1, Q=0.19, R=1, P0=1)
    >>> found = lf.compare(model, 3, precision="fixed16", ranges={"z": 4}, structures=["meditch", "innovation_ladder"])
    >>> [(each.structure, each.verdict) for each in found]
    [('innovation_ladder', 'optimal'), ('meditch', 'unstable')]
    """
    flags = ("--model", os.path.join(os.curdir, model)) if isinstance(model, str | os.PathLike) else ()
    model = load_model(model) if isinstance(model, str | os.PathLike) else model
    return compare_for(requirements(model, lag, dt, precision, ranges, flags), structures, params)


def requirements(
    model: StateModel, lag: int, dt: float | None, precision: str, ranges: Ranges, model_flags: tuple[str, ...]
) -> Requirements:
    """Whatever would stop every structure is an error."""
    if not isinstance(model, StateModel):
        raise ModelError(f"model must be a Model or the path of one, but it is a {type(model).__name__}")
    if not isinstance(model, Model | ContinuousModel) or varying_matrices(model):
        raise ModelError("only a linear, constant model has an exact steady error; for any other, use simulate")
    if model.is_timed and dt is None:
        raise DataError(f"a continuous model needs {option('dt')}, the time between rows")
    timing(model, None, dt)
    scaling, inputs = Scaling.of(precision, ranges), {"z": model.m, **({"u": model.r} if model.r else {})}
    check_input_ranges(inputs, ranges)
    if precision in WORD_BITS:
        scaling.input_ranges({name: zeros(size) for name, size in inputs.items()})
    if isinstance(model, ReadyMade) and model.recipe.to_fit:
        warn(f"with no data to fit to, the model's {' and '.join(model.recipe.to_fit)} will be 1")
    needs = Requirements(model, as_count("lag", lag, 0, limits.LAG), dt, precision, ranges, model_flags)
    sampled = needs.sampled()
    if not (seen := detectability(sampled.A, sampled.H, sampled.states)).holds:
        raise ModelError(str(seen))
    return needs


def compare_for(
    needs: Requirements, structures: Source | Sequence[Source] | None, params: Mapping[str, object] | None
) -> Comparison:
    chosen = _entries(needs, structures, params)
    with warnings.catch_warnings(action="ignore", category=LagflowWarning):  # The table says what they would.
        candidates = attempt_each(
            chosen,
            lambda entry: assess(Build(entry, needs)),
            lambda entry, reason: Candidate(entry.name, "refused", reason),
        )
    signals = (entry.structure.estimand.signal for entry in chosen if entry.structure.estimand.signal in entry.params)
    in_order, best = ranked(candidates, next(signals, None))
    recommended, why = advice(best, needs.precision)
    title = f"Lag {needs.lag} in {needs.precision}{_kind_of_gains(chosen)}"
    notes = [why]
    if recommended and (D := Build(chosen[candidates.index(recommended)], needs).truth.D) is not None and D.any():
        notes.append(f"Its input z must be the measurement less D u, with D = {D.tolist()}.")
    return Comparison(title, in_order, recommended, tuple(notes))


def _kind_of_gains(chosen: Sequence[Entry]) -> str:
    """Only a structure with the param ``stationary`` has a choice."""
    settings = [{**entry.structure.defaults, **entry.params} for entry in chosen]
    choices = [each["stationary"] for each in settings if "stationary" in each]
    return f", with {'stationary' if any(choices) else 'time-varying'} gains" if choices else ""


def _entries(
    needs: Requirements, structures: Source | Sequence[Source] | None, params: Mapping[str, object] | None
) -> list[Entry]:
    chosen = entries(list(_shipped_smoothers(needs)) if structures is None else structures, params)
    if not chosen or any(isinstance(entry.source, Diagram) for entry in chosen):
        raise DataError("structures takes one or more shipped names or files, since a command must name each")
    for entry in chosen:
        if needs.precision in WORD_BITS and "stationary" in entry.structure.defaults:
            entry.params.setdefault("stationary", True)
    return chosen


def _shipped_smoothers(needs: Requirements) -> Iterator[str]:
    """One in discrete time serves a continuous sensor too, by its average over each step."""
    for name in shipped_names():
        with contextlib.suppress(DiagramError):  # It is no smoother.
            if load_structure(name).spec.time_step is None or needs.has_continuous_sensor:
                yield name
