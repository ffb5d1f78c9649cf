"""Splitting a huge or diffuse prior, so that no covariance is ever the small difference of large ones.

The prior becomes ``x(0) = x0 + D y + rest``. The rest has a covariance of the size that the first measurements leave
anyway, and runs through the structure as usual. The unknowns ``y`` carry the remainder, in extra columns of the signals
(``diagrams/parts/estimator.yaml``). Since the rest spans every direction that the prior does, the split makes no
covariance singular that was not, and needs no special care for a sensor without noise.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks.symbolic.algebra import ROUNDING
from ...blocks.symbolic.operations import Array
from ...models.linear import Model, StateModel
from ...models.nonlinear import NonlinearModel
from ...support.arrays import symmetrised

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


def _views(model: Model, directions: Array) -> tuple[Array, Array]:
    """Over the first steps: how strongly each sensor sees each direction, squared, and the noise it sees it through."""
    parts = (model.A, model.H, model.process_noise(), model.R)
    steps = max([model.n + 1, *(min(len(part), STEPS) for part in parts if part.ndim == 3)])
    drift, terms, strengths, noises = np.zeros((model.n, model.n)), np.abs(directions), [], []
    for k in range(steps):
        A, H, noise, R = (part if part.ndim == 2 else part[min(k, len(part) - 1)] for part in parts)
        seen, blurred = H @ directions, ((H @ drift) * H).sum(axis=1)
        # What comes of rounding error alone counts as nothing.
        strengths.append(np.where(np.abs(seen) > 1e-10 * (np.abs(H) @ terms), seen**2, 0))
        noises.append(np.where(blurred > ROUNDING * (H**2 @ drift.diagonal()), blurred, 0) + R.diagonal())
        directions, terms, drift = A @ directions, np.abs(A) @ np.abs(directions), A @ drift @ A.T + noise
    return np.nan_to_num(strengths, posinf=0), np.nan_to_num(noises, posinf=0)


def _information(model: Model, directions: Array, variances: Array) -> Array:
    """Roughly, the inverse of the variance that the first measurements leave along each direction."""
    strengths, noises = _views(model, directions)
    information = np.where(noises[..., None] > 0, strengths / noises[..., None], 0).sum(axis=(0, 1))
    # An exact sensor leaves no variance, so any size would do for a direction that only it sees. The one that suits
    # the arithmetic is the size of whatever else the sensor sees or, if there is nothing, one far below the prior.
    for strength, noise in zip(strengths.max(axis=0), noises.max(axis=0), strict=True):
        if (unsized := (information == 0) & (strength > 0)).any():
            others = strength @ np.where(information > 0, np.minimum(1 / information, variances), 0)
            least = (strength * variances)[unsized].min()
            information[unsized] = strength[unsized] / (noise + others or (least * 2.0**-52 if least < np.inf else 1))
    return np.asarray(information)


def split_prior(model: StateModel, limit: float = HUGE) -> Split | None:
    """None if the prior can be used as it is, or must be: the split rests on linearity."""
    if isinstance(model, NonlinearModel):
        return None
    # A model never changes, so it keeps the answer, which for many states takes as long as a thousand rows.
    if (key := ("split", limit)) not in model._derived:
        model._derived[key] = _split(model, limit)
    split: Split | None = model._derived[key]
    return split


def _split(model: StateModel, limit: float) -> Split | None:
    flat = np.isinf(model.P0.diagonal())
    directions, variances = _directions(np.where(np.isinf(model.P0), 0, model.P0))
    directions = np.hstack([np.eye(model.n)[:, flat], directions])
    variances = np.concatenate([np.full(flat.sum(), np.inf), variances])
    with np.errstate(all="ignore"):
        information = _information(model.typical(), directions, variances)
    huge = np.isinf(variances) | (np.where(np.isinf(variances), 0, variances) * information > limit)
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
    return Split(symmetrised(covariance), params)
