"""Signals and sensor noises whose truth is known, and the best that tuning by hand can do with them."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import signal

import lagflow as lf

MODELS = {1: lf.models.level, 2: lf.models.velocity, 3: lf.models.acceleration}
NOISES = ("mean", "butterworth", "exponential", "held", "interpolated", "with a white floor")
SIGNALS = ("sines", "chirp", "draw")


def noise(kind, rows, count, rng):
    """Of unit variance, correlated over about so many rows."""
    white = rng.normal(size=count + 2000)
    smooth = signal.lfilter(*signal.butter(rng.choice([2, 4]), 1 / max(rows, 2)), white)
    made = {
        "white": white,
        "mean": np.convolve(white, np.ones(rows), "same"),
        "butterworth": smooth,
        "exponential": signal.lfilter([1], [1, -(rows - 1) / (rows + 1)], white),
        "held": np.repeat(white, rows)[: len(white)],
        "interpolated": np.interp(np.arange(len(white)) / rows, np.arange(len(white)), white),
        "with a white floor": smooth / smooth.std() + 0.3 * rng.normal(size=len(white)),
    }[kind]
    return made[-count:] / made[500:].std()


def truth(kind, order, count, period, rng):
    """The value and its rate. The period is the shortest, or for a draw from the model the time in which it turns."""
    k, rate = np.arange(count, dtype=float), 2 * np.pi / period
    if kind == "sines":
        rates, sizes = rate / np.array([1, *rng.uniform(1.5, 6, 2)]), np.array([2, *rng.uniform(1, 6, 2)])
        phases = k[:, None] * rates + rng.uniform(0, 7, 3)
        return np.sin(phases) @ sizes, np.cos(phases) @ (sizes * rates)
    if kind == "chirp":
        phase, drift = rate * (0.1 * k + 0.45 * k * k / count), rng.choice([0, 20]) / count
        return 3 * np.sin(phase) + drift * k, 3 * rate * (0.1 + 0.9 * k / count) * np.cos(phase) + drift
    x = v = np.cumsum(rng.normal(size=4 * count)) / 2
    for _ in range(order - 1):
        x, v = np.cumsum(x) / 4, x
    size = 1.5 * rate**order * np.sqrt(period / 20)
    return size * x[::4], size * v[::4]


class Case(NamedTuple):
    order: int
    states: np.ndarray
    """The true value and, unless the model is a level, its rate."""
    z: np.ndarray
    t: np.ndarray | None = None


def random_case(seed, noises=NOISES):
    rng = np.random.default_rng(seed)
    order, count = int(rng.choice([1, 2, 2, 2, 3])), int(rng.choice([300, 1000, 2000, 6000]))
    rows = int(rng.choice([2, 4, 8, 16] if count > 300 else [2, 4]))
    x, v = truth(rng.choice(SIGNALS), order, count, min(rows * rng.choice([12, 25, 50]), count / 3), rng)
    z = x + rng.choice([0.05, 0.2, 0.5, 1.5]) * noise(rng.choice(noises), rows, count, rng)
    states, times = np.column_stack([x, v])[:, :order], rng.choice(["even", "even", "even", "gaps", "uneven"])
    if times == "gaps":
        z[rng.random(count) < 0.1] = np.nan
        z[count // 2 :][: 3 * rows] = np.nan
    if times == "uneven":
        kept = rng.random(count) < 0.7
        return Case(order, states[kept], z[kept], np.flatnonzero(kept).astype(float))
    return Case(order, states, z)


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def errors(case, est):
    return rms(est.mean[:, : case.states.shape[1]] - case.states)


def best_by_hand(case):
    """The least error of each state, over all ratios of the levels."""
    ratios = (2 * np.pi * np.geomspace(5e-4, 1, 30)) ** case.order
    models = (MODELS[case.order](measurement_std=1, process_std=ratio) for ratio in ratios)
    return np.min([errors(case, lf.smooth(model, case.z, t=case.t)) for model in models], axis=0)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lf.LagflowWarning)
        return function(*arguments, **options)


def score(case, model=None, **options):
    """The estimates; the worst error of a state over the best by hand; and the value's claim over its error."""
    est = quietly(lf.smooth, model or MODELS[case.order](), case.z, t=case.t, **options)
    return est, (errors(case, est) / best_by_hand(case)).max(), rms(est.std[:, 0]) / errors(case, est)[0]
