"""Every shipped smoother against direct Gaussian conditioning."""

import numpy as np
import pytest
from reference import Moments, assert_matches, condition, random_problem
from scipy.linalg import solve_discrete_are

import lagflow as lf

pytestmark = [pytest.mark.filterwarnings("ignore:meditch.* is unstable"), pytest.mark.sweep(5)]

LADDERS = ["innovation_ladder", "correction_ladder", "estimate_ladder", "predictor_ladder"]
GENERAL = [*LADDERS, "estimate_fir", "delayed_innovations", "delayed_inputs", "backward_window", "sliding_window"]
LAGS = [0, 1, 2, 7, 20]
BUSY = random_problem(5, n=3, m=2, steps=16, varying=True, gaps=True, controls=1, noises=2)
CORRELATED = random_problem(6, n=2, m=2, steps=12, gaps=True, controls=1, correlated=True)
ONE_NOISE = random_problem(7, n=3, m=2, steps=14, gaps=True, controls=1, noises=1)


def smooth(problem, lag, **options):
    return lf.smooth(lf.Model(**problem.model), problem.z, lag, u=problem.u, **options)


@pytest.mark.parametrize("lag", LAGS)
@pytest.mark.parametrize("structure", GENERAL)
def test_time_varying_model_with_gaps_and_control(structure, lag, backend):
    result, expected = smooth(BUSY, lag, structure=structure, backend=backend), condition(*BUSY)
    assert_matches(result, expected.smooth(lag), 1e-9)
    assert result.loglik == pytest.approx(expected.loglik, rel=1e-12)


@pytest.mark.parametrize("structure", ["rts", "bryson_frazier"])
@pytest.mark.parametrize("problem", [BUSY, CORRELATED], ids=["varying", "correlated"])
def test_fixed_interval(structure, problem, backend):
    assert_matches(smooth(problem, None, structure=structure, backend=backend), condition(*problem).smooth(), 1e-9)


@pytest.mark.sweep(2)
@pytest.mark.parametrize("structure", [*GENERAL, "meditch"])
def test_correlated_noise(structure):
    problem = CORRELATED._replace(z=CORRELATED.z[:6], u=CORRELATED.u[:6])
    assert_matches(smooth(problem, 3, structure=structure, backend="numpy"), condition(*problem).smooth(3), 1e-9)


@pytest.mark.parametrize("lag", LAGS)
def test_canonical_ladder(lag, backend):
    result = smooth(ONE_NOISE, lag, structure="canonical_ladder", backend=backend)
    assert_matches(result, condition(*ONE_NOISE).smooth(lag), 1e-9)


@pytest.mark.parametrize("lag", LAGS)
def test_signal_ladder(lag, backend):
    M = np.array([[1.0, -2.0, 0.5]]) if lag % 2 else BUSY.model["H"]
    mean, cov = condition(*BUSY).smooth(lag)
    result = smooth(BUSY, lag, structure="signal_ladder", backend=backend, params={"M": M} if lag % 2 else None)
    assert_matches(result, Moments((M @ mean[:, :, None])[:, :, 0], M @ cov @ M.mT), 1e-9)


@pytest.mark.parametrize("structure", [*GENERAL, "canonical_ladder", "meditch", "rts", "bryson_frazier"])
def test_stationary_gains_are_those_of_a_converged_prior(structure):
    model, z, u = random_problem(8, n=2, m=1, steps=7, controls=1, noises=1)
    lag = None if structure in ("rts", "bryson_frazier") else 3
    result = lf.smooth(lf.Model(**model), z, lag, u=u, structure=structure, stationary=True, backend="numpy")
    A, H, G, Q, R = (model[name] for name in "AHGQR")
    expected = condition(model | {"P0": solve_discrete_are(A.T, H.T, G @ Q @ G.T, R)}, z, u)
    assert_matches(result, expected.smooth(lag), 1e-9)
    assert result.loglik == pytest.approx(expected.loglik)


