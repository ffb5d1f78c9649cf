"""The continuous-time structures against the window integral and against discrete smoothers."""

import warnings
from functools import cache

import numpy as np
import pytest
from reference import Moments, assert_matches, condition, scaled_error, stack
from reference.window import EXAMPLE, steady_window, varying_window
from scipy.integrate import quad_vec
from scipy.linalg import expm

import lagflow as lf

pytestmark = [pytest.mark.filterwarnings("error::lagflow.LagflowWarning"), pytest.mark.sweep(7)]

SWITCHED = ["switched_pair", "switched_shared_delay", "switched_min_delay"]
PLANT = lf.ContinuousModel(**EXAMPLE, P0=1)
DECAY = 1.094675


@pytest.fixture
def unchecked(monkeypatch):
    """Without the stability check before a run, which costs more than a short run does."""
    monkeypatch.setattr("lagflow.estimation.passes.option_warnings._instabilities", lambda job: [])


def noise(count, dt=0.01, width=1, seed=0):
    return np.random.default_rng(seed).normal(size=(count, width)) * np.sqrt(0.1 / dt)


@cache
def long_record():
    """1,094 time constants."""
    z = noise(100_000) + np.sin(np.arange(100_000) / 150)[:, None]
    return z, steady_window(EXAMPLE, z, 0.01, 200)


@cache
def busy():
    """Three states, two correlated sensors, a control input, gaps, and matrices that change from row to row."""
    rng, count = np.random.default_rng(3), 90
    wobble = np.sin(np.arange(count) / 9)[:, None, None]
    model = {
        "F": rng.normal(size=(3, 3)) / 2 + wobble * np.eye(3, k=1),
        "G": rng.normal(size=(3, 2)) / 3,
        "H": rng.normal(size=(2, 3)) * (1 + wobble / 3),
        "Q": np.diag([1.0, 0.5]),
        "R_density": np.array([[1, 0.3], [0.3, 2]]) * (1 + wobble / 2),
        "B": rng.normal(size=(3, 1)),
        "x0": rng.normal(size=3),
        "P0": np.eye(3) / 2,
    }
    z, u = noise(count, width=2), rng.normal(size=count)
    z[20:30], z[40:55, 0], z[0, 1] = np.nan, np.nan, np.nan
    return model, z, u


@cache
def busy_answer(lag):
    model, z, u = busy()
    return varying_window(model, z, 0.01, lag, u)


@pytest.mark.parametrize("stationary", [True, False])
@pytest.mark.parametrize("structure", SWITCHED)
def test_switched_structures_hold_for_a_thousand_time_constants(structure, stationary):
    z, expected = long_record()
    found = lf.smooth(PLANT, z, 200, dt=0.01, structure=structure, stationary=stationary)
    settled = 0 if stationary else 2500
    assert np.abs(found.mean - expected)[settled:].max() < 1e-7
    np.testing.assert_allclose(found.cov[settled:-200, 0, 0], 0.07034444, atol=1e-8)
    assert found.cov[-1, 0, 0] == pytest.approx(0.17893491, abs=4e-3)


def test_the_unstable_structure_diverges_at_the_mirrored_pole():
    z, expected = long_record()
    with pytest.warns(lf.LagflowWarning, match="is unstable"):
        found = lf.smooth(PLANT, z[:20_000], 200, dt=0.01, structure="continuous_unstable", stationary=True, cov=False)
    errors = np.abs(found.mean - expected[:20_000]).max(axis=1)
    assert errors[:500].max() < 1e-7
    rate = np.log(errors[18_000:19_000].max() / errors[5_000:6_000].max()) / 130
    assert rate == pytest.approx(DECAY, rel=0.02)


