"""The runs whose checkpoints the second release saved in ``samples/kinds-2``. A sample fits only its run as it is."""

from typing import NamedTuple

import numpy as np

import lagflow as lf

ROW = np.arange(160)
TIMES = np.cumsum(np.resize([1, 2, 0.5, 1, 0.5], len(ROW)))
DATES = np.datetime64("2024-03-01", "ms") + (TIMES * 1000).astype("m8[ms]")
NOISE = np.sqrt(2) * np.sin(2.4 * ROW[:, None] + [0, 1, 2])
"""Three sensors' worth, with a variance of 1 and no value that could pass for a wild one."""
LEVELS = 20 + ROW[:, None] / 20 + NOISE
LEVEL = LEVELS[:, 0]
WAVE = np.sin(ROW / 4) + NOISE[:, 0] / 10
PUSH = np.cos(ROW / 3)


def spoilt(z, wild=(), missing=()):
    """With the entries at the indices in ``wild`` 500 off, and those in ``missing`` left out."""
    z = z.copy()
    for count, index in enumerate(wild):
        z[index] += 500 * (-1) ** count
    for index in missing:
        z[index] = np.nan
    return z


class Run(NamedTuple):
    model: object
    options: dict
    saved: int
    """The rows taken before the checkpoint."""
    rows: dict
    """The arguments of ``step``, each with a value for every row."""

    def start(self):
        return lf.Smoother(self.model, backend="numpy", **self.options)

    def feed(self, live, start, stop):
        found = [live.step(**{name: rows[k] for name, rows in self.rows.items()}) for k in range(start, stop)]
        return [estimate for estimate in found if estimate is not None]


WALK = lf.Model(1, 1, 0.01, 1)
WALK_IN_TIME = lf.ContinuousModel(0, 1, 0.01, 1)
PAIR = lf.Model(1, [[1], [1]], 0.01, 1, x0=[20], P0=4)
TRIO = lf.Model(1, [[1], [1], [1]], 0.01, 1)
TRACK = lf.models.velocity(measurement_std=1, process_std=0.1)
SENSOR = lf.ContinuousModel([[0, 1], [-1, -0.4]], [[1, 0]], 1, G=[0, 1], R_density=0.1, P0=1)
REGRESSION = lf.Model(0.5, 1, 1, 0.25, P0="stationary", D=[[2]])
SWING = lf.NonlinearModel(
    {"a": "a + w / 4", "w": "w - k * sin(a) + push / 50"}, {"x": "sin(a)"}, [[0.01, 0], [0, "q * (1 + w**2)"]], 0.04,
    [0, 1], 0.1, params={"k": 0.25, "q": 0.01}, controls=["push"],
)  # fmt: skip
HEADING = lf.NonlinearModel(
    {"a": "a + dt * w", "w": "w + dt * sin(t) / 10"}, {"bearing": "a"}, "diag([dt, dt / 10])", 1, [300, 6], 9,
    angles={"bearing": 360},
)  # fmt: skip
RATES = lf.NonlinearModel(
    {"a": "w", "w": "push / 50 - sin(a) / 16"}, {"x": "sin(a)"}, 0.01, 0.04, [0, 0.25], 0.1, G=[0, 1],
    controls=["push"], continuous=True,
)  # fmt: skip
FORMULA_WALK = lf.NonlinearModel({"x": "x"}, {"z": "x"}, 0.01, 1, [20], 4)
STEADY = spoilt(20 + NOISE[:, 0], wild=[5, 98, 138])
BEARINGS = (300 + 6 * TIMES + NOISE[:, 0]) % 360

