"""Stability, state space and lag performance in continuous time."""

import json

import numpy as np
import pytest
from reference.window import EXAMPLE, steady_window
from scipy import signal
from scipy.linalg import expm, solve_continuous_are, solve_continuous_lyapunov
from scipy.special import lambertw

import lagflow as lf

PLANT = lf.ContinuousModel(**EXAMPLE)
POLE = complex(-1.094675, 1.455442)
SWITCHED = {"switched_pair": 4, "switched_shared_delay": 2, "switched_min_delay": 1}
STIFF = lf.ContinuousModel(F=np.diag([-0.5, -20]), H=[1, 1], Q=1, R_density=1)


def diagram(dt=0.1, **blocks):
    return lf.Diagram(time_step=dt, inputs={"u": 1}, blocks=blocks, outputs={"y": "y"})


@pytest.mark.sweep(6)
@pytest.mark.parametrize("stationary", [True, False])
@pytest.mark.parametrize("name", SWITCHED)
def test_switched_structures_are_bounded(name, stationary):
    report = lf.stability(lf.load(name, PLANT, lag=200, dt=0.01, stationary=stationary))
    assert (report.verdict, report.delay_channels) == ("bounded", SWITCHED[name])
    bounded = [loop for loop in report.loops if loop.verdict == "bounded"]
    assert len(bounded) == 2
    for loop in bounded:
        assert loop.poles[0] == pytest.approx(-POLE.conjugate(), abs=1e-6)
        assert loop.peak == pytest.approx(np.exp(-4 * POLE.real), rel=0.02)
    assert not report.advice


@pytest.mark.sweep(3)
@pytest.mark.parametrize("integrator", ["first", "second"])
@pytest.mark.parametrize("name", SWITCHED)
def test_without_its_reset_wire_a_switched_structure_is_unstable(name, integrator):
    data = lf.load(name, PLANT, lag=20, dt=0.05, stationary=True).to_dict()
    del data["blocks"][integrator]["reset"]
    report = lf.stability(lf.Diagram.from_dict(data))
    assert report.verdict == "unstable"
    assert [integrator in loop.blocks for loop in report.loops if loop.verdict == "unstable"] == [True]


@pytest.mark.sweep(2)
@pytest.mark.parametrize("rows", [30, 400])
def test_resets_bound_a_model_that_varies(rows):
    plant = PLANT.replace(Q=np.linspace(1, 2, rows)[:, None, None], P0=1)
    assert lf.stability(lf.load("switched_min_delay", plant, lag=40)).verdict == "bounded"
    assert lf.stability(lf.load("continuous_unstable", plant, lag=40)).verdict == "unstable"


def test_a_short_lag_is_still_bounded():
    assert lf.stability(lf.load("switched_pair", PLANT, lag=2, stationary=True)).verdict == "bounded"


def test_the_unstable_structure_diverges_as_predicted():
    unstable = lf.load("continuous_unstable", PLANT, lag=200, dt=0.01, stationary=True)
    report = lf.stability(unstable)
    (loop,) = (loop for loop in report.loops if loop.verdict == "unstable")
    assert loop.hidden
    assert "switched_shared_delay" in str(report)
    z = np.random.default_rng(0).normal(size=20_000)
    x = lf.Simulation(unstable, outputs="x").run(z=z)["x"]
    errors = np.abs(x[200:] - steady_window(EXAMPLE, z, 0.01, 200)[:-200]).max(axis=1)
    doublings = np.log2(errors[18_000:19_000].max() / errors[5_000:6_000].max())
    assert loop.doubling_time == pytest.approx(130 / doublings, rel=0.02)
    assert np.flatnonzero(errors > 1)[0] == pytest.approx(loop.swamped_after["float64"], rel=0.2)