@pytest.mark.parametrize("structure", [*GENERAL, "rts"])
def test_diffuse_start(structure):
    model, z, u = random_problem(9, n=2, m=1, steps=7, controls=1)
    problem, lag = (model | {"P0": "diffuse"}, z, u), None if structure == "rts" else 2
    result = lf.smooth(lf.Model(**problem[0]), z, lag, u=u, structure=structure, backend="numpy")
    assert_matches(result, condition(*problem, exact=True).smooth(lag), 1e-9)


@pytest.mark.parametrize("lag", [0, 3, 9, None])
@pytest.mark.parametrize(("n", "m"), [(7, 1), (13, 7)])
def test_matrices_too_large_for_registers(n, m, lag):
    problem = random_problem(n, n=n, m=m, steps=14, gaps=True, controls=1)
    assert_matches(smooth(problem, lag), condition(*problem).smooth(lag), 1e-9)


@pytest.mark.parametrize("structure", LADDERS)
def test_all_lags_at_once(structure):
    results = lf.all_lags(lf.Model(**BUSY.model), BUSY.z, 4, u=BUSY.u, structure=structure, backend="numpy")
    assert [result.lag for result in results] == [0, 1, 2, 3, 4]
    for result in results:
        assert_matches(result, condition(*BUSY).smooth(result.lag), 1e-9)


def test_meditch_agrees_at_first_and_then_diverges_from_rounding(backend):
    model, z, _ = random_problem(3, n=1, m=1, steps=90)
    model |= {"A": [[0.9]], "H": [[1.0]], "Q": [[0.19]], "R": [[1.0]], "P0": [[1.0]]}
    result = lf.smooth(lf.Model(**model), z, 3, structure="meditch", backend=backend)
    error = np.abs(result.mean - condition(model, z).smooth(3).mean)[:, 0]
    assert error[:15].max() < 1e-11
    assert error[-5:].min() > 0.1


SINGULAR = lf.Model(A=[[1, 1], [0, 1]], H=[1, 0], Q=0, R=1, x0=[0, 1], P0=np.diag([1, 0]))


@pytest.mark.parametrize(
    "structure", ["correction_ladder", "estimate_ladder", "estimate_fir", "backward_window", "rts"]
)
def test_a_singular_prediction_is_refused_with_an_alternative(structure):
    with pytest.raises(lf.LagflowError, match=r"singular.*innovation_ladder.*bryson_frazier"):
        lf.smooth(SINGULAR, [1, 2, 3], None if structure == "rts" else 1, structure=structure, backend="numpy")


@pytest.mark.parametrize("name", ["augmented_model", "delayed_input_model"])
@pytest.mark.parametrize("lag", [0, 1, 3])
def test_delayed_models_give_the_earlier_state(name, lag):
    run = lf.Simulation(lf.load(name, model=lf.Model(**BUSY.model), lag=lag), "numpy").run(u=BUSY.u)
    np.testing.assert_allclose(run["lagged"][lag:], run["x"][: len(BUSY.u) - lag], rtol=1e-12)


def test_signal_model_follows_the_model():
    model = CORRELATED.model
    u = np.random.default_rng(0).normal(size=(100_000, 1))
    run = lf.Simulation(lf.load("signal_model", model=lf.Model(**model), seed=4)).run(u=u)
    x, w, v = run["x"], run["w"], run["v"]
    np.testing.assert_allclose(x[1:], (x @ model["A"].T + u @ model["B"].T + w)[:-1], atol=1e-12)
    np.testing.assert_allclose(run["z"], x @ model["H"].T + v, atol=1e-12)
    joint = np.block([[model["Q"], model["S"]], [model["S"].T, model["R"]]])
    error = np.sqrt((np.outer(joint.diagonal(), joint.diagonal()) + joint**2) / len(u))
    assert (np.abs(np.cov(np.hstack([w, v]).T) - joint) < 4 * error).all()


@pytest.mark.parametrize("structure", ["delayed_innovations", "delayed_inputs"])
def test_at_lag_zero_no_copy_of_the_model_runs(structure):
    velocity = lf.Model([[1, 1], [0, 1]], [1, 0], 1, 1)
    assert [lf.stability(lf.load(structure, model=velocity, lag=lag)).verdict for lag in (0, 1)] == [
        "stable",
        "unstable",
    ]
