"""Holds, dead time, several rates and bad scaling, against python-control, SciPy and closed forms."""

from pathlib import Path

import control
import numpy as np
import pytest
from scipy import optimize, signal

import lagflow as lf

FILES = Path(__file__).parent / "diagrams"


def at_step(name, divisor):
    data = lf.load(FILES / f"{name}.yaml").to_dict()
    return lf.Diagram.from_dict(data | {"time_step": data["time_step"] / divisor})


def diagram(time_step, **blocks):
    return lf.Diagram(time_step=time_step, inputs={"r": 1}, blocks=blocks, outputs={"y": "y"})


def plant(source, b, a):
    return {"type": "continuous_filter", "in": source, "b": b, "a": a}


def held(source, gain, period):
    return {"type": "gain", "in": source, "gain": gain, "sample_time": period}


def late(source, duration):
    return {"type": "transport_delay", "in": source, "duration": duration}


@pytest.mark.parametrize("divisor", [1, 100])
@pytest.mark.parametrize(
    ("name", "b", "a", "period", "margin"),
    [("hold_ignored", 25, [1, 1, 0], 0.1, 0.8136), ("sampled_resonance", 14.4, [1, 0.12, 3600], 0.04, 0.691)],
)
def test_a_sampled_loop_is_its_pulse_transfer_function(name, b, a, period, margin, divisor):
    closed, loop = control.feedback(control.tf(b, a).sample(period)), at_step(name, divisor)
    (found,), result, w = lf.stability(loop).loops, lf.margins(loop, "e"), np.array([0, 3, 20])
    assert (found.verdict, result.stable, result.gain) == ("unstable", False, pytest.approx(margin, abs=5e-4))
    np.testing.assert_allclose(np.sort_complex(np.exp(period * found.poles)), np.sort_complex(closed.poles()))
    np.testing.assert_allclose(lf.frequency_response(loop, w).response[:, 0, 0], closed(np.exp(1j * w * period)))
    steps = lf.step_response(loop, 10 * period).response[:: round(period / loop.netlist.time_step), 0, 0]
    np.testing.assert_allclose(steps, control.step_response(closed, np.arange(11) * period).outputs, atol=1e-12)


def test_a_gain_behind_a_hold_is_no_fast_pole():
    report = lf.stability(diagram(0.1, c=held("r - y", 19, 0.1), y=plant("c", [1], [1, 0])))
    assert (report.verdict, report.loops[0].growth, report.advice) == ("stable", pytest.approx(0.9), "")


def test_the_state_space_of_a_hold_is_discrete():
    system, closed = lf.state_space(at_step("hold_ignored", 1)), control.feedback(control.tf(25, [1, 1, 0]).sample(0.1))
    assert (system.dt, system.to_control()(0.3j)) == (0.1, pytest.approx(closed(0.3j)))


@pytest.mark.parametrize("time_step", [0.1, 0.001])
def test_a_sine_that_enters_the_plant_is_not_held(time_step):
    """At the samples, y = G d / (1 + K G*), where only G* has the hold."""
    loop = diagram(time_step, c=held("-y", 2, 0.1), pipe=late("c + r", 0.3), y=plant("pipe", [1], [1, 1]))
    s, pulse = 1j * np.array([0, 2, 25, 90]), control.tf(1, [1, 1]).sample(0.1)
    expected = np.exp(-0.3 * s) / (s + 1) / (1 + 2 * pulse(np.exp(0.1 * s)) * np.exp(-0.3 * s))
    np.testing.assert_allclose(lf.frequency_response(loop, s.imag).response[:, 0, 0], expected)


@pytest.mark.sweep(3)
@pytest.mark.parametrize(("time_step", "delay"), [(0.01, 0.37), (1e-4, 0.3701)])
@pytest.mark.parametrize("where", ["before", "between", "after"])
def test_a_fraction_of_a_period_is_the_same_anywhere(where, time_step, delay):
    """For 1/s and T = 1, the edge is the lesser of 1/delay and 2/(1 - 2 delay). A lag of 1e-8 adds to the delay."""
    wires = {"before": ("late", "v", "y", "c"), "between": ("c", "late", "y", "v"), "after": ("c", "v", "late", "y")}
    first, second, measured, delayed = wires[where]
    blocks = {"v": plant(first, [1], [1e-8, 1]), "y": plant(second, [1], [1, 0]), "late": late(delayed, delay)}
    if time_step < 0.01:
        blocks["v"] = first
    loop = diagram(time_step, c=held(f"r - {measured}", 1, 1), **blocks)
    assert np.sort_complex(np.exp(lf.stability(loop).loops[0].poles)) == pytest.approx(
        np.sort_complex(np.roots([1, -delay, delay])), abs=1e-7
    )
    if time_step == 0.01:
        assert lf.margins(loop, "c").gain == pytest.approx(1 / delay, rel=1e-6)


def test_a_smith_predictor_hides_its_dead_time():
    blocks = {"model": plant("c", [1], [1, 1]), "guess": late("model", 0.75), "pipe": late("c", 0.75)}
    loop = diagram(0.05, c=held("r - y + guess - model", 3, 0.2), y=plant("pipe", [1], [1, 1]), **blocks)
    assert lf.margins(loop, "c").gain == pytest.approx(1 / np.tanh(0.1) / 3)


@pytest.mark.parametrize("time_step", [0.01, 0.002])
def test_the_inner_loop_of_a_cascade_has_margins(time_step):
    """With next to no outer gain they are those of the inner loop alone."""
    blocks = {"c": held("r - y", 1e-7, 0.1), "u": held("c - v", 50, 0.01), "v": plant("u", [1], [1, 0])}
    found = lf.margins(diagram(time_step, y=plant("v", [1], [1, 1]), **blocks), "u")
    angle = 2 * np.arcsin(0.25)
    assert (found.gain, found.phase_crossover) == pytest.approx((4, 100 * np.pi), rel=1e-5)
    assert (found.phase, found.gain_crossover) == pytest.approx((90 - np.degrees(angle) / 2, 100 * angle), rel=1e-5)


