"""The continuous-time blocks, against closed forms and SciPy."""

from typing import Literal

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

import lagflow as lf
from lagflow.blocks import Block, State, constant, register, sin


def run(blocks, steps, backend="numpy", dt=0.1, **inputs):
    """Every block's output, by name."""
    diagram = lf.Diagram(time_step=dt, inputs=dict.fromkeys(inputs, 1), blocks=blocks)
    probes = [name for name, block in blocks.items() if "use" not in block and "count" not in block]
    found = lf.Simulation(diagram, backend, probes=probes).run(steps, **inputs)
    return {name: np.squeeze(rows) for name, rows in found.items()}


def order_of(blocks, exact, backend, dt=0.1):
    errors = [
        np.abs(run(blocks, round(4 / h), backend, h)["x"] - exact(np.arange(round(4 / h)) * h)).max()
        for h in (dt, dt / 2)
    ]
    return np.log2(errors[0] / errors[1])


def test_a_forced_loop_converges_at_fourth_order(backend):
    blocks = {"t": {"type": "time"}, "x": {"type": "integrator", "in": "cos(t) - x", "initial": 1}}
    assert order_of(blocks, lambda t: (np.cos(t) + np.sin(t) + np.exp(-t)) / 2, backend) == pytest.approx(4, abs=0.2)


def test_a_delay_in_a_loop_keeps_the_order(backend):
    """x' = -x - x(t - 2), with zero before the start, solved one interval at a time."""
    blocks = {
        "x": {"type": "integrator", "in": "-x - late", "initial": 1},
        "late": {"type": "transport_delay", "in": "x", "duration": 2},
    }
    order = order_of(blocks, lambda t: np.exp(-t) - np.maximum(t - 2, 0) * np.exp(2 - t), backend)
    assert order == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize(("b", "a"), [([1], [1, 1]), ([2, 0, 1], [2, 1, 3]), ([0, 0, 1, 2], [1, 0.5, 0]), ([3], [2])])
def test_continuous_filter_matches_lsim(b, a, backend):
    u = np.random.default_rng(0).normal(size=100)
    found = run({"y": {"type": "continuous_filter", "in": "u", "b": b, "a": a}}, 100, backend, 0.01, u=u)["y"]
    expected = signal.lsim((np.trim_zeros(b, "f"), a), u, np.arange(100) * 0.01, interp=False)[1]
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_resets_and_switches_act_on_step_boundaries(backend):
    blocks = {
        "t": {"type": "time"},
        "clock": {"type": "clock", "period": 0.5, "width": 0.2, "offset": 0.1},
        "saw": {"type": "integrator", "in": "1", "reset": "clock.rise"},
        "own": {"type": "integrator", "in": "1", "initial": 0.05, "reset": "own.before > 0.3"},
        "chosen": {"type": "switch", "in": ["1", "-1"], "control": "t > 0.22"},
        "area": {"type": "integrator", "in": "chosen"},
    }
    found = run(blocks, 8, backend)
    assert found["clock"].tolist() == [0, 1, 1, 0, 0, 0, 1, 1]
    np.testing.assert_allclose(found["saw"], [0, 0, 0.1, 0.2, 0.3, 0.4, 0, 0.1])
    np.testing.assert_allclose(found["own"], [0.05, 0.15, 0.25] * 2 + [0.05, 0.15])
    np.testing.assert_allclose(found["area"], [0, 0.1, 0.2, 0.3, 0.2, 0.1, 0, -0.1], atol=1e-15)


