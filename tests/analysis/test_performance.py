import math

import numpy as np
import pytest
from reference import condition
from scipy.linalg import block_diag, solve_discrete_are

import lagflow as lf


def augmented(model, lag):
    """The steady covariance of x(k - lag), from the Riccati equation of the model with its delays."""
    n, given = model.n, model.params()
    A = block_diag(model.A, np.zeros((n * lag, n * lag))) + np.eye(n * (lag + 1), k=-n)
    H, G = np.pad(model.H, ((0, 0), (0, n * lag))), np.pad(given["G"], ((0, n * lag), (0, 0)))
    P = solve_discrete_are(A.T, H.T, G @ model.Q @ G.T, model.R, s=G @ given["S"])
    return (P - P @ H.T @ np.linalg.solve(H @ P @ H.T + model.R, H @ P))[-n:, -n:]


def random_model(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(4, 5))
    both = root @ root.T
    A, H, G = 0.6 * rng.normal(size=(3, 3)), rng.normal(size=(2, 3)), rng.normal(size=(3, 2))
    return lf.Model(A, H, both[:2, :2], both[2:, 2:], G=G, S=both[:2, 2:])


@pytest.mark.parametrize("a", [0.3, 0.9, 0.99])
def test_moores_closed_forms(a):
    def gain(q, lag):
        performance = lf.lag_performance(lf.Model(a, 1, q, 1))
        return 1 - performance.cov(lag).item() / performance.cov(0).item()

    for lag, q, peak in ((None, 1 - a**2, (1 - math.sqrt(1 - a**2)) / 2), (1, 1 - a**2 / 2, a**2 / 4)):
        assert gain(q, lag) == pytest.approx(peak, rel=1e-10)
        assert max(gain(0.98 * q, lag), gain(1.02 * q, lag)) < peak


def test_time_constant_and_recommendation():
    performance = lf.lag_performance(lf.Model(0.9, 1, 0.19, 1))
    assert performance.time_constant == pytest.approx(2.1407, abs=1e-4)
    assert performance.recommend() == 5
    assert performance.share(4) < 0.99 <= performance.share(5)


@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_the_augmented_filter_in_any_units(seed):
    model, units, sensors = random_model(seed), np.array([[1e-9], [1], [1e8]]), np.array([[1e7], [1e-6]])
    scaled = lf.Model(
        units * model.A / units.T,
        sensors * model.H / units.T,
        model.Q,
        sensors * model.R * sensors.T,
        G=units * model.G,
        S=model.S * sensors.T,
    )
    for lag in (0, 1, 6):
        expected = augmented(model, lag)
        np.testing.assert_allclose(lf.lag_performance(model).cov(lag), expected, atol=1e-9)
        np.testing.assert_allclose(lf.lag_performance(scaled).cov(lag) / units / units.T, expected, atol=1e-9)


def test_singular_matrices():
    shift = lf.Model([[0, 1], [0, 0]], [[1, 0]], np.diag([0, 1]), 0.5)
    np.testing.assert_allclose(lf.lag_performance(shift).cov(2), augmented(shift, 2), atol=1e-12)
    twice = lf.lag_performance(lf.Model([[0, 1], [0, 0]], [[1, 0], [1, 0]], np.diag([0, 1]), np.zeros((2, 2))))
    np.testing.assert_allclose([twice.cov(0), twice.cov(1)], [np.diag([0, 1]), np.zeros((2, 2))], atol=1e-12)
    assert twice.recommend() == 1


def test_a_constant_bias_is_known_in_the_end():
    biased = lf.lag_performance(lf.Model(np.diag([0.9, 1]), [[1, 1]], np.diag([0.19, 0]), 1))
    np.testing.assert_allclose(biased.cov(3), block_diag(augmented(lf.Model(0.9, 1, 0.19, 1), 3), 0), atol=1e-12)
    assert biased.time_constant == math.inf
    assert lf.lag_performance(lf.Model(1, 1, 0, 1)).recommend() == 0
    assert lf.lag_performance(lf.Model(2, 1, 0, 1)).cov(0).item() == pytest.approx(0.75)


def test_chosen_states():
    model = lf.Model(np.diag([0.9, 0.999]), np.eye(2), np.diag([0.19, 1e-4]), 1, states=["fast", "slow"])
    performance = lf.lag_performance(model)
    assert performance.recommend(states="fast") == performance.recommend(states=[0]) == 5
    assert performance.recommend(states=["slow"]) == lf.lag_performance(lf.Model(0.999, 1, 1e-4, 1)).recommend() > 100


def test_a_continuous_model_is_sampled():
    plant = lf.ContinuousModel(F=[[0, 1], [0, 0]], H=[[1, 0]], Q=1, R=0.25, G=[[0], [1]])
    sampled = lf.Model([[1, 0.1], [0, 1]], [[1, 0]], [[1e-3 / 3, 0.005], [0.005, 0.1]], 0.25)
    np.testing.assert_allclose(lf.lag_performance(plant, dt=0.1).cov(4), augmented(sampled, 4), rtol=1e-9)


def test_an_undetectable_model_names_its_state():
    with pytest.raises(lf.ModelError, match=r"not detectable.*second state") as error:
        lf.lag_performance(lf.Model(np.diag([0.5, 1.1]), [[1, 0]], 1, 1))
    assert "first" not in str(error.value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.cov(-1), "whole number"),
        (lambda p: p.cov(1.5), "whole number"),
        (lambda p: p.recommend(1), "below 1"),
        (lambda p: p.recommend(states=[3]), "from 0 to 0"),
        (lambda p: p.recommend(states="speed"), "no state called"),
        (lambda p: lf.LagPerformance(lf.Model(np.ones((4, 1, 1)), 1, 1, 1)), "A varies in time"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(lf.LagflowError, match=message):
        call(lf.lag_performance(lf.Model(0.9, 1, 0.19, 1)))


def test_a_varying_model_has_the_lag_that_serves_every_row():
    R = np.where(np.arange(80) // 20 % 2, 4.0, 0.2)[:, None, None]
    given = {"A": [[0.9, 0.3], [0, 0.8]], "H": [[1.0, 0]], "Q": np.eye(2), "R": R, "x0": [0, 0], "P0": np.eye(2)}
    performance, posterior = lf.lag_performance(lf.Model(**given)), condition(given, np.zeros(80))
    np.testing.assert_allclose(performance.cov(3), posterior.smooth(3).cov.mean(axis=0), rtol=1e-9)
    best = performance.recommend(0.99)
    filtered, shorter, chosen, limit = (
        posterior.smooth(lag).cov.trace(0, 1, 2)[:-1] for lag in (0, best - 1, best, None)
    )
    assert ((filtered - shorter) / (filtered - limit)).min() < 0.99 <= ((filtered - chosen) / (filtered - limit)).min()
    assert performance.share(int(performance.rule_of_thumb)) > 0.9999


def test_andersons_time_constant_is_that_of_the_slowest_stretch():
    slow = lf.Model(1, 1, 0.01, 1)
    varying = lf.lag_performance(slow.replace(Q=np.repeat([1, 0.01, 1], 300)[:, None, None]))
    assert varying.time_constant == pytest.approx(lf.lag_performance(slow).time_constant, rel=0.03)
