"""Forecasts, against Gaussian conditioning and closed forms."""

import numpy as np
import pandas as pd
import pytest
from reference import Moments, assert_matches, condition, random_problem

import lagflow as lf

WALK = lf.ContinuousModel(0, 1, 2, 3)
DRIVEN = lf.Model(1, 1, 1, 1, B=1)


@pytest.mark.parametrize("options", [{"varying": True}, {"correlated": True}])
def test_against_conditioning(options, backend):
    model, z, u = random_problem(2, steps=12, gaps=True, controls=1, **options)
    z[8:] = np.nan
    mean, cov = (part[8:] for part in condition(model, z, u).smooth())
    H, R = (model[name] if model[name].ndim == 2 else model[name][8:] for name in "HR")
    for future_u in (u[8:], u[8:-1]):
        found = lf.forecast(lf.Model(**model), z[:8], 4, u=u[:8], future_u=future_u, backend=backend)
        assert_matches(found, Moments(mean, cov), 1e-10)
        measured = Moments((H @ mean[:, :, None])[:, :, 0], H @ cov @ H.mT + R)
        assert_matches(Moments(found.z_mean, found.z_cov), measured, 1e-10)


@pytest.mark.parametrize(
    ("options", "ahead"),
    [
        ({"steps": 2, "dt": 0.5}, [0.5, 1]),
        ({"steps": 2, "t": [0, 1, 5, 6]}, [1, 2]),
        ({"future_t": [6, 10.5], "t": [0, 1, 5, 6]}, [0, 4.5]),
        ({"future_t": [7, 9], "dt": 2}, [1, 3]),
    ],
)
def test_future_times(options, ahead):
    found = lf.forecast(WALK, [None, None, None, 4.0], backend="numpy", **options)
    np.testing.assert_allclose(found.z_mean, 4)
    np.testing.assert_allclose(found.std[:, 0] ** 2, 3 + 2 * np.array(ahead))
    np.testing.assert_allclose(found.z_std[:, 0] ** 2, 6 + 2 * np.array(ahead))


def test_dates():
    z = pd.DataFrame({"level": [None, 4.0]}, index=pd.date_range("2024-01-01", periods=2, freq="min"))
    found = lf.forecast(WALK, z, 2, backend="numpy")
    assert list(found.t) == list(pd.date_range("2024-01-01 00:02", periods=2, freq="min"))
    np.testing.assert_allclose(found.cov.ravel(), [123, 243])
    later = lf.forecast(WALK, z, future_t=[pd.Timestamp("2024-01-01 00:11")], backend="numpy")
    assert later.cov.item() == pytest.approx(1203)


def test_only_what_is_undetermined_has_infinite_variance():
    found = lf.forecast(lf.Model(np.eye(2), [1, 1], 1, 1), [5.0], 1, backend="numpy")
    assert np.isinf(found.std).all()
    assert (found.z_mean.item(), found.z_cov.item()) == pytest.approx((5, 4))


def test_angles_stay_in_range():
    model = lf.models.velocity(measurement_std=1, process_std=1)
    found = lf.forecast(model, [330, 340, 350], 3, angles=(-180, 180), backend="numpy")
    np.testing.assert_allclose([found.mean[:, 0], found.z_mean[:, 0]], [[0, 10, 20]] * 2, atol=1e-9)


def test_a_nonlinear_model():
    model = lf.NonlinearModel(lambda x: x, lambda x: x**2, 1, 1, [3], 1, method="unscented")
    found = lf.forecast(model, [None], 2, backend="numpy")
    np.testing.assert_allclose(found.z_mean[:, 0], [9 + 2, 9 + 3])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (WALK, {"dt": 1}, "steps must be"),
        (WALK, {"steps": 2}, "time stamps t or a fixed interval"),
        (WALK, {"steps": 2, "t": [1, 1]}, "two different times"),
        (WALK, {"t": [0, 5], "future_t": [4]}, "not before the last row"),
        (WALK, {"t": [0, 5], "future_t": [6], "steps": 2}, "future_t has 1"),
        (WALK, {"t": [0, 5], "future_t": np.array(["2024"], "M8[D]")}, "same kind"),
        (DRIVEN, {"u": [0, 0], "future_t": [3]}, "needs a ContinuousModel"),
        (DRIVEN, {"u": [0, 0], "steps": 3}, "future_u must"),
        (DRIVEN, {"u": [0, 0, 0], "steps": 1}, "later inputs go in future_u"),
        (lf.Model(np.ones((2, 1, 1)), 1, 1, 1), {"steps": 1}, r"needs 2 \+ 1 steps"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(lf.DataError, match=message):
        lf.forecast(model, [1.0, 2.0], **options)
