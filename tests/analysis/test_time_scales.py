"""Slow plants sampled fast, and gains that vary in time, against continuous limits and SciPy."""

import sys

import numpy as np
import pytest
from scipy import integrate, optimize, special

import lagflow as lf

TIME = {"type": "time"}


def diagram(time_step, **blocks):
    step = {"time_step": time_step} if time_step else {}
    return lf.Diagram(**step, inputs={"r": 1}, blocks=blocks, outputs={"y": "y"})


def integrator(source):
    return {"type": "integrator", "in": source}


def lags(source, tau, count):
    return {
        "type": "continuous_filter",
        "in": source,
        "b": [1],
        "a": np.poly([-1] * count) * tau ** np.arange(count, -1, -1),
    }


def slow_loop(period, tau, kp, late=0):
    control = {"type": "pid", "in": "r - y", "kp": kp, "ki": 0.1 / tau, "sample_time": period}
    wire = {"type": "delay", "in": "c", "steps": late, "sample_time": period} if late else "c"
    return diagram(period, c=control, u=wire, y=lags("u", tau, 3))


def rightmost(kp, factor=1):
    """Of `slow_loop`, in the limit of fast sampling and with tau as the unit of time."""
    return np.roots([1, 3, 3, 1 + factor * kp, 0.1 * factor]).real.max()


@pytest.mark.parametrize(
    ("period", "tau", "kp", "late"),
    [(1e-4, 1e4, 2, 0), (1e-5, 1e4, 20, 0), (1e-4, 86400.0, 2, 60), (1e-6, 86400.0, 2, 0), (1e-6, 8640.0, 20, 1)],
)
def test_a_slow_plant_that_is_sampled_fast_is_its_continuous_limit(period, tau, kp, late):
    loop = slow_loop(period, tau, kp, late)
    (found,), result = lf.stability(loop).loops, lf.margins(loop, "c")
    assert (found.verdict, found.hidden) == ("stable" if rightmost(kp) < 0 else "unstable", False)
    assert found.poles[0].real * tau == pytest.approx(rightmost(kp), rel=1e-3)
    edge = optimize.brentq(lambda factor: rightmost(kp, factor), 0.1, 10)
    np.testing.assert_allclose(result.stable_gains, [(0, edge)], rtol=1e-4)


@pytest.mark.parametrize("tau", [1e13, 1e15, 1e20])
def test_a_loop_too_slow_for_float64_is_unknown(tau):
    assert lf.stability(slow_loop(1, tau, 2)).verdict == "unknown"
    control = {"type": "gain", "in": "r - y", "gain": 0.01 / tau, "sample_time": 1}
    assert lf.stability(diagram(1, c=control, y=integrator("c"))).verdict == "unknown"


def test_a_range_of_gain_that_is_too_slow_to_judge_warns():
    with pytest.warns(lf.LagflowWarning, match="stable_gains may lack it"):
        assert not lf.margins(slow_loop(1e-6, 86400.0, 20), "c").stable


@pytest.mark.parametrize("kp", [2, 20])
def test_a_slow_discrete_loop_keeps_its_digits(kp):
    pace, wires = 1e-10, {"a": f"{kp} * (r - y) + i - a", "b": "a - b", "y": "b - y", "i": "0.1 * (r - y)"}
    blocks = {name: {"type": "delay", "in": f"{name} + {pace} * ({rate})"} for name, rate in wires.items()}
    (found,) = lf.stability(diagram(None, **blocks)).loops
    assert found.verdict == ("stable" if rightmost(kp) < 0 else "unstable")
    assert (found.growth - 1) / pace == pytest.approx(rightmost(kp), rel=1e-3)


def test_the_inner_loop_of_a_slow_cascade_with_two_rates_has_its_margin():
    tau = 1e9
    outer = {"type": "pid", "in": "r - y", "ki": 0.1 / tau, "sample_time": 3}
    inner = {"type": "gain", "in": "c - v", "gain": 2, "sample_time": 1}
    result = lf.margins(diagram(1, c=outer, u=inner, v=lags("u", tau, 3), y=lags("v", tau, 1)), "u")

    def poles(factor):
        return np.roots(np.polyadd(np.polymul([1, 3, 3, 1 + 2 * factor], [1, 1, 0]), [0.2 * factor]))

    edge = optimize.brentq(lambda factor: poles(factor).real.max(), 1, 10)
    np.testing.assert_allclose(result.stable_gains, [(0, edge)], rtol=1e-4)
    assert result.phase_crossover * tau == pytest.approx(poles(edge).imag.max(), rel=1e-4)