STREAMS = {
    "plain": Run(WALK, {"lag": 3}, 12, {"z": spoilt(LEVEL, missing=[10])}),
    "diffuse": Run(TRACK, {"lag": 3}, 2, {"z": spoilt(LEVEL, missing=[1])}),
    # The diffuse start has faded, and its columns have left the state.
    "settled": Run(WALK.replace(Q=100), {"lag": 2}, 150, {"z": LEVEL}),
    "long_lag": Run(TRACK, {"lag": 12, "structure": "sliding_window"}, 17, {"z": LEVEL}),
    "no_covariances": Run(WALK, {"lag": 3, "cov": False}, 12, {"z": LEVEL}),
    "fixed_point": Run(WALK, {"at": 5}, 8, {"z": LEVEL}),
    "dated": Run(TRACK, {"lag": 3}, 8, {"z": LEVEL, "t": DATES, "R": 1 + ROW / 10}),
    "regression": Run(REGRESSION, {"lag": 3}, 8, {"z": WAVE, "u": PUSH}),
    # A sensor so exact that the stream has turned to square roots.
    "square_root": Run(lf.Model(1, 1, 1, 1e-12, P0=1), {"lag": 3}, 8, {"z": WAVE}),
    "seasonal": Run(
        lf.models.seasonal(period=6, harmonics=1, trend="level", measurement_std=1, process_std=0.1, seasonal_std=0.1),
        {"lag": 2}, 8, {"z": LEVEL},
    ),
    "angles": Run(TRACK, {"lag": 3, "angles": 360}, 10, {"z": BEARINGS, "t": TIMES}),
    "gated": Run(WALK, {"lag": 4, "gate": 5}, 12, {"z": spoilt(LEVEL, wild=[10, 11, 14])}),
    # The wild first value has been banned in hindsight, and stands as 1e300 among the saved rows.
    "gated_banned": Run(WALK, {"lag": 8, "gate": 5}, 6, {"z": spoilt(LEVEL, wild=[0])}),
    "gated_banned_timed": Run(WALK_IN_TIME, {"lag": 8, "gate": 5}, 6, {"z": spoilt(LEVEL, wild=[0]), "t": TIMES}),
    # It has yet to be found out.
    "gated_unreviewed": Run(WALK, {"lag": 8, "gate": 5}, 1, {"z": spoilt(LEVEL, wild=[0])}),
    # Long enough to hold a state part of the way through, and the rows since then.
    "gated_long": Run(WALK_IN_TIME, {"lag": 2, "gate": 5}, 140, {"z": spoilt(LEVEL, wild=[0, 139]), "t": TIMES}),
    "gated_trio": Run(TRIO, {"lag": 3, "gate": 5}, 8, {"z": spoilt(LEVELS, wild=[(0, 1), (7, 2), (9, 0)])}),
    "pade": Run(SENSOR, {"lag": 8, "dt": 0.05, "structure": "pade"}, 10, {"z": WAVE}),
    "switched_network": Run(
        SENSOR, {"lag": 8, "dt": 0.05, "structure": "switched_min_delay", "params": {"order": 2}}, 10, {"z": WAVE}
    ),
    "formulas": Run(SWING, {"lag": 3}, 8, {"z": WAVE, "u": PUSH}),
    "formulas_unscented": Run(SWING.replace(method="unscented"), {"lag": 3}, 8, {"z": WAVE, "u": PUSH}),
    "formulas_gated": Run(SWING, {"lag": 3, "gate": 5}, 8, {"z": spoilt(WAVE, wild=[7]), "u": PUSH}),
    "formulas_timed": Run(HEADING, {"lag": 3}, 10, {"z": BEARINGS, "t": TIMES}),
    "formulas_dated": Run(HEADING, {"lag": 3}, 10, {"z": BEARINGS, "t": DATES}),
    "rates": Run(RATES, {"lag": 2}, 4, {"z": WAVE, "u": PUSH, "t": TIMES}),
    "rates_fixed_step": Run(RATES.replace(method="unscented"), {"lag": 2, "dt": 0.5}, 4, {"z": WAVE, "u": PUSH}),
}  # fmt: skip

# The release kept the last 25 rows of a robust stream as they came, and those before them in a filter's state.
ROBUST = {
    "robust": Run(WALK, {"lag": 4, "robust": True}, 30, {"z": spoilt(LEVEL, wild=[2, 15, 27], missing=[28])}),
    "robust_diffuse": Run(WALK, {"lag": 8, "robust": True}, 6, {"z": spoilt(LEVEL, wild=[0])}),
    "robust_after_wild": Run(WALK, {"lag": 4, "robust": 5}, 28, {"z": spoilt(LEVEL, wild=[27])}),
    "robust_timed": Run(WALK_IN_TIME, {"lag": 4, "robust": True}, 10, {"z": spoilt(LEVEL, wild=[8]), "t": TIMES}),
    "robust_pair": Run(
        PAIR, {"lag": 4, "robust": True}, 30, {"z": spoilt(LEVELS[:, :2], [(3, 0), (28, 1), (30, 0)], [(27, 0)])}
    ),
    "robust_formulas": Run(FORMULA_WALK, {"lag": 4, "robust": True}, 28, {"z": spoilt(LEVEL, wild=[26])}),
    # So steady a level that every row counts alike, and most of them are in the filter's state alone.
    "robust_steady": Run(WALK.replace(Q=1e-6), {"lag": 4, "robust": True}, 100, {"z": STEADY}),
    "robust_steady_dated": Run(
        WALK_IN_TIME.replace(Q=1e-6), {"lag": 4, "robust": True}, 140, {"z": STEADY, "t": DATES}
    ),
}  # fmt: skip

ADAPTIVE = Run(
    lf.Model(np.eye(2) / 2, np.eye(2), 1, 2, P0=1),
    {"lag": 2, "structure": "adaptive", "params": {"track_Q": True}},
    30,
    {"z": NOISE[:, :2] * [8, 0.5]},
)

