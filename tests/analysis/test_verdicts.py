"""Verdicts that must not depend on the step, on rounding, or on what drives a diagram."""

from pathlib import Path

import control
import mpmath
import numpy as np
import pytest
from scipy import signal
from scipy.special import lambertw

import lagflow as lf

FILES = Path(__file__).parent / "diagrams"


def load(name, **params):
    return lf.load(FILES / f"{name}.yaml", **params)


def diagram(time_step=None, **blocks):
    return lf.Diagram(time_step=time_step, inputs={"u": 1}, blocks=blocks, outputs={"y": "y"})


def delay(source, **keys):
    return {"type": "delay", "in": source, **keys}


def integrator(source, **keys):
    return {"type": "integrator", "in": source, **keys}


def test_a_loop_that_a_constant_drives_is_plainly_unstable():
    report = lf.stability(load("set_point"))
    assert (report.verdict, report.loops[0].growth, report.loops[0].hidden, report.advice) == (
        "unstable",
        1.5,
        False,
        "",
    )


@pytest.mark.parametrize(
    ("blocks", "hidden"),
    [
        ({"y": delay("2 * y", initial=1)}, False),
        ({"kick": {"type": "impulse"}, "y": delay("2 * y + kick")}, False),
        ({"y": delay("2 * y + sin(step)")}, False),
        ({"y": delay("2 * y + u - 2 * b + 2"), "b": delay("u")}, False),
        ({"y": delay("2 * y + u - 2 * b", initial=1), "b": delay("u")}, False),
        ({"y": delay("2 * y + v - 2 * b"), "b": delay("v"), "v": "u + 3"}, True),
        ({"y": delay("2 * y + v - 2 * b"), "b": delay("v"), "v": {"type": "noise"}, "w": "u"}, True),
    ],
)
def test_a_mode_is_hidden_only_if_a_run_does_not_show_it(blocks, hidden):
    run = lf.Simulation(diagram(**blocks), "numpy").run(u=np.ones(30))["y"]
    assert lf.stability(diagram(**blocks)).loops[0].hidden == hidden == (np.abs(run).max() < 1e3)


def test_a_sampled_loop_has_the_poles_of_its_pulse_transfer_function():
    report = lf.stability(load("sampled_servo"))
    closed = control.feedback(8 * control.tf([1, -0.82], [1, -0.25], 0.2) * control.tf(1, [1, 1, 0]).sample(0.2))
    np.testing.assert_allclose(np.sort_complex(np.exp(0.2 * report.loops[0].poles)), np.sort_complex(closed.poles()))
    assert not report.advice


def test_a_fast_discrete_pole_is_no_reason_for_a_shorter_step():
    loop = diagram(0.1, y=integrator("u - held"), held={"type": "filter", "in": "y", "b": [1], "a": [1, -1e-3]})
    assert not lf.stability(loop).advice


def test_the_bad_stage_of_a_cascade_is_named(tmp_path):
    report = lf.stability(load("cascade"))
    assert {path.partition(".")[0] for path in report.loops[0].at_fault} == {"cascade[1]"}
    assert report.loops[0].growth == pytest.approx(1.1**0.5)
    assert "UNSTABLE  cascade[1].section: " in str(report)
    lf.render(report.diagram, tmp_path / "marked.svg", report=report)
    assert "Unstable loop through cascade[1]." in (tmp_path / "marked.svg").read_text(encoding="utf-8")


def test_a_tracker_with_a_smoothers_names_keeps_all_its_outputs():
    system, z = lf.state_space(load("alpha_beta")), np.arange(9.0) ** 2
    run = lf.Simulation(load("alpha_beta"), "numpy").run(z=z)
    np.testing.assert_allclose(signal.dlsim(system.to_scipy(), z)[1], np.hstack([run["x"], run["v"]]))
    assert list(lf.minimal(load("alpha_beta")).outputs) == ["x", "v"]


def test_a_step_in_time_does_not_act_early():
    y = lf.Simulation(load("late_step"), "numpy").run(200)["y"][:, 0]
    np.testing.assert_allclose(y, 5 / 6 * (1 - np.exp(-3 * np.maximum(np.arange(200) / 100 - 1, 0))), rtol=1e-7)


@pytest.mark.parametrize("source", ["t >= 0.9", "t > 0.9", "1 - (t <= 0.9)", "floor(t / 0.9)", "sin(pi * t / 0.9) < 0"])
def test_a_jump_at_the_end_of_a_step_is_integrated_exactly(source, backend):
    y = lf.Simulation(diagram(0.3, t={"type": "time"}, y=integrator(source)), backend).run(u=np.zeros(7))["y"]
    np.testing.assert_allclose(y[:, 0], [0, 0, 0, 0, 0.3, 0.6, 0.9], atol=1e-15)


def test_the_ball_bounces():
    data = load("ball").to_dict() | {"time_step": 1e-4}
    h = lf.Simulation(lf.Diagram.from_dict(data)).run(20_000)["h"][:, 0]
    np.testing.assert_allclose(h[signal.find_peaks(h)[0]], [0.81, 0.81**2], atol=2e-3)


