"""Padé networks in place of a delay, and the error that they add to a smoother."""

import math
from functools import lru_cache

import numpy as np

from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value
from lagflow.support.arrays import symmetrised
from lagflow.support.messages import warn

from .constant_arguments import constant_entries, count_of, on_constants
from .steady_riccati import steady_filter
from .van_loan_sampling import transition_and_gramian

LARGEST_PADE = 40
TOO_MUCH, LITTLE = 0.1, 0.01
"""Shares of the improvement over the filter: a network that loses the first gets a warning, the second suffices."""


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


def _keeps_moving(F: Array) -> bool:
    """Whether a mode grows or swings for ever. A network is exact only for polynomials, so its error then grows too."""
    poles = np.linalg.eigvals(F)
    moving = np.abs(poles) > 1e-4 * np.abs(F).max()
    return bool((poles.real[moving] > -1e-9 * np.abs(poles[moving])).any())


def _pade(order: Array, delay: Array, width: Array) -> Array:
    """``[[A, B], [C, D]]`` for a signal of that width."""
    if not 1 <= count_of(order) <= LARGEST_PADE or not delay.item() > 0:
        raise EquationError(f"a Padé approximation needs an order from 1 to {LARGEST_PADE} and a positive delay")
    A, B, C, D = _networks(count_of(order), delay.item(), count_of(width))
    return np.block([[A, B], [C, D]])


def _steady_excess(F: Array, H: Array, noise: Array, R: Array, order: Array, delay: Array) -> Array:
    """Zero if it does not settle."""
    try:
        believed, true = pade_errors(F, H, noise, R, count_of(order), delay.item())
    except EquationError:
        return np.zeros_like(F)
    return np.zeros_like(F) if _keeps_moving(F) else true - believed


@lru_cache(16)
def _shortfall(*values: Value) -> str:
    """What to say if the order is too low for the lag."""
    F, H, noise, R, order, delay = (constant_entries(value, "pade_excess") for value in values)
    try:
        P, loop = steady_filter(F, H, noise, R)
        improvement = (P @ transition_and_gramian(loop.T, H.T @ np.linalg.solve(R, H), delay.item())[1] @ P).diagonal()
        best = P.diagonal() - improvement

        def errors(tried: int) -> Array:
            return pade_errors(F, H, noise, R, tried, delay.item())[1].diagonal()

        def loses(tried: int, share: float) -> bool:
            return bool((errors(tried) - best > share * improvement + 1e-3 * best).any())

        if not loses(count_of(order), TOO_MUCH):
            return ""
        enough = next((each for each in range(count_of(order), LARGEST_PADE + 1) if not loses(each, LITTLE)), None)
    except EquationError:
        return ""
    cure = f"order={enough} comes within 1% of the optimum's improvement" if enough else "no order up to 40 suffices"
    return (
        f"a Padé network of order {count_of(order)} is too short for the lag {delay.item():.6g}: the summed variance "
        f"of the error is {errors(count_of(order)).sum():.3g}, against {P.trace():.3g} for the filter and "
        f"{best.sum():.3g} at best; {cure}"
    )


_excess = on_constants("pade_excess", _steady_excess)


def pade_excess(F: Value, H: Value, noise: Value, R: Value, order: Value, delay: Value) -> Value:
    excess = _excess(F, H, noise, R, order, delay)
    if message := _shortfall(F, H, noise, R, order, delay):
        warn(message)
    return excess


def _switched_excess(F: Array, G: Array, H: Array, Q: Array, R: Array, order: Array, dt: Array, lag: Array) -> Array:
    """What a network for its delay adds to the covariance of ``switched_min_delay``: a row for each step since a reset.

    An impulse in the innovation leaves the network and the true delay a little differently. The older integrator
    gathers that difference from the moment that it takes over, and the optimum's error is independent of it.
    """
    from scipy.linalg import expm

    if _keeps_moving(F):
        raise EquationError(
            "with a mode that grows or swings for ever, a network's error has no bound; leave order at 0"
        )
    steps, step, n = max(count_of(lag), 1), dt.item(), len(F)
    P, loop = steady_filter(F, H, G @ Q @ G.T, R)
    A, B, C, D = _networks(count_of(order), steps * step, len(Q))
    reading = Q @ np.linalg.solve(P, G).T
    joint = np.block([[F, np.zeros((n, len(A)))], [B @ reading, A]])
    rates = -np.linalg.eigvals(joint).real
    count = 2 * steps + math.ceil(min(10 / rates[rates > 1e-4 * np.abs(F).max()].min(), 200 * steps * step) / step)
    states, transition = [np.eye(len(joint), n) @ P @ np.linalg.solve(np.linalg.cholesky(R), H).T], expm(joint * step)
    while len(states) < count:
        states.append(transition @ states[-1])
    middles = expm(joint * step / 2) @ np.array(states)
    difference = np.hstack([D @ reading, C]) @ middles
    difference[steps:] -= reading @ middles[:-steps, :n]
    entering = expm(-loop.T * step / 2) @ np.linalg.solve(P, G) @ difference * step
    gathered, growth, rows = np.zeros((count + steps, *entering.shape[1:])), expm(-loop.T * step), []
    for age in range(steps):
        rows.append((P @ np.einsum("tik,tjk->ij", gathered, gathered) @ P * step).ravel())
        gathered = growth @ gathered
        gathered[steps - age :][:count] += entering
    return np.array(rows)


FUNCTIONS = {
    "pade": on_constants("pade", _pade),
    "pade_excess": pade_excess,
    "switched_excess": on_constants("switched_excess", _switched_excess),
}