@pytest.mark.parametrize(("name", "order"), [("kalman_bucy", 2), ("pade", 10)])
def test_stable_structures(name, order):
    loaded = lf.load(name, PLANT)
    report = lf.stability(loaded)
    assert (report.verdict, report.delay_channels, lf.order(loaded)) == ("stable", 0, order)
    assert report.loops[0].poles[0] == pytest.approx(POLE, abs=1e-6)
    assert report.loops[0].time_constant == pytest.approx(-1 / POLE.real, rel=1e-6)
    assert [condition.holds for condition in report.conditions] == [True, True]


def test_a_stiff_filter_loses_its_digits_and_is_told_so():
    report = lf.stability(lf.load("switched_shared_delay", STIFF, lag=200, dt=0.01, stationary=True))
    assert report.verdict == "bounded"
    assert "use up all" in report.advice
    assert "discretised smoother" in report.advice


def test_smooth_warns_of_lost_digits():
    for _ in range(2):
        with pytest.warns(lf.LagflowWarning, match="digits.*discretised smoother"):
            lf.smooth(STIFF, np.zeros(120), 100, dt=0.01, structure="switched_pair", stationary=True, backend="numpy")


def test_an_undetectable_model_is_named():
    report = lf.stability(lf.load("kalman_bucy", F=np.diag([-1, 0]), G=np.eye(2), Q=np.eye(2)))
    assert report.conditions[0].states == (1,)


@pytest.mark.parametrize(
    ("a", "verdict"),
    [
        ([1, 3, 2], "stable"),
        ([1, 0, 4], "marginal"),
        ([1, 0], "marginal"),
        ([1, 0, 0], "unstable"),
        ([1, -1e-7, 4], "unstable"),
    ],
)
def test_verdicts_are_those_of_the_s_plane(a, verdict):
    (loop,) = lf.stability(diagram(y={"type": "continuous_filter", "in": "u", "b": [1], "a": a})).loops
    assert loop.verdict == verdict
    np.testing.assert_allclose(np.sort_complex(loop.poles), np.sort_complex(np.roots(a)), atol=1e-12)


@pytest.mark.parametrize(("gain", "verdict"), [(1.5, "stable"), (1.6, "unstable")])
def test_a_delay_in_a_loop(gain, verdict):
    """s = -gain exp(-s) is solved by Lambert's function, and crosses the axis at pi / 2."""
    late = {"type": "transport_delay", "in": "y", "duration": 1}
    report = lf.stability(diagram(y={"type": "integrator", "in": f"u - {gain} * late"}, late=late))
    assert (report.verdict, report.delay_channels, report.advice) == (verdict, 1, "")
    assert report.loops[0].poles[0] == pytest.approx(lambertw(-gain), abs=1e-4)


def test_a_reset_that_follows_the_data_proves_nothing():
    assert lf.stability(diagram(y={"type": "integrator", "in": "y + u", "reset": "u > 0"})).verdict == "unknown"


def test_a_long_step_is_reported():
    assert "step 0.1 is too long" in str(lf.stability(diagram(y={"type": "integrator", "in": "u - 20 * y"})))
    stiff = diagram(y={"type": "integrator", "in": "u - 30 * y"})
    report = lf.stability(stiff)
    assert (report.verdict, report.loops[0].poles.tolist(), "too long" in report.advice) == ("stable", [-30], True)
    with pytest.raises(lf.DiagramError, match=r"step 0\.1 is too long"):
        lf.Simulation(stiff)


def test_state_space_is_the_differential_equation():
    F, G, H = (np.array(EXAMPLE[name], dtype=float) for name in "FGH")
    K = solve_continuous_are(F.T, H.T, G @ G.T, 0.1) @ H.T / 0.1
    system = lf.state_space(lf.load("kalman_bucy", PLANT))
    assert isinstance(system.to_scipy(), signal.lti)
    np.testing.assert_allclose(
        np.block([[system.A, system.B], [system.C, system.D]]), np.block([[F - K @ H, K], [np.eye(2, 3)]]), atol=1e-12
    )


