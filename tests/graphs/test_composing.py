"""Expressions inside lists, several rates, and the systems of other libraries."""

import control
import numpy as np
import pytest
from scipy import signal

import lagflow as lf

U = np.random.default_rng(1).normal(size=48)


def output(diagram, u=U, backend="numpy"):
    return lf.Simulation(diagram, backend).run(u=u)["y"]


def test_lists_hold_params_and_expressions(tmp_path):
    (tmp_path / "a.yaml").write_text("""
format: 1
params: {Ki: 0.005, T: 0.5, A: [[1, T], [0, 1]]}
inputs: {u: 1}
blocks:
  sum: {type: filter, in: u, b: [Ki], a: [1, -1]}
  body: {type: filter, in: sum, A: A, B: [T**2 / 2, T], C: [max(T, 1), 0]}
outputs: {y: body}
""")
    lf.load(tmp_path / "a.yaml").save(tmp_path / "b.json")
    _, expected, _ = signal.dlsim(([[1, 2], [0, 1]], [[2], [2]], [[2, 0]], 0, 1), 0.005 * np.cumsum(U))
    np.testing.assert_allclose(output(lf.load(tmp_path / "b.json", T=2)), expected)


@pytest.mark.parametrize(
    ("gain", "message"),
    [([[1, "T"], [0]], "equal length"), ([[["T"]]], "a matrix"), ([1, ""], "a matrix"), (["Tt"], "reads 'Tt'")],
)
def test_bad_lists(gain, message):
    with pytest.raises(lf.DiagramError, match=f"block 'y'.*{message}"):
        lf.Diagram(params={"T": 1}, blocks={"y": {"type": "gain", "in": "1", "gain": gain}})


def decimator():
    blocks = {
        "total": {"type": "sum", "in": ["u", "before"]},
        "before": {"type": "delay", "in": "total"},
        "earlier": {"type": "delay", "in": "total", "sample_time": 4},
        "comb": {"type": "sum", "in": ["total", "-earlier"], "sample_time": 4},
        "y": {"type": "filter", "in": "comb", "b": [1], "a": [1, -0.0625], "sample_time": 4},
    }
    return lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"})


def test_a_discrete_diagram_has_several_rates(backend):
    expected = signal.lfilter([1], [1, -0.0625], signal.lfilter(np.ones(4), 1, U)[::4])
    np.testing.assert_allclose(output(decimator(), backend=backend)[:, 0], np.repeat(expected, 4), atol=1e-13)


def test_several_rates_are_judged_in_the_z_plane_and_holding_is_no_loop():
    report = lf.stability(decimator())
    assert {loop.blocks[0]: loop.growth for loop in report.loops} == pytest.approx({"total": 1, "y": 0.5})
    assert all(loop.time_step is None for loop in report.loops)


def test_a_hold_in_a_discrete_diagram_counts_steps():
    blocks = {"y": {"type": "sample_hold", "in": "u", "period": 3}}
    diagram = lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"})
    np.testing.assert_array_equal(output(diagram)[:, 0], np.repeat(U[::3], 3))
    assert not lf.stability(diagram).loops


SAMPLED = signal.dlti([2, 1], np.poly([0.5, 0.3 + 0.4j, 0.3 - 0.4j, -0.2]), dt=0.1)


@pytest.mark.parametrize(
    "system",
    [
        SAMPLED,
        SAMPLED.to_zpk(),
        SAMPLED.to_ss(),
        control.tf(SAMPLED.num, SAMPLED.den, True),
        control.ss(control.tf(SAMPLED.num, SAMPLED.den, 0.1)),
    ],
)
def test_discrete_systems(system):
    _, expected = signal.dlsim(SAMPLED, U)
    np.testing.assert_allclose(output(lf.Diagram.from_system(system)), expected, atol=1e-12)
    block = lf.blocks.Filter(source="u", system=system)
    np.testing.assert_allclose(
        output(lf.Diagram(inputs={"u": 1}, blocks={"y": block}, outputs={"y": "y"})), expected, atol=1e-12
    )


LAG = signal.lti([3, 1], [1, 2, 30])


@pytest.mark.parametrize("system", [LAG, LAG.to_zpk(), LAG.to_ss(), control.tf(LAG.num, LAG.den)])
def test_continuous_systems(system):
    diagram = lf.Diagram.from_system(system)
    _, expected = signal.step(LAG, T=diagram.params["time_step"] * np.arange(48))
    np.testing.assert_allclose(output(diagram, np.ones(48))[:, 0], expected, atol=1e-9)


def test_a_system_with_several_inputs_and_outputs():
    system = control.ss([[0.5, 0.1], [0, 0.2]], [[1, 2, 0], [0, 1, 3]], np.eye(2), [[0, 0, 1], [0, 0, 0]], 1)
    u = U.reshape(-1, 3)
    np.testing.assert_allclose(
        output(lf.Diagram.from_system(system), u), control.forced_response(system, U=u.T).outputs.T
    )


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"type": "filter", "system": LAG}, "type continuous_filter"),
        ({"type": "continuous_filter", "system": SAMPLED}, "type filter"),
        ({"type": "filter", "system": SAMPLED}, "sample_time: 0.1"),
        ({"type": "filter", "system": SAMPLED, "b": [1]}, "not both"),
        ({"type": "filter", "system": signal.dlti([1, 0], [1])}, "more zeros than poles"),
        ({"type": "filter", "system": [1, 2]}, "this is a list"),
    ],
)
def test_a_system_that_does_not_fit_is_refused(block, message):
    with pytest.raises(lf.DiagramError, match=message):
        lf.Diagram(time_step=0.01, inputs={"u": 1}, blocks={"y": {"in": "u", **block}})


def test_a_model_from_a_system_has_its_response():
    model = lf.Model.from_system(SAMPLED, 0, 1, P0=0)
    _, expected = signal.dlsim(SAMPLED, U)
    estimates = lf.smooth(model, np.full(len(U), np.nan), 0, u=U, backend="numpy")
    np.testing.assert_allclose(estimates.mean @ model.H.T, expected, atol=1e-12)
    driven = lf.ContinuousModel.from_system(control.tf([3], [1, 2]), 1, 1, inputs="noise")
    assert (driven.B, driven.F.item(), (driven.H @ driven.G).item()) == (None, -2, 3)
    with pytest.raises(lf.ModelError, match=r"use ContinuousModel\.from_system"):
        lf.Model.from_system(LAG, 1, 1)


def test_a_model_keeps_a_systems_feedthrough():
    system = signal.dlti([2, 1], [1, -0.5])
    estimates = lf.smooth(lf.Model.from_system(system, 0, 1, P0=0), np.full(len(U), np.nan), 0, u=U, backend="numpy")
    np.testing.assert_allclose(estimates.signal, signal.dlsim(system, U)[1], atol=1e-12)
