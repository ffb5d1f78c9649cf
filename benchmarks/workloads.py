"""The models and measurements that every library is given."""

from typing import NamedTuple

import numpy as np

LAG = 20
MISSING = 0.1
STEPS = {"W1": 100_000, "W2": 100_000, "W3": 100_000, "W4": 5_000}


class Model(NamedTuple):
    A: np.ndarray
    H: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    x0: np.ndarray
    P0: np.ndarray


class Answer(NamedTuple):
    """Time is the first axis after any series axis. A peer's fixed-lag answer lacks the last `lag` rows."""

    mean: np.ndarray
    cov: np.ndarray | None = None


def model(name: str) -> Model:
    """W1 is a random walk, W2 is constant velocity in a plane, and W3 and W4 are random and stable."""
    if name == "W1":
        A = H = Q = R = np.eye(1)
    elif name == "W2":
        dt, plane = 0.1, np.eye(2)
        A, H = np.kron([[1, dt], [0, 1]], plane), np.kron([[1, 0]], plane)
        Q, R = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], plane), 0.25 * plane
    else:
        n, m = {"W3": (12, 4), "W4": (50, 10)}[name]
        rng = np.random.default_rng(n)
        A, H, root = rng.normal(size=(n, n)), rng.normal(size=(m, n)), rng.normal(size=(n, n))
        A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
        # A diagonal R lets statsmodels use its univariate filter at full speed.
        Q, R = root @ root.T / n + 0.1 * np.eye(n), np.diag(rng.uniform(0.5, 1.5, m))
    return Model(A, H, Q, R, np.zeros(len(A)), np.eye(len(A)))


def factors(sensors: int, states: int) -> Model:
    """A few independent states, seen by many sensors with independent noises."""
    rng, unit = np.random.default_rng(sensors), np.eye(states)
    A, R = np.diag(np.linspace(0.8, 0.5, states)), np.diag(rng.uniform(0.5, 1.5, sensors))
    return Model(A, rng.normal(size=(sensors, states)), unit, R, np.zeros(states), unit)


def seasonal(period: int) -> Model:
    """A level, and seasonal effects that sum to noise over a period."""
    A, H, Q = np.eye(period, k=-1), np.zeros((1, period)), np.zeros((period, period))
    A[:2], H[0, :2], Q[0, 0], Q[1, 1] = 0, 1, 0.5, 0.01
    A[0, 0], A[1, 1:] = 1, -1
    return Model(A, H, Q, np.array([[0.7]]), np.zeros(period), 10 * np.eye(period))


def autoregression() -> Model:
    """Three variables that follow each other, seen all but exactly."""
    A, Q = np.array([[0.5, 0.2, 0], [-0.3, 0.6, 0.1], [0.1, 0, 0.7]]), np.eye(3) + 0.3
    return Model(A, np.eye(3), Q, 1e-12 * np.eye(3), np.zeros(3), np.eye(3))


def measurements(model: Model, steps: int, *, gaps: bool = True, series: int | None = None) -> np.ndarray:
    """Measurements drawn from the model, of shape (steps, m) or (series, steps, m). Gaps take out whole rows."""
    rng = np.random.default_rng(0)
    (m, n), count = model.H.shape, series or 1
    x = rng.normal(size=(steps, count, n)) @ np.linalg.cholesky(model.Q).T
    x[0] = rng.multivariate_normal(model.x0, model.P0, count)
    for k in range(1, steps):
        x[k] += x[k - 1] @ model.A.T
    z = x @ model.H.T + rng.normal(size=(steps, count, m)) @ np.linalg.cholesky(model.R).T
    if gaps:
        z[rng.random((steps, count)) < MISSING] = np.nan
    return np.ascontiguousarray(z.swapaxes(0, 1) if series else z[:, 0])


def augmented(model: Model, lag: int) -> Model:
    """The model of (x(k), x(k-1), ..., x(k-lag)). The last part of its filtered state is the fixed-lag estimate."""
    n = len(model.A)
    first = np.eye(n * (lag + 1), n)
    A = first @ model.A @ first.T + np.eye(len(first), k=-n)
    return Model(A, model.H @ first.T, first @ model.Q @ first.T, model.R, first @ model.x0, first @ model.P0 @ first.T)