def test_state_space_with_a_delay_is_that_of_the_steps():
    delayed = diagram(
        y={"type": "integrator", "in": "u - late"}, late={"type": "transport_delay", "in": "y", "duration": 0.3}
    )
    u = np.random.default_rng(0).normal(size=30)
    found = signal.dlsim(lf.state_space(delayed).to_scipy(), u)[1]
    np.testing.assert_allclose(found, lf.Simulation(delayed, "numpy").run(u=u)["y"], atol=1e-14)


def test_lag_performance_of_the_example():
    performance = lf.lag_performance(PLANT)
    variances = [performance.cov(lag)[0, 0] for lag in (0, 2, None)]
    np.testing.assert_allclose(variances, [0.17893491, 0.07034444, 0.06885867], atol=5e-9)
    assert performance.rule_of_thumb == pytest.approx(-5 / POLE.real, rel=1e-6)
    assert performance.share(performance.rule_of_thumb) > 0.9999


def test_lag_performance_matches_andersons_formulas():
    rng = np.random.default_rng(1)
    F, G, H, R = (
        rng.normal(size=(4, 4)),
        rng.normal(size=(4, 2)),
        rng.normal(size=(2, 4)),
        np.array([[1, 0.4], [0.4, 2]]),
    )
    performance = lf.lag_performance(lf.ContinuousModel(F, H, 1, G=G, R_density=R))
    P, information = solve_continuous_are(F.T, H.T, G @ G.T, R), H.T @ np.linalg.solve(R, H)
    loop = F - P @ information
    M, E = solve_continuous_lyapunov(loop.T, -information), expm(loop.T * 0.7)
    np.testing.assert_allclose(performance.cov(0.7), P - P @ (M - E @ M @ E.T) @ P, rtol=1e-8)


@pytest.mark.parametrize("rate", [1e-6, 1, 1e6])
def test_a_random_walk_has_a_closed_form(rate):
    """The share of the gain at the lag L is 1 - exp(-2 L sqrt(q / r)). A constant beside it is known in the end."""
    performance = lf.lag_performance(lf.ContinuousModel(F=0, H=1, Q=rate**2, R_density=1))
    assert performance.recommend(0.99) == pytest.approx(np.log(100) / 2 / rate, rel=1e-9)
    assert performance.cov(None)[0, 0] == pytest.approx(rate / 2, rel=1e-12)
    drifting = lf.lag_performance(lf.ContinuousModel(F=np.eye(2, k=1), G=[rate, 0], H=[1, 0], Q=1, R_density=1))
    assert drifting.time_constant == np.inf
    np.testing.assert_allclose(drifting.cov(None), np.diag([rate / 2, 0]), rtol=1e-9)


@pytest.mark.slow
def test_the_commands(lagflow, tmp_path):
    PLANT.save(model := tmp_path / "plant.yaml")
    code, out, _ = lagflow("lag", "--model", model)
    assert code == 0
    assert "five time constants: 4.5676" in out
    found = json.loads(lagflow("lag", "--model", model, "--lags", "0.5,2", "--json")[1])
    assert found["lags"][1]["cov"][0][0] == pytest.approx(0.07034444, abs=5e-9)
    assert lagflow("lag", "--model", model, "--lags", "nan")[0] == 2
    assert lagflow("check", "continuous_unstable", "--model", model, "--set", "stationary=true")[0] == 1
    code, out, _ = lagflow("check", "switched_min_delay", "--model", model, "--lag", 20, "--json")
    assert (code, json.loads(out)["delay_channels"]) == (0, 1)


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [([1, 0, 1], [1, 0, 1], "unstable"), ([1, 1], [1, 0, 2, 0, 1], "unstable"), ([1, 0, 1], [1, 0, 1.1], "marginal")],
)
def test_resonance_is_found_at_a_coarse_step(first, second, verdict):
    block = {"type": "continuous_filter", "b": [1]}
    chain = diagram(0.5, v=block | {"in": "u", "a": first}, y=block | {"in": "v", "a": second})
    assert lf.stability(chain).verdict == verdict