def test_the_port_before_still_starts_from_an_initial_that_is_a_signal():
    run = lf.Simulation(diagram(0.1, a=integrator("1", initial="u"), y="a.before"), "numpy").run(u=[5, 0])
    np.testing.assert_allclose(run["y"][:, 0], [5, 5.1])


def test_a_stiff_motor_has_its_poles_at_any_step():
    p = load("motor").params
    expected = np.roots(np.polyadd(np.polymul([p["L"], p["R"]], [p["J"], p["b"]]), [p["K"] ** 2]))
    report = lf.stability(load("motor"))
    assert (report.verdict, "too long" in report.advice) == ("stable", True)
    np.testing.assert_allclose(report.loops[0].poles, np.sort(expected)[::-1])
    np.testing.assert_allclose(lf.state_space(load("motor")).poles, report.loops[0].poles)


@pytest.mark.parametrize(
    ("a", "verdict"), [([1e-6, 1, 0], "marginal"), ([1e-6, 1, 0, 0], "unstable"), ([1e-6, 1, -1e-3], "unstable")]
)
def test_stiffness_hides_no_slow_pole(a, verdict):
    assert lf.stability(diagram(0.1, y={"type": "continuous_filter", "in": "u", "b": [1], "a": a})).verdict == verdict


def test_a_stiff_loop_that_is_sampled_has_its_exact_pole():
    loop = diagram(
        0.1, y=integrator("100 * (held - y)"), held={"type": "sample_hold", "in": "u - y / 2", "period": 0.2}
    )
    report = lf.stability(loop)
    assert (report.verdict, "too long" in report.advice) == ("stable", True)
    assert np.exp(0.2 * report.loops[0].poles) == pytest.approx([1.5 * np.exp(-20) - 0.5], rel=1e-13)


@pytest.mark.parametrize("step", [1e-5, 1e-3, 0.5])
@pytest.mark.parametrize(
    ("K", "verdict"),
    [(1, "stable"), (1.5707, "stable"), (np.pi / 2, "marginal"), (1.5709, "unstable"), (200, "unstable")],
)
def test_dead_time_is_stable_below_half_pi(K, verdict, step):
    (loop,) = lf.stability(lf.Diagram.from_dict(load("dead_time", K=K).to_dict() | {"time_step": step})).loops
    assert (loop.verdict, loop.poles[0]) == (verdict, pytest.approx(lambertw(-K), abs=1e-9))


@pytest.mark.parametrize("duration", [2.0, 2.03])
def test_a_resonance_far_beyond_the_dead_time_is_not_missed(duration):
    """Near 100j, s = 100j - 0.01 + j exp(-100j duration) / 4, so the phase of the delay decides."""
    late = {"type": "transport_delay", "in": "y", "duration": duration}
    loop = diagram(0.001, late=late, y={"type": "continuous_filter", "in": "u - late", "b": [50], "a": [1, 0.02, 1e4]})
    pole = mpmath.findroot(lambda s: s**2 + 0.02 * s + 1e4 + 50 * mpmath.exp(-s * duration), 100j)
    report = lf.stability(loop)
    assert report.loops[0].poles[0] == pytest.approx(complex(pole), abs=1e-7)
    assert report.verdict == ("stable" if pole.real < 0 else "unstable")


@pytest.mark.parametrize(
    ("design", "order", "band"),
    [("butter", 8, 0.005), ("butter", 10, 0.02), ("bessel", 9, 0.012), ("butter", 5, [0.2, 0.21])],
)
def test_the_poles_of_a_narrow_filter_are_those_of_its_coefficients(design, order, band):
    a = getattr(signal, design)(order, band, "low" if np.isscalar(band) else "band")[1]
    with mpmath.workdps(60):
        companion = mpmath.matrix(np.vstack([-a[1:], np.eye(len(a) - 2, len(a) - 1)]).tolist())
        expected = np.sort(np.abs([complex(pole) for pole in mpmath.eig(companion, right=False)]))
    report = lf.stability(diagram(y={"type": "filter", "in": "u", "b": [1], "a": a}))
    np.testing.assert_allclose(np.sort(np.abs(report.loops[0].poles)), expected, atol=1e-6)
    assert report.verdict == ("stable" if expected[-1] < 1 else "unstable")


@pytest.mark.parametrize(("Kp", "verdict"), [(1.5, "stable"), (-5, "unstable")])
def test_a_saturating_pid_is_judged_where_it_rests(Kp, verdict):
    s, report = control.tf("s"), lf.stability(load("pid_antiwindup", Kp=Kp))
    closed = control.feedback((Kp + 0.5 / s + 2 * s / (s + 10)) / (10 * s + 1))
    np.testing.assert_allclose(np.sort_complex(report.loops[0].poles), np.sort_complex(closed.poles()))
    assert (report.verdict, "only near the equilibrium r = 0" in str(report)) == (verdict, True)


