"""Ill-scaled, rank-deficient and diffuse models, with default settings, against 300-digit conditioning."""

import numpy as np
import pytest
from reference import (
    Moments,
    assert_matches,
    assert_valid_covariances,
    condition,
    ill_scaled_problem,
    random_problem,
    rank_deficient_problem,
    rescale,
    stream,
)

import lagflow as lf

pytestmark = pytest.mark.sweep(7)

TOLERANCE = 1e-6
LAG = 2
SINGULAR = ["A", "Q", "R", "P0", "A Q", "Q P0", "Q R", "A Q R P0"]
VELOCITY = {"A": [[1, 1], [0, 1]], "H": [[1, 0]], "Q": [[2, 0], [0, 0.5]], "R": [[1]], "x0": [0, 0]}


def check(problem, unit=1.0, *, loglik=False, backends=("compiled", "numpy")):
    """Run the problem in every way, and compare each result with direct conditioning."""
    arguments, z, u = problem
    model, posterior = lf.Model(**arguments), condition(arguments, z, u, exact=True)
    for backend in backends:
        batches = {lag: lf.smooth(model, z, u=u, lag=lag, backend=backend) for lag in (0, LAG, None)}
        pairs = [(result, posterior.smooth(lag)) for lag, result in batches.items()]
        pairs.append((stream(lf.Smoother(model, lag=LAG, backend=backend), LAG, z, u), posterior.smooth(LAG)))
        pairs.append((lf.fixed_point(model, z, at=1, u=u, backend=backend), posterior.fixed_point(1)))
        for result, expected in pairs:
            assert_matches(result, expected, TOLERANCE, unit)
            assert_valid_covariances(result.cov)
        if loglik:
            assert [each.loglik for each in batches.values()] == pytest.approx([posterior.loglik] * 3, rel=TOLERANCE)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("singular", SINGULAR)
@pytest.mark.slow
def test_rank_deficient(singular, seed):
    # With a singular R the measurements may have no density, and so no likelihood to compare.
    check(rank_deficient_problem(seed, singular=singular.split()), loglik="R" not in singular)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("prior", [1e-16, 1.0, 1e8, 1e16])
@pytest.mark.slow
def test_ill_scaled(prior, seed):
    check(*ill_scaled_problem(seed, prior=prior, gaps=True), loglik=True)


@pytest.mark.parametrize("seed", range(2))
def test_huge_prior_with_varying_matrices_control_and_correlated_noise(seed):
    options = {"varying": True, "gaps": True, "controls": 2, "noises": 2, "correlated": True}
    check(*ill_scaled_problem(seed, prior=1e16, **options), loglik=True, backends=["numpy"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3, 7))
def test_rank_deficient_and_ill_scaled(seed):
    units = 2.0 ** np.random.default_rng(seed).integers(-40, 41, 5)
    check(rescale(rank_deficient_problem(seed), units[:3], units[3:]), units[:3])


@pytest.mark.parametrize("lag", [0, LAG, None])
@pytest.mark.parametrize(
    ("states", "sensors"),
    [([-200] * 3, [-200] * 2), ([200] * 3, [200] * 2), ([-60, 0, 45], [50, -55])],
    ids=["tiny", "huge", "mixed"],
)
def test_rescaling_the_units_rescales_the_answer(states, sensors, lag):
    states, sensors = 2.0 ** np.array(states), 2.0 ** np.array(sensors)
    for problem in (random_problem(0, gaps=True), rank_deficient_problem(0, singular=["Q", "P0"])):
        scaled = rescale(problem, states, sensors)
        before, after = (lf.smooth(lf.Model(**each.model), each.z, lag=lag) for each in (problem, scaled))
        assert_matches(Moments(after.mean / states, after.cov / np.outer(states, states)), before, 1e-9)
        jacobian = np.sum(~np.isnan(problem.z) * np.log(sensors))
        assert after.loglik + jacobian == pytest.approx(before.loglik, rel=1e-9)


@pytest.mark.sweep(2)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "P0",
    [
        "diffuse",
        np.diag([np.inf, 2.0, np.inf]),
        [[1.0, 0.5, 0], [0.5, 2.0, 0], [0, 0, np.inf]],
        np.diag([0, np.inf, 1]),
    ],
    ids=["all", "two", "one, beside correlated states", "one, beside a known state"],
)
def test_diffuse_start(P0, seed):
    problem = random_problem(seed, steps=6, gaps=True)
    check(problem._replace(model=problem.model | {"P0": P0}))


@pytest.mark.parametrize("seed", range(3))
def test_diffuse_start_in_mixed_units(seed):
    problem, units = ill_scaled_problem(seed, gaps=True)
    check(problem._replace(model=problem.model | {"P0": "diffuse"}), units)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("singular", ["A", "Q", "R"])
def test_diffuse_start_of_a_rank_deficient_model(singular, seed):
    problem = rank_deficient_problem(seed, singular=[singular])
    check(problem._replace(model=problem.model | {"P0": "diffuse"}))


@pytest.mark.slow
def test_diffuse_start_outlasts_a_leading_gap_longer_than_the_lag():
    check((VELOCITY | {"P0": "diffuse"}, np.array([[np.nan]] * 4 + [[3], [np.nan], [4], [6]]), None))


@pytest.mark.slow
def test_a_state_that_no_sensor_sees_stays_undetermined():
    model = VELOCITY | {"A": np.eye(2), "P0": "diffuse"}
    z = np.array([[2.0], [0.0], [4.0], [1.0]])
    result = lf.smooth(lf.Model(**model), z, lag=None)
    assert np.isfinite(result.std[:, 0]).all()
    assert np.isposinf(result.std[:, 1]).all()
    check((model, z, None))


def test_two_positions_determine_a_diffuse_velocity():
    result = lf.smooth(lf.Model(**VELOCITY, P0="diffuse"), [3, 5], lag=0)
    np.testing.assert_allclose(result.std[0], [1, np.inf])
    np.testing.assert_allclose(result.mean[0, 0], 3)
    np.testing.assert_allclose(result.mean[1], [5, 2])
    # The velocity z(1) - z(0) carries both sensor errors and both process noises: 1 + 1 + 2 + 0.5.
    np.testing.assert_allclose(result.cov[1], [[1, 1], [1, 4.5]])
