"""Track a ship from a radar's range and bearing, as its bearing passes through 180 degrees."""

import numpy as np

import lagflow as lf

STEP = 1.0
MOTION = np.kron(np.eye(2), [[1, STEP], [0, 1]])
Q = 0.05 * np.kron(np.eye(2), [[STEP**3 / 3, STEP**2 / 2], [STEP**2 / 2, STEP]])
R = np.diag([5.0, np.radians(1.0)]) ** 2


def move(x):
    return MOTION @ x


def radar(x):
    return np.array([np.hypot(x[0], x[2]), np.arctan2(x[2], x[0])])


model = lf.NonlinearModel(
    move,
    radar,
    Q,
    R,
    x0=[-800, 2, 300, -6],
    P0=np.diag([30.0, 2, 30, 2]) ** 2,
    method="unscented",
    angles={"bearing": 2 * np.pi},
    states=["east", "east_velocity", "north", "north_velocity"],
    measurements=["range", "bearing"],
)


def voyage(rows=150, seed=1):
    """The true states, and what the radar reports."""
    rng = np.random.default_rng(seed)
    states = [rng.multivariate_normal(model.x0, model.P0)]
    for noise in rng.multivariate_normal(np.zeros(4), Q, rows - 1):
        states.append(move(states[-1]) + noise)
    z = np.array([radar(x) for x in states]) + rng.multivariate_normal(np.zeros(2), R, rows)
    z[:, 1] = (z[:, 1] + np.pi) % (2 * np.pi) - np.pi
    return np.array(states), z


def position_error(estimates, states):
    return np.sqrt(((estimates.mean - states)[:, ::2] ** 2).sum(axis=1).mean())


if __name__ == "__main__":
    states, z = voyage()
    for method in ("extended", "unscented"):
        for lag in (0, 10, None):
            estimates = lf.smooth(model.replace(method=method), z, lag)
            print(f"{method:<9}  lag {lag!s:<4}  position error {position_error(estimates, states):.2f} m")
