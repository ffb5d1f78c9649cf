"""A smoother for a model of formulas, with that model linearised at its start.

A nonlinear filter has no poles, for its gains follow the data. But whether a structure lets rounding errors grow shows
just as well under the linear model that stands in for the formulas at one state.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lagflow.analysis.equilibrium.operating_points import At
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram, load
from lagflow.models.linear import Model
from lagflow.models.nonlinear import NonlinearModel
from lagflow.runtime import Simulation
from lagflow.support.arrays import symmetrised
from lagflow.support.errors import DataError, LagflowError, ModelError

from .feedback_loop import FeedbackLoop
from .report import StabilityReport

NOTE = (
    "The formulas were linearised at {}. The verdict is on the structure, and says nothing of whether the "
    "filter keeps to a track. Set x0 to judge it at another state."
)
UNSEEN = "at x0 the sensors do not show every state, which they may once the state moves"


def report_on_linearised(diagram: Diagram, at: At, judge: Callable[[Diagram, At], StabilityReport]) -> StabilityReport:
    """The report on a diagram or, if it has formulas, on its linear stand-in."""
    if (linear := _linearised(diagram, at)) is None:
        return judge(diagram, at)
    report = judge(linear[0], None)
    if all(condition.holds for condition in report.conditions[:1]):
        return replace(report, advice=f"{linear[1]} {report.advice}".strip())
    loops = tuple(
        FeedbackLoop(loop.blocks, loop.cycle, "unknown", reason=UNSEEN)
        if loop.verdict != "stable" and any(block.startswith("filter.") for block in loop.blocks)
        else loop
        for loop in report.loops
    )
    return replace(report, loops=loops, advice=linear[1], rounding=None)


def _linearised(diagram: Diagram, at: At = None) -> tuple[Diagram, str] | None:
    """The diagram for that linear model, and a note that says so. None if it has no formulas, or they fail there."""
    params = diagram.params
    if params.get("has_formulas") is not True or any(map(callable, params.values())) or "z" not in diagram.inputs:
        return None
    if others := set(at or ()) - ({"u"} & diagram.inputs.keys()):
        raise DataError(f"at: formulas are linearised at x0 and the input u, so it cannot give {min(others)!r}")
    u = {"u": np.resize((at or {}).get("u", 0.0), (2, *diagram.inputs["u"]))} if "u" in diagram.inputs else {}
    interval = {"dt": 1.0} if np.ndim(params["dt"]) == 3 else {}
    try:
        A, H, Q = _matrices(diagram.with_params(None, **interval, linearisation_diagram="tangent"), u)
    except LagflowError:
        return None
    linear: dict[str, object] = {
        "A": A,
        "H": H,
        "Q": symmetrised(Q),
        "G": np.eye(len(A)),
        "B": "zeros(n, r)",
        "forced": False,
    }
    linear |= {"filter_diagram": "linear_filter", "transition_function": 0, "has_formulas": False}
    point = ["x0", *(["the given u" if at else "u=0"] if u else []), *(["dt=1"] if interval else [])]
    note = NOTE.format(" and ".join(point))
    return diagram.with_params(None, **linear, **interval), note


def linear_model(model: NonlinearModel, dt: float | None, u: Array | None) -> Model:
    """The linear model that stands in for formulas at ``x0``, over an interval ``dt`` and with the input ``u``."""
    if callable(model.f) or callable(model.h):
        raise ModelError("that needs a linear model, or one written as formulas")
    if (model.is_timed and dt is None) or (model.r and u is None):
        raise ModelError("the formulas cannot be linearised before the interval and the input are known")
    interval = {"dt": dt} if model.is_timed else {}
    diagram = load("kalman_filter", model.replace(method="extended"), **interval)
    A, H, Q = _matrices(diagram, {} if u is None else {"u": np.array([u, u])})
    return Model(A, H, symmetrised(Q), model.R, model.x0, model.P0)


def _matrices(diagram: Diagram, u: dict[str, Array]) -> tuple[Array, Array, Array]:
    """The filter's own, from two rows without measurements: the sensor's at the first, and the way into the second."""
    probes = ["filter.transition", "filter.sensing", "filter.noise"]
    (m, _), n = diagram.inputs["z"], np.size(diagram.params["x0"])
    outputs = Simulation(diagram, "numpy", outputs=[], probes=probes).run(z=np.full((2, m), np.nan), **u)
    A, H, Q = (outputs[name].reshape(2, -1, n) for name in probes)
    return A[1], H[0], Q[1]
