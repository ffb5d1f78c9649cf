"""Margins and responses, against python-control and closed forms."""

import json
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import signal

import lagflow as lf

FILES = Path(__file__).parent / "diagrams"


def random_loop(seed, dt):
    """A controller and a plant in continuous time (dt = 0), in discrete time (1) or sampled that often."""
    rng = np.random.default_rng(seed)
    poles = [
        -rng.uniform(0.2, 3),
        *(rng.uniform(0.5, 4) * np.exp([[1j], [-1j]] * np.array(rng.uniform(1.6, 2.8))))[:, 0],
    ]
    plant = control.tf(np.poly([rng.uniform(-5, 1)]), np.poly([*poles, *[0][: seed % 2]]).real)
    controller = control.tf(rng.uniform(0.5, 8) * np.array([1, rng.uniform(0.1, 2)]), [1, rng.uniform(1, 8)])
    if dt:
        controller = controller.sample(0.3, "tustin")
    discrete = plant.sample(0.3) if dt else plant

    def block(system, source, **keys):
        b, a = system.num[0][0], system.den[0][0]
        kind = "filter" if system.dt else "continuous_filter"
        return {"type": kind, "in": source, "b": np.pad(b, (len(a) - len(b), 0)), "a": a, **keys}

    blocks = {"e": "r - y", "c": block(controller, "e", **({"sample_time": dt} if 0 < dt < 1 else {}))}
    blocks["y"] = block(discrete if dt == 1 else plant, "c")
    diagram = lf.Diagram(time_step=None if dt == 1 else 0.01, inputs={"r": 1}, blocks=blocks, outputs={"y": "y"})
    return diagram, controller, discrete, 0.3 if dt == 1 else 1


@pytest.mark.filterwarnings("ignore:stability_margins")
@pytest.mark.parametrize("dt", [0, 1, 0.3])
@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))])
def test_random_loops_agree_with_python_control(seed, dt):
    diagram, controller, plant, unit = random_loop(seed, dt)
    loop, w = controller * plant, np.array([0.05, 0.7, 3, 9])
    closed, points = control.feedback(loop), np.exp(0.3j * w) if dt else 1j * w
    # Tustin's map takes the unit circle to the imaginary axis, where python-control's margins are exact.
    flat = loop if not dt else control.tf(*(bilinear(part[0][0], len(loop.den[0][0])) for part in (loop.num, loop.den)))
    gains, phases, _, _, crossovers, _ = control.stability_margins(flat, returnall=True)
    crossovers = 2 * np.arctan(crossovers) / 0.3 if dt else crossovers
    edge = [-1 / loop(-1).real] if dt and loop(-1).real < 0 else []
    result = lf.margins(diagram, "ecy"[seed % 3])
    assert result.gain == pytest.approx(
        min([*gains[gains > 1e-9], *edge, np.inf], key=lambda g: abs(np.log(g))), rel=1e-5
    )
    assert result.phase == pytest.approx(min([*phases, np.inf], key=abs), rel=1e-5)
    assert result.stable == all(np.abs(closed.poles()) < 1 if dt else closed.poles().real < 0)
    delay = min([*(np.radians(phases % 360) / crossovers), np.inf]) if result.stable else 0
    assert result.delay * unit == pytest.approx(delay, rel=1e-5)

    response = lf.frequency_response(diagram, w * unit, outputs=["y", "e"]).response[:, :, 0]
    np.testing.assert_allclose(response, np.c_[closed(points), 1 - closed(points)], rtol=1e-5)
    disturbed = lf.frequency_response(diagram, w * unit, inputs="y", outputs="c").response[:, 0, 0]
    np.testing.assert_allclose(disturbed, -control.feedback(controller, plant)(points), rtol=1e-5)
    step = lf.step_response(diagram, 6 / unit).response[:: 1 if dt == 1 else 30, 0, 0]
    np.testing.assert_allclose(step, control.step_response(closed, np.arange(21) * 0.3).outputs, rtol=1e-5, atol=1e-7)


def bilinear(polynomial, length):
    """In s, with z = (1 + s) / (1 - s)."""
    rising, falling = np.poly1d([1, 1]), np.poly1d([-1, 1])
    return sum(rising**k * falling ** (length - 1 - k) * c for k, c in enumerate(polynomial[::-1])).coeffs


def test_dead_time_has_closed_forms():
    loop = lf.load(FILES / "dead_time.yaml", K=0.5)
    result, s = lf.margins(loop, "k"), 1j * np.array([0.3, 40, 4000])
    assert (result.gain, result.phase, result.delay) == pytest.approx((np.pi, 90 - np.degrees(0.5), np.pi - 1))
    np.testing.assert_allclose(lf.frequency_response(loop, s.imag).response[:, 0, 0], 0.5 / (s + 0.5 * np.exp(-s)))
    assert lf.step_response(loop, 2).response[-1, 0, 0] == pytest.approx(1 - 0.125)


def closed_around(b, a):
    blocks = {"y": {"type": "continuous_filter", "in": "-y", "b": b, "a": a}}
    return lf.Diagram(time_step=0.01, blocks=blocks, outputs={"y": "y"})


def test_a_delay_cannot_use_up_a_phase_lead():
    # At both crossovers this resonance is past -1. A delay only adds lag, so it must go the rest of the way round.
    b, a = [-0.3, -0.3], [1, 0.4, 1]
    _, phases, _, _, crossovers, _ = control.stability_margins(control.tf(b, a), returnall=True)
    assert (phases < 0).all()
    assert lf.margins(closed_around(b, a), "y").delay == pytest.approx(min(np.radians(360 + phases) / crossovers))


