"""Model files of formulas, and the commands on the two examples."""

import io
import runpy
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_discrete_are
from scipy.optimize import minimize

import lagflow as lf

EXAMPLES = Path(__file__).parents[2] / "examples"
SIMULATED = runpy.run_path(EXAMPLES / "simulated.py")
TANK = """\
format: 1
states: [level]
params:
  outflow: 0.5 * sqrt(level)
f:
  - level - outflow
h: [max(level, -9)]
Q: 0.01
R: 0.01
x0: [1]
P0: 1
"""
slow = pytest.mark.slow


def example(name):
    return EXAMPLES / f"{name}.csv", "--model", EXAMPLES / f"{name}.yaml", "--time", "t"


@pytest.mark.parametrize("name", ["radar", pytest.param("vehicle", marks=slow)])
def test_an_example_finds_the_simulated_truth_and_knows_its_error(lagflow, name):
    code, out, err = lagflow("smooth", *example(name))
    assert (code, "fit the model" in err) == (0, True)
    table, (truth, columns) = pd.read_csv(io.StringIO(out)).to_numpy(), SIMULATED[name]()
    np.testing.assert_allclose(pd.read_csv(EXAMPLES / f"{name}.csv"), pd.DataFrame(columns), atol=0.051)
    errors = (table[:, 1::2] - truth) / table[:, 2::2]
    assert 0.4 < (errors**2).mean() < 2
    assert np.abs(errors).max() < 4.5


@slow
def test_the_named_controls_are_found_in_a_table_and_in_a_frame():
    model, frame = lf.load_model(EXAMPLES / "vehicle.yaml"), pd.read_csv(EXAMPLES / "vehicle.csv")
    expected = lf.smooth(model, frame.to_numpy()[:, 4:], u=frame.to_numpy()[:, 1:4], t=frame["t"].to_numpy()).mean
    np.testing.assert_allclose(lf.smooth(model, frame.iloc[:, ::-1], t="t").mean, expected)
    np.testing.assert_allclose(lf.smooth(model, lf.read_table(EXAMPLES / "vehicle.csv", time="t")).mean, expected)


@slow
def test_a_resumed_run_writes_what_an_unbroken_one_does(lagflow, tmp_path):
    lines, options = (EXAMPLES / "radar.csv").read_text().splitlines(True), [*example("radar")[1:], "--lag", 7]
    for count in (80, len(lines)):
        (tmp_path / "log.csv").write_text("".join(lines[:count]))
        resuming = ("--checkpoint", tmp_path / "state.npz", "-o", tmp_path / "out.csv")
        assert lagflow("smooth", tmp_path / "log.csv", *options, *resuming)[0] == 0
    whole = pd.read_csv(io.StringIO(lagflow("smooth", tmp_path / "log.csv", *options)[1]))
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv"), whole, rtol=1e-9)


@slow
def test_fit_takes_the_params_of_the_noises_by_default(lagflow, tmp_path):
    assert lagflow("fit", *example("radar"), "-o", tmp_path / "fitted.yaml")[0] == 0
    fitted = lf.load_model(tmp_path / "fitted.yaml")
    assert fitted.parameters == pytest.approx({"q": 0.05, "range_std": 5, "bearing_std": 1}, rel=0.3)
    assert fitted.parameters["q"] != 0.05
    assert fitted.Q == lf.load_model(EXAMPLES / "radar.yaml").Q


def test_fit_finds_the_peak_of_an_extended_filter_written_out():
    rng, states = np.random.default_rng(0), [0.5]
    for _ in range(150):
        states.append(0.8 * np.sin(states[-1]) + 0.3 + rng.normal(0, 0.4))
    z = states + rng.normal(0, 0.2, len(states))

    def misfit(values):
        (gain, offset, R), mean, variance, total = values, 0.5, 1.0, 0
        for row in z:
            spread, error = variance + R, row - mean
            total += (np.log(2 * np.pi * spread) + error**2 / spread) / 2
            mean, variance = mean + variance / spread * error, variance * R / spread
            mean, variance = gain * np.sin(mean) + offset, (gain * np.cos(mean)) ** 2 * variance + 0.16
        return total

    peak = minimize(misfit, [0.8, 0.3, 0.04], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10})
    model = lf.NonlinearModel(["k[0] * sin(a) + k[1]"], ["a"], 0.16, 1, [0.5], 1, states=["a"], params={"k": [0.2, 0]})
    result = lf.fit(model, z, ["k", "R[0,0]"])
    assert result.values == pytest.approx(dict(zip(["k[0]", "k[1]", "R[0,0]"], peak.x, strict=True)), abs=1e-3)
    assert result.loglik == pytest.approx(-peak.fun, abs=1e-4)
    for free, message in (("kk", "Did you mean 'k'"), ("k[2]", r"k\[0\] to k\[1\]"), ("f", "written as formulas")):
        with pytest.raises(lf.ModelError, match=message):
            lf.fit(model, z, free)


