"""What a nonlinear model's sensors read at given states, and their slopes there."""

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations
from lagflow.graphs import Diagram
from lagflow.models.callbacks import Callback
from lagflow.models.nonlinear import NonlinearModel, angle_periods
from lagflow.runtime import Simulation
from lagflow.support.messages import warn


def linearised_sensor(
    model: NonlinearModel, mean: Array, std: Array | None, data: Observations, rows: NDArray[np.intp], backend: str
) -> tuple[Array, Array]:
    """``h`` and its Jacobian at each row of ``mean``, which belongs to that of the ``rows`` of the data."""
    u = np.zeros((len(rows), 0)) if data.u is None else data.u[rows]
    if callable(model.h):
        return _by_differences(Callback("h", model.h, (model.m,)), angle_periods(model), mean, std, u)
    params, (n, m, r) = model.params(), (model.n, model.m, model.r)
    arguments = "x, u, vcat(1, clock, formula_values)"
    diagram = Diagram(
        params={name: params[name] for name in ("formula_diagram", "formula_values")},
        inputs={"x": n, "u": r, "clock": 3},
        outputs={
            "value": f"call(formula_diagram.h, {m}, 1, {arguments})",
            "slope": f"call(formula_diagram.h.slope, {m}, {n}, {arguments})",
        },
    )
    outputs = Simulation(diagram, backend).run(x=mean, clock=_clock(data)[rows], **({"u": u} if r else {}))
    return outputs["value"].reshape(len(rows), m), outputs["slope"].reshape(len(rows), m, n)


def reads_state_alone(model: NonlinearModel) -> bool:
    """Whether ``h`` is known to need neither the controls nor the time."""
    if callable(model.h) or model.formulas is None:
        return not model.r
    return set(model.formulas.varying("h")) <= set(model.formulas.states)


def readings(model: NonlinearModel, mean: Array, backend: str) -> Array:
    """``h`` at each row of ``mean``, if it reads the state alone."""
    blank = Observations(model, np.zeros((1, model.m)), np.zeros((1, model.r)), dt=1 if model.is_timed else None)
    return linearised_sensor(model, mean, None, blank, np.zeros(len(mean), np.intp), backend)[0]


def warn_if_input_matters(model: NonlinearModel, state: Array, u: Array) -> None:
    """The last input of a forecast was left out, and is held. A function is tried on the rows of extreme inputs."""
    if callable(model.h):
        h = Callback("h", model.h, (model.m,))
        rows = np.unique([len(u) - 1, *u.argmin(axis=0), *u.argmax(axis=0)])
        matters = np.ptp([h(state[:, None], u[row, :, None]) for row in rows], axis=0).any()
    else:
        matters = model.formulas and not model.formulas.reads("h").isdisjoint(model.formulas.controls)
    if matters:
        warn("h depends on u, so the last forecast of z takes the input to stay as it was; add it to future_u")


def _clock(data: Observations) -> Array:
    """The time, the interval and the number of each row, as ``parts/row_clock.yaml`` gives them."""
    dt, steps = data.params().get("dt", 1.0), np.arange(len(data))
    if np.ndim(dt):
        return np.column_stack([np.cumsum(dt), np.where(steps, np.ravel(dt), 0), steps])
    return np.column_stack([steps * dt, np.full(len(data), dt), steps])


def _by_differences(h: Callback, periods: Array, mean: Array, std: Array | None, u: Array) -> tuple[Array, Array]:
    """The differences are over a small part of ``std``."""
    count, n = mean.shape
    steps = np.maximum(0 if std is None else 1e-4 * std, 1e-8 * np.abs(mean) + 1e-150)
    readings = np.empty((count, len(periods), 2 * n + 1))
    for k, x in enumerate(mean):
        offsets = np.vstack([np.zeros(n), np.diag(steps[k]), -np.diag(steps[k])])
        readings[k] = h((x + offsets).T, u[k, :, None])
    above, below = np.split(readings[:, :, 1:], 2, axis=2)
    turns = np.round((above - below) / np.where(periods > 0, periods, np.inf)[:, None])
    return readings[:, :, 0], (above - below - turns * periods[:, None]) / (2 * steps[:, None, :])
