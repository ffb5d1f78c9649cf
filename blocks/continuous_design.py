"""Functions of a continuous model's matrices, for the expressions in continuous-time diagrams."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import symmetrised
from .design import constant_entries, rate_of, sample, taylor_series
from .symbolic.operations import Array
from .symbolic.values import EquationError, Value, constant, whole_number, zeros

LARGEST_PADE = 40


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


def pade_network(order: int, delay: float) -> tuple[Array, Array, Array, Array]:
    """``(A, B, C, D)`` of the all-pass Padé approximation of a delay.

    It is the continued fraction of ``coth(s delay / 2)`` cut off, whose matrices stay well scaled at any order.
    """
    first, weights = np.eye(order, 1), np.diag(2.0 * np.arange(order) + 1)
    inverse = np.linalg.inv(np.eye(order, k=1) - np.eye(order, k=-1) + first @ first.T)
    A, B = -2 / delay * inverse @ weights, 2 / delay * inverse @ first
    return np.asarray(A, float), B, 2 * first.T @ inverse @ weights, np.full((1, 1), (-1.0) ** order)


def _networks(order: int, delay: float, width: int) -> list[Array]:
    return [np.asarray(np.kron(part, np.eye(width)), float) for part in pade_network(order, delay)]


def pade_errors(F: Array, H: Array, noise: Array, R: Array, order: int, delay: float) -> tuple[Array, Array]:
    """The converged covariance that the Padé smoother believes in, and that of its error against ``x(t - delay)``."""
    from scipy.linalg import block_diag

    n = len(F)
    A, B, C, D = _networks(order, delay, n)
    state, output = np.eye(n, n + len(A)), np.hstack([D, C])
    extended, driving = np.block([[F, np.zeros_like(C)], [B, A]]), state.T @ noise @ state
    P, loop = steady_filter(extended, H @ state, driving, R)
    # The error is x(t - delay) - output @ (extended state - its error). Noise older than the delay reaches all terms.
    K = P @ np.linalg.solve(R, H @ state).T
    joint, reading = block_diag(extended, loop), np.hstack([-output, output])
    density = np.block([[driving, driving], [driving, driving + K @ R @ K.T]])
    transition, recent = transition_and_gramian(joint, density, delay)
    older = reading @ transition + np.hstack([state, 0 * state])
    true = reading @ recent @ reading.T + older @ transition_and_gramian(joint, density, _memory(F, loop))[1] @ older.T
    return output @ P @ output.T, symmetrised(true)


def _memory(F: Array, loop: Array) -> float:
    """How far back noise counts. Where the model itself grows there is no limit, so one time constant must do."""
    filtering, growth = (float(np.linalg.eigvals(matrix).real.max()) for matrix in (loop, F))
    if growth < 1e-6 * filtering:
        return -20 / max(filtering, growth)
    return 1 / max(-filtering / 20, growth)


def _on_constants(name: str, function: Callable[..., ArrayLike]) -> Callable[..., Value]:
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


def _count(value: Array) -> int:
    return whole_number(constant(value))


def _stepped(F: Array, dt: Array, steps: Array) -> Array:
    """What ``steps`` steps of the Runge-Kutta rule make of ``exp(F t)``. A negative number undoes them."""
    X, identity = F * dt.item(), np.eye(len(F))
    step = identity + X @ (identity + X / 2 @ (identity + X / 3 @ (identity + X / 4)))
    return np.linalg.matrix_power(step, _count(steps))


def _sylvester(A: Array, B: Array, C: Array) -> Array:
    from scipy.linalg import solve_sylvester

    return np.asarray(solve_sylvester(A, B, C))


def _pade(order: Array, delay: Array, width: Array) -> Array:
    """``[[A, B], [C, D]]`` for a signal of that width."""
    if not 1 <= _count(order) <= LARGEST_PADE or not delay.item() > 0:
        raise EquationError(f"a Padé approximation needs an order from 1 to {LARGEST_PADE} and a positive delay")
    A, B, C, D = _networks(_count(order), delay.item(), _count(width))
    return np.block([[A, B], [C, D]])


def _pade_excess(F: Array, H: Array, noise: Array, R: Array, order: Array, delay: Array) -> Array:
    try:
        believed, true = pade_errors(F, H, noise, R, _count(order), delay.item())
    except EquationError:
        return np.zeros_like(F)
    return true - believed


def _unsampled(_: Array) -> Array:
    raise EquationError(
        "this diagram works in discrete time, but the model has a continuous sensor (R_density). "
        "Give it model.discretise(dt), or load a continuous-time diagram such as switched_shared_delay"
    )


_DESIGNS: dict[str, Callable[..., ArrayLike]] = {
    "continuous_riccati": lambda F, H, noise, R: steady_filter(F, H, noise, R)[0],
    "fastest_pole": lambda F: np.abs(np.linalg.eigvals(F)).max(),
    "pade": _pade,
    "pade_excess": _pade_excess,
    "stepped_transition": _stepped,
    "sylvester": _sylvester,
    "unsampled": _unsampled,
}
FUNCTIONS = {name: _on_constants(name, function) for name, function in _DESIGNS.items()}
