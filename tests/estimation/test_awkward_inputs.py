"""Inputs that could be taken for something else, or that no model explains."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference import assert_matches, condition

import lagflow as lf
from lagflow.estimation.parallel.stacks import MANY

NUMPY = {"backend": "numpy"}
LEVEL = lf.models.level(measurement_std=1, process_std=0.01)
DAYS = [datetime.date(2024, 1, day) for day in (1, 2, 9)]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(DAYS),
        pd.Index([datetime.datetime(2024, 1, day.day, tzinfo=datetime.UTC) for day in DAYS], dtype=object),
        pd.CategoricalIndex(DAYS),
        pd.MultiIndex.from_product([["a"], DAYS]),
        pd.MultiIndex.from_product([pd.to_datetime(DAYS), [7]]),
        pd.Index(DAYS, dtype="date32[pyarrow]"),
    ],
)
def test_any_index_of_dates_gives_the_times(index):
    est = lf.smooth(LEVEL, pd.Series([1.0, 2, 9], index), **NUMPY)
    expected = lf.smooth(LEVEL, [1, 2, 9], t=np.array([0, 1, 8]) * 86400, **NUMPY)
    np.testing.assert_allclose(est.mean, expected.mean)
    assert est.to_frame().index.equals(index)


def test_a_column_of_python_dates_is_pointed_out():
    with pytest.warns(lf.LagflowWarning, match="add t='day'"):
        lf.smooth(LEVEL, pd.DataFrame({"day": DAYS, "z": [1, 2, 9]}), **NUMPY)


@pytest.mark.parametrize("form", [list, np.array])
@pytest.mark.parametrize("model", [lf.Model(1, 1, 0, 1), lf.models.level(measurement_std=1, process_std=0)])
def test_rows_that_are_one_by_one_matrices_are_one_series(form, model):
    est = lf.smooth(model, form([np.full((1, 1), value) for value in (1.0, 2, 6)]), **NUMPY)
    np.testing.assert_allclose(est.mean, [[3]] * 3)


G = np.array([1 / 1800, 1 / 30])


@pytest.mark.parametrize(
    "Q",
    [
        [[3.086e-7, 1.852e-5], [1.852e-5, 1.111e-3]],
        np.outer(*[np.float32([1 / 3, 0.7, 0.11])] * 2),
        np.outer(G, G).round(10),
    ],
)
def test_a_covariance_that_misses_only_by_its_rounding_is_taken(Q):
    with pytest.warns(lf.LagflowWarning, match="only by the rounding .* as G"):
        model = lf.Model(np.eye(len(Q)), np.eye(1, len(Q)), Q, 1)
    np.testing.assert_allclose(model.Q, Q, rtol=1e-2)
    assert np.linalg.eigvalsh(model.Q)[0] > -1e-15 * np.max(Q)


@pytest.mark.parametrize(
    "Q", [[[1, 1.1], [1.1, 1]], [[3.086e-7, 1.862e-5], [1.862e-5, 1.111e-3]], [[0, 1e-3], [1e-3, 1.23]]]
)
def test_one_that_misses_by_more_is_refused(Q):
    with pytest.raises(lf.ModelError, match="not a covariance"):
        lf.Model(np.eye(2), [1, 0], Q, 1)


@pytest.mark.parametrize("lag", [None, 0, 6])
def test_data_that_contradict_an_exact_model_are_reported(lag):
    flow = np.loadtxt(Path(__file__).parents[2] / "examples" / "nile.csv", delimiter=",", skiprows=1)[:9, 1]
    with pytest.warns(lf.LagflowWarning, match="the data contradict the model, first at row 1"):
        lf.smooth(lf.Model(1, 1, 0, 0), flow, lag, **NUMPY)


@pytest.mark.filterwarnings("error::lagflow.LagflowWarning")
def test_exact_sensors_must_agree_and_may():
    given = {
        "A": [[1, 1], [0, 1]],
        "H": [[1, 0], [2, 0]],
        "Q": np.zeros((2, 2)),
        "R": np.zeros((2, 2)),
        "P0": "diffuse",
    }
    z = np.outer(1e6 + 0.1 * np.arange(5), [1, 2])
    assert_matches(lf.smooth(lf.Model(**given), z, **NUMPY), condition(given, z, exact=True).smooth(), 1e-6)
    live = lf.Smoother(lf.Model(**given), 1, **NUMPY)
    live.step(z[0])
    with pytest.warns(lf.LagflowWarning, match="contradict the model, first at row 1"):
        live.step([1e6, 3e6])


def test_many_short_series_of_a_table_are_as_if_alone(tmp_path):
    rng, model = np.random.default_rng(0), lf.models.velocity(measurement_std=1, process_std=0.3)
    frame = pd.DataFrame(
        {"id": rng.integers(0, 90, 400), "t": np.cumsum(rng.uniform(0, 0.1, 400)), "z": rng.normal(size=400)}
    )
    frame.loc[::7, "z"], frame.loc[399, "t"] = np.nan, 0
    frame.to_csv(log := tmp_path / "log.csv", index=False)
    with pytest.warns(lf.LagflowWarning, match=f"1 of .*\n  id '{frame['id'][399]}': .*line 401: time runs backwards"):
        panel = lf.smooth(model, lf.read_table(log, time="t", by="id"), 2)
    for number, (_, rows) in enumerate(frame.groupby("id", sort=False)):
        if number not in panel.failures:
            alone = lf.smooth(model, rows["z"].to_numpy(), 2, t=rows["t"].to_numpy())
            assert_matches(panel[number], alone, 1e-9)
            assert panel.loglik[number] == pytest.approx(alone.loglik)


def test_one_step_back_in_a_short_series_of_a_table_is_refused(tmp_path):
    frame = pd.DataFrame({"id": np.repeat(range(MANY), 3), "t": np.tile([0, 1, 2], MANY), "z": 1.0})
    frame.loc[3 * 7 + 2, "t"] = 0
    frame.to_csv(log := tmp_path / "log.csv", index=False)
    for model in (lf.models.level(measurement_std=1, process_std=1), lf.Model(1, 1, 1, 1)):
        with pytest.warns(lf.LagflowWarning, match="id '7': .*line 25: time runs backwards, from 1 to 0"):
            assert list(lf.smooth(model, lf.read_table(log, time="t", by="id"), **NUMPY).failures) == [7]


@pytest.mark.parametrize("count", [MANY - 1, MANY])
def test_each_series_of_a_table_keeps_its_own_times_and_noise(tmp_path, count):
    rng, model = np.random.default_rng(1), lf.models.level(measurement_std=1, process_std=1)
    t, std, z = np.tile([0, 1, 3.0], (count, 1)), np.ones((count, 3)), rng.normal(size=(count, 3))
    t[5, 2], std[9, 1], z[11, 0] = 7, 4, np.nan
    columns = {"id": np.repeat(range(count), 3), "t": t.ravel(), "z": z.ravel(), "s": std.ravel()}
    pd.DataFrame(columns).to_csv(log := tmp_path / "log.csv", index=False)
    panel = lf.smooth(model, lf.read_table(log, time="t", by="id", std_columns="s"), **NUMPY)
    for i in (0, 5, 9, 11, count - 1):
        assert_matches(panel[i], lf.smooth(model, z[i], t=t[i], R=std[i] ** 2, **NUMPY), 1e-9)
