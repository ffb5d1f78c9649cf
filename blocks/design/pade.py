"""Padé networks in place of a delay, the error that they add to a smoother, and the order that keeps it small."""

import bisect
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lagflow.blocks.symbolic.errors import EquationError
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value
from lagflow.support.arrays import symmetrised
from lagflow.support.messages import warn

from .constant_arguments import constant_entries, count_of, on_constants
from .steady_riccati import steady_filter
from .van_loan_sampling import transition_and_gramian

USUAL_PADE, LARGEST_PADE = 4, 40
TOO_MUCH, LITTLE = 0.1, 0.01
"""Shares of the improvement over the filter: a network that loses the first gets a warning, the second suffices."""
POLE_STEP, NORM_STEP = 1.3, 2.7
"""The longest step, times a network's fastest pole and times its norm, as pade.yaml requires. With correlated noises,
at a lag of 100 steps, the variances were 9% over the optimum's where the second was 2.7, and 160% where it was 4.4."""
SLOW = 0.1
"""A mode that changes by less than this share within the delay is like a polynomial, which a network delays exactly."""


class Plant(NamedTuple):
    """A constant model with a continuous sensor. ``noise`` is ``G Q G'``, and ``GS`` its density with the sensor's."""

    F: Array
    H: Array
    noise: Array
    R: Array
    GS: Array


def pade_network(order: int, delay: float) -> tuple[Array, Array, Array, Array]:
    """``(A, B, C, D)`` of the all-pass Padé approximation of a delay.

    It is the continued fraction of ``coth(s delay / 2)`` cut off, whose matrices stay well scaled at any order.
    """
    first, weights = np.eye(order, 1), np.diag(2.0 * np.arange(order) + 1)
    inverse = np.linalg.inv(np.eye(order, k=1) - np.eye(order, k=-1) + first @ first.T)
    A, B = -2 / delay * inverse @ weights, 2 / delay * inverse @ first
    return np.asarray(A, float), B, 2 * first.T @ inverse @ weights, np.full((1, 1), (-1.0) ** order)


def networks(order: int, delay: float, width: int) -> list[Array]:
    """The same for a signal of that width."""
    return [np.asarray(np.kron(part, np.eye(width)), float) for part in pade_network(order, delay)]


def pade_errors(plant: Plant, order: int, delay: float) -> tuple[Array, Array]:
    """The converged covariance that the Padé smoother believes in, and that of its error against ``x(t - delay)``."""
    from scipy.linalg import block_diag

    F, H, noise, R, GS = plant
    n = len(F)
    A, B, C, D = networks(order, delay, n)
    state, output = np.eye(n, n + len(A)), np.hstack([D, C])
    extended, driving, shared = np.block([[F, np.zeros_like(C)], [B, A]]), state.T @ noise @ state, state.T @ GS
    P, loop = steady_filter(extended, H @ state, driving, R, shared)
    # The error is x(t - delay) - output @ (extended state - its error). Noise older than the delay reaches all terms.
    K = np.linalg.solve(R, H @ state @ P + shared.T).T
    joint, reading = block_diag(extended, loop), np.hstack([-output, output])
    mixed = driving - K @ shared.T
    density = np.block([[driving, mixed.T], [mixed, mixed - shared @ K.T + K @ R @ K.T]])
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


def keeps_moving(F: Array) -> bool:
    """Whether a mode grows or swings for ever. A network is exact only for polynomials, so its error then grows too."""
    poles = np.linalg.eigvals(F)
    moving = np.abs(poles) > 1e-4 * np.abs(F).max()
    return bool((poles.real[moving] > -1e-9 * np.abs(poles[moving])).any())


def _pade(order: Array, delay: Array, width: Array) -> Array:
    """``[[A, B], [C, D]]`` for a signal of that width."""
    A, B, C, D = networks(*_checked_order(order, delay), count_of(width))
    return np.block([[A, B], [C, D]])


def _norm(order: int, delay: float) -> float:
    """How fast a network can move, in the coordinates of its energy. At a high order this far exceeds its poles."""
    weights = np.sqrt(2.0 * np.arange(order) + 1)
    return float(np.linalg.norm(weights[:, None] * pade_network(order, delay)[0] / weights, 2))


def _checked_order(order: Array, delay: Array) -> tuple[int, float]:
    if not 1 <= count_of(order) <= LARGEST_PADE or not delay.item() > 0:
        raise EquationError(f"a Padé approximation needs an order from 1 to {LARGEST_PADE} and a positive delay")
    return count_of(order), delay.item()


