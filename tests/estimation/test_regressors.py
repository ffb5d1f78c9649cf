"""D, a stationary start, and correlated noise in continuous time."""

import numpy as np
import pytest
from scipy import linalg

import lagflow as lf
from tests.reference.conditioning import condition

RNG = np.random.default_rng(0)
PLAIN = {"A": [[0.9, 0.2], [0, 0.7]], "H": [[1, 0], [1, 1]], "Q": 0.3, "R": 0.5, "P0": 2, "B": [[1, 0], [0, 2]]}
D, Z, U = RNG.normal(size=(2, 2)), RNG.normal(size=(12, 2)), RNG.normal(size=(12, 2))
Z[3, 0] = Z[7] = np.nan


@pytest.mark.parametrize(("lag", "direct"), [(None, D), (2, RNG.normal(size=(12, 2, 2)))])
def test_d_agrees_with_conditioning(lag, direct):
    part = (direct @ U[:, :, None])[:, :, 0]
    right, est = condition(PLAIN, Z - part, U), lf.smooth(lf.Model(**PLAIN, D=direct), Z, lag, u=U)
    np.testing.assert_allclose(est.mean, right.smooth(lag).mean, atol=1e-12)
    np.testing.assert_allclose(est.signal, right.smooth(lag).mean @ np.transpose(PLAIN["H"]) + part, atol=1e-12)
    assert est.loglik == pytest.approx(right.loglik)
    if lag:
        live = lf.Smoother(est.model, lag)
        rows = [live.step(z, u) for z, u in zip(Z, U, strict=True)][lag:] + live.flush()
        np.testing.assert_allclose([row.mean for row in rows], est.mean, atol=1e-12)


@pytest.mark.slow
def test_regression_with_arma_errors_agrees_with_statsmodels():
    sarimax = pytest.importorskip("statsmodels.tsa.statespace.sarimax")
    u = np.column_stack([np.ones(153), RNG.normal(size=153)])
    z = u[:150] @ [3, -2] + np.convolve(RNG.normal(size=160), 0.6 ** np.arange(11), "valid")
    peer = sarimax.SARIMAX(z, u[:150], order=(1, 0, 1)).fit(disp=False, pgtol=1e-9, factr=10)
    start = lf.Model([[0.1, 1], [0, 0]], [1, 0], 1, 0, P0="stationary", G=[1, 0], D=[0, 0])
    result = lf.fit(start, z, ["D[0,0]", "D[0,1]", "A[0,0]", "G[1,0]", "Q[0,0]"], u=u[:150])
    np.testing.assert_allclose(list(result.values.values()), peer.params, atol=1e-3)
    assert result.loglik == pytest.approx(peer.llf, abs=1e-6)
    ahead = lf.forecast(result.model, z, 3, u=u[:150], future_u=u[150:])
    np.testing.assert_allclose(ahead.z_mean[:, 0], peer.forecast(3, exog=u[150:]), atol=1e-3)
    with pytest.raises(lf.DataError, match="all 3 steps"):
        lf.forecast(result.model, z, 3, u=u[:150], future_u=u[151:])


def test_a_stationary_start_follows_the_model_and_its_file(tmp_path):
    model = lf.Model(**PLAIN | {"P0": "stationary"}, D=D)
    np.testing.assert_allclose(model.P0, linalg.solve_discrete_lyapunov(model.A, model.Q), rtol=1e-13)
    F = np.array([[0, 1], [-4, -0.1]])
    swing = lf.ContinuousModel(F, [1, 0], 2, P0="stationary", G=[0, 1], R_density=1, S=0.5, D=3)
    np.testing.assert_allclose(swing.P0, np.diag([2.5, 10]), atol=1e-11)
    for each in (model, swing):
        each.save(tmp_path / "model.yaml")
        loaded = lf.load_model(tmp_path / "model.yaml")
        assert loaded == each
        np.testing.assert_allclose(loaded.replace(Q=4 * each.Q).P0, 4 * each.P0, atol=1e-11)
    for wandering in (1, -1.01):
        with pytest.raises(lf.ModelError, match="does not die away"):
            lf.Model(wandering, 1, 1, 1, P0="stationary")
    with pytest.raises(lf.ModelError, match="does not die away"):
        swing.replace(F=[[0, 1], [-4, 0]])


def test_a_diagram_says_if_it_has_no_path_for_d():
    model = lf.Model(A=0, H=1, Q=0, R=0, P0=0, D=3)
    assert lf.Simulation(lf.load("signal_model", model=model)).run(u=[1.0, 2.0])["z"].ravel().tolist() == [3, 6]
    with pytest.warns(lf.LagflowWarning, match="less D u"):
        lf.load("kalman_filter", model=model)


def test_correlated_noise_in_continuous_time():
    """With F = -1, H = Q = R = 1 and S = 1/2, the Riccati equation is P² + 3 P = 3/4, and the filter's pole is -√3."""
    model = lf.ContinuousModel(-1, 1, 1, P0="stationary", R_density=1, S=0.5, D=2)
    P = 3**0.5 - 1.5
    smoothed = P - P**2 * (1 - np.exp(-2 * 3**0.5)) / (2 * 3**0.5)
    assert lf.lag_performance(model).cov(1.0).item() == pytest.approx(smoothed)
    t = np.arange(1000) / 100
    z, u = np.sin(t), np.cos(3 * t)
    # A row is the average over the step after it, so 99 more rows reach as far as a continuous lag of 100 steps.
    sampled = lf.smooth(model.replace(D=None), z, 99, dt=0.01)
    for structure, lag in ((None, 99), ("switched_pair", 100)):
        est = lf.smooth(model, z + 2 * u, lag, u=u, dt=0.01, structure=structure)
        assert est.cov[800].item() == pytest.approx(smoothed, rel=1e-4)
        np.testing.assert_allclose(est.mean, sampled.mean, atol=1e-4)
    with pytest.raises(lf.ModelError, match="S is too large"):
        model.replace(S=1.1)
    with pytest.raises(lf.ModelError, match="S needs a continuous sensor"):
        lf.ContinuousModel(-1, 1, 1, 1, S=0.5)
