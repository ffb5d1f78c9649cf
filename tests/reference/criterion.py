"""When an estimate counts as equal to the expected one."""

from typing import NamedTuple

import numpy as np


class Moments(NamedTuple):
    mean: np.ndarray  # (T, n)
    cov: np.ndarray  # (T, n, n)


def stack(estimates):
    """The estimates of single steps, as one series."""
    return Moments(np.array([each.mean for each in estimates]), np.array([each.cov for each in estimates]))


def scaled_error(actual, expected, unit=1.0):
    """The smallest tolerance at which `actual` passes. Both have `.mean` and `.cov`.

    With s = max(expected standard deviation, 1e-3 * unit) for each state, a result passes when
    |mean error| <= tolerance * (|mean| + s) and |cov error[i, j]| <= tolerance * s[i] * s[j].
    `unit` is one number, or one for each state. A state whose expected variance is infinite must have an infinite
    variance; its mean and its covariances with other states are not compared. A NaN elsewhere never passes.
    """
    mean, cov = np.asarray(actual.mean), np.asarray(actual.cov)
    assert mean.shape == expected.mean.shape, f"means have shape {mean.shape}, expected {expected.mean.shape}"
    assert cov.shape == expected.cov.shape, f"covariances have shape {cov.shape}, expected {expected.cov.shape}"
    variance = np.diagonal(expected.cov, axis1=-2, axis2=-1)
    known = np.isfinite(variance)
    if not np.array_equal(np.isposinf(np.diagonal(cov, axis1=-2, axis2=-1)), ~known):
        return np.inf
    s = np.maximum(np.sqrt(np.abs(variance)), 1e-3 * np.asarray(unit))
    pairs = known[..., :, None] & known[..., None, :]
    errors = np.concatenate(
        [
            np.abs(mean[known] - expected.mean[known]) / (np.abs(expected.mean) + s)[known],
            np.abs(cov[pairs] - expected.cov[pairs]) / (s[..., :, None] * s[..., None, :])[pairs],
        ]
    )
    return np.inf if np.isnan(errors).any() else float(errors.max(initial=0.0))


def assert_matches(actual, expected, tolerance, unit=1.0):
    error = scaled_error(actual, expected, unit)
    assert error <= tolerance, (
        f"scaled error {error:.3g} exceeds {tolerance:g}\n"
        f"mean\n{actual.mean}\nexpected\n{expected.mean}\n"
        f"variance\n{np.diagonal(actual.cov, axis1=-2, axis2=-1)}\n"
        f"expected\n{np.diagonal(expected.cov, axis1=-2, axis2=-1)}"
    )


def assert_valid_covariances(cov):
    """Every matrix is exactly symmetric, and no variance is negative or NaN."""
    np.testing.assert_array_equal(cov, np.swapaxes(cov, -1, -2))
    variance = np.diagonal(cov, axis1=-2, axis2=-1)
    assert (variance >= 0).all(), f"the smallest variance is {variance.min()}"
