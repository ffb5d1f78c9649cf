import json

import numpy as np
import pytest

import lagflow as lf


@pytest.fixture
def model(tmp_path):
    lf.Model(0.9, 1, 0.19, 1, states=["level"]).save(tmp_path / "model.yaml")
    return tmp_path / "model.yaml"


def test_table(lagflow, model):
    code, out, _ = lagflow("lag", "--model", model)
    assert code == 0
    assert out.split()[:3] == ["lag", "level_std", "gain"]
    assert "2.1407 rows" in out
    assert "recommended lag: 5 rows" in out


def test_json(lagflow, model):
    found = json.loads(lagflow("lag", "--model", model, "--json", "--lags", "0,1", "--states", "level")[1])
    assert [row["lag"] for row in found["lags"]] == [0, 1]
    assert 1 - (found["limit"]["std"][0] / found["lags"][0]["std"][0]) ** 2 == pytest.approx(0.282055, abs=1e-6)


def test_a_ready_made_model(lagflow):
    code, out, _ = lagflow("lag", "--model", "velocity", "--dt", 0.1, "--measurement-std", 0.5, "--process-std", 1)
    assert (code, "in time" in out) == (0, True)


def test_bad_input(lagflow, model):
    assert lagflow("lag", "--model", model, "--lags", "x")[0] == 2
    lf.Model(np.diag([0.5, 1.1]), [[1, 0]], 1, 1, states=["seen", "drift"]).save(model)
    code, _, err = lagflow("lag", "--model", model)
    assert (code, "'drift'" in err) == (2, True)
