"""The model that a smoother's diagram holds in its params, under the usual letters."""

from collections.abc import Sequence

import numpy as np

from lagflow.blocks.continuous_design import transition_and_gramian
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.graphs.flatten import flatten
from lagflow.support.errors import DataError, LagflowError

from .detectability import Condition, decorrelated, detectability, stabilisability


def model_matrices(diagram: Diagram) -> dict[str, Array]:
    """``A`` and ``H``, and ``Q``, ``R``, ``G`` and ``S`` if these too are constant and fit. Otherwise nothing.

    In continuous time ``A`` is the transition over one step, while the noises remain densities.
    """
    letters = {name: name for name in "AHQRGS"}
    if (time_step := diagram.netlist.time_step) is not None:
        letters |= {"A": "F", "R": "R_density"}
    names = [name for name in "AHQRGS" if letters[name] in diagram.params]
    if "z" not in diagram.spec.inputs or names[:2] != ["A", "H"] or diagram.params.get("transition_function"):
        return {}
    try:
        params = diagram.spec.model_copy(update={"blocks": {}, "gains": {}, "outputs": {}, "requires": ()})
        probes = flatten(params, probes=[letters[name] for name in names]).probes
    except LagflowError:
        return {}
    given: dict[str, Array] = {
        name: np.asarray(value.data) for name in names if (value := probes[letters[name]].constant) is not None
    }
    A, H = given.get("A"), given.get("H")
    if A is None or H is None or A.shape != (H.shape[1],) * 2 or not np.isfinite([A.sum(), H.sum()]).all():
        return {}
    if time_step is not None:
        A = transition_and_gramian(A, np.zeros_like(A), time_step)[0]
    G = given.get("G", np.eye(len(A)))
    m, p = len(H), G.shape[1]
    shapes = {"Q": (p, p), "R": (m, m), "G": (len(A), p), "S": (p, m)}
    varying = set(names) - given.keys()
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
