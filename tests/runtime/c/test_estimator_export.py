"""The gate, angles and a diffuse start in C, against smooth and against direct conditioning."""

from pathlib import Path

import numpy as np
import pytest
from reference import assert_matches, condition, random_problem
from reference.criterion import Moments

import lagflow as lf

EXAMPLES = Path(__file__).parents[3] / "examples"
BEARING = lf.models.velocity(measurement_std=1, process_std=0.1)
slow = pytest.mark.slow


def bearings(count, rate=7.0):
    """Of a target that circles, with a gap and wild values, one of which is just across north."""
    rng = np.random.default_rng(0)
    z = 340 + rate * np.arange(count) + 20 * np.sin(np.arange(count) / 30) + rng.normal(size=count)
    z[[30, 52, 53]] += [90, 40, -170]
    z[40:44] = np.nan
    return z % 360


def turned(difference):
    return np.abs((difference + 180) % 360 - 180)


@pytest.mark.parametrize(
    ("structure", "lag", "precision", "angles", "tolerance"),
    [
        ("innovation_ladder", 3, "float", 360, 1e-3),
        pytest.param("kalman_filter", 0, "double", (-180, 180), 1e-10, marks=slow),
        pytest.param("sliding_window", 12, "double", {0: 360}, 1e-10, marks=slow),
        pytest.param("rts", None, "float", (-180, 180), 1e-3, marks=slow),
    ],
)
def test_a_gated_bearing_tracker_matches_smooth_across_the_wrap(build, structure, lag, precision, angles, tolerance):
    z, screening, shift = bearings(120), {"gate": 5, "angles": angles}, lag or 0
    expected = lf.smooth(BEARING, z, lag=lag, backend="numpy", **screening)
    (exported,) = build(lf.load(structure, BEARING, lag=lag), precision=precision, flags=[], **screening)
    found = exported.run(120 + shift, z=np.append(z, [np.nan] * shift))
    assert exported.status == 0
    assert np.flatnonzero(found["rejected"]).tolist() == [30, 52, 53]
    assert np.abs(np.diff(expected.mean[:, 0])).max() > 300
    np.testing.assert_allclose(found["x"][shift:], expected.mean, rtol=0, atol=tolerance)
    np.testing.assert_allclose(found["P"][shift:], expected.cov.reshape(120, -1), rtol=tolerance, atol=tolerance / 100)
    assert found["loglik"].sum() == pytest.approx(expected.loglik, rel=tolerance)
    assert "There smooth may go back" in " ".join(exported.text.replace("\n *", "").split())


@slow
def test_on_messy_rows_only_the_review_sets_it_apart(build, monkeypatch):
    """Three sensors of one angle, of which one reads backwards, beside a position and a control input."""
    H = [[1, 0, 0, 0], [0, 0, -1, 0], [0, 0, 1, 0], [0, 0, 1, 0]]
    model = lf.Model(np.kron(np.eye(2), [[1, 1], [0, 1]]), H, 0.01, 1, B=[0, 0, 0, 1])
    screening = {"gate": 4, "patience": 3, "angles": dict.fromkeys([1, 2, 3], 360)}
    (exported,) = build(lf.load("kalman_filter", model), precision="float", flags=[], **screening)
    rng, rows, reviews = np.random.default_rng(0), np.arange(30)[:, None], []
    monkeypatch.setattr("lagflow.estimation.outliers.gate_review.review", lambda *asked: reviews.append(asked) or [])
    for _ in range(3):
        z = [0, -100, 100, 100] + rows * [3, -40, 40, 40] + rng.normal(size=(30, 4))
        z += np.where(rng.random(z.shape) < 0.08, rng.uniform(20, 60, z.shape), 0)
        z[rng.random(z.shape) < 0.1] = np.nan
        z[:, 1:] %= 360
        u = rng.normal(size=30) / 100
        expected = lf.smooth(model, z, u=u, lag=0, backend="numpy", **screening).mean
        assert turned(exported.run(30, z=z, u=u)["x"] - expected).max() < 1e-3
    assert reviews


@slow
def test_a_float_keeps_its_digits_over_any_number_of_turns(build):
    z = bearings(300_000, rate=97.0)
    (exported,) = build(lf.load("innovation_ladder", BEARING, lag=2), precision="float", angles=360, gate=5, flags=[])
    expected = lf.smooth(BEARING, z, lag=2, angles=360, gate=5).mean
    assert turned(exported.run(len(z), z=z)["x"][2:] - expected[:-2]).max() < 1e-3
    assert "counts its whole turns" not in exported.text


