"""The functions that the expressions of continuous-time diagrams may call."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.operations import Array

from .constant_arguments import count_of, on_constants
from .steady_riccati import steady_filter
from .switched_errors import state_range, switched_excess
from .van_loan_sampling import sample_varying


def _stepped(F: Array, dt: Array, steps: Array) -> Array:
    """What ``steps`` steps of the Runge-Kutta rule make of ``exp(F t)``. A negative number undoes them."""
    X, identity = F * dt.item(), np.eye(len(F))
    step = identity + X @ (identity + X / 2 @ (identity + X / 3 @ (identity + X / 4)))
    return np.linalg.matrix_power(step, count_of(steps))


def _sylvester(A: Array, B: Array, C: Array) -> Array:
    from scipy.linalg import solve_sylvester

    return np.asarray(solve_sylvester(A, B, C))


def _unsampled(_: Array) -> Array:
    raise EquationError(
        "this diagram works in discrete time, but the model has a continuous sensor (R_density). "
        "Give it model.discretise(dt), or load a continuous-time diagram such as switched_shared_delay"
    )


_DESIGNS: dict[str, Callable[..., ArrayLike]] = {
    "continuous_riccati": lambda F, H, noise, R: steady_filter(F, H, noise, R)[0],
    "fastest_pole": lambda F: np.abs(np.linalg.eigvals(F)).max(),
    "state_range": state_range,
    "stepped_transition": _stepped,
    "sylvester": _sylvester,
    "unsampled": _unsampled,
}
FUNCTIONS = {name: on_constants(name, function) for name, function in _DESIGNS.items()}
FUNCTIONS |= {
    "switched_excess": switched_excess,
    "varying_transition": lambda F, density, B, dt: sample_varying(F, density, B, dt)[0],
    "varying_noise": lambda F, density, B, dt: sample_varying(F, density, B, dt)[1],
    "varying_control": lambda F, density, B, dt: sample_varying(F, density, B, dt)[2],
}
