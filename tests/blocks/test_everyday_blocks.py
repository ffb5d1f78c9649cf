"""Sources, nonlinearities and the PID controller, against NumPy, SciPy, python-control and closed forms."""

from typing import Literal

import control
import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp

import lagflow as lf
from lagflow.blocks import Block, register

U = 2 * np.random.default_rng(0).normal(size=(60, 2))


def through(block, u=U, backend="numpy", **keys):
    block = block if isinstance(block, str) else {"in": "u", **block}
    diagram = lf.Diagram(inputs={"u": u[0].size}, blocks={"y": block}, outputs={"y": "y"}, **keys)
    return lf.Simulation(diagram, backend).run(u=u)["y"]


def emitted(block, steps, backend="numpy", **keys):
    blocks = {"y": block} | ({"area": {"type": "integrator", "in": "y"}} if "time_step" in keys else {})
    return lf.Simulation(lf.Diagram(blocks=blocks, outputs={name: name for name in blocks}, **keys), backend).run(steps)


def test_functions_in_expressions_keep_their_digits(backend):
    sizes = np.concatenate([10.0 ** np.arange(-300, 301, 25), np.linspace(0, 4, 33), [1 - 1e-15, 0.4999, 2**52 + 1]])
    u = np.concatenate([sizes, -sizes, [np.nextafter(0.5, 0), np.nan]])
    unit = np.clip(u, -1, 1)
    expected = {
        "clip(u, -1, 1)": unit,
        "sign(u)": np.sign(u),
        "round(u)": np.round(u),
        "tan(u)": np.tan(u),
        "tanh(u)": np.tanh(u),
        "asin(clip(u, -1, 1))": np.arcsin(unit),
        "acos(clip(u, -1, 1))": np.arccos(unit),
        "hypot(u, 3 * u)": np.hypot(u, 3 * u),
        "hypot(2, u)": np.hypot(2, u),
    }
    results = through(f"[{', '.join(expected)}]", u, backend)
    for (text, values), column in zip(expected.items(), results.T, strict=True):
        np.testing.assert_allclose(column, values, rtol=1e-15, err_msg=text)


def test_static_nonlinearities(backend):
    u, x, y = np.vstack([U, [-1, 0.5], [2, np.nan]]), [-1, 0, 0.5, 2], [3, -1, 4, 4.5]
    cases = {
        "saturation": ({"low": -1, "high": [1, 2]}, np.clip(u, -1, [1, 2])),
        "dead_zone": ({"low": -1, "high": 0.5}, np.where(u > 0.5, u - 0.5, np.minimum(u + 1, 0))),
        "quantiser": ({"interval": 0.25}, np.round(4 * u) / 4),
        "lookup": ({"x": x, "y": y}, np.interp(u, x, y)),
    }
    blocks = {name: {"type": name, "in": "u", **keys} for name, (keys, _) in cases.items()}
    diagram = lf.Diagram(inputs={"u": 2}, blocks=blocks, outputs={name: name for name in blocks})
    for name, values in lf.Simulation(diagram, backend).run(u=u).items():
        np.testing.assert_allclose(values, cases[name][1], rtol=1e-14, err_msg=name)


@pytest.mark.parametrize(("keys", "interval"), [({}, 1), ({"time_step": 0.1}, 0.1)])
def test_a_rate_limit_turns_a_pulse_into_a_trapezium(backend, keys, interval):
    k = np.arange(1, 21)
    block = {"type": "rate_limit", "rise": 0.25 / interval, "fall": 0.5 / interval}
    expected = np.where(k <= 10, np.minimum(0.25 * k, 2), np.maximum(2 - 0.5 * (k - 10), 0))
    np.testing.assert_allclose(through(block, 2.0 * (k <= 10), backend, **keys)[:, 0], expected, atol=1e-14)