@pytest.mark.parametrize("stationary", [True, False])
@pytest.mark.parametrize("structure", SWITCHED)
def test_fourth_order_convergence(structure, stationary):
    z, model, errors = noise(60, 0.1), EXAMPLE | {"x0": [0, 0], "P0": np.eye(2) / 4}, []
    expected = steady_window(model, z, 0.1, 10) if stationary else varying_window(model, z, 0.1, 10).mean
    for parts in (2, 4):
        diagram = lf.load(structure, lf.ContinuousModel(**model), dt=0.1 / parts, lag=10 * parts, stationary=stationary)
        found = lf.Simulation(diagram, "numpy", outputs="x").run(z=np.repeat(z, parts))["x"]
        errors.append(np.abs(found[10 * parts :: parts] - expected[:-10]).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("structure", SWITCHED)
@pytest.mark.usefixtures("unchecked")
def test_time_varying_gains_converge_to_the_discretised_ladder(structure):
    z, errors = noise(40, 0.1), []
    for parts in (10, 40):
        dt, held = 0.1 / parts, np.repeat(z, parts)
        ladder = lf.smooth(PLANT.discretise(dt), held, 5 * parts - 1, structure="innovation_ladder")
        errors.append(scaled_error(lf.smooth(PLANT, held, 5 * parts, dt=dt, structure=structure), ladder))
    assert errors[1] < errors[0] / 10 < 2e-4


@pytest.mark.parametrize("structure", SWITCHED)
def test_varying_model_with_gaps_and_control(structure, backend):
    model, z, u = busy()
    found = lf.smooth(lf.ContinuousModel(**model), z, 25, dt=0.01, u=u, structure=structure, backend=backend)
    assert_matches(found, busy_answer(25), 1e-6)


@pytest.mark.parametrize(
    ("structure", "lag"),
    [("kalman_bucy", 0), ("pade", 0), ("switched_min_delay", 0), ("switched_pair", 1), ("switched_shared_delay", 500)],
)
def test_shortest_and_longest_lags(structure, lag):
    model, z, u = busy()
    found = lf.smooth(lf.ContinuousModel(**model), z, lag, dt=0.01, u=u, structure=structure, backend="numpy")
    assert_matches(found, busy_answer(lag), 1e-6)


def test_the_unstable_structure_is_exact_at_first():
    model, z, u = busy()
    with pytest.warns(lf.LagflowWarning, match="is unstable"):
        found = lf.smooth(lf.ContinuousModel(**model), z, 25, dt=0.01, u=u, structure="continuous_unstable")
    assert_matches(found, busy_answer(25), 1e-6)


@pytest.mark.usefixtures("unchecked")
def test_streaming():
    model, z, u = busy()
    live = lf.Smoother(lf.ContinuousModel(**model), 25, dt=0.01, structure="switched_shared_delay")
    found = [live.step(row, u=push) for row, push in zip(z, u, strict=True)][25:] + live.flush()
    assert_matches(stack(found), busy_answer(25), 1e-6)


@pytest.mark.usefixtures("unchecked")
def test_fixed_point():
    model, z, u = busy()
    live = lf.Smoother(lf.ContinuousModel(**model), at=7, dt=0.01, structure="continuous_fixed_point", backend="numpy")
    found = [live.step(row, u=push) for row, push in zip(z[:33], u, strict=False)]
    for lag in (0, 1, 25):
        assert_matches(stack([found[7 + lag]]), Moments(*(part[7:8] for part in busy_answer(lag))), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "P0", "level"),
    [("switched_pair", 1e12, 1e4), ("switched_shared_delay", "diffuse", 1e4), ("switched_min_delay", "diffuse", 1e4)],
)
def test_a_diffuse_start_follows_data_far_from_zero(structure, P0, level):
    """Against the discretised smoother, extrapolated to a step of zero."""
    plant = lf.ContinuousModel(F=[[0, 1], [0, 0]], G=[0, 1], H=[1, 0], Q=1, R_density=0.1, P0=P0)
    z = noise(3000) + level
    found = lf.smooth(plant, z, 100, dt=0.01, structure=structure)
    coarse, fine = (lf.smooth(plant, np.repeat(z, k), 100 * k - 1, dt=0.01 / k) for k in (1, 2))
    expected = Moments((4 * fine.mean[::2] - coarse.mean) / 3 - [level, 0], (4 * fine.cov[::2] - coarse.cov) / 3)
    assert_matches(Moments(found.mean - [level, 0], found.cov), expected, 1e-6)