CONTROLLER = {
    "target": {"type": "step", "value": 2, "when": 3},
    "error": {"type": "sum", "in": ["target", "z", "-plant"]},
    "pid": {"type": "pid", "in": "error", "kp": 0.5, "ki": 0.2, "kd": 0.1, "tf": 1, "low": -3, "high": 3},
    "valve": {"type": "rate_limit", "in": "pid", "rise": 0.125},
    "shake": {"type": "noise", "cov": 0.01, "seed": 7},
    "drive": {"type": "sum", "in": ["valve", "shake"]},
    "plant": {"type": "filter", "in": "drive", "b": [0, 0.25], "a": [1, -0.75]},
}
SAMPLED_CONTROLLER = CONTROLLER | {
    "target": {"type": "sine", "frequency": 0.5},
    "pid": CONTROLLER["pid"] | {"sample_time": 0.5},
    "shake": {"type": "noise", "density": 0.01, "seed": 7},
    "pipe": {"type": "transport_delay", "in": "drive", "duration": 0.3},
    "slow": {"type": "filter", "in": "pipe", "b": [0.5, 0.25], "a": [1, -0.25], "sample_time": 0.2},
    "plant": {"type": "continuous_filter", "in": "slow", "b": [1], "a": [1, 1]},
}
ANALOGUE_CONTROLLER = SAMPLED_CONTROLLER | {"pid": CONTROLLER["pid"]}
SECTIONS = {"plant": {"type": "filter", "in": "z", "sos": [[1, 2, 1, 1, -0.5, 0.25], [1, 0, -1, 1, 0.25, 0.5]]}}


def _loop(blocks, **keys):
    return lf.Diagram(inputs={"z": 1}, blocks=blocks, outputs={name: name for name in blocks}, **keys)


def _ladder(**params):
    return lf.load("innovation_ladder", lag=3, **params)


SIMULATED = 13
"""The rows of ``WAVE`` before a simulation's checkpoint, which falls between the samples of the slower blocks."""
SIMULATIONS = {
    "float": lambda: lf.Simulation(_ladder(), "numpy", precision="float"),
    "fixed16": lambda: lf.Simulation(_ladder(stationary=True), "numpy", precision="fixed16", ranges={"z": 4}),
    "fixed32": lambda: lf.Simulation(_ladder(stationary=True), "numpy", precision="fixed32", ranges={"z": 4}),
    "sections_fixed16": lambda: lf.Simulation(_loop(SECTIONS), "numpy", precision="fixed16", ranges={"z": 4}),
    "controller": lambda: lf.Simulation(_loop(CONTROLLER), "numpy"),
    "analogue_controller": lambda: lf.Simulation(_loop(ANALOGUE_CONTROLLER, time_step=0.1), "numpy"),
    "multi_rate": lambda: lf.Simulation(_loop(SAMPLED_CONTROLLER, time_step=0.1), "numpy"),
    "multi_rate_float": lambda: lf.Simulation(_loop(SAMPLED_CONTROLLER, time_step=0.1), "numpy", precision="float"),
    "formulas": lambda: lf.Simulation(_ladder(model=HEADING), "numpy"),
}


class Command(NamedTuple):
    """``lagflow smooth log.csv``, with a checkpoint saved when the log had ``saved`` rows."""

    flags: str
    saved: int
    columns: dict

    def run(self, lagflow, folder, rows, *flags):
        lines = [self.columns, *np.column_stack(list(self.columns.values()))[:rows].round(7)]
        (folder / "log.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines), "utf-8")
        return lagflow("smooth", folder / "log.csv", *self.flags.split(), "--backend", "numpy", *flags)


_LEVEL = "--model level --measurement-std 1 --process-std 0.1"
COMMANDS = {
    "robust": Command(f"{_LEVEL} --lag 4 --robust", 28, {"z": spoilt(LEVEL, wild=[2, 27])}),
    "robust_timed": Command(f"{_LEVEL} --lag 4 --robust --time t", 10, {"t": TIMES, "z": spoilt(LEVEL, wild=[8])}),
    "gated_banned": Command(f"{_LEVEL} --lag 8 --gate 5 --time t", 6, {"t": TIMES, "z": spoilt(LEVEL, wild=[0])}),
    "track": Command(
        "--model velocity --measurement-std 5 --process-std 1 --lag 3 --time t --track lat,lon",
        8,
        {"t": TIMES, "lat": 47 + TIMES / 1e4 + NOISE[:, 0] / 3e4, "lon": 8 + TIMES / 1e4 + NOISE[:, 1] / 3e4},
    ),
}

MODELS = {
    "formulas.yaml": SWING,
    "formulas_unscented.json": SWING.replace(method="unscented", alpha=0.5, kappa=1),
    "formulas_timed.yaml": HEADING,
    "rates.yaml": RATES,
    "regression.yaml": REGRESSION,
    "continuous.yaml": lf.ContinuousModel(-1, 1, 2, 0.25, P0="stationary", B=[[1]], D=[[2]]),
    "continuous_sensor.json": SENSOR,
    "ready_made.yaml": TRACK,
}
"""What the release saved in ``samples/models-2``."""
