"""The adaptive smoother, on simulated changes of noise."""

import numpy as np
import pytest
from reference import assert_matches, assert_valid_covariances, condition, random_problem, stream, wrong_noise
from scipy.signal import lfilter

import lagflow as lf

ROWS, CHANGE = 4000, 1000
WALK = lf.Model(1, 1, 0.1, 1)
KNOWN = WALK.replace(P0=1)


def walk(process=1.0, sensor=1.0):
    """A random walk with gaps, whose noise variances change by these factors."""
    rng, late = np.random.default_rng(0), np.arange(ROWS) >= CHANGE
    x = np.cumsum(rng.normal(size=ROWS) * np.sqrt(0.1 * np.where(late, process, 1)))
    z = x + rng.normal(size=ROWS) * np.sqrt(np.where(late, sensor, 1))
    return x, np.where(rng.random(ROWS) < 0.1, np.nan, z)


def tracked(model, z, **params):
    return lf.Simulation(lf.load("adaptive", model=model, lag=1, **params)).run(z=z)


def errors(x, z, **options):
    """The mean squared error after the change, and what the smoother takes it to be."""
    result = lf.smooth(WALK, z, 10, **options)
    return np.mean((result.mean[CHANGE:, 0] - x[CHANGE:]) ** 2), result.cov[CHANGE:].mean()


@pytest.mark.sweep(2)
@pytest.mark.parametrize("factor", [10, 0.1, 100])
def test_it_follows_a_change_of_measurement_noise_and_beats_the_fixed_model(factor):
    x, z = walk(sensor=factor)
    R = tracked(KNOWN, z)["R"].ravel()
    assert R[200:CHANGE].mean() == pytest.approx(1, rel=0.15)
    assert R[CHANGE + 300 : CHANGE + 600].mean() == pytest.approx(factor, rel=0.3)
    assert R[CHANGE + 600 :].mean() == pytest.approx(factor, rel=0.1)
    error, claimed = errors(x, z, structure="adaptive")
    assert error < 0.8 * errors(x, z)[0]
    assert claimed == pytest.approx(error, rel=0.25)


@pytest.mark.parametrize(("process", "sensor"), [(10, 1), (1, 10)])
def test_it_tells_process_noise_from_measurement_noise(process, sensor):
    x, z = walk(process, sensor)
    found = tracked(KNOWN, z, track_Q=True)
    assert np.median(found["Q"][2000:]) == pytest.approx(0.1 * process, rel=0.4)
    assert np.median(found["R"][2000:]) == pytest.approx(sensor, rel=0.25)
    assert errors(x, z, structure="adaptive", params={"track_Q": True})[0] < 0.8 * errors(x, z)[0]


def test_correlated_sensors_with_gaps():
    rng, R = np.random.default_rng(1), np.array([[4, 5.4], [5.4, 9]])
    z = np.cumsum(rng.normal(size=(ROWS, 1)), axis=0) * 0.3 + rng.multivariate_normal([0, 0], R, ROWS)
    z[rng.random(z.shape) < 0.3] = np.nan
    found = tracked(lf.Model(1, [[1], [1]], 0.09, 1, P0=1), z)["R"]
    assert_valid_covariances(found)
    np.testing.assert_allclose(found[1000:].mean(axis=0), R, rtol=0.15)


@pytest.mark.slow
def test_a_diffuse_start_does_not_take_the_first_values_for_noise():
    model = lf.models.velocity(measurement_std=1, process_std=0.1)
    z, options = walk()[1][:400], {"structure": "adaptive", "params": {"track_Q": True}}
    trend = 1e6 + 50.0 * np.arange(400)
    near, far = lf.smooth(model, z, 2, **options), lf.smooth(model, z + trend, 2, **options)
    np.testing.assert_allclose(far.mean[:, 0] - trend, near.mean[:, 0], atol=1e-6)
    np.testing.assert_allclose(far.cov, near.cov, rtol=1e-6, atol=1e-9)
    assert_matches(stream(lf.Smoother(model, 2, **options), 2, z, None), near, 1e-12)