def test_sample_and_hold_is_flat_within_its_period(backend):
    blocks = {
        "t": {"type": "time"},
        "held": {"type": "sample_hold", "in": "t", "period": 0.3},
        "area": {"type": "integrator", "in": "held"},
    }
    found = run(blocks, 8, backend)
    np.testing.assert_allclose(found["held"], np.arange(8) // 3 * 0.3)
    np.testing.assert_allclose(found["area"][1:], np.cumsum(found["held"])[:-1] * 0.1)


def test_a_digital_controller_around_a_continuous_plant(backend):
    blocks = {
        "x": {"type": "continuous_filter", "in": "control", "b": [1], "a": [1, 1]},
        "control": {"type": "filter", "in": "1 - x", "b": [2, -1], "a": [1, -1], "sample_time": 0.3},
        "late": {"type": "delay", "in": "x", "steps": 2, "sample_time": 0.3},
    }
    found = run(blocks, 300, backend, 0.01)
    x, control, error, samples = 0, 0, 0, []
    for _ in range(10):
        control, error = control + 2 * (1 - x) - error, 1 - x
        samples.append((x, control))
        x = control + (x - control) * np.exp(-0.3)
    x, control = np.transpose(samples)
    np.testing.assert_allclose(found["x"][::30], x, atol=1e-9)
    np.testing.assert_allclose(found["control"], np.repeat(control, 30), atol=1e-9)
    np.testing.assert_allclose(found["late"], np.repeat([0, 0, *x[:-2]], 30), atol=1e-9)


def test_a_discrete_smoother_samples_a_continuous_signal(backend):
    ladder = lf.load("innovation_ladder", lag=6)
    blocks = {
        "t": {"type": "time"},
        "smoother": {"type": "diagram", "use": ladder, "in": "sin(t)", "sample_time": 0.4},
        "x": "smoother.x",
        "area": {"type": "integrator", "in": "x"},
    }
    found = run(blocks, 60, backend)
    expected = np.repeat(lf.Simulation(ladder, "numpy").run(z=np.sin(np.arange(15) * 0.4))["x"], 4)
    np.testing.assert_allclose(found["x"], expected, atol=1e-14)
    np.testing.assert_allclose(found["area"][1:], np.cumsum(expected)[:-1] * 0.1, atol=1e-14)


def test_a_repeat_of_integrators(backend):
    stage = {"lagging": {"type": "integrator", "in": "link - lagging"}}
    chain = {"type": "repeat", "count": 3, "chain": {"link": {"first": 1, "next": "lagging"}}, "blocks": stage}
    t = np.arange(200) * 0.01
    found = run({"chain": chain, "x": "chain.link"}, 200, backend, 0.01)["x"]
    np.testing.assert_allclose(found, 1 - np.exp(-t) * (1 + t + t**2 / 2), atol=1e-9)


def test_a_block_of_your_own(backend):
    @register
    class Pendulum(Block):
        type: Literal["test_pendulum"] = "test_pendulum"

        def states(self):
            return {"angle": State(constant([2])), "speed": State(constant([0]))}

        def output(self, angle):
            return angle

        def derivative(self, angle, speed, time):
            return {"angle": speed, "speed": time - sin(angle)}

    found = run({"x": {"type": "test_pendulum"}}, 201, backend, 0.01)["x"]
    del Block.registry["test_pendulum"]
    expected = solve_ivp(lambda t, y: [y[1], t - np.sin(y[0])], (0, 2), [2, 0], rtol=1e-12, atol=1e-12).y[0, -1]
    assert found[-1] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"type": "transport_delay", "in": "u", "duration": 0.25}, "2.5 steps of 0.1.*make it 0.2 or 0.3"),
        ({"type": "transport_delay", "in": "u", "duration": -1}, "duration must be from 0"),
        ({"type": "clock", "period": 0.15}, "period is 0.15.*whole number of steps"),
        ({"type": "clock", "period": 0.2, "width": 0.3}, "longer than the period"),
        ({"type": "delay", "in": "u", "sample_time": 0.25}, "sample_time is 0.25"),
        ({"type": "integrator", "in": "u", "sample_time": 0.2}, "cannot have a sample_time"),
        ({"type": "integrator", "in": "u", "reset": [1, 0]}, "reset must be a single number"),
        ({"type": "integrator", "in": "u", "initial": [1, 0]}, "2 wide"),
        ({"type": "integrator", "in": "u - 100 * x"}, "step 0.1 is too long.*magnitude is 100.*below 0.026"),
        ({"type": "integrator", "in": "select([1, 0], -40 * x, u) + vcat(u, u)"}, "magnitude is 40"),
        ({"type": "continuous_filter", "in": "u", "b": [1], "a": [1, 0, 900]}, "magnitude is 30"),
        ({"type": "continuous_filter", "in": "u", "b": [1, 0], "a": [1]}, "differentiate"),
        ({"type": "switch", "in": ["u", "vcat(u, u)"], "control": "u"}, "one shape"),
        ({"type": "diagram", "use": "kalman_bucy", "in": "u"}, "0.01 here, but 0.1 elsewhere"),
    ],
)
def test_refusals(block, message):
    with pytest.raises(lf.DiagramError, match=message):
        run({"x": block}, 1, u=[1])


@pytest.mark.parametrize(("keys", "message"), [({}, "block 'x'.*needs a step"), ({"time_step": 0}, "positive number")])
def test_a_step_is_required(keys, message):
    with pytest.raises(lf.DiagramError, match=message):
        lf.Diagram(blocks={"x": {"type": "integrator", "in": "1"}}, **keys)
