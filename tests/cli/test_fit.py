"""lagflow fit."""

import shutil
from pathlib import Path

import pytest

import lagflow as lf

EXAMPLES = Path(__file__).parents[2] / "examples"
NILE = (EXAMPLES / "nile.csv", "--time", "year")


def test_it_writes_a_model_that_smooth_takes(lagflow, tmp_path):
    code, out, err = lagflow("fit", *NILE, "--model", "level")
    assert code == 0
    assert "measurement_std[volume]" in err
    assert "standard error" in err
    (path := tmp_path / "model.yaml").write_text(out)
    model = lf.load_model(path)
    assert (model.Q.item(), model.R.item()) == pytest.approx((1469.1, 15099), rel=5e-4)
    assert lagflow("smooth", *NILE, "--model", path)[0] == 0


def test_named_parameters_with_bounds(lagflow, tmp_path):
    chosen = ("--free", "A[0,0]", "--free", "R[0,0]", "--bound", "R[0,0]=:15100", "-o", tmp_path / "model.json", "-q")
    assert lagflow("fit", *NILE, "--model", EXAMPLES / "nile.yaml", *chosen) == (0, "", "")
    model = lf.load_model(tmp_path / "model.json")
    assert model.Q.item() == 1469.1
    assert 0.99 < model.A.item() < 1
    assert model.R.item() <= 15100


def test_failure_to_converge_is_a_warning(lagflow, tmp_path):
    (tmp_path / "flat.csv").write_text("z\n" + "7\n" * 20)
    code, _, err = lagflow("fit", tmp_path / "flat.csv", "--model", "level", "-q")
    assert code == 0
    assert err.startswith("warning: the fit did not converge")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("--free", "F"), "has no F"), (("--bound", "Q=1"), "NAME=LOW:HIGH"), (("-o", "model.yaml"), "model.yaml")],
)
def test_refusals(arguments, message, lagflow, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLES / "nile.yaml", "model.yaml")
    code, out, err = lagflow("fit", *NILE, "--model", "model.yaml", *arguments)
    assert (code, out) == (2, "")
    assert message in err
    assert Path("model.yaml").read_text() == (EXAMPLES / "nile.yaml").read_text()