def test_the_header_says_when_an_angle_must_count_its_turns():
    pulled_back = lf.Model(A=0.99, H=1, Q=1, R=1, P0=1)
    assert "counts its whole turns" in lf.export_c(lf.load("kalman_filter", pulled_back), angles=360, precision="float")


@slow
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-9), ("float", 1e-4)])
def test_a_diffuse_start_is_the_exact_smoother(build, precision, tolerance):
    problems = [random_problem(seed, 2 + seed % 3, 1 + seed % 2, 14, gaps=True, controls=1) for seed in range(6)]
    for problem in problems:
        problem.model["P0"] = np.diag(np.full(len(problem.model["A"]), np.inf))
        # A second sensor that repeats the first shows nothing new, but for rounding error.
        problem.model["H"][0] = np.round(problem.model["H"][0] * 64) / 64
        problem.model["H"][1:] = 3 * problem.model["H"][0]
    diagrams = [lf.load("kalman_filter", lf.Model(**each.model)) for each in problems]
    for exported, problem in zip(build(*diagrams, precision=precision, flags=[]), problems, strict=True):
        found, n = exported.run(14, z=problem.z, u=problem.u), len(problem.model["A"])
        assert exported.status == 0
        assert_matches(
            Moments(found["x"], found["P"].reshape(-1, n, n)), condition(*problem, exact=True).smooth(0), tolerance
        )


@slow
def test_the_command_gates_a_model_of_formulas(lagflow, compiled, tmp_path):
    z = np.genfromtxt(EXAMPLES / "radar.csv", delimiter=",", skip_header=1, max_rows=80)[:, -2:]
    z[25, 1] += 60
    assert np.nanmax(np.abs(np.diff(z[30:, 1]))) > 300
    model = ("--model", EXAMPLES / "radar.yaml", "--lag", 3, "--set", "dt=2")
    assert lagflow("export", "innovation_ladder", *model, "--gate", 5, "-o", tmp_path / "d0.h")[0] == 0
    (exported,) = compiled(tmp_path, [(tmp_path / "d0.h").read_text()], flags=[])
    found = exported.run(80, z=z)
    expected = lf.smooth(lf.load_model(EXAMPLES / "radar.yaml"), z, dt=2, lag=3, gate=5, backend="numpy")
    assert found["rejected"][25].tolist() == [0, 1]
    np.testing.assert_allclose(found["x"][3:], expected.mean[:-3], rtol=1e-9)


@slow
def test_a_structure_in_continuous_time(build):
    model = lf.ContinuousModel(F=[[0, 1], [0, 0]], H=[[1, 0]], Q=np.diag([0, 0.01]), R_density=1)
    z = bearings(60, rate=3.0)
    (exported,) = build(lf.load("kalman_bucy", model, dt=0.2), gate=5, angles=360, flags=[])
    expected = lf.smooth(model, z, dt=0.2, lag=0, structure="kalman_bucy", gate=5, angles=360, backend="numpy")
    np.testing.assert_allclose(exported.run(60, z=z)["x"], expected.mean, rtol=0, atol=1e-9)


@slow
def test_the_flags_are_the_arguments(lagflow, tmp_path):
    model = lf.Model(np.eye(2), np.eye(2), 1, 1, measurements=["speed", "heading"])
    model.save(tmp_path / "model.yaml")
    command = ("export", "kalman_filter", "--force", "--model", tmp_path / "model.yaml")
    for flags, arguments in [
        (["--angle", "heading=-180:180"], {"angles": {1: (-180, 180)}}),
        (
            ["--angles", 24, "--angle", 0, "--gate", 4, "--patience", 2],
            {"angles": {0: 360, 1: 24}, "gate": 4, "patience": 2},
        ),
    ]:
        assert lagflow(*command, *flags)[1] == lf.export_c(lf.load("kalman_filter", model), force=True, **arguments)
    ready_made = ("export", "kalman_filter", "--force", "--model", "level")
    assert ["start is diffuse" in lagflow(*ready_made, *flags)[1] for flags in ([], ["--diffuse"])] == [False, True]


def test_what_cannot_be_screened_is_refused():
    with pytest.raises(lf.DiagramError, match="not built on the shared filter"):
        lf.export_c(lf.load(EXAMPLES / "observer.yaml"), gate=5)
    with pytest.raises(lf.DataError, match="by number"):
        lf.export_c(lf.load("kalman_filter"), angles={"bearing": 360})
