"""Splitting a huge or diffuse prior, so that no covariance is ever the small difference of large ones.

The prior becomes ``x(0) = x0 + D y + rest``. The rest has a covariance of the size that the first measurements leave
anyway, and runs through the structure as usual. The unknowns ``y`` carry the remainder, in extra columns of the signals
(``diagrams/parts/estimator.yaml``). Since the rest spans every direction that the prior does, the split makes no
covariance singular that was not, and needs no special care for a sensor without noise.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..blocks.algebra import ROUNDING
from ..blocks.models import Model, StateModel
from ..blocks.operations import Array

HUGE = 1e3
"""A prior this many times wider than what the first measurements leave would cost about six digits."""
STEPS = 64
"""How far to look into a time-varying model, whose sensors may come on late."""


@dataclass(frozen=True)
class Split:
    moderate: Array
    """The covariance of the rest."""
    params: dict[str, Any]
    """What the estimator diagram needs to know of the unknowns."""


def _directions(covariance: Array) -> tuple[Array, Array]:
    """``(L, variances)`` with ``L diag(variances) L'`` the covariance, and a unit entry in each column of ``L``."""
    left, columns, variances = covariance.copy(), [], []
    for j in np.argsort(-covariance.diagonal(), kind="stable"):
        if left[j, j] > ROUNDING * covariance[j, j]:
            columns.append(left[:, j] / left[j, j])
            variances.append(left[j, j])
            left = left - np.outer(columns[-1], left[j])
        left[j] = left[:, j] = 0
    return np.reshape(columns, (-1, len(covariance))).T, np.array(variances)


def _information(model: Model, directions: Array) -> Array:
    """Roughly, the inverse of the variance that the first measurements leave along each direction."""
    parts = (model.A, model.H, model.process_noise(), model.R)
    steps = max([model.n + 1, *(min(len(part), STEPS) for part in parts if part.ndim == 3)])
    gathered, drift, terms = np.zeros(directions.shape[1]), np.zeros((model.n, model.n)), np.abs(directions)
    with np.errstate(all="ignore"):
        for k in range(steps):
            A, H, noise, R = (part if part.ndim == 2 else part[min(k, len(part) - 1)] for part in parts)
            variances, seen = ((H @ drift) * H).sum(axis=1) + R.diagonal(), H @ directions
            # What is seen only through rounding error is not seen.
            ratios = np.where(np.abs(seen) > 1e-10 * (np.abs(H) @ terms), seen**2 / variances[:, None], 0)
            gathered += np.where(np.isfinite(ratios) & (ratios > 0), ratios, 0).sum(axis=0)
            directions, terms, drift = A @ directions, np.abs(A) @ np.abs(directions), A @ drift @ A.T + noise
    return gathered


def split_prior(model: StateModel) -> Split | None:
    """None if the prior can be used as it is."""
    flat = np.isinf(model.P0.diagonal())
    directions, variances = _directions(np.where(np.isinf(model.P0), 0, model.P0))
    directions = np.hstack([np.eye(model.n)[:, flat], directions])
    variances = np.concatenate([np.full(flat.sum(), np.inf), variances])
    information = _information(model.typical(), directions)
    huge = np.isinf(variances) | (np.where(np.isinf(variances), 0, variances) * information > HUGE)
    if not huge.any():
        return None
    moderate = np.where(huge, 1 / np.where(information > 0, information, 1.0), variances)
    sizes = np.sqrt(moderate[huge])
    weights = np.diag(sizes / np.sqrt(variances[huge] - moderate[huge]))
    covariance = directions * moderate @ directions.T
    params = {
        "D": directions[:, huge] * sizes,
        "information": np.hstack([weights, np.zeros((len(sizes), 1))]),
        "units": sizes,
        "flat": bool(flat.any()),
    }
    return Split(covariance / 2 + covariance.T / 2, params)
