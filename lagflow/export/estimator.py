"""A structure inside ``parts/estimator.yaml``, with the params that ``smooth`` would give it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.angle_ranges import AngleRanges, angle_ranges, measurement_ranges
from lagflow.estimation.inputs.options import Options
from lagflow.estimation.passes.continuous_jobs import around_continuous, split_for_integration
from lagflow.estimation.passes.diffuse_prior import Split, split_prior
from lagflow.estimation.passes.structures import LoadedStructure
from lagflow.graphs import Diagram
from lagflow.graphs.diagram import set_params
from lagflow.graphs.diagram_files import shipped
from lagflow.graphs.schema import Spec, Subdiagram
from lagflow.graphs.subdiagrams import defaults
from lagflow.models.linear import StateModel, varying_matrices
from lagflow.support.errors import DataError, DiagramError
from lagflow.support.messages import diagram_name

from .recovered_model import has_formulas, known_params, recovered_model


@dataclass(frozen=True)
class Estimator:
    whole: Diagram
    structure: Diagram
    """As it runs inside the whole: with the moderate part of its prior."""
    options: Options
    angles: AngleRanges
    split: Split | None
    unwound: frozenset[int]
    """The states whose whole turns are taken out as it runs."""

    @property
    def outputs(self) -> list[str]:
        """Those that are exported unless others are asked for."""
        wanted = {"x": True, "P": True, "loglik": self.whole.spec.time_step is None, "rejected": self.options.gate}
        return [name for name, is_wanted in wanted.items() if is_wanted]

    @property
    def unbounded(self) -> list[str]:
        """The outputs in which an infinity or a NaN is an answer: nothing is known yet, or nothing was measured."""
        return ["innovations", "screened", *(["P"] if self.split else [])]


def estimator_around(structure: Diagram, options: Options, precision: str) -> Estimator | None:
    """None if the structure can run alone: it is asked for no gate or angles, and its prior is finite."""
    source = LoadedStructure(structure.spec, structure.name, is_shipped=False)
    is_screened = options.gate is not None or options.angles is not None
    if not source.is_standard:
        if is_screened:
            label = diagram_name(structure.name, quoted=True)
            raise DiagramError(f"{label} is not built on the shared filter, so it cannot screen measurements")
        return None
    start = known_params(structure, "P0", "stationary")
    has_prior = not start["stationary"].item()
    is_diffuse = has_prior and bool(np.isinf(start.get("P0", 0)).any())
    if not (is_screened or is_diffuse):
        return None
    if options.angles is not None and source.estimand.signal:
        raise DataError(f"{diagram_name(structure.name)} gives M x and not the states, so it cannot wrap angles")
    model = recovered_model(structure)
    if model is None and not has_formulas(structure):
        raise DiagramError("a matrix of the model varies in time but has no rows; give it one, to judge scales from")
    return _assembled(structure, model, _split(structure, model) if has_prior else None, options, precision)


def _split(structure: Diagram, model: StateModel | None) -> Split | None:
    if model is None:
        return None
    return split_prior(model) if structure.spec.time_step is None else split_for_integration(model)


def _assembled(
    structure: Diagram, model: StateModel | None, split: Split | None, options: Options, precision: str
) -> Estimator:
    m = structure.inputs["z"][0]
    params: dict[str, object] = {"interval": bool(structure.netlist.backward), "is_float": precision == "float"}
    if split:
        structure, params = structure.with_params(P0=split.moderate), params | split.params
    if options.gate is not None:
        params |= {"gate": float(options.gate), "patience": options.patience}
    angles = _angles(structure, model, options)
    if angles.measurements:
        params["periods"] = angles.periods(m)
    spec = set_params(_around(structure, model), None, params)
    unwinding = np.zeros((0, m))
    if model is not None and angles.states:
        if precision == "float" and spec.time_step is None:
            unwinding = _unwinding(model, angles)
        spec = _with_turns(spec, model.n, angles, unwinding)
    unwound = frozenset(np.flatnonzero(unwinding.any(axis=1)).tolist())
    return Estimator(Diagram.from_spec(spec, structure.name), structure, options, angles, split, unwound)


def _angles(structure: Diagram, model: StateModel | None, options: Options) -> AngleRanges:
    """Formulas keep the angles that their model names, and none of their states is taken for one."""
    for key in options.angles if isinstance(options.angles, Mapping) else ():
        if isinstance(key, str):
            raise DataError(f"angles names {key!r}, but a diagram knows its measurements by number, as in {{0: 360}}")
    if model is not None:
        return angle_ranges(model, options.angles, None)
    periods = known_params(structure, "periods")["periods"].ravel().tolist()
    own = {column: (0.0, period) for column, period in enumerate(periods) if period}
    return AngleRanges(own | measurement_ranges(options.angles, len(periods), ()))


def _around(structure: Diagram, model: StateModel | None) -> Spec:
    """The estimator takes over the model's params, and with them the structure's own, which those may be written in."""
    if model is not None and structure.spec.time_step is not None:
        numbers = known_params(structure, "dt", "lag", "x0")
        return around_continuous(structure.spec, numbers | {"dt": numbers["dt"].item()}, model)
    estimator = shipped("estimator")
    taken = {*estimator.inputs, *estimator.blocks, *estimator.gains, *defaults(estimator)} - {*shipped("model").params}
    lifted = {name: value for name, value in structure.spec.params.items() if name not in taken}
    return estimator.model_copy(update={"params": estimator.params | lifted | {"structure_diagram": structure.spec}})


def _unwinding(model: StateModel, angles: AngleRanges) -> Array:
    """The control matrix that takes each measurement's whole turns out of a state, where nothing else can tell."""
    linear, periods = model.typical(), angles.periods(model.m)
    control = np.zeros((model.n, model.m))
    if varying_matrices(model).keys() & {"A", "F", "H"}:
        return control
    for state, (low, high) in angles.states.items():
        shown = linear.H[:, state]
        sensors = np.flatnonzero(shown)
        stays = np.array_equal(linear.A[:, state], np.arange(model.n) == state)
        is_unseen = (abs(shown[sensors]) == 1).all() and (periods[sensors] == high - low).all()
        if stays and is_unseen and not control[:, sensors[0]].any():
            control[state, sensors[0]] = shown[sensors[0]]
    return control


def _with_turns(spec: Spec, n: int, angles: AngleRanges, unwinding: Array) -> Spec:
    low, high = np.array([angles.states.get(state, (0.0, 0.0)) for state in range(n)]).T
    wires = {"x": spec.outputs["x"], "forecast": "forecast.x", "variances": "variances"}
    turns = {"use": "estimator/turns", "in": wires, "with": {"periods": "periods", "low": low, "high": high}}
    inner = spec.blocks["structure"]
    assert isinstance(inner, Subdiagram)
    if unwinding.any():
        assert isinstance(inner.source, dict)
        u = "hcat(vcat(u, turns.unwinding), zeros(r + m, d))"
        controls = {"B": f"hcat(B, {unwinding.tolist()})", "r": "r + m"}
        inner = inner.model_copy(update={"source": inner.source | {"u": u}, "params": inner.params | controls})
    changes = {
        "blocks": spec.blocks | {"structure": inner},
        "gains": spec.gains | {"turns": Subdiagram.model_validate(turns)},
        "outputs": spec.outputs | {"x": "turns.x"},
    }
    return spec.model_copy(update=changes)
