"""What every entry point shares: the data options, the derived results, and what a structure declares."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from reference import Moments, assert_matches, condition, random_problem

import lagflow as lf

pytestmark = pytest.mark.sweep(3)

WALK = {"A": [[1]], "H": [[1]], "Q": [[1]], "R": [[1]], "x0": [0], "P0": [[100]]}
LEVEL = lf.models.level(measurement_std=1, process_std=0)
NUMPY = {"backend": "numpy"}
RELEASED = Path(__file__).parents[1] / "samples" / "diagrams-1"


def test_fixed_points_and_all_lags_take_the_gate_angles_and_row_noise():
    z, R = [2, 1, 359, 150, 358, 0], np.arange(1.0, 7)
    options = {"R": R, "gate": 5, "angles": (-180, 180), **NUMPY}
    expected = condition(WALK | {"R": R.reshape(-1, 1, 1)}, [2, 1, -1, np.nan, -2, 0])
    for lag, est in enumerate(lf.all_lags(lf.Model(**WALK), z, 2, **options)):
        assert_matches(est, expected.smooth(lag), 1e-10)
        assert np.flatnonzero(est.rejected).tolist() == [3]
    point = lf.fixed_point(lf.Model(**WALK), z, 2, **options)
    mean, cov = zip(*((each.mean[2], each.cov[2]) for each in map(expected.smooth, range(4))), strict=True)
    assert_matches(point, Moments(np.array(mean), np.array(cov)), 1e-10)
    assert np.flatnonzero(point.rejected).tolist() == [1]


def test_signal_and_innovations_against_conditioning():
    model, z, _ = random_problem(5, steps=9, gaps=True, varying=True)
    est, H = lf.smooth(lf.Model(**model), z, 2, **NUMPY), model["H"]
    mean, cov = condition(model, z).smooth(2)
    np.testing.assert_allclose(est.signal, (H @ mean[:, :, None])[:, :, 0], rtol=1e-9)
    np.testing.assert_allclose(est.signal_std**2, np.diagonal(H @ cov @ H.mT, axis1=1, axis2=2), rtol=1e-9)
    for k in range(len(z)):
        mean, cov = condition(model, np.where(np.arange(len(z))[:, None] < k, z, np.nan)).smooth()
        spread = np.sqrt(np.diag(H[k] @ cov[k] @ H[k].T + model["R"][k]))
        np.testing.assert_allclose(est.innovations[k], (z[k] - H[k] @ mean[k]) / spread, rtol=1e-8)


def test_derived_results_are_of_the_data_as_they_were():
    z = np.array([1.0, 3.0])
    est = lf.smooth(lf.Model(1, 1, 0, 1), z, **NUMPY)
    z[:] = 0
    np.testing.assert_allclose(est.innovations[:, 0], [np.nan, 2**0.5])


def test_the_signal_of_a_nonlinear_sensor_and_of_a_signal_ladder():
    est = lf.smooth(lf.NonlinearModel(lambda x: x, lambda x: x**2, 0, 16, [2], 1), [8.0], 0, **NUMPY)
    assert (est.signal.item(), est.signal_std.item()) == pytest.approx((2.5**2, 5 * 0.5**0.5))
    model = lf.Model(np.eye(2) / 2, [1, 2], 1, 1, P0=1)
    narrow, whole = (lf.smooth(model, [1, 2, 0], 1, structure=each, **NUMPY) for each in ("signal_ladder", None))
    np.testing.assert_allclose([narrow.signal, narrow.signal_std], [whole.signal, whole.signal_std])


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2023-10-01", periods=7, freq="MS"),
        pd.date_range("2023-10-01", periods=7, freq="MS", tz="Europe/Berlin"),
        pd.date_range("2023-07-31", periods=7, freq="ME"),
        pd.date_range("2022-01-01", periods=7, freq="QS"),
        pd.date_range("2023-01-05", periods=7, freq="30D"),
        pd.date_range("2024-03-30 21:00", periods=7, freq="h", tz="Europe/Berlin"),
        pd.DatetimeIndex([f"2023-{month}-{28 if month == 2 else 30}" for month in range(1, 8)])[1:],
        pd.period_range("2023-09", periods=7, freq="M"),
    ],
    ids=str,
)
def test_forecasts_follow_the_calendar(index):
    series = pd.Series(1.0, index[:-3], name="z")
    assert list(lf.smooth(LEVEL, series, forecast=3, **NUMPY).mean.index) == list(index)
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_convert(None) if index.tz else index
    for model in (LEVEL, lf.Model(1, 1, 1, 1)):
        assert list(lf.forecast(model, series, 3, **NUMPY).t) == list(times[-3:])


def test_forecast_rows_of_a_polars_frame_keep_its_type_of_time():
    days = pl.date_range(pl.date(2024, 1, 1), pl.date(2024, 5, 1), "1mo", eager=True)
    frame = lf.smooth(LEVEL, pl.DataFrame({"day": days[:3], "z": [1, 2, 3]}), t="day", forecast=2, **NUMPY).to_frame()
    assert frame["day"].equals(days)
    assert frame["forecast"].to_list() == [False, False, False, True, True]


def test_a_smoother_chooses_its_lag():
    # Each row of lag leaves 1/phi^4 of the improvement for a unit random walk, and 1% needs three of those.
    assert lf.Smoother(lf.Model(1, 1, 1, 1), "auto", **NUMPY).lag == 3


@pytest.mark.slow
def test_the_interpreter_needs_no_llvm_to_fit():
    calls = "lf.forecast(m, z, 1, **o); lf.smooth(m, [np.c_[z]] * 2, **o)"
    setting = "m, z, o = lf.models.level(), [1, 3, 2, 5, 4, 6], {'backend': 'numpy'}"
    script = f"import sys, numpy as np, lagflow as lf; {setting}; {calls}; assert 'llvmlite' not in sys.modules"
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True)


@pytest.mark.parametrize("name", ["M", "at"])
@pytest.mark.parametrize("structure", ["innovation_ladder", "correction_ladder"])
def test_an_unused_param_changes_nothing(name, structure):
    plain = lf.load(structure).to_dict()
    with_it = lf.Diagram.from_dict(plain | {"params": plain.get("params", {}) | {name: 2}})
    model, z = lf.Model(**WALK, states=["heading"]), [350, 355, 5, 10]
    options = {"angles": 360, "params": {name: 1}, **NUMPY}
    est = lf.smooth(model, z, 2, structure=with_it, **options)
    assert est.states == ("heading",)
    np.testing.assert_allclose(est.mean, condition(WALK, [-10, -5, 5, 10]).smooth(2).mean % 360)
    assert lf.Smoother(model, 0, structure=with_it, **options).step(1.0).index == 0
    assert lf.simulate(model, with_it, 1, steps=3, runs=2, **NUMPY)[0].lag == 1


def test_released_copies_that_declare_nothing_keep_their_meaning():
    model, z = lf.Model(**WALK, states=["x"]), [1, 3, 2]
    expected = condition(WALK, z).smooth().mean
    live = lf.Smoother(model, at=1, structure=RELEASED / "fixed_point.yaml", **NUMPY)
    np.testing.assert_allclose([live.step(each) for each in z][-1].mean, expected[1])
    est = lf.smooth(model, z, 2, structure=RELEASED / "signal_ladder.yaml", params={"M": [[2]]}, **NUMPY)
    np.testing.assert_allclose(est.mean, 2 * expected)
    assert est.states is None
