"""The harm of errors in gains, against transfer functions and Monte Carlo runs."""

import json
from pathlib import Path

import numpy as np
import pytest
from reference.window import EXAMPLE
from scipy import signal

import lagflow as lf

FILES = Path(__file__).parent / "diagrams"
PLANT = lf.ContinuousModel(**EXAMPLE)


def test_harm_is_the_energy_of_the_change_in_the_impulse_response():
    b, a = signal.butter(3, 0.1)
    blocks = {"f": {"type": "filter", "in": "u", "b": b, "a": a}, "y": {"type": "gain", "in": "f", "gain": 1}}
    ranking = lf.sensitivity(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}), 0.002)
    impulse = np.eye(1, 2000)[0]
    exact = signal.lfilter(b, a, impulse)
    for i in (1, 2, 3):
        changes = [signal.lfilter(b, a * (1 + error * np.eye(4)[i]), impulse) - exact for error in (0.002, -0.002)]
        expected = np.linalg.norm(changes, axis=1).max() / np.linalg.norm(exact)
        assert ranking[f"f.a[{i}]"].harm == pytest.approx(expected, rel=1e-4)
    assert [gain.name for gain in ranking][:3] == ["f.a[1]", "f.a[2]", "f.a[3]"]
    assert ranking["y"].harm == pytest.approx(0.002)


def test_an_error_that_makes_a_loop_unstable_comes_first():
    blocks = {"a": {"type": "gain", "in": "y", "gain": 0.995}, "y": {"type": "delay", "in": "a + b"}}
    blocks["b"] = {"type": "gain", "in": "u", "gain": 2}
    worst = lf.sensitivity(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}))[0]
    assert (worst.name, worst.harm, worst.verdict, worst.growth) == (
        "a",
        np.inf,
        "unstable",
        pytest.approx(0.995 * 1.01),
    )


@pytest.mark.slow
def test_a_model_that_wanders_tolerates_no_error_in_its_transition():
    ranking = lf.sensitivity(lf.load("kalman_filter", lf.Model(1, 1, 0.1, 1)))
    assert ranking["filter.propagated"].harm == np.inf > 0.01 > ranking["filter.correction"].harm


@pytest.mark.parametrize(("lag", "least", "most"), [(20, 1, 1.05), (46, 5, 20)])
@pytest.mark.slow
def test_an_error_in_the_switched_smoother_is_harmless_or_ruinous_as_predicted(lag, least, most):
    diagram = lf.load("switched_shared_delay", PLANT, lag=lag, dt=0.1, stationary=True)
    factor = 1 + lf.sensitivity(diagram)["first_feedback"].harm ** 2
    options = {"dt": 0.1, "steps": 20_000, "runs": 4, "params": {"stationary": True}}
    trials = [
        lf.simulate(PLANT, "switched_shared_delay", lag, gain_error={"first_feedback": error}, **options)[0]
        for error in (0, 0.01, -0.01)
    ]
    assert least < factor < most
    assert max(trial.measured for trial in trials) / trials[0].measured == pytest.approx(factor, rel=0.1)
    if lag > 20:
        report = lf.stability(diagram)
        assert report.tolerance == pytest.approx(0.01 / (factor - 1) ** 0.5, rel=0.1)
        assert "tolerates gain errors" in str(report)


@pytest.mark.slow
def test_the_commands(lagflow):
    gains = json.loads(lagflow("check", "kalman_filter", "--gain-error", "1%", "--json")[1])["sensitivity"]["gains"]
    assert gains[0]["name"] == "filter.propagated"
    options = ["simulate", "kalman_filter", "--runs", 2, "--json", "--backend", "numpy", "--steps", 100]
    exact, off = (
        json.loads(lagflow(*options, *more)[1])["structures"][0]
        for more in ([], ["--gain-error", "filter.propagated=50%"])
    )
    assert off["measured"] > 1.2 * exact["measured"]
    assert json.loads(lagflow(*options, "--gain-error", "1%")[1])["structures"][0]["measured"] != exact["measured"]
    assert "'filter.correction'" in lagflow(*options, "--gain-error", "filter.corection=1%")[2]
    assert lagflow("check", "kalman_filter", "--gain-error", "much")[0] == 2


@pytest.mark.parametrize("form", ["gain", "filter"])
def test_each_entry_of_a_matrix_has_an_error_of_its_own(form):
    A, name = np.array([[1.89, -0.9], [1, 0]]), "a" if form == "gain" else "y.A"
    blocks = {"y": {"type": "filter", "in": "u", "A": A, "B": np.eye(2), "C": np.eye(2)}}
    diagram = lf.Diagram(inputs={"u": 2}, blocks=blocks, outputs={"y": "y"})
    ranking = lf.sensitivity(lf.load(FILES / "matrix_sensitivity.yaml") if form == "gain" else diagram)
    for i, j in zip(*np.nonzero(A), strict=True):
        unit = np.outer(np.eye(2)[i], np.eye(2)[j])
        growth = max(np.abs(np.linalg.eigvals(A * (1 + error * unit))).max() for error in (0.01, -0.01))
        assert ranking[f"{name}[{i},{j}]"].growth == pytest.approx(growth)
    assert (ranking[0].name, ranking[0].verdict, ranking[name].verdict) == (f"{name}[0,0]", "unstable", "stable")
