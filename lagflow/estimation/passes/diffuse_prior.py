"""Splitting a huge or diffuse prior, so that no covariance is ever the small difference of large ones.

The prior becomes ``x(0) = x0 + D y + rest``. The rest has a covariance of the size that the first measurements leave
anyway, and runs through the structure as usual. The unknowns ``y`` carry the remainder, in extra columns of the signals
(``diagrams/parts/estimator.yaml``). Since the rest spans every direction that the prior does, the split makes no
covariance singular that was not, and needs no special care for a sensor without noise.
"""

from dataclasses import dataclass

import numpy as np

from lagflow.blocks.symbolic.linear_algebra import ROUNDING
from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import Model, StateModel
from lagflow.models.nonlinear import NonlinearModel
from lagflow.support.arrays import symmetrised
from lagflow.support.memory_cache import Cache, LifetimeCache

HUGE = 1e3
"""A prior this many times wider than what the first measurements leave would cost about six digits."""
STEPS = 64
"""How far to look into a time-varying model, whose sensors may come on late."""
SMALL = 1000
"""Entries of ``A`` and ``H`` up to which what they see of a prior is remembered."""

_sights: Cache[tuple[Array, Array, Array]] = Cache()


@dataclass(frozen=True)
class Split:
    moderate: Array
    """The covariance of the rest."""
    params: dict[str, Array | bool]
    """What the estimator diagram needs to know of the unknowns."""


_splits: LifetimeCache[Split | None] = LifetimeCache()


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


def _first_steps(model: Model, *parts: Array) -> list[tuple[Array, ...]]:
    """The matrices at each of the steps from which scales are judged."""
    lengths = [
        len(part) for part in (model.A, model.H, model.Q, model.G, model.R) if part is not None and part.ndim == 3
    ]
    if not lengths:
        return [parts] * (model.n + 1)
    steps = range(max(model.n + 1, min(max(lengths), STEPS)))
    return [tuple(part if part.ndim == 2 else part[min(k, len(part) - 1)] for part in parts) for k in steps]


def _finite(terms: list[Array]) -> Array:
    """As one array, in which what has overflowed counts as nothing."""
    stack = np.array(terms)
    return np.where(stack < np.inf, stack, 0)


def _sight(model: Model, P0: Array) -> tuple[Array, Array, Array]:
    """The prior's directions, their variances, and how strongly each sensor sees each at each first step, squared."""
    flat = np.isinf(P0.diagonal())
    directions, variances = _directions(np.where(np.isinf(P0), 0, P0))
    moved = directions = np.hstack([np.eye(model.n)[:, flat], directions])
    terms, strengths = np.abs(directions), []
    for A, H in _first_steps(model, model.A, model.H):
        # What comes of rounding error alone counts as nothing.
        seen = H @ moved
        strengths.append(np.where(np.abs(seen) > 1e-10 * (np.abs(H) @ terms), seen**2, 0))
        moved, terms = A @ moved, np.abs(A) @ np.abs(moved)
    return directions, np.concatenate([np.full(flat.sum(), np.inf), variances]), _finite(strengths)


def _noises(model: Model) -> Array:
    """The variance of the noise through which each sensor sees the prior, at each first step."""
    steps = _first_steps(model, model.A, model.H, model.process_noise(), model.R)
    drift, noises = steps[0][2], [steps[0][3].diagonal()]
    for A, H, noise, R in steps[1:]:
        blurred = np.vecdot(H.dot(drift), H)
        noises.append(np.where(blurred > ROUNDING * (H * H).dot(drift.diagonal()), blurred, 0) + R.diagonal())
        drift = A.dot(drift).dot(A.T) + noise if len(noises) < len(steps) else drift
    return _finite(noises)


def _information(strengths: Array, noises: Array, variances: Array) -> Array:
    """Roughly, the inverse of the variance that the first measurements leave along each direction."""
    information = (strengths / np.where(noises > 0, noises, np.inf)[..., None]).sum(axis=(0, 1))
    if np.count_nonzero(information) == len(information):
        return np.asarray(information)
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
    # A model never changes, so the answer is kept, which for many states takes as long as a thousand rows.
    return _splits.get(model, limit, lambda: _split(model, limit))


def _split(model: StateModel, limit: float) -> Split | None:
    with np.errstate(all="ignore"):
        typical = model.typical()
        noises = _noises(typical)
        if typical.A.size + typical.H.size <= SMALL:
            # A sweep over the noises leaves this part as it is.
            key = (noises.shape, *((part.shape, part.tobytes()) for part in (typical.A, typical.H, model.P0)))
            directions, variances, strengths = _sights.get(key, lambda: _sight(typical, model.P0))
        else:
            directions, variances, strengths = _sight(typical, model.P0)
        information = _information(strengths, noises, variances)
        left = 1 / np.where(information > 0, information, 1.0)
        if variances.tolist() == [np.inf] * model.n:  # The usual case, in which each state is one unknown.
            sizes, unit, triangle = np.sqrt(left), directions, np.zeros((model.n, model.n + 1))
            return Split(unit * left, {"D": unit * sizes, "information": triangle, "units": sizes, "flat": True})
        flat = variances == np.inf
        huge = flat | (variances * information > limit)
    if not (count := np.count_nonzero(huge)):
        return None
    moderate = np.where(huge, left, variances)
    sizes, triangle = np.sqrt(moderate[huge]), np.zeros((count, count + 1))
    triangle.flat[:: count + 2] = sizes / np.sqrt((variances - moderate)[huge])
    params: dict[str, Array | bool] = {
        "D": directions[:, huge] * sizes,
        "information": triangle,
        "units": sizes,
        "flat": True in flat.tolist(),
    }
    return Split(symmetrised(directions * moderate @ directions.T), params)
