"""What a diagram is meant to estimate, from which measurements, under which model and at which lag."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lagflow.analysis.linear.signal_flow import checked
from lagflow.analysis.linear.signal_model import constant_params
from lagflow.analysis.linear.wire_taps import tapped
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import is_smoother, main_outputs
from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import Model, StateModel, varying_matrices
from lagflow.support.arrays import as_count
from lagflow.support.errors import DataError, DiagramError, ModelError, suggest
from lagflow.support.messages import option, spelled, warn

from .settled_equations import as_analysed

LinearModel = Model | ContinuousModel
Signal = str | Sequence[str] | ArrayLike | None


def use_simulate() -> str:
    return f"{spelled('simulate', 'lagflow simulate')} measures the error of any smoother on random data"


@dataclass(frozen=True, eq=False)
class SmoothingProblem:
    diagram: Diagram
    """With its converged gains from the start, if it has such a form."""
    truth: LinearModel
    """The model that gives the data."""
    inputs: list[str]
    """That of the measurements, and that of the control input if there is one."""
    output: str
    signal: Array
    """The output estimates this matrix times the state."""
    entries: tuple[str, ...]
    """The names of the output's entries."""
    lag: int
    """How many steps late the output is."""
    point: str | None
    """For a fixed-point smoother, the param that holds its row."""
    assumes_signal: bool
    """Whether only its size says that the output estimates ``H x``."""

    @classmethod
    def of(
        cls,
        diagram: Diagram,
        model: StateModel | None,
        lag: int | None,
        truth: StateModel | None,
        output: str | None,
        signal: Signal,
        dt: float | None,
    ) -> SmoothingProblem:
        lag = None if lag is None else as_count(option("lag"), lag, otherwise=", in steps")
        diagram = _designed(checked(diagram), model, lag, dt)
        truth = model if truth is None else truth
        linear = _own_model(diagram) if truth is None else _in_the_time_of(diagram, truth, dt)
        if dt is not None and "dt" not in diagram.params and not any(each and each.is_timed for each in (model, truth)):
            raise DataError(f"{option('dt')} is for a continuous model, but this one takes one step for each row")
        output, estimand = output or _only_output(diagram), diagram.spec.estimates
        if signal is None and estimand and estimand.signal:
            signal = _constant(diagram, estimand.signal)
        size = _size(diagram, output)
        if signal is None and output in (linear.states or ()) and size == 1:
            signal = [output]
        assumes = signal is None and linear.m == size != linear.n and size != _own_states(diagram, model)
        matrix, entries = _signal(linear, linear.H if assumes else signal, output, size)
        point = estimand.row if estimand else None
        # A backward pass makes no use of the param that it shares with the other structures.
        if point or (diagram.netlist.backward and (lag is None or "lag" in diagram.params)):
            lag = 0
        lag = _own_lag(diagram) if lag is None else lag
        return cls(as_analysed(diagram), linear, _inputs(diagram, linear), output, matrix, entries, lag, point, assumes)

    @property
    def name(self) -> str:
        kind = "fixed point" if self.point else "whole interval" if self.horizon is None else f"lag {self.lag}"
        if self.horizon and self.diagram.netlist.time_step:
            kind += f" (a time of {self.lag * self.time_step:g})"
        return f"{self.diagram.name or self.diagram.title or 'diagram'}, {kind}"

    @property
    def time_step(self) -> float:
        return self.diagram.netlist.time_step or 1.0

    @property
    def horizon(self) -> int | None:
        """The lag of the optimum, which is None if the output draws on all later measurements."""
        return None if self.point or self.diagram.netlist.backward else self.lag


def _needed(diagram: Diagram) -> tuple[str, ...]:
    is_continuous = diagram.netlist.time_step is not None and "R_density" in diagram.params
    return ("F", "H", "Q", "R_density") if is_continuous else ("A", "H", "Q", "R")


def holds_model(diagram: Diagram) -> bool:
    """Whether its params are a whole model, from which it can work out its gains."""
    return diagram.params.keys() >= set(_needed(diagram))


