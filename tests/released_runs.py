"""The runs whose state after ``SAVED`` rows is in ``samples/kinds-1``."""

import numpy as np

import lagflow as lf

SAVED = 12
Z = np.array([1, 3, np.nan, 2, 5, 4, 1, 0, 2, 3, 90, 4, 3, np.nan, 5, -70, 6, 4, 5, 7])
TIMES = np.cumsum([0, 1, 2, 0.5, 1] * 4)
DATES = np.datetime64("2024-03-01", "ms") + (TIMES * 1000).astype("m8[ms]")
WALK = lf.Model(1, 1, 1, 2)
TRACK = lf.models.velocity(measurement_std=2, process_std=0.5)
SENSOR = lf.ContinuousModel([[0, 1], [-1, -0.4]], [[1, 0]], 1, G=[0, 1], R_density=0.1, P0=1)


def drift(x):
    return 0.9 * x + np.sin(x) / 4


def sense(x):
    return x + x**3 / 50


CONTINUOUS = ["continuous_unstable", "pade", "switched_min_delay", "switched_pair", "switched_shared_delay"]
RUNS = {
    **{name: (SENSOR, {"lag": 8, "dt": 0.05, "structure": name}, {}) for name in CONTINUOUS},
    "kalman_bucy": (SENSOR, {"lag": 0, "dt": 0.05, "structure": "kalman_bucy"}, {}),
    "averaged": (SENSOR, {"lag": 6, "dt": 0.05}, {}),
    "adaptive": (WALK, {"lag": 3, "structure": "adaptive", "params": {"track_Q": True}}, {}),
    "extended": (lf.NonlinearModel(drift, sense, 1, 2, [0], 4), {"lag": 6}, {}),
    "unscented": (lf.NonlinearModel(drift, sense, 1, 2, [0], 4, method="unscented"), {"lag": 3}, {}),
    "gated": (WALK, {"lag": 6, "gate": 5}, {}),
    "angles": (WALK, {"lag": 3, "angles": 360}, {}),
    "timed": (TRACK, {"lag": 6}, {"t": TIMES}),
    "dated": (TRACK, {"lag": 6, "gate": 5}, {"t": DATES, "R": 1 + TIMES / 10}),
    "fixed_point": (WALK, {"at": 9}, {}),
}


def start(name):
    model, options, _ = RUNS[name]
    return lf.Smoother(model, backend="numpy", **options)


def feed(live, name, rows):
    return [live.step(Z[row], **{key: values[row] for key, values in RUNS[name][2].items()}) for row in rows]
