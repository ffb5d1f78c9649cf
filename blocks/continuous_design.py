"""Functions of a continuous model's matrices, for the expressions in continuous-time diagrams."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from lagflow.support.arrays import symmetrised

from .discrete_design import TERMS, constant_entries, rate_of, sample, taylor_series
from .symbolic.errors import EquationError
from .symbolic.functions import eye, floor, largest, log, maximum, minimum, row_sums, symmetric
from .symbolic.loops import scan
from .symbolic.operations import Array
from .symbolic.values import Value, constant, power, whole_number, zeros


def transition_and_gramian(F: Array, density: Array, time: float) -> tuple[Array, Array]:
    """``exp(F time)``, and the integral of ``exp(F s) density exp(F s)'`` from zero to ``time``."""
    A, Q, _ = sample(constant(F), constant(symmetrised(density)), zeros(len(F), 0), constant(time))
    return np.asarray(A.data), np.asarray(Q.data)


def sample_each(F: Array, density: Array, B: Array, intervals: Array) -> list[Array]:
    """What ``sample`` gives, in NumPy, over each of the rising ``intervals``. The matrices may be stacks."""
    stack = np.broadcast_shapes(F.shape[:-2], density.shape[:-2], B.shape[:-2])
    F, density, B = (np.broadcast_to(part, stack + part.shape[-2:]) for part in (F, density, B))
    reach = intervals * rate_of(F)
    halvings = np.maximum(np.frexp(reach)[1] + 1, 0) * (reach > 0)
    short = np.ldexp(intervals, -halvings)
    series = taylor_series(F, density, B, unit := short.max() or 1.0)
    powers = np.vander(short / unit, len(series[0]), increasing=True)
    A, Q, held = (np.tensordot(powers, terms, 1) for terms in series)
    A += np.eye(F.shape[-1])
    for done in range(halvings.max()):
        rest = slice(int(np.argmax(halvings > done)), None)
        Q[rest] += A[rest] @ Q[rest] @ A[rest].mT
        held[rest] += A[rest] @ held[rest]
        A[rest] = A[rest] @ A[rest]
    return [A, symmetrised(Q), held]


@lru_cache(16)
def sample_varying(F: Value, density: Value, B: Value, dt: Value) -> list[Value]:
    """What ``sample`` gives, for matrices that are signals: the series over a short interval, which is then doubled."""
    size, identity = F.shape[0], eye(F.shape[0])
    halvings = minimum(maximum(floor(log(dt * largest(row_sums(abs(F)))) / math.log(2)) + 2, 0), 1100)
    short = dt / power(constant(2), halvings)

    def add_term(index: Value, mean: Value, Q: Value) -> tuple[list[Value], list[Value]]:
        moved = F * (short / (TERMS + 1 - index))
        return [identity + moved @ mean, density + moved @ Q + (moved @ Q).T], []

    def double(_: Value, change: Value, Q: Value, held: Value) -> tuple[list[Value], list[Value]]:
        # A is carried as its difference from the identity, in which a slow state keeps its digits.
        A = identity + change
        return [change + A @ change, symmetric(A @ Q @ A.T + Q), held + A @ held], []

    mean, Q = scan(TERMS, add_term, identity, density)
    change, Q, held = scan(halvings, double, F @ mean * short, Q * short, mean * short)
    return [identity + change, Q, held @ B if B.size else zeros(size, 0)]


def steady_filter(F: Array, H: Array, noise: Array, R: Array) -> tuple[Array, Array]:
    """The converged covariance ``P`` of the Kalman-Bucy filter and its loop ``F - K H``. ``noise`` is ``G Q G'``."""
    from scipy.linalg import solve_continuous_are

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


def on_constants(name: str, function: Callable[..., ArrayLike]) -> Callable[..., Value]:
    @lru_cache(16)
    def wrapped(*values: Value) -> Value:
        try:
            return constant(function(*(constant_entries(value, name) for value in values)))
        except EquationError:
            raise
        except (np.linalg.LinAlgError, ValueError, TypeError):
            shapes = ", ".join(f"{value.shape[0]}x{value.shape[1]}" for value in values)
            raise EquationError(f"{name} cannot take these arguments, of the shapes {shapes}") from None

    return wrapped


def count_of(value: Array) -> int:
    return whole_number(constant(value))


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
    "stepped_transition": _stepped,
    "sylvester": _sylvester,
    "unsampled": _unsampled,
}
FUNCTIONS = {name: on_constants(name, function) for name, function in _DESIGNS.items()}
FUNCTIONS |= {
    "varying_transition": lambda F, density, B, dt: sample_varying(F, density, B, dt)[0],
    "varying_noise": lambda F, density, B, dt: sample_varying(F, density, B, dt)[1],
    "varying_control": lambda F, density, B, dt: sample_varying(F, density, B, dt)[2],
}
