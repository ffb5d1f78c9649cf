"""Slopes of zero that must not hide a loop: quantisers, saturations, dead zones and flat tables."""

import json
from pathlib import Path

import control
import numpy as np
import pytest

import lagflow as lf

FILES = Path(__file__).parent / "diagrams"
s = control.tf("s")


def around_a_plant(source, **blocks):
    """Three equal lags, which are stable in a loop up to the gain 8."""
    blocks |= {"e": "r - y", "y": {"type": "continuous_filter", "in": source, "b": [1], "a": [1, 3, 3, 1]}}
    return lf.Diagram(time_step=0.01, inputs={"r": 1}, blocks=blocks, outputs={"y": "y"})


def words(report):
    return " ".join(str(report).split())


@pytest.mark.filterwarnings("ignore:stability_margins")
def test_a_converter_leaves_the_margins_and_the_response_as_they_are():
    loop = lf.load(FILES / "adc_pi.yaml")
    result, z = lf.margins(loop, "e"), control.tf([1, 0], [1], 0.1)
    expected = control.margin((2 + 0.1 * z / (z - 1)) * (1 / (s + 1) ** 3).sample(0.1))
    assert (result.gain, result.phase) == pytest.approx(expected[:2], rel=1e-3)
    assert lf.step_response(loop, 60).response[-1, 0, 0] == pytest.approx(1, abs=1e-3)
    for report in (result, lf.stability(loop), lf.sensitivity(loop)):
        assert "rounding in 'adc'" in words(report)
        assert "limit cycle" in words(report)


def test_a_quantiser_does_not_hide_too_high_a_gain():
    loop = lf.load(FILES / "quantiser.yaml")
    assert (lf.stability(loop).verdict, lf.margins(loop, "e").gain) == ("unstable", pytest.approx(0.4))


@pytest.mark.parametrize(
    ("formula", "slope", "is_rounded"),
    [
        ("round(y)", 1, True),
        ("floor(y)", 1, True),
        ("y // 0.5", 2, True),
        ("round(floor(3 * y) / 2)", 1.5, True),
        ("clip(round(y), -5, 5)", 1, True),
        ("(y + 0.5) % 3", 1, False),
        ("(y + 0.5) % 1", 1, False),
        ("wrap(y, 3)", 1, False),
        ("y - 3 * round(y / 3)", 1, False),
        ("wrap(y, 3) + 3 * floor(y / 3 + 0.5)", 2, True),
        ("y * round(u)", 1, False),
        ("y * floor(u + 0.6)", 2, False),
    ],
)
def test_roundings_have_the_slope_one_and_remainders_keep_theirs(formula, slope, is_rounded):
    blocks = {"y": {"type": "delay", "in": f"0.25 * ({formula})"}}
    report = lf.stability(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}), at={"u": 1.4})
    assert (report.loops[0].poles, "limit cycle" in words(report)) == (pytest.approx([slope / 4]), is_rounded)


def test_a_repair_does_not_drop_a_quantiser():
    blocks = {"y": {"type": "delay", "in": "round(0.5 * y + u)"}}
    with pytest.raises(lf.DiagramError, match="'y' rounds"):
        lf.minimal(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}))


def test_a_models_jacobian_keeps_the_true_slope_of_a_rounding():
    """The second state enters only through a staircase, so the filter can learn nothing of it."""
    model = lf.NonlinearModel(f=["a", "b"], h=["a + floor(b)"], states=["a", "b"], Q=0, R=1, x0=[0, 0.5], P0=1)
    np.testing.assert_allclose(lf.smooth(model, [3.0], lag=0, backend="numpy").cov[0], np.diag([0.5, 1]), atol=1e-12)