def test_a_margin_without_a_limit_is_called_infinite():
    lines = str(lf.margins(closed_around([0.5], [1, 1]), "y")).splitlines()[1:]
    assert [line.split() for line in lines] == [[kind, "margin", "infinite"] for kind in ("gain", "phase", "delay")]


def test_a_sampled_loop_with_dead_time():
    data = lf.load(FILES / "sampled_servo.yaml").to_dict()
    data["blocks"] |= {"pipe": {"type": "transport_delay", "in": "amp", "duration": 0.2}}
    data["blocks"]["plant"]["in"] = "pipe"
    loop = 8 * control.tf([1, -0.82], [1, -0.25, 0], 0.2) * control.tf(1, [1, 1, 0]).sample(0.2)
    result = lf.margins(lf.Diagram.from_dict(data), "pipe")
    assert loop(np.exp(0.2j * result.phase_crossover)) == pytest.approx(-1 / result.gain)
    assert loop(np.exp(0.2j * result.gain_crossover)) == pytest.approx(-np.exp(1j * np.radians(result.phase)))


def test_an_unstable_plant_has_a_lower_edge_too():
    blocks = {"c": "-1.5 * y", "y": {"type": "delay", "in": "2 * y + c"}}
    assert lf.margins(lf.Diagram(blocks=blocks, outputs={"y": "y"}), "c").gain_range == pytest.approx((2 / 3, 2))


def test_one_entry_one_stage_and_an_algebraic_loop():
    blocks = {"e": "-[[0.5, 0.1], [0, 0.2]] @ y", "y": {"type": "delay", "in": "e", "initial": [0, 0]}}
    wide = lf.Diagram(blocks=blocks, outputs={"y": "y"})
    assert [lf.margins(wide, f"e[{i}]").gain for i in (0, 1)] == pytest.approx([2, 5])
    with pytest.raises(lf.DiagramError, match=r"one at a time, as in 'e\[0\]'"):
        lf.margins(wide, "e")
    assert lf.margins(lf.load(FILES / "cascade.yaml"), "cascade[2].section.f2").gain_range[1] == pytest.approx(1 / 0.74)
    blocks = {"e": "r - y", "y": "0.5 * e + held", "held": {"type": "delay", "in": "e"}}
    solved = lf.Diagram(algebraic_loops="solve", inputs={"r": 1}, blocks=blocks, outputs={"y": "y"})
    assert lf.margins(solved, "e").gain == pytest.approx(2)


def test_a_nonlinear_loop_is_linearised():
    s, result = control.tf("s"), lf.margins(lf.load(FILES / "pid_antiwindup.yaml"), "e", at={"r": 1})
    assert result.phase == pytest.approx(control.margin((1.5 + 0.5 / s + 2 * s / (s + 10)) / (10 * s + 1))[1])
    assert result.point["y"] == pytest.approx([1])


def test_smoothers_have_the_responses_of_theory():
    w = np.linspace(0, np.pi, 7)
    spectrum = 0.19 / np.abs(np.exp(1j * w) - 0.9) ** 2
    for name, lag in (("rts", 0), ("innovation_ladder", 100), ("sliding_window", 60)):
        response = lf.frequency_response(lf.load(name, lag=lag), w).response[:, 0, 0]
        np.testing.assert_allclose(response, spectrum / (spectrum + 1) * np.exp(-1j * w * lag), atol=1e-10)


def test_a_stiff_step_response_is_exact():
    motor = lf.load(FILES / "motor.yaml")
    p, result = motor.params, lf.step_response(motor)
    system = [p["K"]], np.polyadd(np.polymul([p["L"], p["R"]], [p["J"], p["b"]]), [p["K"] ** 2])
    np.testing.assert_allclose(result.response[:, 0, 0], signal.step(system, T=result.time)[1], atol=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: lf.margins(d, "r"), "in no feedback loop.*as at 'late'"),
        (lambda d: lf.margins(d, "kk"), "kk"),
        (lambda d: lf.margins(d, "2 * k"), "no single wire"),
        (lambda d: lf.step_response(d, inputs="k[3]"), "no entry 3"),
        (lambda d: lf.frequency_response(d, [np.nan]), "finite"),
        (lambda d: lf.step_response(d, -1), "positive"),
        (lambda d: lf.step_response(lf.load("rts")), "not causal"),
        (lambda d: lf.frequency_response(lf.load(FILES / "set_point.yaml")), "name a wire"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(lf.LagflowError, match=message):
        call(lf.load(FILES / "dead_time.yaml"))


@pytest.mark.slow
def test_the_command(lagflow, tmp_path):
    loop = FILES / "dead_time.yaml"
    assert json.loads(lagflow("response", loop, "--cut", "e", "--json")[1])["gain"] == pytest.approx(np.pi / 2)
    header, row = lagflow("response", loop, "--frequencies", np.pi, "--outputs", "y")[1].splitlines()
    assert header == "frequency,r_to_y_magnitude,r_to_y_phase"
    assert float(row.split(",")[1]) == pytest.approx(1 / np.hypot(1, np.pi))
    for number, options in enumerate([["--cut", "e"], ["--step", "--duration", 3], []]):
        assert lagflow("response", loop, *options, "--plot", tmp_path / f"{number}.svg")[0] == 0
        assert "<svg" in (tmp_path / f"{number}.svg").read_text()
    assert lagflow("response", loop, "--cut", "e", "--step")[::2] == (2, "error: --step does not go with --cut\n")
