"""Formulas that read the time or give a rate of change, against linear models, closed forms and SciPy."""

import numpy as np
import pytest
from reference import Moments, assert_matches, condition, stack
from scipy.integrate import solve_ivp

import lagflow as lf

TIMES = np.array([3.0, 3.5, 3.5, 4.25, 6, 6.125, 9, 9.5, 10])
Z = np.array(
    [[0.3, 0.1], [0.5, np.nan], [np.nan, 0.4], [1, 0.2], [np.nan] * 2, [1.2, 0], [0.1, -1], [np.nan, 0], [0, 0]]
)
U = np.linspace(-1, 1, len(Z))
PRIOR = {"R": np.diag([0.3, 0.1]), "x0": [0.2, 0], "P0": np.diag([2.0, 1]), "states": ["x", "v"]}
SPRING = lf.ContinuousModel([[0, 1], [-4, -0.3]], np.eye(2), 0.5, G=[0, 1], B=[0, 1], **PRIOR)
RATES = lf.NonlinearModel(
    ["v", "push - 4 * x - 0.3 * v"], ["x", "v"], 0.5, G=[0, 1], controls=["push"], continuous=True, **PRIOR
)
COASTING = lf.ContinuousModel([[0, 1], [0, 0]], np.eye(2), 0.5, G=[0, 1], **PRIOR)
STEPS = lf.NonlinearModel(["x + dt * v", "v"], ["x", "v"], "[[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]] / 2", **PRIOR)
slow = pytest.mark.slow


def scalar(f, h="a", **options):
    return lf.NonlinearModel([f], [h], **{"Q": 0, "R": 1, "x0": [1], "P0": 1, "states": ["a"]} | options)


@pytest.mark.parametrize("method", ["extended", pytest.param("unscented", marks=slow)])
def test_linear_rates_give_the_continuous_model(method):
    """The max hides that they are linear, so that sigma points are used."""
    disguised = RATES.replace(f=["max(v, -1e9)", RATES.f[1]], method=method)
    for t in (TIMES, TIMES + 500 * (TIMES > 5)):
        result, expected = (lf.smooth(model, Z, t=t, u=U) for model in (disguised, SPRING))
        assert_matches(result, expected, 1e-8)
        assert result.loglik == pytest.approx(expected.loglik, rel=1e-8)


@slow
def test_the_interpreter_integrates_too():
    options = {"dt": 0.1, "u": U[:3], "backend": "numpy"}
    assert_matches(lf.smooth(RATES, Z[:3], 1, **options), lf.smooth(SPRING, Z[:3], 1, **options), 1e-8)


def test_noise_as_formulas_of_the_interval_gives_the_continuous_model():
    options = {"t": TIMES, "R": np.linspace(0.1, 1, len(Z)), "backend": "numpy"}
    assert_matches(lf.smooth(STEPS, Z, 2, **options), lf.smooth(COASTING, Z, 2, **options), 1e-10)


@slow
def test_gates_forecasts_and_many_series_are_as_for_the_linear_model():
    wild = np.where(np.arange(len(Z))[:, None] == 5, 40, Z)
    for lag in (2, None):
        result, expected = (lf.smooth(model, wild, lag, t=TIMES, gate=4, forecast=2) for model in (STEPS, COASTING))
        assert result.rejected.tolist() == expected.rejected.tolist() != np.zeros_like(result.rejected).tolist()
        assert_matches(result, expected, 1e-10)
    ahead, expected = (lf.forecast(model, Z, t=TIMES, future_t=[11, 20]) for model in (STEPS, COASTING))
    np.testing.assert_allclose(ahead.z_cov, expected.z_cov, rtol=1e-10)
    panel = lf.smooth(STEPS, [Z, Z[:5]], 2, t=[TIMES, TIMES[:5]])
    assert_matches(panel[1], lf.smooth(COASTING, Z[:5], 2, t=TIMES[:5]), 1e-10)