def _designed(diagram: Diagram, model: StateModel | None, lag: int | None, dt: float | None) -> Diagram:
    """A diagram that works its gains out from a model, a lag and a step is given them. Any other is left as it is."""
    if dt is not None and (isinstance(dt, bool) or not isinstance(dt, numbers.Real) or not 0 < dt < np.inf):
        raise DataError(f"{option('dt')} must be a positive number, but it is {dt!r}")
    if dt is not None and "dt" not in diagram.params and diagram.netlist.time_step not in (None, dt):
        raise DataError(f"{option('dt')} is {dt:g}, but the diagram's time_step is {diagram.netlist.time_step:g}")
    if model is not None:
        model = averaged_for(diagram, model, dt)
    if diagram.params.get("transition_function") or diagram.params.get("has_formulas"):
        raise DiagramError(f"the diagram's model is not linear, so its error has no exact formula; {use_simulate()}")
    takes_model = model is not None and holds_model(diagram)
    settings = {"lag": lag, "dt": dt, "shifted_by_lag": True}
    settings = {name: value for name, value in settings.items() if name in diagram.params and value is not None}
    return diagram.with_params(model if takes_model else None, **settings) if takes_model or settings else diagram


def _linear(model: object) -> LinearModel:
    if not isinstance(model, Model | ContinuousModel):
        advice = f"; {use_simulate()}" if isinstance(model, StateModel) else ""
        raise ModelError(f"a model must be a linear Model or ContinuousModel, not a {type(model).__name__}{advice}")
    if varying := varying_matrices(model):
        raise ModelError(f"{next(iter(varying))} varies in time, so there is no steady error; {use_simulate()}")
    return model


def sampled_model(model: ContinuousModel, dt: float) -> Model:
    """The model of the rows. Averaging a continuous sensor over a step adds to its ``D``."""
    sampled, direct = model.discretise(dt), model.feedthrough(dt)
    return sampled.replace(D=direct + (0 if sampled.D is None else sampled.D)) if direct.any() else sampled


def averaged_for(diagram: Diagram, model: StateModel, dt: float | None) -> LinearModel:
    """A diagram in discrete time reads a continuous sensor's average over each step."""
    model = _linear(model)
    if isinstance(model, Model) or model.R is not None or diagram.netlist.time_step is not None:
        return model
    if dt is None:
        raise ModelError(
            "the model has a continuous sensor, but the diagram has no time_step. To average the sensor over each "
            f"row, give the time between rows with {spelled('dt=', '--dt')}"
        )
    return sampled_model(model, dt)


def _in_the_time_of(diagram: Diagram, model: StateModel, dt: float | None) -> LinearModel:
    """A model with a sampled sensor is taken at the diagram's step."""
    model = averaged_for(diagram, model, dt)
    if isinstance(model, ContinuousModel) and model.R is not None:
        step = diagram.netlist.time_step or (_constant(diagram, "dt").item() if "dt" in diagram.params else dt)
        if step is None:
            warn(f"taking the time between rows to be 1; give another with {spelled('dt=', '--dt')}")
        model = model.discretise(step or 1.0)
    if is_smoother(diagram) and model.D is not None:  # D u is taken out of z before such a structure gets it.
        model = model.replace(D=0 * model.D)
    return model


def _constant(diagram: Diagram, param: str) -> Array:
    if (value := constant_params(diagram, {param: param}).get(param)) is None:
        raise ModelError(f"{param} varies in time, so there is no steady error; {use_simulate()}")
    return value


def _own_model(diagram: Diagram) -> LinearModel:
    needed = _needed(diagram)
    if missing := [name for name in needed if name not in diagram.params]:
        raise ModelError(
            f"the diagram does not say what its model is, for it has no param {', '.join(missing)}. "
            f"Give the model with {spelled('model=', '--model')}"
        )
    names = [name for name in (*needed, "G", "B", "S") if name in diagram.params]
    known = constant_params(diagram, {name: name for name in names})
    given = {name: known[name] if name in known else _constant(diagram, name) for name in names}
    kind = Model if "A" in needed else ContinuousModel
    matrices = {name: value for name, value in given.items() if value.size and (name != "S" or value.any())}
    try:
        return kind(**matrices, states=None, measurements=None)
    except ModelError as error:
        raise ModelError(f"the diagram's params {', '.join(matrices)} do not make a model: {error}") from None


