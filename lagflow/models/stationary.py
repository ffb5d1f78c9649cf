"""The covariance at which the state of a stable model settles."""

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.arrays import symmetrised
from lagflow.support.errors import ModelError

DOUBLINGS = 44
"""A mode that has not died away in 2**44 steps cannot be told from one that never does."""


def is_stationary(P0: object) -> bool:
    return isinstance(P0, str) and P0 == "stationary"


def stationary_covariance(name: str, A: Array, noise: Array) -> Array:
    """The sum of ``A^k noise A'^k``, by doubling the terms. Nothing is subtracted, so no digits are lost."""
    power, total = (part if part.ndim == 2 else part[0] for part in (A, noise))
    with np.errstate(all="ignore"):
        for _ in range(DOUBLINGS):
            total, power = total + power @ total @ power.T, power @ power
            if np.abs(power).max() < 1e-100 and np.isfinite(total).all():
                return symmetrised(total)
    raise ModelError(
        f"P0 cannot be 'stationary', since {name} has a mode that does not die away. "
        "Use 'diffuse', or a matrix with inf on the diagonal for the states that wander"
    )
