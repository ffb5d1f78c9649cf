"""``lag="auto"``, against the variances that the smoother itself gives at that lag on the same rows."""

import numpy as np
import pytest

import lagflow as lf

TRACK = lf.models.velocity(measurement_std=1, process_std=0.1)


def share(model, z, lag, rows=slice(None), states=slice(None), **given):
    """Of the improvement from the filter to the whole interval, wherever the filter's variance is finite."""
    filtered, lagged, whole = (lf.smooth(model, z, each, **given).std[rows, states] ** 2 for each in (0, lag, None))
    known = np.isfinite(filtered)
    return (filtered[known] - lagged[known]).sum() / (filtered[known] - whole[known]).sum()


def assert_just_enough(model, z, lag, **given):
    middle = slice(lag, len(z) - lag)
    assert share(model, z, lag, **given) >= 0.99
    assert share(model, z, lag, middle, **given) >= 0.99
    assert min(share(model, z, int(0.8 * lag), rows, **given) for rows in (middle, slice(len(z) - lag))) < 0.99


@pytest.mark.slow
def test_a_slow_position_beside_a_fast_speed():
    model = lf.ContinuousModel([[0, 1], [0, 0]], np.eye(2), np.diag([0, 0.1]), np.diag([4, 0.04]))
    z = np.zeros((8000, 2))
    z[np.arange(len(z)) % 20 > 0, 0] = np.nan
    assert_just_enough(model, z, lf.smooth(model, z, "auto", dt=0.05).lag, dt=0.05)


def irregular(seed):
    """A model with two sensors, and rows with some of: scattered gaps, rates, outages, uneven times and own noise."""
    rng, count, n = np.random.default_rng(seed), 3000, 2 + seed % 2
    F = np.eye(n, k=1) - np.diag(rng.choice([0, 0.05], n))
    model = lf.ContinuousModel(
        F, np.eye(2, n), np.diag(10 ** rng.uniform(-4, -1, n)), np.eye(2), P0=rng.choice([1, 1e7, np.inf])
    )
    z, given = np.zeros((count, 2)), {"dt": 0.5}
    kinds = rng.random(5) < 0.4
    kinds[seed % 5] = True
    if kinds[0]:
        z[rng.random(z.shape) < rng.uniform(0.1, 0.9, 2)] = np.nan
    if kinds[1]:
        z[np.arange(count) % rng.integers(2, 30) > 0, rng.integers(2)] = np.nan
    if kinds[2]:
        for start in (0, *rng.integers(count, size=2)):
            z[start : start + rng.integers(200)] = np.nan
    if kinds[3]:
        given = {"t": np.cumsum(rng.exponential(size=count) * np.repeat(10 ** rng.uniform(-1, 0, 6), count // 6))}
    if kinds[4]:
        given["R"] = np.repeat(10 ** rng.uniform(-1, 2, (30, 2)), count // 30, axis=0)[:, :, None] * np.eye(2)
    return model, z, given


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_any_gaps_times_and_noise(seed):
    model, z, given = irregular(seed)
    assert_just_enough(model, z, lf.smooth(model, z, "auto", **given).lag, **given)


@pytest.mark.slow
@pytest.mark.parametrize("columns", [2, 9])
def test_each_column_of_a_ready_made_model_gets_its_share(columns):
    z = np.zeros((1500, columns))
    z[np.arange(len(z)) % 15 > 0, -1] = np.nan
    lag = lf.smooth(TRACK, z, "auto").lag
    assert_just_enough(TRACK, z[:, -1], lag)


@pytest.mark.slow
def test_a_nonlinear_model_is_judged_along_its_track():
    model = lf.NonlinearModel(["a + w", "w"], ["a + sin(a) / 2"], np.diag([0, 1e-3]), 1, [0, 0], 1, states=["a", "w"])
    z = np.where(np.arange(1500) % 8, np.nan, np.sin(np.arange(1500) / 100))
    assert_just_enough(model, z, lf.smooth(model, z, "auto").lag)


@pytest.mark.parametrize("given", [{"dt": 0.1}, {"t": 1e9 + np.arange(30) / 10}, {"dt": 0.1, "R": np.ones(30)}])
def test_complete_even_rows_take_the_lag_of_the_steady_state(given):
    steady = lf.lag_performance(TRACK, dt=0.1).recommend(0.99)
    assert lf.smooth(TRACK, np.zeros(30), "auto", backend="numpy", **given).lag == steady > 30


def test_a_few_rows_with_a_gap_take_no_less_than_complete_ones():
    z = [0, 0, None, 0, 0]
    assert lf.smooth(TRACK, z, "auto", backend="numpy").lag == lf.lag_performance(TRACK, dt=1).recommend(0.99) > 5


def test_many_series_take_the_longest_of_their_lags():
    t = [np.arange(40) * 100.0, np.arange(30) / 10, np.zeros(1), np.arange(20.0)]
    z = [np.zeros(len(each)) for each in t]
    alone = [lf.smooth(TRACK, z[i], "auto", t=t[i], backend="numpy").lag for i in (0, 1, 3)]
    assert lf.smooth(TRACK, z, "auto", t=t, backend="numpy").lag == alone[1] > alone[2] > alone[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:fitted to each series")
def test_many_series_are_each_judged_by_their_own_levels_and_gaps():
    rng = np.random.default_rng(0)
    z = [np.cumsum(rng.normal(size=count)) + noise * rng.normal(size=count) for count, noise in [(900, 1), (800, 8)]]
    z[1][rng.random(800) < 0.5] = np.nan
    est = lf.smooth(lf.models.level(), z, "auto")
    assert_just_enough(est[1].model, z[1], est.lag)
