"""The model that a smoother's diagram holds in its params, under the usual letters."""

from collections.abc import Sequence

import numpy as np

from lagflow.blocks.design.van_loan_sampling import transition_and_gramian
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.graphs.flatten import flatten
from lagflow.support.errors import DataError, LagflowError

from .detectability import Condition, decorrelated, detectability, stabilisability


def _letters(diagram: Diagram) -> dict[str, str]:
    """The param that holds each matrix. There are none if the diagram is not built on a linear model."""
    letters = {name: name for name in "AHQRGS"}
    if diagram.netlist.time_step is not None:
        letters |= {"A": "F", "R": "R_density"}
    letters = {letter: param for letter, param in letters.items() if param in diagram.params}
    is_smoother = "z" in diagram.spec.inputs and letters.keys() >= {"A", "H"}
    return letters if is_smoother and not diagram.params.get("transition_function") else {}


def constant_params(diagram: Diagram, letters: dict[str, str]) -> dict[str, Array]:
    """Those that do not vary in time, worked out without the diagram's blocks."""
    try:
        params = diagram.spec.model_copy(update={"blocks": {}, "gains": {}, "outputs": {}, "requires": ()})
        probes = flatten(params, probes=list(letters.values())).probes
    except LagflowError:
        return {}
    values = {letter: probes[param].constant for letter, param in letters.items()}
    return {letter: np.asarray(value.data) for letter, value in values.items() if value is not None}


def model_matrices(diagram: Diagram) -> dict[str, Array]:
    """``A`` and ``H``, and ``Q``, ``R``, ``G`` and ``S`` if these too are constant and fit. Otherwise nothing.

    In continuous time ``A`` is the transition over one step, while the noises remain densities.
    """
    letters, time_step = _letters(diagram), diagram.netlist.time_step
    given = constant_params(diagram, letters) if letters else {}
    A, H = given.get("A"), given.get("H")
    if A is None or H is None or A.shape != (H.shape[1],) * 2 or not np.isfinite([A.sum(), H.sum()]).all():
        return {}
    if time_step is not None:
        A = transition_and_gramian(A, np.zeros_like(A), time_step)[0]
    G = given.get("G", np.eye(len(A)))
    m, p = len(H), G.shape[1]
    shapes = {"Q": (p, p), "R": (m, m), "G": (len(A), p), "S": (p, m)}
    varying = letters.keys() - given.keys()
    given = {"G": G, "S": np.zeros((p, m)), **given, "A": A}
    if varying or any(np.shape(given.get(name, 0)) != shape for name, shape in shapes.items()):
        return {"A": A, "H": H}
    return given


def model_conditions(diagram: Diagram, states: Sequence[str] | None) -> tuple[Condition, ...]:
    """Detectability and stabilisability, as far as the model is known."""
    if not (model := model_matrices(diagram)):
        return ()
    if states is not None and len(states) != len(model["A"]):
        raise DataError(f"states has {len(states)} names, but the model has {len(model['A'])} states")
    seen = detectability(model["A"], model["H"], states)
    if "Q" not in model:
        return (seen,)
    return seen, stabilisability(*decorrelated(*(model[name] for name in "AHQRGS")), states)
