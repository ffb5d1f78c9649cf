"""The slopes of the likelihood that a fit takes from the smoother."""

import numpy as np
import pytest
from reference import condition, random_problem

import lagflow as lf
from lagflow.estimation.fitting import likelihood, optimiser
from lagflow.estimation.inputs.observations import parse_observations

STEP = 1e-6


def nudged(model, name, rng):
    change = rng.normal(size=np.shape(model[name]))
    if name in ("Q", "R", "P0"):
        change = (change + change.mT) * (model[name] != 0) * np.isfinite(model[name])
    return [model | {name: model[name] + side * STEP * change} for side in (1, -1)]


def check(kind, model, loglik, backend, z, **signals):
    rng, own = np.random.default_rng(0), kind(**model)
    rise = likelihood.Likelihood(parse_observations(own, z, **signals), backend).tangent(own)
    for name in model:
        up, down = nudged(model, name, rng)
        slope = (loglik(up) - loglik(down)) / (2 * STEP)
        assert (rise(kind(**up)) - rise(kind(**down))) / (2 * STEP) == pytest.approx(slope, rel=1e-5, abs=1e-6), name


@pytest.mark.parametrize(("varying", "backend"), [(False, "compiled"), (True, "numpy")])
def test_against_differences_of_the_joint_density(varying, backend):
    model, z, u = random_problem(0, varying=varying, gaps=True, controls=2, noises=2)
    check(lf.Model, model, lambda each: condition(each, z, u).loglik, backend, z, u=u)


@pytest.mark.parametrize("exact", [False, True])
def test_with_a_diffuse_start(exact):
    model, z, _ = random_problem(1, gaps=True)
    model |= {"P0": np.diag([np.inf, 2, np.inf]), "R": model["R"] * (not exact)}
    check(lf.Model, model, lambda each: lf.smooth(lf.Model(**each), z, 0, backend="numpy").loglik, "numpy", z)


def test_with_time_stamps():
    given, z, u = random_problem(2, controls=1)
    model, t = {"F": given.pop("A"), **given}, np.random.default_rng(0).uniform(0.1, 1, len(z)).cumsum()

    def loglik(each):
        return lf.smooth(lf.ContinuousModel(**each), z, 0, u=u, t=t, backend="numpy").loglik

    check(lf.ContinuousModel, model, loglik, "numpy", z, u=u, t=t)


@pytest.mark.parametrize("misled", [False, True])
def test_a_fit_of_many_parameters_is_least_squares(misled, monkeypatch):
    """An autoregression that is seen exactly. Slopes that are wrong must be noticed, and differences used instead."""
    z, counts = np.random.default_rng(0).normal(size=(200, 2)), []
    for k in range(1, len(z)):
        z[k] += [[0.5, 0.2], [-0.3, 0.7]] @ z[k - 1]
    rise, differences = likelihood.Tangent.rise, optimiser.Search.differences
    monkeypatch.setattr(likelihood.Tangent, "rise", lambda *given: rise(*given) * (-1 if misled else 1))
    monkeypatch.setattr(
        optimiser.Search, "differences", lambda *given: counts.append(len(given[3])) or differences(*given)
    )
    model = lf.Model(np.zeros((2, 2)), np.eye(2), 2, 0, P0=1)
    result = lf.fit(model, z, ["A[0,0]", "A[0,1]", "A[1,0]", "A[1,1]", "diag(Q)"])
    A, squares, *_ = np.linalg.lstsq(z[:-1], z[1:])
    np.testing.assert_allclose(result.model.A, A.T, atol=1e-4)
    np.testing.assert_allclose(result.model.Q.diagonal(), squares / (len(z) - 1), rtol=1e-3)
    assert (6 in counts) == misled