def test_every_report_tells_of_a_saturated_controller():
    loop, at = lf.load(FILES / "saturated_margins.yaml"), {"r": 2}
    said = "'c' is saturated, which opens the loop and leaves it marginal. With the loop closed.* it is stable"
    results = {}
    for analysis in (lf.stability, lf.sensitivity, lf.frequency_response, lf.step_response, lf.state_space, lf.margins):
        with pytest.warns(lf.LagflowWarning, match=said):
            results[analysis] = analysis(loop, *["e"][: analysis is lf.margins], at=at)
    for analysis in (lf.stability, lf.sensitivity, lf.margins):
        assert "'c' is saturated" in words(results[analysis])
        assert '"closed_verdict": "stable"' in json.dumps(results[analysis].to_dict(), allow_nan=False)
    assert results[lf.stability].verdict == results[lf.sensitivity].verdict == "marginal"
    result = results[lf.margins]
    assert (result.stable, result.closed.stable) == (False, True)
    assert (result.closed.gain, result.closed.phase) == pytest.approx(control.margin((2 + 1 / s) / (s + 1) ** 3)[:2])


@pytest.mark.parametrize("command", [["check"], ["response"], ["response", "--step"], ["response", "--cut", "e"]])
def test_every_command_tells_of_it_once(command, lagflow):
    _, out, err = lagflow(command[0], FILES / "saturated_margins.yaml", *command[1:], "--at", "r=2")
    assert words(out + err).count("'c' is saturated") == 1


TABLE = {"type": "lookup", "in": "e", "x": [-2, -0.5, 0.5, 2], "y": [-1.5, 0, 0, 1.5]}
LIMITS = {
    "saturation": ({"type": "saturation", "in": "e", "low": -1, "high": 1}, 30, 0.5),
    "sampled": ({"type": "saturation", "in": "e", "high": 1, "sample_time": 0.02}, 30, 0.5),
    "dead zone": ({"type": "dead_zone", "in": "e", "low": -1, "high": 1}, 0.5, 3),
    "pid": ({"type": "pid", "in": "e", "kp": 1, "low": -1, "high": 1}, -30, 0.5),
    "flat stretch": (TABLE, 0.2, 2),
    "end of a table": (TABLE, -40, -2),
    "clip": ("clip(e, -1, 1)", -30, 0.5),
    "min": ("min(1, e)", 30, -3),
    "max": ("max(e, 0)", -1, 1),
    "dead zone of two halves": ("max(e - 1, 0) + min(e + 1, 0)", 0, -3),
    "dead zone by its sign": ("sign(e) * max(abs(e) - 1, 0)", 0, 3),
    "condition": ("e if abs(e) > 0.01 else 0", 0, 3),
}
"""Each has the slope one where it passes its signal, and comes with a set point that opens it and one that does not."""


@pytest.mark.sweep(3)
@pytest.mark.parametrize("name", LIMITS)
def test_a_limit_that_holds_is_named_with_the_verdict_of_the_closed_loop(name):
    block, opening, passing = LIMITS[name]
    for gain, closed in ((7, "stable"), (9, "unstable")):
        loop = around_a_plant(f"{gain} * limit", limit=block)
        with pytest.warns(lf.LagflowWarning, match=f"'limit' .* opens the loop.* it is {closed}"):
            assert lf.stability(loop, at={"r": opening}).verdict == "stable"
    (loop,) = lf.stability(around_a_plant("2 * limit", limit=block), at={"r": passing}).loops
    assert (loop.linearisation.opened, loop.poles[0].imag) == ({}, pytest.approx(2 ** (1 / 3) * 0.75**0.5, rel=0.02))


@pytest.mark.parametrize(
    "blocks",
    [
        {"c": "tanh(3 * e) + hypot(e, 1) / 4 + hypot(e, y) / 4"},
        {"c": "total(tanh([0.1, 9] * e))"},
        {"c": "5 * clip(e, 0, 9) - 3 * clip(-e, 0, 9)"},
        {"c": {"type": "rate_limit", "in": "e", "rise": 1}},
        {"slow": {"type": "rate_limit", "in": "r", "rise": 1}, "c": "slow - y"},
        {"c": "e if r > 0 else clip(e, 5, 6)"},
    ],
    ids=["smooth", "smooth and wide", "heater and cooler", "rate limit", "rate limit ahead", "switched out"],
)
def test_what_opens_no_loop_is_not_said_to(blocks):
    report = lf.stability(around_a_plant("c", **blocks), at={"r": 1})
    assert (report.verdict, "open" in str(report)) == ("stable", False)


