"""A structure's linear model, read back from its params. A diagram keeps the matrices, but not the model."""

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.graphs.flatten import flatten
from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import Model, StateModel


def known_params(diagram: Diagram, *names: str) -> dict[str, Array]:
    """Those of the params whose numbers are known before a run, with expressions worked out."""
    written = diagram.params
    if all(isinstance(written[name], bool) or _is_matrix(written[name]) for name in names):
        return {name: np.array(written[name], float, ndmin=2) for name in names}  # Flattening takes far longer.
    netlist, known = flatten(diagram.spec, probes=names), {}
    for name in names:
        if (data := netlist.probes[name].evaluate(netlist.values.__getitem__).data) is not None:
            known[name] = data
        elif np.ndim(written[name]) == 3 and len(written[name]):
            known[name] = written[name]
    return known


def _is_matrix(param: object) -> bool:
    return isinstance(param, np.ndarray) and param.ndim == 2


def has_formulas(diagram: Diagram) -> bool:
    return bool(diagram.params.get("filter_diagram") == "nonlinear_filter")


def recovered_model(diagram: Diagram) -> StateModel | None:
    """As far as the prior and the angles depend on it. None if it is nonlinear, or some matrix has no rows to go by."""
    if has_formulas(diagram):
        return None
    if diagram.spec.time_step is not None:
        matrices = _matrices(diagram, "F", "H", "Q", "R_density", "G", "B", "P0")
        if not matrices:
            return None
        F, H, Q, R_density, G, B, P0 = matrices
        return ContinuousModel(F, H, Q, R_density=R_density, G=G, B=B if B.size else None, P0=P0)
    if isinstance(diagram.params["A"], str) and "noise_density" in diagram.spec.params:
        matrices = _matrices(diagram, "F", "H", "noise_density", "R", "P0")
        if not matrices:
            return None
        F, H, density, R, P0 = matrices
        n = len(P0)  # A matrix that varies has that of the row before beside its own.
        return ContinuousModel(F[..., :n], H, density[..., :n], R, P0=P0)
    matrices = _matrices(diagram, "A", "H", "Q", "R", "G", "P0")
    if not matrices:
        return None
    A, H, Q, R, G, P0 = matrices
    return Model(A, H, Q, R, G=G, P0=P0)


def _matrices(diagram: Diagram, *names: str) -> list[Array]:
    """All of them, or none."""
    known = known_params(diagram, *names)
    return list(known.values()) if len(known) == len(names) else []