def test_sources_and_their_integrals(backend):
    t = 0.01 * np.arange(100)
    late, angle = np.maximum(t - 0.3, 0), 4 * np.pi * t + 1
    for block, values, area in [
        ({"type": "step", "when": 0.3, "value": 3, "initial": 1}, 1 + 2 * (t > 0.295), t + 2 * late),
        ({"type": "ramp", "when": 0.3, "slope": 4}, 4 * late, 2 * late**2),
        ({"type": "sine", "frequency": 2, "phase": 1}, np.sin(angle), (np.cos(1) - np.cos(angle)) / (4 * np.pi)),
    ]:
        results = emitted(block, 100, backend, time_step=0.01)
        np.testing.assert_allclose(results["y"][:, 0], values, atol=1e-13)
        np.testing.assert_allclose(results["area"][:, 0], area, atol=1e-7 if block["type"] == "sine" else 1e-13)


def test_a_sampled_source_keeps_the_diagrams_time():
    assert emitted({"type": "ramp", "sample_time": 3}, 7)["y"].T.tolist() == [[0, 0, 0, 3, 3, 3, 6]]
    step = {"type": "step", "when": 0.3, "sample_time": 0.2}
    assert emitted(step, 6, time_step=0.1)["y"].T.tolist() == [[0, 0, 0, 0, 1, 1]]


@pytest.mark.parametrize(("time_step", "keys"), [(0.1, {}), (0.02, {}), (0.02, {"sample_time": 0.1})])
def test_the_integral_of_a_noise_density_does_not_depend_on_the_step(time_step, keys):
    density, per_unit = np.array([[2, 0.5], [0.5, 1]]), round(1 / time_step)
    area = emitted({"type": "noise", "density": density, **keys}, 20_000 * per_unit, "compiled", time_step=time_step)
    np.testing.assert_allclose(np.cov(np.diff(area["area"][::per_unit], axis=0).T), density, atol=0.06)


@pytest.mark.parametrize("tf", [0, 0.3])
def test_a_sampled_pid_is_the_backward_difference_of_the_continuous_one(backend, tf):
    z = control.tf("z")
    s = (1 - 1 / z) / 0.1
    expected = control.forced_response(2 + 0.7 / s + 0.4 * s / (tf * s + 1), U=U[:, 0]).outputs
    block = {"type": "pid", "kp": 2, "ki": 0.7, "kd": 0.4, "tf": tf, "sample_time": 0.1}
    np.testing.assert_allclose(through(block, U[:, 0], backend, time_step=0.1)[:, 0], expected, atol=1e-9)


def servo(**pid):
    blocks = {
        "u": {"type": "pid", "in": "1 - y", **pid},
        "y": {"type": "continuous_filter", "in": "u", "b": [1], "a": [2, 1]},
    }
    return lf.Diagram(time_step=0.002, blocks=blocks, outputs={"y": "y"})


def test_a_continuous_pid_loop_has_the_response_and_poles_of_its_transfer_function(backend):
    s, diagram = control.tf("s"), servo(kp=2, ki=3, kd=0.4, tf=0.2)
    closed = control.feedback((2 + 3 / s + 0.4 * s / (0.2 * s + 1)) / (2 * s + 1))
    expected = control.step_response(closed, 0.002 * np.arange(500)).outputs
    np.testing.assert_allclose(lf.Simulation(diagram, backend).run(500)["y"][:, 0], expected, atol=1e-9)
    (loop,) = lf.stability(diagram).loops
    np.testing.assert_allclose(np.sort_complex(loop.poles), np.sort_complex(closed.poles()))


def test_a_limited_pid_does_not_wind_up():
    def slopes(_, state):
        demand = 4 * (1 - state[0]) + state[1]
        return (min(demand, 1.5) - state[0]) / 2, (demand <= 1.5) * (1 - state[0])

    t = 0.002 * np.arange(4000)
    expected = solve_ivp(slopes, (0, 8), [0, 0], t_eval=t, rtol=1e-9, atol=1e-9).y[0]
    np.testing.assert_allclose(lf.Simulation(servo(kp=4, ki=1, high=1.5)).run(4000)["y"][:, 0], expected, atol=1e-4)