def test_an_export_warns_of_a_loop_that_only_its_dead_zone_keeps_still():
    loop = around_a_plant("9 * limit", limit=LIMITS["dead zone"][0])
    with pytest.warns(lf.LagflowWarning, match="dead zone.*it is unstable"):
        lf.export_c(loop)


def test_a_run_that_creeps_up_to_a_dead_zone_is_judged_inside_it():
    blocks = {
        "d": {"type": "dead_zone", "in": "r - y", "low": -0.1, "high": 0.1},
        "y": {"type": "integrator", "in": "d"},
    }
    with pytest.warns(lf.LagflowWarning, match="dead zone.*leaves it marginal.*it is stable"):
        report = lf.stability(
            lf.Diagram(time_step=0.01, inputs={"r": 1}, blocks=blocks, outputs={"y": "y"}), at={"r": 1}
        )
    assert report.loops[0].point["y"] == pytest.approx([0.9], abs=1e-4)


def test_the_edge_of_a_limit_gets_the_verdict_of_the_closed_loop():
    report = lf.stability(around_a_plant("clip(9 * e, 0, 1)"))
    assert (report.verdict, report.loops[0].linearisation.closed_verdict) == ("unknown", "unstable")


@pytest.mark.slow
def test_an_integral_that_winds_up_for_ever_names_the_limit():
    loop = around_a_plant("clip(c, -1, 1)", c={"type": "pid", "in": "e", "kp": 2, "ki": 1})
    with pytest.raises(lf.DiagramError, match=r"no equilibrium.*'y' is saturated.*it is stable"):
        lf.margins(loop, "e", at={"r": 2})


@pytest.mark.parametrize(("gain", "closed"), [(7, "stable"), (9, "unstable")])
def test_a_factor_that_is_zero_only_in_the_middle_of_a_dead_zone_does_not_hide_the_loop(gain, closed):
    loop = around_a_plant(f"{gain} * limit", limit="max(abs(e) - 0.5, 0) * sign(e)")
    with pytest.warns(lf.LagflowWarning, match=f"'limit' .* opens the loop.* it is {closed}"):
        lf.stability(loop)


LIMITED = {"type": "pid", "in": "e", "kp": 1, "ki": 0.3, "low": -1, "high": 1, "sample_time": 0.1}
BY_HAND = {
    "demand": {"type": "gain", "in": "e + total", "gain": 1, "sample_time": 0.1},
    "total": {"type": "delay", "in": "select(demand > 1, 0.9 * total, total + 0.03 * e)", "sample_time": 0.1},
    "c": "min(demand, 1)",
}


@pytest.mark.filterwarnings("ignore:.*opens the loop")
@pytest.mark.parametrize(
    ("blocks", "target", "verdict"),
    [
        ({"c": LIMITED}, 2, "stable"),
        ({"c": LIMITED | {"kd": 0.2}}, -2, "stable"),
        ({"c": LIMITED | {"kp": 0}}, 2, "stable"),
        ({"c": LIMITED | {"ki": 3}}, 3, "unstable"),  # A PI controller with kp = 1 is stable up to ki = 14 / 9.
        (BY_HAND, 3, "stable"),
        (
            BY_HAND | {"total": BY_HAND["total"] | {"in": "select(demand < 1, total + 0.3 * e, 0.9 * total)"}},
            3,
            "unstable",
        ),
    ],
)
def test_anti_windup_is_closed_with_its_limit(blocks, target, verdict):
    (found,) = lf.stability(around_a_plant("c", **blocks), at={"r": target}).loops
    assert found.linearisation.closed_verdict == verdict