def test_an_analogue_loop_inside_a_sampled_one_has_margins():
    blocks = {"c": held("r - y", 1e-6, 1), "u": "2 * (c - late)", "v": plant("u", [1], [1, 0]), "late": late("v", 0.25)}
    found = lf.margins(diagram(0.25, y=plant("v", [1], [1, 1]), **blocks), "u")
    assert (found.gain, found.phase_crossover) == pytest.approx((np.pi, 2 * np.pi), rel=1e-4)
    assert (found.phase, found.delay) == pytest.approx((90 - np.degrees(0.5), np.pi / 4 - 0.25), rel=1e-4)
    s = 1j * found.w[found.w > 0.1]
    np.testing.assert_allclose(found.loop_gain[found.w > 0.1], 2 * np.exp(-s / 4) / s, rtol=1e-3)


@pytest.mark.parametrize(("gain", "verdict"), [(0.9, "stable"), (1, "marginal"), (1.1, "unstable")])
def test_dead_time_alone_in_a_loop(gain, verdict):
    (loop,) = lf.stability(diagram(0.001, y=late(f"r - {gain} * y", 5))).loops
    assert (loop.verdict, loop.poles[0].real) == (verdict, pytest.approx(np.log(gain) / 5))


def test_an_unstable_loop_is_told_which_gains_would_do():
    w = optimize.brentq(lambda w: 5 * w + np.arctan(0.05 * w) - np.pi, 0, 1)
    found = lf.margins(at_step("unstable_gain_margin", 1), "e")
    assert found.stable_gains == (pytest.approx((0, np.hypot(1, 0.05 * w) / 2)),)
    assert str(found).splitlines()[1:] == ["A factor below 0.5002 on e would make it stable."]


@pytest.mark.parametrize("gain", [0.1, 2, 20, 1000])
@pytest.mark.parametrize(
    ("b", "a", "edges"),
    [
        ([1, 2, 4], np.polymul([1, 1.4, 1, 0], [1, 10, 24]), [0, 15.6106, 67.5126, 163.5568]),
        ([1, 2, 1], [1, 0, 0, 0], [0.5, np.inf]),
        ([1], [1, 1, 0, 0], []),
    ],
)
def test_conditionally_stable_loops(b, a, edges, gain):
    """The edges are those of Routh's array."""
    found = lf.margins(diagram(0.01, e=f"{gain} * (r - y)", y=plant("e", b, a)), "e")
    assert np.ravel(found.stable_gains) * gain == pytest.approx(edges, rel=1e-5)
    assert found.stable == (np.roots(np.polyadd(a, gain * np.array(b))).real < 0).all()
    assert ("No positive factor" in str(found)) == (not edges)


def test_a_butterworth_filter_has_its_step_response():
    found = lf.step_response(lf.load(FILES / "butter8_step.yaml"))
    expected = signal.step(signal.butter(8, 1, analog=True), T=found.time * 2000 * np.pi)[1]
    np.testing.assert_allclose(found.response[:, 0, 0], expected, atol=1e-9)


@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_the_unit_of_time_changes_no_response(unit):
    (b, a), w = signal.butter(6, [1 / unit, 1.2 / unit], "band", analog=True), np.array([0.01, 0.9, 1.1, 50])
    scaled, (zeros, poles, k) = diagram(unit, y=plant("r", b, a)), signal.butter(6, [1, 1.2], "band", True, "zpk")
    response = lf.frequency_response(scaled, w / unit).response[:, 0, 0]
    np.testing.assert_allclose(response, signal.freqs_zpk(zeros, poles, k, w)[1], rtol=1e-6)
    assert lf.stability(scaled).loops[0].poles[0].real * unit == pytest.approx(poles.real.max(), rel=1e-6)


def test_a_microsecond_and_a_day_share_a_loop():
    loop = diagram(1e-6, v=plant("r - y", [1], [1e-6, 1]), y=plant("v", [1e-5], [1, 0]))
    assert lf.stability(loop).loops[0].time_constant == pytest.approx(1e5, rel=1e-9)
    assert lf.margins(loop, "v").gain_crossover == pytest.approx(1e-5, rel=1e-9)
    found = lf.step_response(loop, 3e5)
    np.testing.assert_allclose(found.response[:, 0, 0], 1 - np.exp(-found.time / 1e5), atol=1e-9)


def test_digits_that_are_lost_all_the_same_are_warned_of():
    b, a = signal.butter(8, 0.01)
    with pytest.warns(lf.LagflowWarning, match="rounding has left the response with an error"):
        lf.frequency_response(diagram(None, y={"type": "filter", "in": "r", "b": b, "a": a}), [0.001])


@pytest.mark.parametrize("sampled", [{}, {"sample_time": 0.1}])
def test_the_step_changes_no_sensitivity(sampled):
    blocks = {"c": {"type": "gain", "in": "r - y", "gain": 4, **sampled}, "y": plant("c", [1], [1, 1])}
    coarse, fine = (lf.sensitivity(diagram(time_step, **blocks), 1e-4)["c"].harm for time_step in (0.1, 0.001))
    system = control.tf(4, [1, 1]).sample(0.1) if sampled else control.tf(4, [1, 1])
    closed = control.feedback(system)
    expected = control.norm(closed * control.feedback(1, system)) / control.norm(closed)
    assert coarse == pytest.approx(fine, rel=1e-5)  # Each sum ends after eight time constants.
    assert fine == pytest.approx(1e-4 * expected, rel=5e-3)
