"""Make radar.csv and vehicle.csv, which are simulated. Each function gives the true states, and the table."""

from pathlib import Path

import numpy as np

BIASES = np.array([0.15, -0.1, 0.005])
"""Of the car's forward and left accelerometers, and of its gyro."""


def radar(rows=200, seed=4):
    """Echoes come every 1 to 3 seconds. The bearing passes through north, from 360 to 0."""
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.uniform(1, 3, rows).round(1))
    states = [np.array([-320.0, 5, 830, -1])]
    for dt in np.diff(t):
        noise = rng.multivariate_normal([0, 0], 0.05 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]), 2)
        states.append(np.kron(np.eye(2), [[1, dt], [0, 1]]) @ states[-1] + noise.ravel())
    east, _, north, _ = np.transpose(states)
    bearing = (np.degrees(np.arctan2(east, north)) + rng.normal(0, 1, rows)) % 360
    return np.array(states), {"t": t, "range": np.hypot(east, north) + rng.normal(0, 5, rows), "bearing": bearing}


def vehicle(rows=1200, seed=0):
    """The inertial sensor reads ten times a second, and the GPS once, except in a tunnel from 60 to 80 seconds."""
    rng, t = np.random.default_rng(seed), np.arange(rows) / 10
    fine = np.arange(rows * 100 + 1) / 1000
    speed, heading = 10 + 4 * np.sin(fine / 7), 1.2 * (1 - np.cos(fine / 9)) + 0.3 * np.sin(fine / 3)
    velocity = speed * np.exp(1j * heading)
    position = np.concatenate([[0], np.cumsum(velocity[1:] + velocity[:-1]) / 2000])
    # Each reading is the mean over the interval that follows it.
    turn_rate = np.diff(heading[::100]) * 10
    readings = np.c_[np.diff(speed[::100]) * 10, speed[50::100] * turn_rate, turn_rate] + BIASES
    readings += rng.normal(0, [0.02, 0.02, 0.001], (rows, 3)) * 10**0.5
    path = np.c_[position.real, position.imag, velocity.real, velocity.imag, heading][:-1:100]
    fixes = path[:, :2] + rng.normal(0, 2, (rows, 2))
    fixes[(np.arange(rows) % 10 > 0) | ((t > 60) & (t < 80))] = np.nan
    names = ["t", "forward", "left", "turn_rate", "gps_east", "gps_north"]
    return np.c_[path, np.tile(BIASES, (rows, 1))], dict(zip(names, np.c_[t, readings, fixes].T, strict=True))


if __name__ == "__main__":
    for make, decimals in ((radar, (1, 1, 2)), (vehicle, (1, 3, 3, 4, 1, 1))):
        _, table = make()
        columns = [
            [name, *("" if np.isnan(value) else f"{value:.{places}f}" for value in column)]
            for (name, column), places in zip(table.items(), decimals, strict=True)
        ]
        lines = [",".join(cells) + "\n" for cells in zip(*columns, strict=True)]
        Path(__file__).with_name(f"{make.__name__}.csv").write_text("".join(lines), encoding="utf-8")
