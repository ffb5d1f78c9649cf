"""The command and the library give the same tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lagflow as lf

NOISE = {"measurement_std": 0.5, "process_std": 0.1}
FLAGS = ("--measurement-std", 0.5, "--process-std", 0.1)
VELOCITY = lf.models.velocity(**NOISE)
JOBS = {
    "times": (("velocity", *FLAGS, "--time", "t", "--columns", "x", "--lag", 6), VELOCITY, {"time": "t"}, {"lag": 6}),
    "seasons": (
        (
            "level",
            *FLAGS,
            "--time",
            "month",
            "--time-unit",
            "y",
            "--season",
            "1y",
            "--seasonal-std",
            0,
            "--columns",
            "x",
        ),
        lf.models.seasonal(period=1, trend="level", seasonal_std=0, **NOISE),
        {"time": "month", "time_unit": "y"},
        {},
    ),
    "gate and fit": (("level", "--columns", "x", "--dt", 1, "--gate", 5), lf.models.level(), {}, {"dt": 1, "gate": 5}),
    "robust and fit": (
        ("level", "--columns", "x", "--dt", 1, "--robust"),
        lf.models.level(),
        {},
        {"dt": 1, "robust": True},
    ),
    "robust lag": (
        ("velocity", *FLAGS, "--time", "t", "--columns", "x", "--lag", 6, "--robust-dof", 3),
        VELOCITY,
        {"time": "t"},
        {"lag": 6, "robust": 3},
    ),
    "forecasts": (
        ("velocity", *FLAGS, "--time", "month", "--time-unit", "d", "--columns", "x", "--forecast", 3),
        VELOCITY,
        {"time": "month", "time_unit": "d"},
        {"forecast": 3},
    ),
    "by": (
        ("velocity", *FLAGS, "--time", "t", "--by", "id", "--columns", "x", "--std-columns", "s", "--forecast", 2),
        VELOCITY,
        {"time": "t", "by": "id", "std_columns": ["s"]},
        {"forecast": 2},
    ),
    "automatic lag": (
        ("velocity", *FLAGS, "--time", "t", "--columns", "x", "--lag", "auto", "--angle", "x=-20:20"),
        VELOCITY,
        {"time": "t"},
        {"lag": "auto", "angles": (-20, 20)},
    ),
}


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    x = np.cumsum(rng.normal(0, 0.4, 60)) + rng.normal(0, 0.5, 60)
    x[[7, 30]] = np.nan, 15
    months, t = pd.date_range("2019-01-31", periods=60, freq="ME"), np.cumsum(rng.integers(1, 4, 60))
    frame = pd.DataFrame({"month": months, "t": t, "id": list("abc") * 20, "x": x, "s": rng.uniform(1, 2, 60)})
    frame.to_csv("log.csv", index=False)
    return frame


@pytest.mark.filterwarnings("ignore:fitted to")
@pytest.mark.parametrize("job", JOBS)
@pytest.mark.sweep(4)
def test_the_same_job_gives_the_same_table_and_summary(job, lagflow):
    flags, model, reading, options = JOBS[job]
    code, _, err = lagflow("smooth", "log.csv", "--model", *flags, "-o", "command.csv")
    assert code == 0, err
    est = lf.smooth(model, lf.read_table("log.csv", columns=["x"], **reading), **options)
    est.save("python.csv")
    assert Path("python.csv").read_text() == Path("command.csv").read_text()
    assert err.endswith(f"{est.diagnostics()}\n")
    assert job != "automatic lag" or f"chose --lag {est.lag}," in err
    written = pd.read_csv("command.csv", parse_dates=["month"] if "month" in flags else None)
    pd.testing.assert_frame_equal(est.to_frame().astype(written.dtypes), written, rtol=1e-13)


def test_a_frame_gives_the_same_table_as_its_file(log):
    model = lf.models.seasonal(period=365.25 * 86400, trend="level", seasonal_std=0, measurement_std=1, process_std=0)
    from_file = lf.smooth(model, lf.read_table("log.csv", time="month", columns="x"), forecast=2).to_frame()
    from_frame = lf.smooth(model, log[["month", "x"]], t="month", forecast=2).to_frame()
    pd.testing.assert_frame_equal(from_frame, from_file, check_dtype=False)
    assert list(from_file["month"].astype(str)[-2:]) == ["2024-01-31", "2024-02-29"]


def test_each_series_of_a_table_is_as_if_alone(log):
    panel = lf.smooth(VELOCITY, lf.read_table("log.csv", time="t", by="id", columns="x"))
    assert panel.keys == ("a", "b", "c")
    for (_, rows), est, innovations in zip(log.groupby("id"), panel, panel.innovations, strict=True):
        alone = lf.smooth(VELOCITY, rows["x"].to_numpy(), t=rows["t"].to_numpy())
        np.testing.assert_allclose(est.mean, alone.mean, atol=1e-12)
        np.testing.assert_allclose(innovations, alone.innovations, atol=1e-12)


def test_a_model_chooses_its_columns_by_name(log):
    model = lf.Model(np.eye(2), np.eye(2), 0, 1, measurements=["S", "x"])
    est = lf.smooth(model, lf.read_table("log.csv", time="month"))
    np.testing.assert_allclose(est.mean[0], log[["s", "x"]].mean())
    with pytest.raises(lf.DataError, match=r"1 column is needed, but log.csv gives 3: t, x, s. Choose with columns"):
        lf.smooth(lf.Model(1, 1, 1, 1), lf.read_table("log.csv"))


def test_the_fit_is_the_same(lagflow):
    assert lagflow("fit", "log.csv", "--model", "level", "--time", "t", "--columns", "x", "-o", "model.yaml")[0] == 0
    model = lf.fit(lf.models.level(), lf.read_table("log.csv", time="t", columns="x")).model
    assert lf.load_model("model.yaml").to_dict() == model.to_dict()
