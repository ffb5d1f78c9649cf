"""Well-conditioned random models against direct conditioning of the joint Gaussian."""

import numpy as np
import pytest
from reference import assert_matches, assert_valid_covariances, condition, random_problem, stream

import lagflow as lf

pytestmark = pytest.mark.sweep(5)

TOLERANCE = 1e-9
STEPS = 12
SEEDS = range(3)
LAGS = [0, 1, 2, 7, STEPS + 3, None]
KINDS = {
    "constant": {},
    "unstable": {"stable": False, "gaps": True},
    "everything": {"varying": True, "gaps": True, "controls": 2, "noises": 2, "correlated": True},
    "varying": {"varying": True, "gaps": True},
    "control": {"controls": 1, "gaps": True},
    "correlated": {"correlated": True, "gaps": True},
    "one noise input": {"noises": 1},
    "more noise inputs than states": {"n": 2, "noises": 3, "correlated": True},
    "more sensors than states": {"n": 2, "m": 5, "gaps": True},
    "scalar": {"n": 1, "m": 1, "gaps": True},
}
# Compiling dominates the time, so the compiled back end takes only the kinds that span the others.
COMPILED = ["constant", "unstable", "everything"]
each_kind = pytest.mark.parametrize(
    ("kind", "backend"), [(kind, "numpy") for kind in KINDS] + [(kind, "compiled") for kind in COMPILED]
)


def problems(kind):
    for seed in SEEDS:
        model, z, u = random_problem(seed, steps=STEPS, **KINDS[kind])
        yield lf.Model(**model), z, u, condition(model, z, u)


@pytest.mark.sweep(3)
@each_kind
@pytest.mark.parametrize("lag", LAGS)
def test_batch(kind, backend, lag):
    for model, z, u, posterior in problems(kind):
        result = lf.smooth(model, z, u=u, lag=lag, backend=backend)
        expected = posterior.smooth(lag)
        assert_matches(result, expected, TOLERANCE)
        assert_valid_covariances(result.cov)
        np.testing.assert_allclose(result.std**2, np.diagonal(expected.cov, axis1=1, axis2=2), rtol=TOLERANCE)
        assert result.loglik == pytest.approx(posterior.loglik, rel=TOLERANCE)


@each_kind
@pytest.mark.parametrize("lag", [0, 2, STEPS + 3])
def test_streaming(kind, backend, lag):
    for model, z, u, posterior in problems(kind):
        result = stream(lf.Smoother(model, lag=lag, backend=backend), lag, z, u)
        assert_matches(result, posterior.smooth(lag), TOLERANCE)


@each_kind
def test_fixed_point(kind, backend):
    for at, (model, z, u, posterior) in zip([0, 4, STEPS - 1], problems(kind), strict=True):
        assert_matches(lf.fixed_point(model, z, at=at, u=u, backend=backend), posterior.fixed_point(at), TOLERANCE)


@pytest.mark.parametrize("backend", ["compiled", "numpy"])
@pytest.mark.parametrize("lag", [0, 7, None])
def test_gaps_after_the_gains_have_converged(backend, lag):
    model, z, _ = random_problem(0, steps=200)
    z[90:93] = z[170, 0] = np.nan
    posterior = condition(model, z)
    result = lf.smooth(lf.Model(**model), z, lag=lag, backend=backend)
    assert_matches(result, posterior.smooth(lag), TOLERANCE)
    assert result.loglik == pytest.approx(posterior.loglik, rel=TOLERANCE)


@pytest.mark.parametrize("backend", ["compiled", "numpy"])
@pytest.mark.parametrize("lag", [0, 2, None])
@pytest.mark.parametrize("z", [[[1.0, -2.0]], np.full((4, 2), np.nan)], ids=["one row", "nothing measured"])
def test_almost_no_data(z, backend, lag):
    model = random_problem(0).model
    posterior = condition(model, z)
    result = lf.smooth(lf.Model(**model), z, lag=lag, backend=backend)
    assert_matches(result, posterior.smooth(lag), TOLERANCE)
    assert result.loglik == pytest.approx(posterior.loglik, rel=TOLERANCE)


@pytest.mark.parametrize(("n", "m", "lag"), [(7, 3, 7), (33, 9, None)])
def test_sizes_that_do_not_fill_whole_vector_registers(n, m, lag):
    model, z, _ = random_problem(0, n, m, STEPS, gaps=True)
    result = lf.smooth(lf.Model(**model), z, lag=lag, backend="compiled")
    assert_matches(result, condition(model, z).smooth(lag), TOLERANCE)
