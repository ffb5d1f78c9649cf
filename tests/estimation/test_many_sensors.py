"""Many sensors with independent noises, which the filter takes one at a time."""

import numpy as np
import pytest
from reference import assert_matches, condition, random_problem

import lagflow as lf


def problem(seed, **options):
    model, z, u = random_problem(seed, n=2, m=9, steps=8, gaps=True, **options)
    z[np.random.default_rng(seed).random(z.shape) < 0.2] = np.nan
    return model | {"R": np.diag(np.diag(model["R"]))}, z, u


@pytest.mark.parametrize(("lag", "backend"), [(0, "numpy"), (2, "numpy"), (6, "numpy"), (None, "compiled")])
@pytest.mark.parametrize("prior", [1, pytest.param(1e12, marks=pytest.mark.slow)])
def test_against_direct_conditioning(lag, backend, prior):
    model, z, u = problem(0, controls=1)
    model["P0"] = model["P0"] * prior
    posterior = condition(model, z[:7], u[:7], exact=prior > 1)
    result = lf.smooth(lf.Model(**model), z[:7], lag, u=u[:7], backend=backend)
    assert_matches(result, posterior.smooth(lag), 1e-9)
    assert result.loglik == pytest.approx(posterior.loglik, rel=1e-9)


def test_the_gains_are_those_of_the_joint_update(backend):
    model, z, _ = problem(1)
    H, R, seen = model["H"], model["R"], ~np.isnan(z[4])
    diagram = lf.load("kalman_filter", lf.Model(**model))
    probes = ["filter.Pp", "filter.K", "filter.V", "filter.gains.covariance.in_turn"]
    Pp, K, V, in_turn = (lf.Simulation(diagram, backend, probes=probes).run(z=z)[name][4] for name in probes)
    assert in_turn
    assert 0 < seen.sum() < 9
    Se = (H @ Pp @ H.T + R)[seen][:, seen]
    np.testing.assert_allclose(K[:, seen], Pp @ H[seen].T @ np.linalg.inv(Se), atol=1e-12)
    np.testing.assert_allclose(V[seen][:, seen], np.linalg.inv(np.linalg.cholesky(Se)), atol=1e-12)
    assert not K[:, ~seen].any()
    assert not V[~seen].any()


def test_sensors_that_turn_out_correlated_are_taken_together():
    model, z, _ = problem(2)
    lf.smooth(lf.Model(**model), z, backend="numpy")
    model["R"][0, 1] = model["R"][1, 0] = 0.5 * np.sqrt(model["R"][0, 0] * model["R"][1, 1])
    assert_matches(lf.smooth(lf.Model(**model), z, backend="numpy"), condition(model, z).smooth(None), 1e-9)


def test_the_filter_is_still_found_stable():
    assert lf.stability(lf.load("innovation_ladder", lf.Model(**problem(3)[0]), lag=2)).verdict == "stable"