@pytest.mark.slow
def test_the_operating_point_decides():
    with pytest.warns(lf.LagflowWarning, match="'u' is saturated"):
        (loop,) = lf.stability(load("pid_antiwindup"), at={"r": 50}).loops
    assert (loop.point["y"], loop.poles.real) == (pytest.approx([10]), pytest.approx([-0.1, -1, -10]))
    pendulum = diagram(0.01, y=integrator("speed"), speed=integrator("u - sin(y) - speed"))
    assert lf.stability(pendulum).verdict == "stable"
    (loop,) = lf.stability(pendulum, at={"y": 3}).loops
    assert (loop.point["y"], loop.poles[0]) == (pytest.approx([np.pi]), pytest.approx((5**0.5 - 1) / 2))
    assert "no equilibrium" in lf.stability(pendulum, at={"u": 1.5}).loops[0].reason
    (loop,) = lf.stability(load("saturating_loop"), at={"r": 30}).loops
    assert (loop.point["y"], loop.growth) == (pytest.approx([30]), 6)


@pytest.mark.parametrize("seed", range(6))
def test_linearisations_agree_with_python_control(seed):
    rng, is_discrete = np.random.default_rng(seed), seed % 2
    A, B, u = 0.4 * rng.normal(size=(3, 3)), rng.normal(size=(3, 1)), rng.normal()
    block = delay("rate", initial=[0, 0, 0]) if is_discrete else integrator("rate - x", initial=[0, 0, 0])
    blocks = {"rate": "A @ sin(x) + B @ (u + u**3 / 9) + exp(-x * x) / 5", "x": block}
    keys = {"inputs": {"u": 1}, "outputs": {"y": "atan2(x[0], 2 + cos(x[1]))"}, "params": {"A": A, "B": B}}
    system = lf.state_space(lf.Diagram(time_step=None if is_discrete else 0.1, blocks=blocks, **keys), at={"u": u})
    other = control.nlsys(
        lambda t, x, u, _: A @ np.sin(x) + B @ (u + u**3 / 9) + np.exp(-x * x) / 5 - (0 if is_discrete else x),
        lambda t, x, u, _: np.arctan2(x[0], 2 + np.cos(x[1])),
        states=3, inputs=1, outputs=1, dt=is_discrete,
    )  # fmt: skip
    expected = other.linearize(control.find_eqpt(other, np.zeros(3), [u])[0], [u])
    for name in "ABCD":
        np.testing.assert_allclose(getattr(system, name), getattr(expected, name), atol=1e-5)


def test_each_stage_of_a_repeat_has_its_own_operating_point():
    line = {"type": "repeat", "count": 6, "index": "i", "blocks": {"held": delay("held**2 / 8 + i / 4")}}
    (loop,) = lf.stability(diagram(line=line, y="total(line.held)")).loops
    np.testing.assert_allclose(np.sort(loop.poles.real), 1 - np.sqrt(1 - np.arange(6) / 8), atol=1e-12)


@pytest.mark.parametrize("source", ["-select(y > 0, 1, -1) * (y != 0) - y", "-y + 3 * max(y, 0)", "-abs(y) - y / 2"])
def test_a_point_on_a_corner_gets_no_verdict(source):
    (loop,) = lf.stability(diagram(0.1, y=integrator(source))).loops
    assert (loop.verdict, "corner" in loop.reason) == ("unknown", True)


def test_a_smooth_drag_is_no_corner_and_an_input_may_set_a_gain():
    assert lf.stability(diagram(0.1, y=integrator("u - y - y * abs(y)"))).verdict == "stable"
    scheduled = diagram(y=delay("u * y + 1"))
    assert [lf.stability(scheduled, at=at).verdict for at in (None, {"u": 0.5}, {"u": 2})] == [
        "unknown",
        "stable",
        "unstable",
    ]


@pytest.mark.parametrize(
    ("at", "message"), [({"rr": 1}, "neither an input.*'r'"), ({"r": [1, 2]}, "takes 1"), ([1], "by name")]
)
def test_a_bad_operating_point(at, message):
    with pytest.raises(lf.DataError, match=message):
        lf.stability(load("pid_antiwindup"), at=at)


def test_an_unstable_point_is_exported_with_a_warning(lagflow):
    with pytest.warns(lf.LagflowWarning, match="unstable near its equilibrium"):
        assert "_step(" in lf.export_c(load("saturating_loop"))
    code, out, _ = lagflow("check", FILES / "saturating_loop.yaml", "--set", "K=0.5", "--at", "r=2")
    assert (code, "r = 2 and y = 2" in out) == (0, True)


def test_a_run_with_a_step_that_is_stable_but_coarse_says_so():
    with pytest.warns(lf.LagflowWarning, match="block 'y'.*step 0.1 is too long"):
        lf.Simulation(diagram(0.1, y=integrator("u - 20 * y")), "numpy").run(u=[1] * 10)
