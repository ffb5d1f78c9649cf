import numpy as np
import pytest
from scipy import signal

import lagflow as lf

MODEL = lf.Model([[0.9, 0.2], [-0.1, 0.7]], [[1, 0]], np.diag([0.2, 0.1]), 1, x0=[1, -2], P0=1)
VELOCITY = lf.Model([[1, 0.1], [0, 1]], [[1, 0]], [[1e-3 / 3, 0.005], [0.005, 0.1]], 0.25, P0=1)


def ladder(model, lag):
    return lf.load("innovation_ladder", model=model, lag=lag, stationary=True)


def run(diagram, z, backend="numpy"):
    return lf.Simulation(diagram, backend, outputs="x").run(z=z)["x"]


def test_state_space_runs_as_the_diagram_does():
    z, system = np.random.default_rng(0).normal(size=(40, 1)), lf.state_space(ladder(VELOCITY, 6))
    assert system.A.shape == (12, 12)
    np.testing.assert_allclose(signal.dlsim(system.to_scipy(), z)[1], run(ladder(VELOCITY, 6), z), atol=1e-12)


def test_a_long_delay_has_its_poles_at_zero():
    diagram = lf.Diagram(inputs={"u": 1}, blocks={"a": {"type": "delay", "in": "u", "steps": 300}}, outputs={"y": "a"})
    assert lf.state_space(diagram).poles.tolist() == [0] * 300


@pytest.mark.parametrize(
    ("name", "outputs", "message"),
    [
        ("sliding_window", None, "repeats every"),
        ("rts", None, "not causal"),
        ("kalman_filter", "loglik", "not linear"),
        ("kalman_filter", "xx", "no output 'xx'"),
    ],
)
def test_diagrams_with_no_state_space_form(name, outputs, message):
    with pytest.raises(lf.DiagramError, match=message):
        lf.state_space(lf.load(name, lag=0 if outputs else 6), outputs=outputs)


def test_repaired_meditch_stays_accurate_for_a_million_steps(tmp_path):
    lf.minimal(lf.load("meditch", model=MODEL, lag=5, stationary=True)).save(tmp_path / "repaired.yaml")
    repaired, z = lf.load(tmp_path / "repaired.yaml"), np.random.default_rng(0).normal(size=(10**6, 1))
    assert lf.stability(repaired).verdict == "stable"
    assert np.abs(run(repaired, z, "compiled") - run(ladder(MODEL, 5), z, "compiled"))[5:].max() < 1e-9


@pytest.mark.parametrize(("name", "model", "lag"), [("meditch", MODEL, 30), ("delayed_innovations", VELOCITY, 4)])
def test_a_repair_serves_as_a_structure(name, model, lag):
    repaired, z = lf.minimal(lf.load(name, model=model, lag=lag)), np.random.default_rng(1).normal(size=(90, 1))
    z[[7, 50]] = np.nan
    assert lf.order(repaired) <= model.n + lag
    found = lf.smooth(model, z, lag=lag, structure=repaired, cov=False, backend="numpy").mean
    expected = run(ladder(model, lag), np.vstack([z, np.full((lag, 1), np.nan)]))[lag:]
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_cancelled_poles_go_and_the_others_stay(unit):
    block = {"type": "filter", "in": "u", "b": unit * np.poly([2, 0.3]), "a": np.poly([2, 0.3, 0.5, 1])}
    small = lf.minimal(lf.Diagram(inputs={"u": 1}, blocks={"f": block}, outputs={"y": "f"}))
    np.testing.assert_allclose(lf.state_space(small).poles, [1, 0.5], atol=1e-9)


def test_a_change_of_coordinates():
    T, z = np.array([[2.0, 1], [0, 3]]), np.random.default_rng(0).normal(size=(20, 1))
    diagram = lf.load("kalman_filter", model=MODEL, stationary=True)
    changed = lf.change_coordinates(diagram, T)
    np.testing.assert_allclose(lf.state_space(changed).B, T @ lf.state_space(diagram).B)
    np.testing.assert_allclose(run(changed, z), run(diagram, z), atol=1e-10)
    with pytest.raises(lf.DataError, match="invertible"):
        lf.change_coordinates(diagram, np.ones((2, 2)))


def test_a_narrow_filter_with_no_state_to_spare_is_kept():
    b, a = signal.butter(8, 0.02)
    blocks = {"y": {"type": "filter", "in": "u", "b": b.tolist(), "a": a.tolist()}}
    small = lf.minimal(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}))
    y = lf.Simulation(small, "numpy").run(u=np.ones(100))["y"][:, 0]
    np.testing.assert_allclose(y, signal.lfilter(b, a, np.ones(100)), atol=1e-5)
