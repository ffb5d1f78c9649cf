"""Smoothers with a Padé network in place of the delay claim the error that they have."""

import math
from pathlib import Path

import numpy as np
import pytest
from reference.window import EXAMPLE
from scipy.linalg import expm

import lagflow as lf

RINGING = lf.ContinuousModel(F=[[0, 1], [-25, -0.4]], G=[0, 1], H=[1, 0], Q=1, R_density=0.1, P0=0)


def test_too_low_an_order_gets_a_warning_that_names_one_that_suffices():
    with pytest.warns(lf.LagflowWarning, match=r"order 4 is too short.* 1\.15, against 0\.907.*order=(\d+)") as caught:
        lf.smooth(
            RINGING,
            np.zeros(400),
            304,
            dt=0.02,
            structure="pade",
            backend="numpy",
            params={"stationary": True, "order": 4},
        )
    order = int(str(caught[0].message).partition("order=")[2].split()[0])
    P = lf.Simulation(lf.load("pade", RINGING, lag=304, dt=0.02, order=order, stationary=True), "numpy").step(z=0)["P"]
    theory = lf.lag_performance(RINGING)
    assert P.trace() == pytest.approx(theory.cov(6.08).trace(), abs=0.012 * theory.cov(0).trace())


def error_energy(simulation, model, dt, lag, at, Q):
    """The covariance of the error of step ``at``, from its response to each noise in each step before."""
    times = np.arange(at + 1)
    weights = []
    for k in times:
        simulation.reset()
        weights.append(simulation.run(z=1.0 * (times == k))["x"][-1])
    weights, G = np.array(weights), model.G[:, 0]
    path = expm(model.F * (times * dt)[:, None, None]) @ G
    halves = expm(model.F * dt / 2) @ G
    total = 0.1 / dt * weights.T @ weights
    for k in times[:-1]:
        # The noise of step k acts at its middle.
        z = np.r_[halves[0] / 2, path[1 : at + 1 - k, 0]]
        truth = expm(model.F * (at - lag - k - 0.5) * dt) @ G if k < at - lag else 0
        error = z @ weights[k:] - truth
        total += Q[k] * dt * np.outer(error, error)
    return total


@pytest.mark.filterwarnings("ignore:a Padé network")
@pytest.mark.parametrize("F", [[[0, 1], [-9, -0.4]], [[0, 1], [-9, 0.2]]], ids=["varying", "growing"])
@pytest.mark.slow
def test_pade_claims_its_true_error_where_that_does_not_settle(F):
    Q = np.where(np.arange(301) < 120, 1.0, 3.0) if F[1][1] < 0 else np.ones(301)
    model = RINGING.replace(F=F, Q=Q[:, None, None] if F[1][1] < 0 else 1)
    simulation = lf.Simulation(lf.load("pade", model, order=2, lag=100, dt=0.02))
    claims = simulation.run(z=np.zeros(301))
    expected = error_energy(simulation, model, 0.02, 100, 300, Q)
    np.testing.assert_allclose(claims["P"][-1].diagonal(), expected.diagonal(), rtol=0.01)
    assert claims["own_P"][-1].trace() < 0.95 * expected.trace()


@pytest.mark.slow
def test_a_varying_model_gets_the_warning_and_the_true_error_from_smooth():
    model = RINGING.replace(Q=1 + 1e-6 * np.sin(np.arange(1000))[:, None, None], P0="diffuse")
    with pytest.warns(lf.LagflowWarning, match="order 4 is too short"):
        estimates = lf.smooth(model, np.zeros(1000), 152, dt=0.04, structure="pade", params={"order": 4})
    assert estimates.cov[800].trace() == pytest.approx(1.15, abs=0.01)


@pytest.mark.slow
def test_the_switched_smoother_with_a_network_has_an_error_that_swings():
    model = lf.ContinuousModel(**EXAMPLE | {"P0": 0})
    diagram = lf.load("switched_min_delay", model, order=4, lag=50, dt=0.04, stationary=True)
    simulation = lf.Simulation(diagram)
    variances = simulation.run(z=np.zeros(500))["P"][400:, 0, 0]
    np.testing.assert_allclose(variances[:50], variances[50:])
    assert (variances.min(), variances.max()) == pytest.approx((0.07034, 0.0842), abs=1e-4)
    for at in (440,):
        expected = error_energy(simulation, model, 0.04, 50, at, np.ones(500))
        assert variances[at - 400] == pytest.approx(expected[0, 0], rel=0.01)
    assert (lf.order(diagram), lf.stability(diagram).delay_channels) == (2 + 4 + 4, 0)


@pytest.mark.filterwarnings("ignore:.*the time_step 0.05 is too long")
@pytest.mark.parametrize("name", ["pade", "switched_min_delay"])
def test_a_released_checkpoint_of_the_diagram_resumes(name):
    resumed, unbroken = (lf.Simulation(lf.load(name, lag=8, dt=0.05), "numpy") for _ in range(2))
    resumed.restore(Path(__file__).parents[1] / "samples" / "continuous-1" / f"{name}-simulation.npz")
    z = np.sin(np.arange(20.0))
    np.testing.assert_allclose(resumed.run(z=z[12:])["x"], unbroken.run(z=z)["x"][12:], rtol=1e-9)


def test_the_switched_smoother_warns_of_too_low_an_order():
    model = lf.ContinuousModel(**EXAMPLE)
    filtered = lf.lag_performance(model).cov(0).trace()
    with pytest.warns(lf.LagflowWarning, match=f"order 4 is too short for the lag 4.* against {filtered:.3g} for"):
        lf.load("switched_min_delay", model, order=4, lag=40, dt=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:a Padé network")
@pytest.mark.parametrize("order", [2, 4])
def test_pade_on_an_unstable_plant_is_right_or_infinite(order):
    """The mode exp(t) leaves the network with the gain of its approximation to exp(-1), and the rest stays bounded."""
    model = lf.ContinuousModel(F=[[0, 1], [1, 0]], G=[0, 1], H=[1, 0], Q=1, R_density=0.1, P0=0.1)
    found = lf.Simulation(lf.load("pade", model, order=order, lag=40, dt=0.025)).run(z=np.zeros(16_000))["P"][:, 0, 0]
    terms = np.array([math.comb(order, k) / math.perm(2 * order, k) for k in range(order + 1)])
    mismatch = terms @ (-1.0) ** np.arange(order + 1) / terms.sum() - np.exp(-1)
    rows = np.arange(200, 2000)
    expected = lf.lag_performance(model).cov(1.0)[0, 0] + mismatch**2 * (0.2 + 0.5) / 4 * np.exp(2 * 0.025 * rows)
    is_finite = np.isfinite(found[rows])
    np.testing.assert_allclose(found[rows][is_finite], expected[is_finite], rtol=2e-3)
    assert (is_finite[:280].all(), is_finite.all(), found[-1]) == (True, order == 2, np.inf)
