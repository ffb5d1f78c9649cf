"""Random records with wild values, bursts, jumps and gaps, and the smoother that is told where they all are."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

import lagflow as lf

TURN = 0.97 * np.array([[np.cos(0.2), np.sin(0.2)], [-np.sin(0.2), np.cos(0.2)]])
MOTIONS = {
    "level": (np.eye(1), np.eye(1)),
    "decay": (0.95 * np.eye(1), np.eye(1)),
    "velocity": (np.array([[1.0, 1], [0, 1]]), np.array([[1 / 3, 1 / 2], [1 / 2, 1]]) / 10),
    "kicked": (np.array([[1.0, 1], [0, 1]]), np.diag([0, 0.1])),
    "oscillator": (TURN, np.eye(2)),
    "acceleration": (
        np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]]),
        np.array([[1 / 20, 1 / 8, 1 / 6], [1 / 8, 1 / 3, 1 / 2], [1 / 6, 1 / 2, 1]]) / 100,
    ),
}


class Spoilt(NamedTuple):
    name: str
    model: lf.Model
    x: np.ndarray
    z: np.ndarray
    wild: np.ndarray
    boosts: np.ndarray

    def told(self, lag):
        model = self.model.replace(Q=np.roll(self.boosts, -1)[:, None, None] * self.model.Q)
        return lf.smooth(model, np.where(self.wild, np.nan, self.z), lag)

    def error(self, mean):
        return np.sqrt(np.mean((mean[:, 0] - self.x) ** 2))


def spoilt(seed, rows=400):
    """Wild values are 10 to 1,000 deviations of an innovation off, and jumps 8 to 100."""
    random = np.random.default_rng(seed)

    def size(low, high, count=None):
        return np.exp(random.uniform(np.log(low), np.log(high), count)) * random.choice([-1, 1], count)

    motion, m = random.choice(list(MOTIONS)), random.choice([1, 1, 2, 3])
    (A, Q), unit = MOTIONS[motion], 10 ** random.uniform(-6, 6)
    Q, H = Q * unit**2 * 10 ** random.uniform(-4, 1), np.eye(1, len(A)).repeat(m, axis=0)
    spreads, shared = unit * random.uniform(0.3, 1.5, m), random.choice([0, 0, 0.8])
    R = np.outer(spreads, spreads) * (shared + (1 - shared) * np.eye(m))
    Pp = solve_discrete_are(A.T, H.T, Q / unit**2, R / unit**2) * unit**2
    innovation = np.sqrt(Pp[0, 0] + spreads**2)

    moves, boosts = random.multivariate_normal(np.zeros(len(A)), Q / unit**2, rows) * unit, np.ones(rows)
    jumps = random.choice(np.arange(40, rows - 30, 40), random.integers(4), replace=False)
    for row in jumps:
        state = random.choice(np.flatnonzero(Q.diagonal()))
        jump = size(8, 100) * (np.sqrt(Pp[state, state]) if state else innovation.max())
        moves[row, state] += jump
        boosts[row] = jump**2 / Q[state, state]
    if has_manoeuvre := random.random() < 0.2:
        stretch = slice(start := random.integers(20, rows - 60), start + random.integers(10, 40))
        moves[stretch] *= 10
        boosts[stretch] *= 100
    x = moves.copy()
    for k in range(1, rows):
        x[k] += A @ x[k - 1]

    z = x @ H.T + random.multivariate_normal(np.zeros(m), R / unit**2, rows) * unit
    wild = random.random(z.shape) < (share := random.choice([0, 0.02, 0.05, 0.15]))
    offsets = size(10, 1000, z.shape) * innovation
    burst = random.choice(["none", "scattered", "offset", "stuck"])
    if burst != "none":
        start, sensor = 40 * random.integers(1, rows // 40 - 1) + 15, random.integers(m)
        stretch = slice(start, start + random.integers(2, 9))
        wild[stretch, sensor] = True
        if burst != "scattered":
            offsets[stretch, sensor] = size(30, 1000) * innovation[sensor]
    # No method could tell at which row a jump came, if the rows beside it were lost.
    may_spoil = np.ones(z.shape, bool)
    for row in jumps:
        may_spoil[row - 1 : row + 2] = False
    wild &= may_spoil
    z += wild * offsets
    if burst == "stuck":
        z[stretch, sensor] = z[start, sensor]
    z[may_spoil & (random.random(z.shape) < (gaps := random.choice([0, 0, 0.1])))] = np.nan
    name = f"{motion}, {m} sensors, {len(jumps)} jumps, {share} wild, {gaps} gaps, burst {burst}"
    return Spoilt(name + ", manoeuvre" * has_manoeuvre, lf.Model(A, H, Q, R), x[:, 0], z, wild & ~np.isnan(z), boosts)
