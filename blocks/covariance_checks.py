"""Checks on covariance matrices that hold in any units."""

import math
from decimal import Decimal

import numpy as np

from lagflow.support.arrays import first_true, symmetrised
from lagflow.support.errors import LagflowError

from .symbolic.operations import Array

SLACK = 1e-10
"""Asymmetry or a negative eigenvalue this small, as a correlation, is taken for the rounding of whoever computed it."""


def correlations(covariance: Array) -> Array:
    """One covariance or a stack of them, scaled to unit variances. A variance of zero keeps its row as it is."""
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))
    return np.asarray(covariance / scale[..., :, None] / scale[..., None, :])


def _is_diagonal(covariance: Array) -> bool:
    """For one matrix, which is then quick to judge."""
    return covariance.ndim == 2 and np.count_nonzero(covariance) == np.count_nonzero(covariance.diagonal())


def _is_plainly_definite(covariance: Array) -> bool:
    """Exactly symmetric, finite, and with a Cholesky factor, which is much quicker to find than the eigenvalues."""
    if np.count_nonzero(covariance == covariance.T) < covariance.size:
        return False
    try:
        return math.isfinite(np.linalg.cholesky(covariance).trace())
    except np.linalg.LinAlgError:
        return False


def check_covariance(name: str, covariance: Array, error: type[LagflowError]) -> Array:
    """Return it exactly symmetric, or say where it is not symmetric positive semidefinite."""
    if not covariance.size or (
        _is_diagonal(covariance) and all(0 <= v < np.inf for v in covariance.diagonal().tolist())
    ):
        return covariance
    if covariance.ndim == 2 and _is_plainly_definite(covariance):
        return covariance
    stack = covariance.reshape(-1, *covariance.shape[-2:])

    def refuse(step: int, cause: str) -> LagflowError:
        which = f"{name} at step {step}" if covariance.ndim == 3 else name
        return error(f"{which} is not a covariance (symmetric positive semidefinite): {cause}")

    variances = np.diagonal(stack, axis1=1, axis2=2)
    if (where := first_true(~(np.isfinite(variances) & (variances >= 0)))) is not None:
        k, i = where
        raise refuse(k, f"the variance [{i}, {i}] is {variances[k, i]:g}")
    bound = np.sqrt(variances)[:, :, None] * np.sqrt(variances)[:, None, :]
    if (where := first_true(np.abs(stack - stack.mT) > SLACK * bound)) is not None:
        k, i, j = where
        raise refuse(
            k, f"it is not symmetric, for [{i}, {j}] is {stack[k, i, j]:.15g} but [{j}, {i}] is {stack[k, j, i]:.15g}"
        )
    if (where := first_true(~(np.abs(stack) <= (1 + SLACK) * bound))) is not None:
        k, i, j = where
        raise refuse(k, f"[{i}, {j}] is {stack[k, i, j]:g}, more than the variances [{i}, {i}] and [{j}, {j}] allow")
    lowest = np.linalg.eigvalsh(correlations(stack))[:, 0]
    if (k := first_true(lowest < -SLACK * stack.shape[1])) is not None:
        raise refuse(k, f"its correlation matrix has the negative eigenvalue {lowest[k]:.3g}")
    return symmetrised(covariance)


def is_singular(covariance: Array) -> bool:
    """Whether a covariance, or any of a stack, is singular to working precision."""
    if _is_diagonal(covariance):
        return bool(min(covariance.diagonal().tolist()) <= 0)
    return bool((np.linalg.eigvalsh(correlations(covariance))[..., 0] < 1e-13).any())


def _rounding(entries: Array) -> Array:
    """How far each may lie from the number that it was rounded from: to float32, or to a few digits or decimals."""
    sizes = np.sqrt(np.abs(np.diagonal(entries, axis1=-2, axis2=-1)))
    with np.errstate(over="ignore"):
        is_single = np.array_equal(entries.astype(np.float32), entries)
    slack = 2.0**-22 * sizes[..., :, None] * sizes[..., None, :] * is_single
    written = [
        Decimal(repr(entry)).normalize().as_tuple() for entry in np.unique(entries[entries != 0])[:1000].tolist()
    ]
    digits = max((len(each.digits) for each in written), default=0)
    if digits < 3:  # Such numbers were chosen, not rounded.
        return np.asarray(slack)
    last = np.floor(np.log10(np.abs(entries), out=np.full(entries.shape, -np.inf), where=entries != 0)) + 1 - digits
    return np.asarray(np.maximum(slack, 10.0 ** np.maximum(last, min(int(each.exponent) for each in written)) / 2))


def unrounded(entries: Array) -> Array | None:
    """The nearest covariance, or stack of them, if rounding can explain why the entries are none."""
    variances, slack = np.diagonal(entries, axis1=-2, axis2=-1), _rounding(entries)
    if (variances < 0).any() or entries[variances == 0].any() or (np.abs(entries - entries.mT) > slack).any():
        return None
    scale = np.sqrt(np.where(variances > 0, variances, np.inf))
    sizes, directions = np.linalg.eigh(correlations(symmetrised(entries)))
    # To first order, this is the most that rounding can have moved each eigenvalue.
    reach = (np.abs(directions) * ((slack / scale[..., :, None] / scale[..., None, :]) @ np.abs(directions))).sum(
        axis=-2
    )
    if (sizes < -0.99 * reach - SLACK).any():
        return None
    root = directions * np.sqrt(np.maximum(sizes, 0))[..., None, :] * np.sqrt(variances)[..., :, None]
    return symmetrised(root @ root.mT)
