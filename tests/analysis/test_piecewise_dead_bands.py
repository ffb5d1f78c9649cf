"""The dead bands of diagrams with limits, tables and integrators, against runs."""

import numpy as np
import pytest
from piecewise_diagrams import RANGES, random_diagram

import lagflow as lf

PI = {"type": "pid", "in": "e", "kp": 0.8, "ki": 0.02, "low": -1, "high": 1}
PLANT = {"type": "filter", "in": "drive", "b": [0, 0.1], "a": [1, -0.9]}
LAG = {"type": "continuous_filter", "in": "drive", "b": [1], "a": [1, 2, 1]}
GRID = np.linspace(-0.57, 1.3, 12)
SMOOTH = {
    "a PI in a loop": {"e": "u - y", "drive": PI, "y": PLANT},
    "a PID in a loop": {"e": "u - y", "drive": PI | {"kd": 0.5, "tf": 2}, "y": PLANT},
    "a slow PI in a loop": {"e": "u - y", "drive": PI | {"sample_time": 5}, "y": PLANT},
    "a PI with a continuous plant": {"e": "u - y", "drive": PI | {"ki": 0.5, "sample_time": 0.2}, "y": LAG},
    "a quantiser in a loop": {"drive": {"type": "quantiser", "in": "u - y", "interval": 0.001}, "y": PLANT},
    "a rate limit": {"y": {"type": "rate_limit", "in": "u", "rise": 0.01}},
    "a table": {"y": {"type": "lookup", "in": "u", "x": GRID, "y": np.sin(3 * GRID)}},
    "a rectified limit cycle": {
        "ripple": {"type": "filter", "in": "u", "b": [1, -1], "a": [1, 0.9]},
        "drive": "abs(ripple)",
        "y": PLANT,
    },
}


def diagram_of(blocks):
    time_step = 0.05 if blocks["y"] is LAG else None
    return lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}, time_step=time_step)


def error_of(diagram, u, **options):
    return np.abs(lf.Simulation(diagram, **options).run(u=u)["y"] - lf.Simulation(diagram).run(u=u)["y"])[:, 0]


def stairs(size, rng, levels=100, steps=2000):
    """Constants, each after a burst."""
    signal = np.repeat(rng.uniform(-size, size, (levels, 1)), steps, axis=1)
    signal[:5], signal[:, :20] = 0, rng.uniform(-size, size, (levels, 20))
    return signal


@pytest.mark.sweep(12)
@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("precision", ["fixed16", "fixed32", "float"])
def test_a_diagram_without_jumps_has_a_close_bound(name, precision):
    diagram, options = diagram_of(SMOOTH[name]), {"precision": precision, "ranges": {"u": 2}}
    u, rounding = stairs(2, np.random.default_rng(0)), lf.stability(diagram, **options).rounding
    worst, band = error_of(diagram, u.ravel(), **options).reshape(u.shape)[:, -200:].max(), rounding.dead_band["y"][0]
    assert worst <= band < max(30 * worst, 0.002 if "quantiser" in name else 0)
    assert rounding.drift["y"][0] == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*opens the loop")
@pytest.mark.parametrize("seed", range(16))
def test_random_diagrams_stay_within_their_dead_bands(seed):
    diagram, rng = random_diagram(seed), np.random.default_rng(seed)
    options = {"precision": ["fixed16", "fixed32", "float"][seed % 3], "ranges": RANGES}
    inputs = {name: stairs(size, rng).ravel() for name, size in RANGES.items()}
    exact, short = (lf.Simulation(diagram, **each).run(**inputs) for each in ({}, options))
    for name, band in lf.stability(diagram, **options).rounding.dead_band.items():
        assert np.abs(short[name] - exact[name]).reshape(100, -1)[:, -200:].max() <= band[0] < np.inf


@pytest.mark.slow
def test_separate_loops_are_bounded_one_by_one():
    blocks = SMOOTH["a PI in a loop"]
    one, five = (lf.Diagram(inputs={"u": count}, blocks=blocks, outputs={"y": "y"}) for count in (1, 5))
    alone, together = (lf.stability(each, precision="float").rounding.dead_band["y"] for each in (one, five))
    np.testing.assert_allclose(together, np.repeat(alone, 5), rtol=1e-6)


@pytest.mark.parametrize("precision", ["fixed16", pytest.param("float", marks=pytest.mark.slow)])
def test_the_pi_follows_float64_into_and_out_of_its_limits(precision):
    diagram, options = diagram_of({"e": "u", "y": PI}), {"precision": precision, "ranges": {"u": 1}}
    steps = np.arange(6000)
    u = 0.6 * np.sin(steps / 90) + np.random.default_rng(0).uniform(-0.1, 0.1, len(steps))
    is_limited = np.abs(lf.Simulation(diagram).run(u=u)["y"][:, 0]) == 1
    assert np.abs(np.diff(is_limited.astype(int))).sum() > 40
    report = lf.stability(diagram, **options)
    error, noise, drift = error_of(diagram, u, **options), report.rounding.noise["y"][0], report.rounding.drift["y"][0]
    free_steps = steps - np.maximum.accumulate(steps * is_limited)
    assert report.usable
    assert np.sqrt(np.mean(error**2)) < 2 * noise < 1e-4
    assert (error <= np.minimum(5 * noise + drift * free_steps, report.rounding.dead_band["y"][0])).all()


def test_only_its_limits_bound_the_drift_of_a_pi_without_a_plant():
    """An input of under half a last bit is zero in fixed point, while float64 integrates it."""
    diagram, options = diagram_of({"e": "u", "y": PI}), {"precision": "fixed16", "ranges": {"u": 1}}
    report = lf.stability(diagram, **options)
    error = error_of(diagram, np.full(100_000, 0.49 * 2**-14), **options)[-1]
    assert error < 100_000 * report.rounding.drift["y"][0] < 1.1 * error
    assert 2 <= report.rounding.dead_band["y"][0] < 2.1
    assert "can drift by up to" in " ".join(str(report).split())


@pytest.mark.parametrize(
    ("formula", "u"), [("select(u > 0.3, 1, -1)", 0.3 + 1e-9), ("select(u == 0.25, 1, -1)", 0.25 + 1e-9)]
)
def test_a_jump_counts_in_full(formula, u):
    diagram, options = diagram_of({"y": formula}), {"precision": "fixed16", "ranges": {"u": 1}}
    exact, short = (lf.Simulation(diagram, "numpy", **each).run(u=[u])["y"].item() for each in ({}, options))
    assert abs(short - exact) == 2 <= lf.stability(diagram, **options).rounding.dead_band["y"][0]


def test_an_integrator_is_measured_within_its_range():
    diagram = diagram_of({"y": {"type": "delay", "in": "y + u"}})
    report = lf.stability(diagram, precision="fixed32", ranges={"u": 1, "y": 10})
    assert report.usable
    assert report.rounding.signal["y"][0] < 10


def test_a_port_that_is_too_small_for_its_signal_is_in_the_dead_band():
    diagram = diagram_of({"y": "1.5 * u"})
    options = {"precision": "fixed16", "ranges": {"u": 1}, "fraction_bits": {"y": 15}}
    assert lf.stability(diagram, **options).rounding.dead_band["y"][0] == pytest.approx(0.5, abs=1e-4)