@slow
@pytest.mark.parametrize(("lag", "iterations"), [(3, 1), (None, 1), (None, 5)])
def test_robust_weights_are_those_of_the_linear_model(lag, iterations):
    wild = Z.copy()
    wild[5, 0] = 15
    for model, linear, given in ((STEPS, COASTING, {}), (RATES, SPRING, {"u": U})):
        options = {"t": TIMES, "robust": True, "iterations": iterations, **given}
        result, expected = (lf.smooth(each, wild, lag, **options) for each in (model, linear))
        assert result.weights[5, 0] < 0.05
        assert_matches(result, expected, 1e-4)


@slow
def test_the_automatic_lag_and_a_fit_are_those_of_the_linear_model():
    rng, t = np.random.default_rng(0), np.cumsum(np.resize([0.1, 0.25, 0.1], 90))
    z, u = np.column_stack([np.sin(2 * t), 2 * np.cos(2 * t)]) + rng.normal(0, 0.4, (90, 2)), np.zeros(90)
    assert lf.smooth(RATES, z, "auto", t=t, u=u).lag == lf.smooth(SPRING, z, "auto", t=t, u=u).lag > 0
    tunable = RATES.replace(f=["v", "push + k * x - 0.3 * v"], params={"k": -4})
    fitted, expected = lf.fit(tunable, z, ["k", "Q"], t=t, u=u), lf.fit(SPRING, z, ["F[1,0]", "Q"], t=t, u=u)
    assert list(fitted.values.values()) == pytest.approx(list(expected.values.values()), rel=2e-3)
    assert fitted.loglik == pytest.approx(expected.loglik, abs=1e-4)


