"""The square-root gain computation, against high-precision conditioning."""

import numpy as np
import pytest
from reference import CASES, assert_matches, condition, random_problem, rank_deficient_problem, scaled_error

import lagflow as lf

pytestmark = pytest.mark.sweep(3)

ROOTS = {"gain_diagram": "square_root"}
BUSY = random_problem(5, n=3, m=2, steps=8, varying=True, gaps=True, controls=1, noises=1)


def smooth(problem, lag, params=ROOTS, backend="numpy", **options):
    return lf.smooth(lf.Model(**problem.model), problem.z, lag, u=problem.u, params=params, backend=backend, **options)


@pytest.mark.parametrize(
    "structure",
    [
        "innovation_ladder", "correction_ladder", "estimate_ladder", "predictor_ladder", "estimate_fir",
        "delayed_innovations", "delayed_inputs", "backward_window", "sliding_window", "rts", "bryson_frazier",
    ],
)  # fmt: skip
def test_under_each_structure(structure):
    lag, expected = None if structure in ("rts", "bryson_frazier") else 2, condition(*BUSY)
    result = smooth(BUSY, lag, structure=structure)
    assert_matches(result, expected.smooth(lag), 1e-9)
    assert result.loglik == pytest.approx(expected.loglik, rel=1e-12)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_stored_cases(case):
    for lag in {1, None} & set(case.lags):
        case.check(smooth(case, lag), case.lags[lag])


@pytest.mark.parametrize("seed", range(6))
def test_singular_models(seed):
    problem = rank_deficient_problem(seed)
    assert_matches(smooth(problem, 1), condition(*problem, exact=True).smooth(1), 1e-6)


def test_stationary_gains():
    problem = random_problem(8, n=2, m=2, steps=7, correlated=True)
    assert_matches(smooth(problem, 2, stationary=True), smooth(problem, 2, {}, stationary=True), 1e-9)


def test_two_precise_sensors_that_nearly_agree(backend):
    """Forming H P H' + R rounds away all that the difference between the sensors says."""
    gap, rng = 2.0**-27, np.random.default_rng(0)
    H = np.array([[1, 1, 1], [1, 1, 1 + gap]])
    model = {"A": np.eye(3) / 2, "H": H, "Q": np.eye(3), "R": gap**2 * np.eye(2), "x0": np.zeros(3), "P0": np.eye(3)}
    problem = BUSY._replace(model=model, z=rng.normal(size=(5, 3)) @ H.T + gap * rng.normal(size=(5, 2)), u=None)
    expected = condition(*problem, exact=True).smooth(1)
    errors = [np.max(scaled_error(smooth(problem, 1, params, backend), expected)) for params in (ROOTS, {})]
    assert errors[0] < 1e-6
    assert errors[1] > 1e-2