@pytest.mark.parametrize("correlated", [False, True])
def test_it_is_the_exact_smoother_for_the_covariances_that_it_reports(correlated):
    model, z, _ = random_problem(3, n=2, m=2, steps=12, gaps=True, correlated=correlated)
    diagram = lf.load("adaptive", model=lf.Model(**model), lag=2, track_Q=True)
    found = lf.Simulation(diagram, backend="numpy", probes=["tracked_S"]).run(z=z)
    assert np.ptp(found["R"], axis=0).all()
    used = {"Q": found["Q"], "R": found["R"]} | ({"S": found["tracked_S"]} if correlated else {})
    expected = condition(model | used, z).smooth(2)
    np.testing.assert_allclose(found["x"][2:], expected.mean[:-2], rtol=1e-9)
    np.testing.assert_allclose(found["P"][2:], expected.cov[:-2], rtol=1e-9)


def test_it_recovers_from_data_without_noise():
    z = np.concatenate([np.zeros(60_000), walk()[1]])
    found = tracked(KNOWN, z, track_Q=True)
    assert np.isfinite(found["x"]).all()
    assert np.median(found["R"][-1000:]) == pytest.approx(1, rel=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"forgetting": 1.5}}, "forgetting must be"),
        ({"stationary": True}, "stationary"),
        ({"R": [1, 2, 3]}, "cannot be tracked"),
        ({"lag": None}, "needs a lag"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(lf.LagflowError, match=message):
        lf.smooth(KNOWN, [1, 2, 3], structure="adaptive", **{"lag": 1} | options)


@pytest.mark.parametrize(("poles", "variances"), [([0.9, 0.5], [0.01, 4]), ([0.5], [4])])
def test_each_part_of_Q_is_tracked_from_a_bad_start(poles, variances):
    rng, n = np.random.default_rng(0), len(poles)
    x = np.column_stack(
        [lfilter([1], [1, -a], rng.normal(0, q**0.5, 12_000)) for a, q in zip(poles, variances, strict=True)]
    )
    z, params = x + rng.normal(size=x.shape), {"track_Q": True, "forgetting": 0.998}
    tracking = lf.smooth(lf.Model(np.diag(poles), np.eye(n), 1, 3, P0=1), z, 3, structure="adaptive", params=params)
    knowing = lf.smooth(lf.Model(np.diag(poles), np.eye(n), np.diag(variances), 1, P0=1), z, 3)
    error, least = (((each.mean - x)[4000:] ** 2).mean(axis=0) for each in (tracking, knowing))
    np.testing.assert_allclose(error, least, rtol=0.05)


def test_linked_noises_keep_their_correlation():
    Q = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    z = np.cumsum(np.random.default_rng(0).normal(size=(600, 3)), axis=0) * [3, 3, 0.3]
    last = tracked(lf.Model(np.eye(3), np.eye(3), Q, 1, P0=1), z, track_Q=True, track_R=False)["Q"][-1]
    np.testing.assert_allclose(last[:2, :2], last[0, 0] * Q[:2, :2])
    assert last[2, 2] < 1 < last[0, 0]


@pytest.mark.sweep(2)
@pytest.mark.parametrize(("process", "params"), [(1e-2, {}), (1e-4, {"track_Q": True})])
def test_a_process_noise_that_is_far_too_small_is_not_taken_for_sensor_noise(process, params):
    found = wrong_noise.errors("velocity", process, 1, **params)
    assert found.adaptive.mean() < 1.3 * found.told.mean() < found.fixed.mean() / 2
    assert found.claimed.mean() == pytest.approx(found.adaptive.mean(), rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("name", wrong_noise.MODELS)
def test_it_is_never_much_worse_than_not_adapting_and_comes_near_the_true_noises(name):
    to_fixed, to_told, late_to_told = wrong_noise.sweep(name, 20).T
    assert to_fixed.max() < 2
    assert np.median(to_told) < 1.4
    assert np.median(late_to_told) < 1.1


@pytest.mark.slow
@pytest.mark.parametrize(("process", "sensor"), [(1e-4, 1), (1e-2, 1), (1e-4, 1e-4), (1e4, 1e4), (1, 1e-2)])
def test_without_track_Q_a_wrong_Q_does_not_spoil_the_estimates(process, sensor):
    found = wrong_noise.errors("velocity", process, sensor, track_Q=False)
    assert found.adaptive.mean() < 2 * found.fixed.mean()