def test_a_pendulum_moves_as_scipy_integrates_it():
    def rates(t, y):
        (angle, speed), A, Q = y[:2], y[2:6].reshape(2, 2), y[6:].reshape(2, 2)
        F, density = np.array([[0, 1], [-9.81 * np.cos(angle), 0]]), np.diag([0, 0.01 * (1 + speed**2)])
        return [speed, np.sin(3 * t) - 9.81 * np.sin(angle), *(F @ A).flat, *(F @ Q + Q @ F.T + density).flat]

    start = {"x0": [2.5, 0], "P0": np.diag([0.01, 0.02]), "states": ["a", "w"], "continuous": True}
    model = lf.NonlinearModel(["w", "sin(3 * t) - 9.81 * sin(a)"], ["a"], "0.01 * (1 + w**2)", 1, G=[0, 1], **start)
    result = lf.smooth(model, [None] * 3, 0, t=[1, 1.01, 6])
    end = solve_ivp(rates, (1, 6), [2.5, 0, 1, 0, 0, 1, 0, 0, 0, 0], "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    A, Q = end[2:6].reshape(2, 2), end[6:].reshape(2, 2)
    np.testing.assert_allclose(result.mean[-1], end[:2], rtol=1e-7)
    np.testing.assert_allclose(result.cov[-1], A @ model.P0 @ A.T + Q, rtol=1e-7)


@slow
@pytest.mark.parametrize(
    ("rate", "options", "end", "mean", "variance"),
    [
        ("-1000 * a", {"Q": 4000}, 50, 0, 2),
        ("t**6", {"x0": [0], "P0": 0}, 1, 1 / 7, 0),
        ("1 if t < 0.3 else -1", {}, 1, 0.6, 1),
        ("-sqrt(a)", {}, 1.9, 0.05**2, 0.05**2),
        ("-(a - 6e6)", {"x0": [6e6 + 1], "P0": 1e-6}, 1, 6e6 + np.exp(-1), 1e-6 * np.exp(-2)),
    ],
)
def test_hard_rates(rate, options, end, mean, variance):
    result = lf.smooth(scalar(rate, continuous=True, **options), [None] * 2, 0, t=[0, end])
    assert (result.mean[1, 0], result.cov[1, 0, 0]) == pytest.approx((mean, variance), rel=1e-7, abs=1e-9)


@slow
@pytest.mark.parametrize(
    ("f", "message"),
    [
        (["a**2", "b"], "cannot be integrated|no finite value"),
        (["-a", "-3 + log(b)"], r"f\[1\] = '-3 \+ log\(b\)' has no finite value"),
        (["-1e9 * a", "0"], "too stiff"),
    ],
)
def test_rates_that_cannot_be_integrated_say_so(f, message):
    model = lf.NonlinearModel(f, ["a"], 1, 1, [1, 1], 1, states=["a", "b"], continuous=True)
    with pytest.raises(lf.SimulationError, match=f"at row 2: .*({message})"):
        lf.smooth(model, [None] * 3, 0, t=[0, 1e-9, 2])


CLOCKED = scalar("a * (1 + t / 20) * dt / dt", "a * cos(t) + dt + step", Q=0.5)


def conditioned(t):
    """No time passes between rows of one stamp, so there the state is held."""
    dt = np.diff(t, append=np.inf)
    given = {"A": np.where(dt > 0, 1 + t / 20, 1), "H": np.cos(t), "Q": 0.5 * (dt > 0)}
    given = {name: values.reshape(-1, 1, 1) for name, values in given.items()}
    return condition(given | {"R": [[1]], "x0": [1], "P0": [[1]]}, Z[:, :1])


def readings(t):
    return Z[:, 0] + np.diff(t, prepend=t[0]) + np.arange(len(t))


@slow
def test_the_time_is_the_stamp_or_counts_from_the_first_date():
    dates = np.datetime64("2024-05-01", "ms") + (1000 * TIMES).astype("m8[ms]")
    for stamps, t in ((TIMES - 5, TIMES - 5), (dates, TIMES - 3), (np.arange(2, 11), np.arange(2.0, 11))):
        result = lf.smooth(CLOCKED, readings(t), 2, t=stamps, backend="numpy")
        assert_matches(result, conditioned(t).smooth(2), 1e-10)
        offsets = np.diff(t, prepend=t[0]) + np.arange(len(t))
        np.testing.assert_allclose(result.signal[:, 0], result.mean[:, 0] * np.cos(t) + offsets)
        live = lf.Smoother(CLOCKED, 2, backend="numpy")
        estimates = [live.step(z, t=stamp) for z, stamp in zip(readings(t), stamps, strict=True)]
        assert_matches(stack([*estimates[2:], *live.flush()]), conditioned(t).smooth(2), 1e-10)


@slow
def test_a_fixed_interval_counts_from_zero():
    t = 0.5 * np.arange(len(Z))
    result = lf.smooth(CLOCKED, Z[:, 0] + 0.5 + np.arange(len(Z)), 0, dt=0.5, backend="numpy")
    assert_matches(result, conditioned(t).smooth(0), 1e-10)


def test_late_rows_and_checkpoints(tmp_path):
    z, order = readings(TIMES), [3, 0, 1, 2, 5, 4, 6, 8, 7]
    first, second = (lf.Smoother(CLOCKED, 4, backend="numpy") for _ in range(2))
    for row in order[:5]:
        first.step(z[row], t=TIMES[row])
    first.save(tmp_path / "state.npz")
    second.restore(tmp_path / "state.npz")
    for row in order[5:]:
        second.step(z[row], t=TIMES[row])
    assert_matches(stack(second.flush()), Moments(*(part[-4:] for part in conditioned(TIMES).smooth(None))), 1e-10)
    with pytest.raises(lf.DataError, match="different model"):
        lf.Smoother(CLOCKED.replace(f=["a * t"]), 4, backend="numpy").restore(tmp_path / "state.npz")


def test_only_a_model_that_reads_the_time_takes_it():
    with pytest.raises(lf.DataError, match="time stamps t or a fixed interval dt"):
        lf.smooth(STEPS, Z)
    with pytest.raises(lf.ModelError, match="one step for each row"):
        lf.smooth(STEPS.replace(params={"dt": 0.5}), Z, t=TIMES)
