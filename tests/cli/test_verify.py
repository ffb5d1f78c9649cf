import json
from pathlib import Path

import pytest

import lagflow as lf

OBSERVER = Path(__file__).parents[2] / "examples" / "observer.yaml"


@pytest.fixture
def model(tmp_path):
    lf.Model(0.9, 1, 0.19, 1, states=["heat"]).save(path := tmp_path / "model.yaml")
    return path


def test_the_exit_code_says_whether_it_is_optimal(lagflow, model):
    code, out, _ = lagflow("verify", "innovation_ladder", "--model", model, "--lag", 1)
    assert (code, out.splitlines()[0], out.split()[-5:-2]) == (
        0,
        "innovation_ladder, lag 1: optimal",
        ["heat", *["0.251583"] * 2],
    )
    code, out, _ = lagflow("verify", "meditch")
    assert (code, out.splitlines()[0]) == (1, "meditch, lag 3: UNSTABLE")


def test_a_file_of_plain_numbers(lagflow, model):
    code, _, err = lagflow("verify", OBSERVER)
    assert (code, "Give the model with --model" in err) == (2, True)
    assert "Give that with --lag" in lagflow("verify", OBSERVER, "--model", model)[2]
    arguments = "verify", OBSERVER, "--model", model, "--lag", 0
    code, out, _ = lagflow(*arguments, "--json")
    found = json.loads(out)
    assert (code, found["verdict"], found["claimed_cov"]) == (1, "suboptimal", None)
    assert found["cov"] == [[pytest.approx((0.6**2 * 0.19 + 0.4**2) / (1 - 0.54**2))]]
    assert lagflow(*arguments, "--set", "K=0.3036", "--signal", "[[1]]", "--tolerance", 1e-6)[0] == 0
    assert "no param 'k'" in lagflow(*arguments, "--set", "k=1")[2]


@pytest.mark.slow
def test_a_truth(lagflow, model, tmp_path):
    code, out, _ = lagflow("verify", "kalman_filter", "--set", "Q=0.019", "--truth", model)
    assert (code, out.splitlines()[0]) == (1, "kalman_filter, lag 0, under another truth: SUBOPTIMAL")
    assert lagflow("verify", "kalman_filter", "--model", model, "--set", "Q=0.019")[0] == 0
    assert lagflow("verify", "kalman_filter", "--truth", tmp_path / "none.yaml")[0] == 2


@pytest.mark.slow
def test_the_plot(lagflow, tmp_path):
    assert lagflow("verify", "innovation_ladder", "--plot", tmp_path / "errors.png")[0] == 0
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_against(lagflow, model):
    code, out, _ = lagflow("verify", OBSERVER, "--against", "kalman_filter", "--model", model, "--json")
    assert (code, json.loads(out)["after"]) == (1, 0)
    code, out, _ = lagflow("verify", "meditch", "--against", "innovation_ladder", "--lag", 2)
    assert (code, "meditch hides an UNSTABLE mode" in out) == (0, True)
    assert "does not go with --against" in lagflow("verify", "meditch", "--against", "rts", "--truth", model)[2]


def test_the_time_between_rows(lagflow, tmp_path):
    """A wire's error is the sensor's noise, and what a random walk moves meanwhile."""
    lf.Diagram(inputs={"z": 1}, blocks={"x": "z"}, outputs={"x": "x"}).save(wire := tmp_path / "wire.yaml")
    lf.ContinuousModel(0, 1, 2, R=3).save(sampled := tmp_path / "sampled.yaml")
    lf.ContinuousModel(0, 1, 2, R_density=3).save(averaged := tmp_path / "averaged.yaml")
    for model, lag, variance in ((sampled, 1, 3 + 2 * 0.1), (averaged, 0, 3 / 0.1 + 2 * 0.1 / 3)):
        arguments = "verify", wire, "--model", model, "--lag", lag
        assert json.loads(lagflow(*arguments, "--dt", 0.1, "--json")[1])["cov"] == [[pytest.approx(variance)]]
        assert "--dt" in lagflow(*arguments)[2]
    assert lagflow("verify", "kalman_filter", "--model", averaged, "--dt", 0.1)[0] == 0
    assert "--dt must be a positive number" in lagflow(*arguments, "--dt", 0)[2]


def test_plain_numbers_are_not_said_to_vary(lagflow, model):
    assert lagflow("compare", OBSERVER, "--model", model, "--lag", 0)[1].splitlines()[0] == "Lag 0 in double"
