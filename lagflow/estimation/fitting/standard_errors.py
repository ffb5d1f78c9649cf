"""The covariance of fitted values, from the likelihood's curvature at its maximum, and whether that is one."""

import itertools
from dataclasses import dataclass

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.errors import ModelError, SimulationError

from .optimiser import NEGLIGIBLE, Search


@dataclass(frozen=True)
class Peak:
    values: Array
    covariance: Array
    """NaN for a parameter at its bound, and ``inf`` for one that the data do not determine."""
    loglik: float
    trouble: str | None


def find_peak(search: Search) -> Peak:
    """Run the search, and measure the place where it ends."""
    unbounded = search.run()
    free, size = np.flatnonzero(np.isfinite(search.x)), len(search.x)
    covariance = np.full((size, size), np.nan)

    def peak(trouble: str | None) -> Peak:
        return Peak(np.array(search.values(search.x)), covariance, search.best.loglik, trouble)

    if unbounded:
        names = " and ".join(search.parameters[i].name for i in unbounded)
        return peak(f"the likelihood rises without limit towards zero {names}: the model fits some rows exactly")
    axes, slope, information = _curvature(search, free.tolist())
    if not np.isfinite(information).all():
        return peak("the best values lie at the edge of those that give a valid model; give bounds")
    sizes, directions = np.linalg.eigh(information)
    pairs = zip(sizes, directions.T, strict=True)
    firm = np.array([size > 1e-2 or (size > 1e-4 and _bends(search, way @ axes)) for size, way in pairs], bool)
    inverse = directions[:, firm] / sizes[firm] @ directions[:, firm].T
    nudge = 1e-4 * axes.sum(axis=0)
    lengths = np.subtract(search.values(search.x + nudge), search.values(search.x - nudge))[free] / 2e-4
    covariance[np.ix_(free, free)] = inverse * lengths * lengths[:, None]
    loose = free[(directions[:, ~firm] ** 2).sum(axis=1) > 1e-3]
    covariance[loose], covariance[:, loose] = np.nan, np.nan
    covariance[loose, loose] = np.inf
    newton_gain = float(((slope @ directions) ** 2 / np.maximum(sizes, 1e-2)).sum() / 2)
    if newton_gain > 100 * NEGLIGIBLE or (sizes < -1e-2).any():
        is_spent = search.iterations <= 0
        return peak("the limit of iterations was reached" if is_spent else "the search stalled on a slope")
    return peak(None)


def _curvature(search: Search, free: list[int]) -> tuple[Array, Array, Array]:
    """The axes of the free coordinates, each one width long, and the slope and the information along them."""
    axes, step = np.eye(len(search.x))[free] * np.array([search.width(i) for i in free]).reshape(-1, 1), 0.02

    def rises(direction: Array) -> Array:
        return np.array([search.score(search.x + s * direction).loglik - search.best.loglik for s in (-step, step)])

    sides = np.array([rises(axis) for axis in axes]).reshape(-1, 2)
    bends = np.diag(sides.sum(axis=1))
    with np.errstate(invalid="ignore"):
        for i, j in itertools.combinations(range(len(free)), 2):
            bends[i, j] = bends[j, i] = (rises(axes[i] + axes[j]).sum() - bends[i, i] - bends[j, j]) / 2
        return axes, (sides[:, 1] - sides[:, 0]) / (2 * step), -bends / step**2


def _bends(search: Search, direction: Array) -> bool:
    """Whether the likelihood bends along a straight line of values, which in the coordinates may be a curve."""
    here = np.array(search.values(search.x))
    ahead, behind = (search.values(search.x + side * direction) for side in (1e-4, -1e-4))
    step = 0.1 * (np.subtract(ahead, behind) / 2e-4)
    try:
        sides = [search.score_values((here + side * step).tolist()).loglik for side in (-1, 1)]
    except (ModelError, SimulationError):
        return True
    return not 2 * search.best.loglik - sum(sides) < 1e-4 * 0.1**2
