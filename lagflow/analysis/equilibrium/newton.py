"""Newton's method for the equations of an equilibrium, and the test that one has a slope. No step depends on units."""

import math

import numpy as np

from lagflow.blocks.symbolic.operations import Array

from .rest_equations import RestEquations

MOST_ITERATIONS, MOST_TRIALS = 50, 30
BALANCED = 1e-13
"""A change that is this small beside its terms is none."""
NEAR = 1e-8
"""Where rounding stops the method before that, the step that is left must be this small beside the state."""
CANCELLED = 1e-7
"""What a step leaves of a state is taken for zero, for one iteration, if it is this small beside the step."""
ASIDE = 1e-8
"""How far to either side of a point its equations are tried for a corner or a jump, as a share of each state."""


def filled_sizes(slopes: Array, sizes: Array) -> Array:
    """For each size of zero, the least at which that variable weighs as much in an equation as its other terms do."""
    weights = np.nan_to_num(np.abs(slopes), posinf=0)
    while not sizes.all():
        terms = (weights @ sizes)[:, None]
        ratios = np.where(weights * terms > 0, terms / weights, np.inf).min(axis=0, initial=np.inf)
        if not (gained := (sizes == 0) & (ratios > 0) & (ratios < np.inf)).any():
            break
        sizes = np.where(gained, ratios, sizes)
    return sizes


def _equilibrated(matrix: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """The matrix with the largest entry one in each row and column, and the divisors of those."""
    units = np.where(sizes > 0, sizes, 1)
    rows = np.abs(matrix * units).max(axis=1, initial=0.0)
    rows = np.where(rows > 0, rows, 1)
    columns = np.abs(matrix / rows[:, None]).max(axis=0, initial=0.0)
    columns = np.where(columns > 0, columns, 1)
    return matrix / rows[:, None] / columns, rows, columns


def _weighed(equations: RestEquations, x: Array, reference: Array) -> tuple[Array, Array]:
    """The slopes, and the size of each state and input."""
    slopes = equations.slopes(x)
    return slopes, filled_sizes(slopes, np.concatenate([np.maximum(np.abs(x), reference), np.abs(equations.u)]))


def solve(equations: RestEquations, start: Array, reference: Array) -> Array | None:
    """An equilibrium, or None if the method fails from ``start``. ``reference`` holds typical sizes of the states."""
    x, change = start, equations.change(start)
    for _ in range(MOST_ITERATIONS):
        if not change.any():
            return x
        if not np.isfinite(change).all():
            return None
        slopes, sizes = _weighed(equations, x, reference)
        matrix, rows, columns = _equilibrated(slopes[:, : len(x)], sizes[: len(x)])
        if not np.isfinite(matrix).all():
            return None
        inverse = np.linalg.pinv(matrix, rtol=1e-13) / rows
        terms = np.nan_to_num(np.abs(slopes), posinf=0) @ np.abs(np.concatenate([x, equations.u]))
        if is_near := (np.abs(change) <= BALANCED * terms).all():
            break
        is_near = (np.abs(inverse @ change) <= NEAR * sizes[: len(x)] * columns).all()
        if (moved := _damped_step(equations, x, change, inverse, columns)) is None:
            break
        x, change = moved
    # The method only creeps towards a multiple root, which is most often at zero.
    vanishing = np.where(np.abs(x) < NEAR * np.maximum(np.abs(start), reference), 0, x)
    if not (left := np.abs(equations.change(vanishing))).any():
        return vanishing
    x = vanishing if (left <= np.abs(change) + BALANCED * terms).all() else x
    return x if is_near and _is_negligible(equations, x, sizes[: len(x)]) else None


def _is_negligible(equations: RestEquations, x: Array, sizes: Array) -> bool:
    """Whether the change is far less than a small move makes it. Slopes cannot tell, since a sine is bounded."""
    change = equations.change(x)
    moves = math.sqrt(NEAR) * sizes * np.random.default_rng(0).uniform(-1, 1, (4, len(x)))
    effects = np.nan_to_num([equations.change(x + move) - change for move in moves])
    return bool((np.abs(change) <= math.sqrt(NEAR) * np.abs(effects).max(axis=0)).all())


def _damped_step(
    equations: RestEquations, x: Array, change: Array, inverse: Array, columns: Array
) -> tuple[Array, Array] | None:
    """A share of Newton's step after which the next one, by the same slopes, is shorter (Deuflhard's test).

    The share is bisected between one that changes nothing and one that overshoots, so a long flat stretch is crossed.
    """
    step = -inverse @ change
    if not 0 < (length := np.abs(step).max()) < math.inf:
        return None
    short, share, long = 0.0, 1.0, 1.0
    for _ in range(MOST_TRIALS):
        move = share * step / columns
        there = np.where(np.abs(x + move) < CANCELLED * np.abs(move), 0, x + move)
        if np.array_equal(there, x):
            break
        following = -inverse @ (change := equations.change(there))
        if np.abs(following).max() < 0.9 * length:
            return there, change
        short, long = (share, long) if np.abs(following - step).max() < 0.2 * length else (short, share)
        if short > 0.999 * long:
            break
        share = math.sqrt(short * long) if short else long * min(0.5, long)
    return None


def is_isolated(equations: RestEquations, x: Array, reference: Array) -> bool:
    """Whether the slopes allow no other equilibrium next to this one."""
    slopes, sizes = _weighed(equations, x, reference)
    matrix = _equilibrated(slopes[:, : len(x)], sizes[: len(x)])[0]
    return bool(np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix, rtol=1e-11) == len(x))


def moves_aside(equations: RestEquations, x: Array, inputs: Array, share: float = ASIDE) -> list[Array]:
    """Small changes of the states and of the inputs that are marked, to both sides of any corner at ``x``."""
    sizes = _weighed(equations, x, 0 * x)[1]
    # With every term at zero nothing sets a scale, and a corner shows at any.
    sizes = np.where(sizes > 0, sizes, 1e-20) * np.concatenate([np.ones(len(x)), inputs])
    move = share * sizes * np.random.default_rng(0).uniform(0.5, 1, len(sizes))
    alternating = move * (-1) ** np.arange(len(move))
    return [move, -move, alternating, -alternating]


def is_smooth(equations: RestEquations, x: Array, inputs: Array) -> bool:
    """Whether the equations and their slopes come nearer to those at ``x`` as a point does, from any side."""
    point, columns = np.concatenate([x, equations.u]), np.concatenate([np.ones(len(x)), inputs]) > 0

    def at(move: Array | float) -> Array:
        state, u = np.split(point + move, [len(x)])
        return np.column_stack([equations.change(state, u), equations.slopes(state, u)[:, columns]])

    here, levels = at(0.0), equations.levels(x)
    terms = np.abs(here[:, 1:]) @ np.abs(point[columns])
    for move in moves_aside(equations, x, inputs):
        if not np.array_equal(equations.levels(*np.split(point + move, [len(x)])), levels):
            continue
        far, near = np.abs(at(move) - here), np.abs(at(move / 16) - here)
        rounding = 1e-12 * np.abs(here[:, 1:]).max(axis=1, initial=0.0, keepdims=True) + 1e-9 * np.abs(here)
        rounding[:, 0] = 1e-12 * terms + 2 * np.abs(here[:, 0])
        if not (near <= far / 2 + rounding).all():
            return False
    return bool(np.isfinite(here).all())