def test_variances_of_the_example():
    def variance(structure, row, **params):
        simulation = lf.Simulation(lf.load(structure, PLANT, **params), outputs="P")
        return simulation.run(z=np.zeros(3000))["P"][row, 0, 0]

    assert variance("kalman_bucy", -1) == pytest.approx(0.17893491, abs=1e-8)
    assert variance("continuous_fixed_point", -1, at=1500) == pytest.approx(0.06885867, abs=1e-8)


def test_stationary_covariances_count_only_the_rows_that_exist():
    model = EXAMPLE | {
        "x0": [0, 0],
        "P0": lf.smooth(PLANT, [0], 0, dt=0.01, structure="kalman_bucy", stationary=True).cov[0],
    }
    found = lf.smooth(PLANT, noise(80), 30, dt=0.01, structure="switched_pair", stationary=True, backend="numpy")
    assert_matches(found, varying_window(model, noise(80), 0.01, 30), 1e-6)


@pytest.mark.parametrize("stationary", [True, False])
def test_the_true_error_of_pade_falls_to_the_optimum(stationary):
    with pytest.warns(lf.LagflowWarning, match="order [123] is too short"):
        runs = [
            lf.Simulation(lf.load("pade", PLANT, order=order, stationary=stationary)).run(z=np.zeros(2500))
            for order in range(1, 7)
        ]
    excess = np.array([run["P"][-1, 0, 0] for run in runs]) - 0.07034444
    assert (np.diff(excess) < 0).all()
    assert 0 < excess[-1] < 1e-5
    assert runs[2]["own_P"][-1, 0, 0] == pytest.approx(0.07017, abs=5e-6)


@pytest.mark.parametrize("F", [EXAMPLE["F"], [[0, 1], [0, 0]]], ids=["example", "velocity"])
def test_the_covariance_of_pade_is_the_energy_of_its_error(F):
    """The error's response to an impulse of each noise, from the running diagram."""
    plant, dt, lag = PLANT.replace(F=F), 0.005, 400
    with warnings.catch_warnings(action="ignore", category=lf.LagflowWarning):  # The order is low on purpose.
        simulation = lf.Simulation(lf.load("pade", plant, order=2, dt=dt, lag=lag, stationary=True))
    times = np.arange(6000) * dt
    to_sensor = simulation.run(z=(times == 0) / dt)
    simulation.reset()
    path = expm(plant.F * (times + dt / 2)[:, None, None])[:, :, 1]
    to_process = simulation.run(z=path[:, 0])["x"]
    truth = np.vstack([np.zeros((lag, 2)), expm(plant.F * times[:-lag, None, None])[:, :, 1]])
    energy = dt * (((to_process - truth)[:, 0] ** 2).sum() + 0.1 * (to_sensor["x"][:, 0] ** 2).sum())
    assert to_sensor["P"][-1, 0, 0] == pytest.approx(energy, rel=2e-3)


@pytest.mark.usefixtures("unchecked")
def test_pade_with_varying_gains_nears_the_window_integral():
    model, z = EXAMPLE | {"x0": [1, -1], "P0": np.eye(2) / 4}, np.sin(np.arange(400) / 40)
    expected = varying_window(model, z, 0.01, 100)
    found = lf.smooth(lf.ContinuousModel(**model), z, 100, dt=0.01, structure="pade", params={"order": 12})
    np.testing.assert_allclose(found.mean[20:], expected.mean[20:], atol=0.01)
    np.testing.assert_allclose(found.cov[20:, 0, 0], expected.cov[20:, 0, 0], rtol=0.01)


