"""The references must be right, and able to fail, before anything is tested against them."""

import numpy as np
import pytest

from reference import (
    CASES,
    Moments,
    assert_matches,
    condition,
    random_problem,
    rank_deficient_problem,
    rescale,
    scaled_error,
)

RUNS = [(case, True) for case in CASES] + [(case, False) for case in CASES if case.group != "hard"]


@pytest.mark.parametrize(("case", "exact"), RUNS, ids=lambda value: getattr(value, "name", None))
def test_conditioning_reproduces_the_stored_cases(case, exact):
    posterior = condition(case.model, case.z, case.u, exact=exact)
    tolerance = 1e-15 if exact else 1e-12
    for lag, expected in case.lags.items():
        assert_matches(posterior.smooth(lag), expected, tolerance, case.unit)
    if case.fixed_point_at_1 is not None:
        assert_matches(posterior.fixed_point(1), case.fixed_point_at_1, tolerance, case.unit)
    if case.loglik is not None:
        assert posterior.loglik == pytest.approx(case.loglik, rel=1e-12)


def test_float64_is_accurate_on_the_random_problems():
    problem = random_problem(0, steps=8, varying=True, gaps=True, controls=1, correlated=True, noises=1, stable=False)
    assert_matches(condition(*problem).smooth(2), condition(*problem, exact=True).smooth(2), 1e-12)


def test_random_measurements_follow_their_model():
    # The log density is its value at the mean, less half a chi-square with one degree for each measurement.
    model, z, u = random_problem(1, steps=150, varying=True, controls=1, correlated=True, noises=2)
    at_mean = condition(model | {"x0": np.zeros(3)}, np.zeros_like(z)).loglik
    chi_square = 2 * (at_mean - condition(model, z, u).loglik)
    assert abs(chi_square - z.size) < 3 * np.sqrt(2 * z.size)


@pytest.mark.parametrize("seed", range(4))
def test_rank_deficient_measurements_are_consistent(seed):
    # Redundant sensors are skipped, so their order would matter if they contradicted each other.
    model, z, _ = rank_deficient_problem(seed, m=3, steps=4)
    assert all(np.linalg.matrix_rank(model[name]) < 3 for name in ("A", "Q", "R", "P0"))
    reordered = model | {"H": model["H"][::-1], "R": model["R"][::-1, ::-1]}
    assert_matches(
        condition(reordered, z[:, ::-1], exact=True).smooth(), condition(model, z, exact=True).smooth(), 1e-15
    )


@pytest.mark.parametrize("noises", [None, 2])
def test_rescaling_a_problem_rescales_its_answer(noises):
    problem = random_problem(2, controls=1, correlated=True, noises=noises)
    units = np.array([1e-6, 3.0, 1e5])
    mean, cov = condition(*problem).smooth()
    scaled = condition(*rescale(problem, units, np.array([1e4, 1e-7]))).smooth()
    assert_matches(scaled, Moments(mean * units, cov * np.outer(units, units)), 1e-12, units)


def test_one_position_leaves_a_diffuse_velocity_undetermined():
    model = {"A": [[1, 1], [0, 1]], "H": [[1, 0]], "Q": 0, "R": 1, "P0": "diffuse"}
    mean, cov = condition(model, [3, 5], exact=True).smooth(0)
    np.testing.assert_allclose(cov[0].diagonal(), [1, np.inf])
    np.testing.assert_allclose(mean[1], [5, 2])
    np.testing.assert_allclose(cov[1], [[1, 1], [1, 2]])


@pytest.mark.parametrize(
    ("mean", "variances", "error"),
    [
        ([1, 7], [4, np.inf], 0),
        ([1.3, 0], [4, np.inf], 0.1),
        ([1, 0], [5, np.inf], 0.25),
        ([np.nan, 0], [4, np.inf], np.inf),
        ([1, 0], [4, 1e300], np.inf),
        ([1, 0], [np.inf, np.inf], np.inf),
    ],
)
def test_the_criterion_measures_each_kind_of_error(mean, variances, error):
    expected = Moments(np.array([1.0, 0.0]), np.diag([4, np.inf]))
    assert scaled_error(Moments(np.array(mean), np.diag(variances)), expected) == pytest.approx(error)