def _start(A: Array, B: Array, F: Array, delay: Array) -> Array:
    """A network's state for each unit of its input x, if the slow modes of x have always moved and the rest stood."""
    from scipy.linalg import schur, solve_sylvester

    _, basis, count = schur(F * delay.item(), sort=lambda real, imaginary: np.hypot(real, imaginary) < SLOW)
    return np.asarray(solve_sylvester(A, -F @ basis[:, :count] @ basis[:, :count].T, -B))


class Losses:
    """How much of the optimum's improvement over the filter each order loses. It needs a filter that converges."""

    def __init__(self, plant: Plant, delay: float) -> None:
        self.plant, self.delay = plant, delay
        P, loop = steady_filter(*plant)
        information = plant.H.T @ np.linalg.solve(plant.R, plant.H)
        self.filtered = P.diagonal()
        self.best = (P - P @ transition_and_gramian(loop.T, information, delay)[1] @ P).diagonal()

    def variances(self, order: int) -> Array:
        return pade_errors(self.plant, order, self.delay)[1].diagonal()

    def allows(self, variances: Array, share: float) -> bool:
        return bool((variances - self.best <= share * (self.filtered - self.best) + 1e-3 * self.best).all())

    def is_within(self, order: int, share: float) -> bool:
        return self.allows(self.variances(order), share)

    def too_short(self, order: int, variances: Array) -> str:
        return (
            f"a Padé network of order {order} is too short for the lag {self.delay:.6g}: the summed variance of the "
            f"error is {variances.sum():.3g}, against {self.filtered.sum():.3g} for the filter and "
            f"{self.best.sum():.3g} at best"
        )

    def enough(self, orders: range) -> int | None:
        """The lowest of them that suffices, if any does."""
        if self.is_within(orders[0], LITTLE):
            return orders[0]
        place = bisect.bisect(orders, False, lo=1, key=lambda order: self.is_within(order, LITTLE))
        return orders[place] if place < len(orders) else None


def _order(F: Array, H: Array, noise: Array, R: Array, GS: Array, delay: Array, dt: Array) -> int:
    """The lowest that suffices, from the usual one up, as far as the step can follow the network."""

    def is_too_fast(order: int) -> bool:
        pole = np.abs(np.linalg.eigvals(pade_network(order, delay.item())[0])).max()
        is_delicate = order > USUAL_PADE or GS.any()
        return bool(dt * pole >= POLE_STEP or (is_delicate and dt * _norm(order, delay.item()) >= NORM_STEP))

    highest = max(bisect.bisect(range(1, LARGEST_PADE + 1), False, key=is_too_fast), 1)
    orders = range(min(USUAL_PADE, highest), highest + 1)
    try:
        return Losses(Plant(F, H, noise, R, GS), delay.item()).enough(orders) or highest
    except EquationError:
        return orders[0]


def _arguments(values: tuple[Array, ...]) -> tuple[Plant, int, float]:
    """Those of ``pade_excess``, of which the last may be left out."""
    F, H, noise, R, order, delay, *GS = values
    return Plant(F, H, noise, R, GS[0] if GS else 0 * H.T), count_of(order), delay.item()


def _steady_excess(*values: Array) -> Array:
    """Zero if it does not settle."""
    plant, order, delay = _arguments(values)
    try:
        believed, true = pade_errors(plant, order, delay)
    except EquationError:
        return np.zeros_like(plant.F)
    return np.zeros_like(plant.F) if keeps_moving(plant.F) else true - believed


@lru_cache(16)
def _shortfall(*values: Value) -> str:
    """What to say if the order is too low for the lag."""
    plant, order, delay = _arguments(tuple(constant_entries(value, "pade_excess") for value in values))
    try:
        losses = Losses(plant, delay)
        if losses.is_within(order, TOO_MUCH):
            return ""
        enough = losses.enough(range(order, LARGEST_PADE + 1))
    except EquationError:
        return ""
    cure = f"order={enough} comes within 1% of the optimum's improvement" if enough else "no order up to 40 suffices"
    return f"{losses.too_short(order, losses.variances(order))}; {cure}"


_excess = on_constants("pade_excess", _steady_excess)


def pade_excess(*values: Value) -> Value:
    """Of ``F, H, G Q G', R, order, delay`` and, for correlated noises, ``G S``."""
    excess = _excess(*values)
    if message := _shortfall(*values):
        warn(message)
    return excess


FUNCTIONS = {
    "pade": on_constants("pade", _pade),
    "pade_norm": on_constants("pade_norm", lambda order, delay: _norm(*_checked_order(order, delay))),
    "pade_start": on_constants("pade_start", _start),
    "pade_order": on_constants("pade_order", _order),
    "pade_excess": pade_excess,
}