def _own_states(diagram: Diagram, model: StateModel | None) -> int | None:
    """How many it was designed for, if that is known."""
    if model is not None:
        return model.n
    return len(_constant(diagram, _needed(diagram)[0])) if holds_model(diagram) else None


def _own_lag(diagram: Diagram) -> int:
    if "lag" not in diagram.params:
        raise DataError(
            "the diagram does not say how many steps late its estimate is, for it has no param lag. "
            f"Give that with {spelled('lag=', '--lag')}; it is 0 for a filter"
        )
    return as_count("lag", _constant(diagram, "lag").item(), otherwise=", in steps")


def _only_output(diagram: Diagram) -> str:
    names = main_outputs(diagram)
    if "x" in names or len(names) == 1:
        return "x" if "x" in names else names[0]
    raise DiagramError(
        f"the diagram has no output x, so name the wire of its estimate with {spelled('output=', '--output')}"
    )


def _size(diagram: Diagram, wire: str) -> int:
    if not isinstance(wire, str):
        raise DataError(f"the output is given by its name, but this is {wire!r}")
    if wire in diagram.outputs:
        return int(np.prod(diagram.outputs[wire]))
    netlist = tapped(diagram, [], [wire])[0]
    return int(np.prod(netlist.shape(netlist.outputs[wire])))


def _inputs(diagram: Diagram, model: LinearModel) -> list[str]:
    sizes = {name: rows * columns for name, (rows, columns) in diagram.inputs.items() if rows * columns}
    others = [name for name in sizes if name != "u"]
    if len(others) != 1:
        raise DiagramError(
            "a smoother has one input for its measurements, and may have a control input u, "
            f"but this diagram has {', '.join(sizes) or 'none'}"
        )
    for name, size, kind in ((others[0], model.m, "measurements"), ("u", model.r, "control inputs")):
        if sizes.get(name, size) != size:
            raise ModelError(f"the input {name} has {sizes[name]} entries, but the model has {size} {kind}")
    return others + ["u"] * ("u" in sizes)


def _signal(model: LinearModel, given: Signal, output: str, size: int) -> tuple[Array, tuple[str, ...]]:
    """The matrix that takes the state to what the output estimates, and a name for each of its rows."""
    if given is None and size != model.n:
        raise DataError(
            f"the output {output} has {size} entries, and the model {model.n} states. Say what it estimates with "
            f"{spelled('signal=', '--signal')}: H for the measured signal, the names of some states, or a matrix"
        )
    matrix = np.eye(size) if given is None else _matrix(model, given)
    if matrix.shape != (size, model.n) or not np.isfinite(matrix).all():
        raise DataError(
            f"the signal must be a finite matrix of shape {(size, model.n)}, for the entries of {output} and the "
            f"states, but its shape is {matrix.shape}"
        )
    names = [f"{output}[{i}]" if size > 1 else output for i in range(size)]
    for i, row in enumerate(matrix):
        if model.states and np.count_nonzero(row) == 1 and row.sum() == 1:
            names[i] = model.states[row.argmax()]
    return matrix, tuple(names)


def _matrix(model: LinearModel, given: Signal) -> Array:
    states = list(model.states or ())
    if isinstance(given, str) and given == "H" and given not in states:
        return model.H
    names = [given] if isinstance(given, str) else given
    if isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names):
        if unknown := [str(name) for name in names if name not in states]:
            raise DataError(f"the model has no state called {unknown[0]!r}.{suggest(unknown[0], states)}")
        return np.eye(model.n)[[states.index(str(name)) for name in names]]
    try:
        return np.atleast_2d(np.asarray(given, np.float64))
    except (TypeError, ValueError):
        raise DataError(f"the signal is H, the names of some states, or a matrix, but this is {given!r}") from None
