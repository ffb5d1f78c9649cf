"""The errors of ``switched_min_delay``: what a network for its delay adds, and whether a large state may add more."""

import math

import numpy as np

from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value, zeros
from lagflow.support.messages import warn

from .constant_arguments import constant_entries, count_of, on_constants
from .pade import TOO_MUCH, Losses, Plant, keeps_moving, networks
from .steady_riccati import steady_filter


def _wanders(F: Array) -> bool:
    return bool(np.linalg.eigvals(F).real.max() >= -1e-9 * np.abs(F).max())


def state_range(F: Array, H: Array, noise: Array, R: Array, x0: Array, P0: Array) -> float:
    """How far from zero a state is expected to lie, in deviations of its filtered estimate. It may be infinite."""
    from scipy.linalg import solve_continuous_lyapunov

    if _wanders(F):
        return math.inf
    squares = solve_continuous_lyapunov(F, -noise).diagonal() + x0.ravel() ** 2 + P0.diagonal()
    try:
        variances = steady_filter(F, H, noise, R)[0].diagonal()
    except EquationError:
        return math.inf
    return math.sqrt(np.abs(squares / variances).max()) if (variances > 0).all() else math.inf


def _network_error(F: Array, reading: Array, K: Array, revealed: Array, order: int, step: float, lag: int) -> Array:
    """What leaves the network less what leaves the true delay, on average over each step after a unit innovation.

    That comes in the middle of the first step. It moves the filter's estimate by ``K``, and enters the delay through
    ``reading`` times that estimate, and as the impulse ``revealed``.
    """
    from scipy.linalg import expm

    n, (A, B, C, D) = len(F), networks(order, lag * step, len(reading))
    joint = np.block([[F, np.zeros((n, len(A)))], [B @ reading, A]])
    rates = -np.linalg.eigvals(joint).real
    count = 2 * lag + math.ceil(min(10 / rates[rates > 1e-4 * np.abs(F).max()].min(), 200 * lag * step) / step)
    states, transition = [np.vstack([K, B @ revealed])], expm(joint * step)
    while len(states) < count:
        states.append(transition @ states[-1])
    states[0] = expm(joint * step / 4) @ states[0] / 2
    entering, network = np.split(np.array(states), [n], axis=1)
    entering = reading @ entering
    entering[0] += revealed / step
    error = D @ entering + C @ network
    error[lag:] -= entering[:-lag]
    return np.asarray(error)


def _excess_rows(
    F: Array, G: Array, H: Array, Q: Array, R: Array, order: Array, dt: Array, lag: Array, S: Array
) -> Array:
    """The older integrator gathers the network's error from when it takes over. The optimum's is independent of it."""
    from scipy.linalg import expm

    if keeps_moving(F):
        raise EquationError(
            "with a mode that grows or swings for ever, a network's error has no bound; leave order at 0"
        )
    steps, step = max(count_of(lag), 1), dt.item()
    P, loop = steady_filter(F, H, G @ Q @ G.T, R, G @ S)
    K, root = np.linalg.solve(R, H @ P + S.T @ G.T).T, np.linalg.cholesky(R)
    reading: Array = np.asarray(np.linalg.solve(P, G @ Q - K @ S.T).T, float)
    error = _network_error(F, reading, K @ root, -np.linalg.solve(root, S.T).T, count_of(order), step, steps)
    entering = expm(-loop.T * step / 2) @ np.linalg.solve(P, G) @ error * step
    gathered, growth, rows = np.zeros((len(error) + steps, *entering.shape[1:])), expm(-loop.T * step), []
    for age in range(steps):
        rows.append((P @ np.einsum("tik,tjk->ij", gathered, gathered) @ P * step).ravel())
        gathered = growth @ gathered
        gathered[steps - age :][: len(error)] += entering
    return np.array(rows)


_excess = on_constants("switched_excess", _excess_rows)


def _shortfall(*values: Array) -> str:
    """What to say if the order is too low for the lag. It takes the arguments of `_excess_rows`, and its result."""
    F, G, H, Q, R, order, dt, _, S, rows = values
    losses = Losses(Plant(F, H, G @ Q @ G.T, R, G @ S), len(rows) * dt.item())
    variances = losses.best + rows.mean(axis=0).reshape(F.shape).diagonal()
    if losses.allows(variances, TOO_MUCH):
        return ""
    return f"{losses.too_short(count_of(order), variances)}; raise the order, shorten the lag, or leave order at 0"


def switched_excess(
    F: Value, G: Value, H: Value, Q: Value, R: Value, order: Value, dt: Value, lag: Value, S: Value | None = None
) -> Value:
    """What a network for the delay adds to the covariance: a row for each step since a reset."""
    values = F, G, H, Q, R, order, dt, lag, zeros(G.shape[1], H.shape[0]) if S is None else S
    excess = _excess(*values)
    if _wanders(constant_entries(F, "switched_excess")):
        warn(
            "this model's state can wander far from zero. At the start and around a gap, a network in place of the "
            "delay then makes an error in proportion to the state, which P does not show; leave order at 0"
        )
    if message := _shortfall(*(constant_entries(each, "switched_excess") for each in (*values, excess))):
        warn(message)
    return excess
