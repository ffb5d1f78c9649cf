"""Seeded records whose noise levels are not the model's, and the errors of three smoothers on them."""

from typing import NamedTuple

import numpy as np

import lagflow as lf

ROWS, LAG = 3000, 10
TURN = 0.995 * np.array([[np.cos(0.2), np.sin(0.2)], [-np.sin(0.2), np.cos(0.2)]])
STEP, STEP_NOISE = np.array([[1, 1], [0, 1.0]]), np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
JERK_NOISE = np.array([[1 / 20, 1 / 8, 1 / 6], [1 / 8, 1 / 3, 1 / 2], [1 / 6, 1 / 2, 1]])
MODELS = {
    "level": ([[1.0]], [[1.0]], [[0.1]]),
    "velocity": (STEP, [[1.0, 0]], 0.01 * STEP_NOISE),
    "acceleration": ([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]], [[1.0, 0, 0]], 1e-4 * JERK_NOISE),
    "oscillator": (TURN, [[1.0, 0]], 0.03 * np.eye(2)),
    "sensors": (STEP, [[1.0, 0], [1, 0], [0, 3]], 0.01 * STEP_NOISE),
    "plane": (np.kron(np.eye(2), STEP), np.kron(np.eye(2), [[1.0, 0]]), np.kron(np.diag([0.1, 0.001]), STEP_NOISE)),
}


class Errors(NamedTuple):
    """Mean squared errors of the first state, for each row."""

    adaptive: np.ndarray
    fixed: np.ndarray
    told: np.ndarray
    claimed: np.ndarray


def errors(name, process, sensor, seed=0, changes=False, gaps=0.0, pace=1.0, P0=np.inf, **params):
    """The model's Q and R are too large by these factors: throughout, or from the middle if the truth ``changes``."""
    rng, (A, H, Q) = np.random.default_rng(seed), map(np.array, MODELS[name])
    Q, n, m = pace * Q, len(A), len(H)
    sensor, late = np.broadcast_to(sensor, m), (np.arange(ROWS) >= ROWS // 2)[:, None]
    q = np.where(late & changes, 1 / process, 1)
    r = np.where(late & changes, 1 / sensor, 1)
    x = np.zeros((ROWS, n))
    for k, push in enumerate((np.sqrt(q) * rng.multivariate_normal(np.zeros(n), Q, ROWS))[:-1]):
        x[k + 1] = A @ x[k] + push
    z = x @ H.T + np.sqrt(r) * rng.normal(size=(ROWS, m))
    z[rng.random(z.shape) < gaps] = np.nan
    model = lf.Model(A, H, Q if changes else process * Q, np.diag(np.ones(m) if changes else sensor), P0=P0)
    told = lf.Model(A, H, q[:, :, None] * Q, r[:, :, None] * np.eye(m), P0=P0)
    runs = [
        lf.smooth(model, z, LAG, structure="adaptive", params=params),
        *(lf.smooth(each, z, LAG) for each in (model, told)),
    ]
    return Errors(*((each.mean[:, 0] - x[:, 0]) ** 2 for each in runs), runs[0].cov[:, 0, 0])


def sweep(name, count, seed=0):
    """For each random record, the adaptive error over the fixed one, over the told one, and that in the last third."""
    rng, ratios, late = np.random.default_rng(seed), [], slice(-ROWS // 3, None)
    for _ in range(count):
        process, *sensors = 10 ** rng.uniform(-4, 4, 1 + len(MODELS[name][1]))
        sensor = np.array(sensors) if rng.random() < 0.5 else sensors[0]
        kind = {"changes": rng.random() < 0.5, "gaps": rng.choice([0, 0.3]), "pace": 10 ** rng.uniform(-1.5, 1.5)}
        adaptive, fixed, told, _ = errors(name, process, sensor, rng.integers(2**32), **kind)
        ratios.append(
            [adaptive.sum() / fixed.sum(), adaptive.sum() / told.sum(), adaptive[late].sum() / told[late].sum()]
        )
    return np.array(ratios)