def test_second_order_sections_keep_the_digits_that_polynomials_lose(backend):
    sos, u = signal.butter(12, 0.02, output="sos"), np.tile(U, (5, 1))
    start = np.linspace(-1, 1, 12).reshape(6, 2) * 1e-9
    expected, _ = signal.sosfilt(sos, u, axis=0, zi=np.stack([start, start], axis=2))
    block = {"type": "filter", "sos": 2 * sos, "initial": start.ravel()}
    np.testing.assert_allclose(through(block, u, backend), expected, rtol=1e-9, atol=1e-12)


def test_sections_that_start_with_a_delay_close_a_loop():
    block = {"type": "filter", "in": "u - y", "sos": [[1, 0.5, 0, 1, -0.2, 0], [0, 0.3, 0, 1, 0, 0.1]]}
    b, a = np.convolve([1, 0.5, 0], [0, 0.3, 0]), np.convolve([1, -0.2, 0], [1, 0, 0.1])
    np.testing.assert_allclose(through(block), signal.lfilter(b, a + b, U, axis=0), atol=1e-13)


@pytest.mark.parametrize(
    ("block", "keys", "message"),
    [
        ({"type": "saturation", "in": "u", "low": 1, "high": -1}, {}, "low must not be above high"),
        ({"type": "quantiser", "in": "u", "interval": 0}, {}, "interval must be positive"),
        ({"type": "rate_limit", "in": "u", "rise": 1, "fall": -1}, {}, "fall must be positive"),
        ({"type": "lookup", "in": "u", "x": [0, 0], "y": [1, 2]}, {}, "larger than the one before"),
        ({"type": "lookup", "in": "u", "x": [0, 1], "y": [1, 2, 3]}, {}, "of one length"),
        ({"type": "filter", "in": "u", "sos": [[1, 2, 3]]}, {}, "six numbers"),
        ({"type": "filter", "in": "u", "sos": [1] * 6, "b": [1]}, {}, "or sos"),
        ({"type": "pid", "in": "u", "kd": 1}, {"time_step": 0.1}, "needs a filter"),
        ({"type": "pid", "in": "u", "kp": [1, 2]}, {}, "kp must be a single"),
        ({"type": "noise", "density": 1}, {}, "for continuous time"),
        ({"type": "noise", "density": 1, "cov": 1}, {"time_step": 0.1}, "not both"),
        ({"type": "step", "when": 0.25}, {"time_step": 0.1}, "whole number of steps"),
    ],
)
def test_mistakes_name_their_block(block, keys, message):
    with pytest.raises(lf.DiagramError, match=f"block 'y'.*{message}"):
        lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"}, **keys)


def test_names_that_users_have_taken_keep_their_meaning(monkeypatch):
    monkeypatch.setattr(Block, "registry", dict(Block.registry))

    @register
    class Saturation(Block):
        type: Literal["saturation"] = "saturation"

        def output(self, signal):
            return 2 * signal

    np.testing.assert_array_equal(through({"type": "saturation"}), 2 * U)
    np.testing.assert_array_equal(through("sign * sign(u) + tan", params={"sign": 3, "tan": 1}), 3 * np.sign(U) + 1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sampled_pids_integral_reaches_its_limit_and_stays(sign, backend):
    block = {"type": "pid", "ki": 0.6, "low": -1, "high": 1}
    found = through(block, sign * np.array([2.0, 2, 2, 2, 0, 0, -1]), backend)
    np.testing.assert_allclose(sign * found[:, 0], [1, 1, 1, 1, 1, 1, 0.4])


def test_a_limited_sampled_pi_is_the_continuous_one_for_an_error_that_is_held():
    """Within a sample the continuous integral moves until the output meets a limit, here in a thousand small steps."""
    integral, expected = 0.0, []
    for error in U[:, 0]:
        for _ in range(1000):
            if np.sign(error) * (0.3 * error + integral) < 1:
                integral += 0.9 * error / 1000
        expected.append(np.clip(0.3 * error + integral, -1, 1))
    found = through({"type": "pid", "kp": 0.3, "ki": 0.9, "low": -1, "high": 1}, U[:, 0])
    np.testing.assert_allclose(found[:, 0], expected, atol=5e-3)