@pytest.mark.parametrize("suffix", ["yaml", "json"])
@pytest.mark.parametrize("name", ["radar", "vehicle"])
def test_a_model_is_saved_whole(tmp_path, name, suffix):
    model = lf.load_model(EXAMPLES / f"{name}.yaml")
    for each in (model, model.replace(method="unscented", alpha=0.5, params={"mast": [[1, 2], [3, 4]]})):
        each.save(tmp_path / f"model.{suffix}")
        assert lf.load_model(tmp_path / f"model.{suffix}") == each


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("- level - outflow", "- level - outflw", r"tank.yaml:6: f\[0\] = 'level - outflw' reads 'outflw'.*'outflow'"),
        ("sqrt(level)", "root(level)", r"tank.yaml:4: outflow = .* unknown function 'root'"),
        ("max(level, -9)", "max(lvl, -9)", r"tank.yaml:7: h\[0\] = 'max\(lvl, -9.*' reads 'lvl'"),
        ("[max(level, -9)]", "{depth: max(level, low)}", "tank.yaml:7: h has no formula .* in quotes"),
        ("  - level - outflow", "  - level\n  - level", "tank.yaml:5: f has 2 formulas"),
        ("[max(level, -9)]", "[\"open('made', 'w')\"]", "tank.yaml:7: .* unknown function 'open'"),
        ("[max(level, -9)]", "[level.__class__]", "tank.yaml:7: .* no port '__class__'"),
        ("Q: 0.01", "Q: 0.01\nf_jacobian: print", "tank.yaml:9: f_jacobian is not needed"),
    ],
)
def test_a_mistake_in_a_file_has_its_line(tmp_path, old, new, message):
    (tmp_path / "tank.yaml").write_text(TANK.replace(old, new))
    with pytest.raises(lf.ModelError, match=message):
        lf.load_model(tmp_path / "tank.yaml")


@pytest.mark.parametrize(
    "command",
    [
        ("smooth",),
        pytest.param(("smooth", "--lag", 2, "--checkpoint", "state.npz", "-o", "out.csv"), marks=slow),
        pytest.param(("fit",), marks=slow),
    ],
)
def test_a_domain_error_names_the_formula_its_line_and_the_row(lagflow, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    Path("tank.yaml").write_text(TANK)
    Path("log.csv").write_text("# a tank\ndepth\n1\n0.5\n-3\n0\n0\n")
    code, _, err = lagflow(command[0], "log.csv", "--model", "tank.yaml", "--backend", "numpy", *command[1:])
    assert code == 2
    assert "at row 3 (log.csv, line 6): tank.yaml:6: f[0] = 'level - outflow', with outflow = " in err
    assert "(tank.yaml:4)" in err


@slow
def test_check_judges_the_structure_at_the_start(lagflow):
    """The reference is the pole of the steady filter for the motion, and for the radar's slopes at x0."""
    A, Q = np.kron(np.eye(2), [[1, 1], [0, 1]]), 0.05 * np.kron(np.eye(2), [[1 / 3, 1 / 2], [1 / 2, 1]])
    distance, R = np.hypot(300, 800), np.diag([25, np.radians(1) ** 2])
    H = np.array([[-300, 0, 800, 0], [800 / distance, 0, 300 / distance, 0]]) / distance
    P = solve_discrete_are(A.T, H.T, Q, R)
    pole = np.abs(np.linalg.eigvals(A - A @ P @ H.T @ np.linalg.solve(H @ P @ H.T + R, H))).max()
    code, out, _ = lagflow("check", "innovation_ladder", "--model", EXAMPLES / "radar.yaml")
    assert code == 0
    assert f"Largest pole {pole:.4g}" in out
    assert "linearised at x0" in out


@slow
def test_what_check_cannot_call_stable(lagflow):
    code, _, err = lagflow("export", "meditch", "--model", EXAMPLES / "radar.yaml")
    assert (code, "UNSTABLE" in err) == (2, True)
    code, out, _ = lagflow("check", "kalman_filter", "--model", EXAMPLES / "vehicle.yaml", "--set", "dt=0.1")
    assert (code, "UNKNOWN" in out, "UNSTABLE" in out) == (1, True, False)
    assert "heading" in out


@slow
@pytest.mark.parametrize("name", ["radar", "vehicle"])
def test_simulate_measures_the_error_that_is_predicted(name):
    trial = lf.simulate(lf.load_model(EXAMPLES / f"{name}.yaml"), "innovation_ladder", 2, steps=30, runs=200, dt=0.5)[0]
    assert abs(trial.measured - trial.predicted) < 3 * trial.standard_error < trial.predicted / 5


@slow
@pytest.mark.parametrize("method", ["extended", "unscented"])
def test_render_draws_the_two_functions(lagflow, method):
    code, out, _ = lagflow("render", "innovation_ladder", "--model", EXAMPLES / "radar.yaml", "--unstable")
    assert code == 0
    models = [lf.NonlinearModel(np.add, np.add, 1, 1, [0], 1, controls=1)]
    models += [lf.load_model(EXAMPLES / f"{name}.yaml") for name in ("radar", "vehicle")]
    for svg in (out, *(lf.render(lf.load("kalman_filter", model.replace(method=method))) for model in models)):
        assert {"f", "h"} <= {"".join(text.itertext()) for text in ElementTree.fromstring(svg).findall(".//{*}text")}