def averaged(model, dt):
    """The sampled model of a sensor's averages, by quadrature, and the control input's direct effect on them."""
    F, G, H, Q, R, B = (np.array(model[name], dtype=float) for name in ("F", "G", "H", "Q", "R_density", "B"))
    n, m = len(F), len(H)
    joint = np.block([[F, np.zeros((n, m))], [H / dt, np.zeros((m, m))]])
    W = quad_vec(lambda s: (L := expm(joint * s)[:, :n] @ G) @ Q @ L.T, 0, dt, epsrel=1e-13)[0]
    A, held = expm(joint * dt), quad_vec(lambda s: expm(joint * s)[:, :n] @ B, 0, dt, epsrel=1e-13)[0]
    return A[:n, :n], A[n:, :n], W[:n, :n], W[n:, n:] + R / dt, W[:n, n:], held[:n], held[n:]


@pytest.mark.parametrize("lag", [0, 3, None])
@pytest.mark.parametrize("varies", [False, True])
def test_the_default_is_the_exact_smoother_of_the_averages(varies, lag):
    model, z, u = busy()
    z, u, rows = (
        z[36:43],
        u[:7],
        [{k: v[i * varies] if np.ndim(v) == 3 else v for k, v in model.items()} for i in range(7)],
    )
    plant = lf.ContinuousModel(**{k: v[:7] if np.ndim(v) == 3 else v for k, v in model.items()} if varies else rows[0])
    *parts, direct = map(np.array, zip(*(averaged(row, 0.5) for row in rows), strict=True))
    sampled = dict(zip("AHQRSB", parts, strict=True), x0=model["x0"], P0="diffuse")
    expected = condition(sampled, z - direct[:, :, 0] * u[:, None], u, exact=True)
    for gate in (None, 1e6):
        found = lf.smooth(plant.replace(P0="diffuse"), z, lag, dt=0.5, u=u, gate=gate, backend="numpy")
        assert_matches(found, expected.smooth(lag), 1e-9)


@pytest.mark.slow
@pytest.mark.usefixtures("unchecked")
def test_a_gate_turns_an_outlier_into_a_gap():
    z = noise(120)
    wild, missing = z.copy(), z.copy()
    wild[60], missing[60] = 1e3, np.nan
    options = {"dt": 0.01, "structure": "switched_shared_delay", "backend": "numpy"}
    found = lf.smooth(PLANT, wild, 20, gate=6, **options)
    assert np.flatnonzero(found.rejected).tolist() == [60]
    assert_matches(found, lf.smooth(PLANT, missing, 20, **options), 1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lf.smooth(PLANT, [0, 1, 2], 1, t=[0, 1, 3]), "evenly spaced"),
        (lambda: lf.Smoother(PLANT, 5, structure="switched_pair"), "evenly spaced"),
        (lambda: lf.smooth(PLANT.discretise(1), [0], 1, structure="pade"), "needs a ContinuousModel with R_density"),
        (lambda: lf.load("pade", PLANT.discretise(1)), "give R_density instead of R"),
        (lambda: lf.load("rts", PLANT), r"model.discretise\(dt\)"),
        (lambda: lf.load("pade", order=12, lag=5), "too long for the fastest pole of the Padé"),
        (lambda: lf.load("kalman_bucy", dt=2), "too long for the model's fastest pole"),
        (lambda: lf.Simulation(lf.load("kalman_bucy", dt=2, stationary=True)), "magnitude is 1.821.*below 1.43"),
        (
            lambda: lf.Simulation(lf.load("kalman_bucy", P0=1e3 * np.eye(2)), "numpy").step(z=0),
            "step 0: the step dt is too long",
        ),
        (lambda: lf.Simulation(lf.load("kalman_bucy", PLANT.replace(P0="diffuse")), "numpy").step(z=0), "finite P0"),
        (lambda: lf.smooth(PLANT.replace(P0=0), [0], 2, dt=0.1, structure="switched_min_delay"), "singular"),
        (lambda: lf.load("kalman_bucy", F=np.eye(2), stationary=True), "no steady state"),
        (lambda: PLANT.replace(R_density=0), "positive definite"),
    ],
)
@pytest.mark.usefixtures("unchecked")
def test_refusals(call, message):
    with pytest.raises(lf.LagflowError, match=message):
        call()
