"""The converged covariances of the Kalman filter and the Kalman-Bucy filter, from their Riccati equations."""

from functools import lru_cache

import numpy as np

from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.functions import (
    square_size,
)
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.tunables import derive, design_function
from lagflow.blocks.symbolic.values import Value
from lagflow.support.arrays import symmetrised

from .constant_arguments import require_constant


@design_function
def steady_prediction(A: Array, H: Array, noise: Array, R: Array) -> Array:
    """The stabilising solution ``Pp`` of the filter's Riccati equation, where ``noise`` is ``G Q G'``."""
    from scipy.linalg import solve_discrete_are

    # The solver balances the states but not the overall size of the noise, so take the units out first.
    sensors = np.sqrt(np.where(R.diagonal() > 0, R.diagonal(), 1.0))[:, None]
    H, R = H / sensors, R / sensors / sensors.T
    unit = float(np.abs(H).max()) or 1.0
    try:
        solution = solve_discrete_are(A.T, H.T / unit, symmetrised(noise) * unit**2, symmetrised(R))
    except (np.linalg.LinAlgError, ValueError) as error:
        raise EquationError(
            "the filter has no steady state: every mode that does not decay must be seen by the measurements "
            "(detectable), and every mode on the unit circle must be driven by noise"
        ) from error
    return np.asarray(solution / unit**2)


@lru_cache(16)
def riccati(A: Value, H: Value, noise: Value, R: Value) -> Value:
    n, m = square_size(A, "riccati"), square_size(R, "riccati")
    if not n * m or H.shape != (m, n) or noise.shape != (n, n):
        shapes = ", ".join(f"{rows}x{columns}" for rows, columns in (each.shape for each in (A, H, noise, R)))
        raise EquationError(
            f"riccati needs matrices that are n by n, m by n, n by n and m by m, but these are {shapes}"
        )
    return derive(steady_prediction, *(require_constant(value, "a stationary filter") for value in (A, H, noise, R)))


def steady_filter(F: Array, H: Array, noise: Array, R: Array, GS: Array | None = None) -> tuple[Array, Array]:
    """The converged covariance ``P`` of the Kalman-Bucy filter and its loop ``F - K H``. ``noise`` is ``G Q G'``."""
    from scipy.linalg import solve_continuous_are

    if GS is not None:  # What the sensor's noise reveals of the process noise is as good as a known input.
        coupling = np.linalg.solve(R, GS.T).T
        F, noise = F - coupling @ H, noise - coupling @ GS.T
    sensed = np.linalg.solve(np.linalg.cholesky(R), H)
    unit = float(np.abs(sensed).max()) or 1.0
    try:
        P = solve_continuous_are(F.T, sensed.T / unit, symmetrised(noise) * unit**2, np.eye(len(H))) / unit**2
        loop = F - P @ sensed.T @ sensed
        poles = np.linalg.eigvals(loop)
        if poles.real.max() < -1e-14 * np.abs(poles).max():
            return np.asarray(P), np.asarray(loop, float)
    except (np.linalg.LinAlgError, ValueError):
        pass
    raise EquationError(
        "the filter has no steady state: every mode that does not decay must be seen by the measurements "
        "(detectable), and every mode on the imaginary axis must be driven by noise"
    )