def test_a_time_constant_of_very_many_steps():
    control = {"type": "gain", "in": "r - y", "gain": 1e-12, "sample_time": 1}
    (found,) = lf.stability(diagram(1e-5, c=control, y=integrator("c"))).loops
    assert found.time_constant == pytest.approx(1e12, rel=1e-3)


def floquet_exponent(stiffness, damping, period):
    def rates(t, x):
        return [x[1], -damping * x[1] - stiffness(t) * x[0]]

    ends = [integrate.solve_ivp(rates, (0, period), x, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1] for x in np.eye(2)]
    return np.log(np.abs(np.linalg.eigvals(ends)).max()) / period


@pytest.mark.parametrize("time_step", [np.pi, 0.01, 1e-4, 1e-7])
def test_mathieus_equation_is_unstable_at_any_step(time_step):
    loop = diagram(time_step, t=TIME, y=integrator("v"), v=integrator("r - 0.05 * v - (1 + 0.3 * cos(2 * t)) * y"))
    (found,) = lf.stability(loop).loops
    assert (found.verdict, found.period) == ("unstable", pytest.approx(np.pi))
    assert found.poles[0].real == pytest.approx(floquet_exponent(lambda t: 1 + 0.3 * np.cos(2 * t), 0.05, np.pi))


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 40))])
def test_random_periodic_gains_have_their_floquet_exponent(seed):
    rng = np.random.default_rng(seed)
    (mean, first, second), damping = rng.uniform(0, 3, 3), rng.uniform(0.01, 0.3)
    w, unit = rng.uniform(0.3, 2), 10 ** rng.uniform(-6, 5)
    gain = f"{mean} + {first} * cos({2 * w / unit} * t) + {second} * wave"
    wave = {"type": "sine", "frequency": 3 * w / unit / (2 * np.pi), "phase": 1}
    blocks = {"y": integrator(f"v / {unit}"), "v": integrator(f"(r - {damping} * v - ({gain}) * y) / {unit}")}
    (found,) = lf.stability(diagram(unit * 10 ** rng.uniform(-6, 0), t=TIME, wave=wave, **blocks)).loops
    expected = floquet_exponent(
        lambda t: mean + first * np.cos(2 * w * t) + second * np.sin(3 * w * t + 1), damping, 2 * np.pi / w
    )
    assert found.verdict == ("stable" if expected < 0 else "unstable")
    assert found.poles[0].real * unit == pytest.approx(expected, rel=1e-5)


@pytest.mark.sweep(3)
@pytest.mark.parametrize("time_step", [0.01, 1e-6])
@pytest.mark.parametrize(
    ("gain", "verdict"),
    [
        ("cos(t)", "marginal"),
        ("0.2 - 0.3 * cos(t / 10) ** 2", "unstable"),
        ("3 * (sin(t) > 0.5) - 1.1", "stable"),
        ("1000 * (sin(t / 1000) - 0.01)", "stable"),
        ("tanh(t - 1000)", "unstable"),
        ("t / 100 - 1", "unknown"),
        ("-1 / (1 + t) ** 2", "unknown"),
        ("0.1 + sin(t) + sin(pi * t)", "unknown"),
    ],
)
def test_a_gain_that_varies_is_judged_by_its_mean_or_not_at_all(gain, verdict, time_step):
    (found,) = lf.stability(diagram(time_step, t=TIME, y=integrator(f"r + ({gain}) * y"))).loops
    assert found.verdict == verdict
    assert ("not seen to settle" in found.reason) == (verdict == "unknown")


@pytest.mark.slow
def test_a_gain_that_creeps_has_not_settled():
    gain = {"type": "integrator", "in": "1e-6", "initial": -1}
    assert lf.stability(diagram(1e-4, gain=gain, y=integrator("r + gain * y"))).verdict == "unknown"


def test_a_step_response_that_is_cut_short_warns(monkeypatch):
    monkeypatch.setattr(sys.modules[lf.step_response.__module__], "MOST_STEPS", 2000)
    slow = diagram(None, y={"type": "filter", "in": "r", "b": [1e-3], "a": [1, 1e-3 - 1]})
    with pytest.warns(lf.LagflowWarning, match="ends at 2,000, before its slowest mode"):
        lf.step_response(slow)


def test_a_step_response_waits_for_lags_in_series():
    names = ["r", *"abcdefghj", "y"]
    found = lf.step_response(diagram(0.1, **{name: lags(names[i], 1.0, 1) for i, name in enumerate(names[1:])}))
    np.testing.assert_allclose(found.response[:, 0, 0], special.gammainc(10, found.time), atol=1e-12)
    assert found.response[-1, 0, 0] > 0.99
