"""Iterated smoothing, against general least-squares solvers and posterior linearisation written out."""

import warnings

import numpy as np
import pytest
from reference import assert_matches, condition
from scipy.optimize import least_squares

import lagflow as lf

ROWS, MOTION = 40, np.kron(np.eye(2), [[1, 1], [0, 1]])
WATCH = np.column_stack([3.0 * np.arange(ROWS), 25 * np.sin(np.arange(ROWS) / 5)])
"""Where the observer is. It weaves, or no range could be told from the bearings."""
BEARINGS = lf.NonlinearModel(
    ["x + vx", "vx", "y + vy", "vy"],
    ["atan2(y - north, x - east)"],
    Q=1e-3 * np.kron(np.eye(2), [[1 / 3, 1 / 2], [1 / 2, 1]]),
    R=0.005**2,
    x0=[100, 1, 200, 0],
    P0=np.diag([50.0, 1, 50, 1]) ** 2,
    states=["x", "vx", "y", "vy"],
    controls=["east", "north"],
    angles={0: 2 * np.pi},
)
slow = pytest.mark.slow


def bearings(states):
    return np.arctan2(states[:, 2] - WATCH[:, 1], states[:, 0] - WATCH[:, 0])


def track(seed):
    rng = np.random.default_rng(seed)
    states = [rng.multivariate_normal(BEARINGS.x0, BEARINGS.P0)]
    for noise in rng.multivariate_normal(np.zeros(4), BEARINGS.Q, ROWS - 1):
        states.append(MOTION @ states[-1] + noise)
    return np.array(states), bearings(np.array(states)) + rng.normal(0, 0.005, ROWS)


def misfits(flat, z):
    states = flat.reshape(ROWS, 4)
    start = np.linalg.solve(np.linalg.cholesky(BEARINGS.P0), states[0] - BEARINGS.x0)
    moves = np.linalg.solve(np.linalg.cholesky(BEARINGS.Q), (states[1:] - states[:-1] @ MOTION.T).T)
    return np.concatenate([start, moves.ravel(), np.nan_to_num(np.angle(np.exp(1j * (z - bearings(states))))) / 0.005])


def solved(function, start, *arguments):
    return least_squares(function, start, "3-point", args=arguments, x_scale="jac", ftol=1e-15, xtol=1e-15, gtol=1e-15)


def assert_is_the_least_squares_path(result, truth, z):
    best = solved(misfits, truth.ravel(), z)
    deviations = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal()).reshape(ROWS, 4)
    assert np.abs((result.mean - best.x.reshape(ROWS, 4)) / deviations).max() < 1e-5
    np.testing.assert_allclose(result.std, deviations, rtol=1e-5)


def test_it_reaches_the_least_squares_path():
    truth, z = track(3)
    z[[5, 6, 20]] = np.nan
    result = lf.smooth(BEARINGS, z, u=WATCH, iterations=20)
    assert_is_the_least_squares_path(result, truth, z)
    assert np.abs((lf.smooth(BEARINGS, z, u=WATCH).mean - result.mean) / result.std).max() > 1


@pytest.mark.parametrize("method", ["extended", pytest.param("unscented", marks=slow)])
def test_it_is_consistent_on_bearings_only(method):
    """The normalised squared error of four states has the mean 4 and the variance 8, at most, in each run."""
    model, runs, errors = BEARINGS.replace(method=method), 100, {1: [], 30: []}
    for truth, z in map(track, range(runs)):
        for iterations, own in errors.items():
            result = lf.smooth(model, z, u=WATCH, iterations=iterations)
            error = (result.mean - truth)[:, :, None]
            own.append((error.mT @ np.linalg.solve(result.cov, error)).mean())
    assert abs(np.mean(errors[30]) - 4) < 3 * np.sqrt(8 / runs)
    assert np.mean(errors[1]) > (20 if method == "extended" else 4)


@pytest.mark.filterwarnings("ignore:the smoother has not converged")
def test_the_cost_never_rises_where_whole_steps_would_run_away():
    """Newton's method diverges on an arctangent from further out than 1.39."""
    model, z = lf.NonlinearModel(["a"], ["atan2(a, 1)"], 1, 1e-4, [3], 400, states=["a"]), [0.0]

    def cost(a):
        return (a - 3) ** 2 / 400 + np.arctan(a) ** 2 / 1e-4

    costs = [cost(lf.smooth(model, z, iterations=count, backend="numpy").mean.item()) for count in range(1, 9)]
    assert (np.diff(costs) <= 1e-12).all()
    assert costs[-1] == pytest.approx(cost(solved(lambda a: [(a[0] - 3) / 20, np.arctan(a[0]) / 0.01], [0]).x[0]))


def test_it_warns_until_it_has_converged():
    with pytest.warns(lf.LagflowWarning, match="not converged within 2 iterations.*more iterations"):
        lf.smooth(BEARINGS, track(3)[1], u=WATCH, iterations=2)


@slow
@pytest.mark.parametrize("seed", range(4))
def test_a_state_without_noise_keeps_its_equation(seed):
    """The unknowns of the general solver are the first state and the noises."""
    rng, count = np.random.default_rng(seed), 40
    formulas = ["a + 0.1 * w + 0.02 * sin(a) * w", "w - 0.4 * sin(a)"], ["sin(a)"]
    model = lf.NonlinearModel(*formulas, np.diag([0, 0.05**2]), 0.1**2, [1, 0], 0.5**2, states=["a", "w"])

    def path(unknowns):
        states = [model.x0 + 0.5 * unknowns[:2]]
        for noise in unknowns[2:]:
            a, w = states[-1]
            states.append([a + 0.1 * w + 0.02 * np.sin(a) * w, w - 0.4 * np.sin(a) + 0.05 * noise])
        return np.array(states)

    truth = rng.normal(size=count + 1)
    z = np.sin(path(truth)[:, 0]) + rng.normal(0, 0.1, count)
    best = solved(lambda unknowns: np.concatenate([unknowns, (z - np.sin(path(unknowns)[:, 0])) / 0.1]), truth)
    np.testing.assert_allclose(lf.smooth(model, z, iterations=30).mean, path(best.x), atol=1e-6)


@slow
def test_the_unscented_smoother_reaches_the_fixed_point_of_posterior_linearisation():
    def f(a):
        return 0.8 * a + np.sin(a)

    def h(a):
        return a + a**3 / 5

    def fitted(function, mean, variance):
        """The line through the three points, each one deviation apart, and the variance that it leaves."""
        below, centre, above = function(mean + np.sqrt(variance) * np.array([[-1], [0], [1]]))
        slope, value = (above - below) / (2 * np.sqrt(variance)), (above + below) / 2
        return slope, value - slope * mean, 2 * (value - centre) ** 2

    def column(values):
        return np.reshape(values, (-1, 1, 1))

    z, mean, variance = np.array([2.0, 5, np.nan, 1, -0.5, 3]), np.zeros(6), np.ones(6)
    for _ in range(100):
        (A, offset, bend), (H, bias, blur) = fitted(f, mean, variance), fitted(h, mean, variance)
        given = {"A": column(A), "B": [[1]], "H": column(H), "Q": column(0.5 + bend), "R": column(0.3 + blur)}
        smoothed = condition(given | {"x0": [0], "P0": [[2]]}, (z - bias)[:, None], offset[:, None]).smooth(None)
        mean, variance = smoothed.mean.ravel(), smoothed.cov.ravel()
    functions = lf.NonlinearModel(f, h, 0.5, 0.3, [0], 2, method="unscented")
    for model in (functions, functions.traced()):
        assert_matches(lf.smooth(model, z, iterations=50), smoothed, 1e-6)


@slow
def test_with_a_gate_many_series_and_no_covariances():
    truth, z = track(3)
    wild = np.where(np.arange(ROWS) == 25, z + 0.5, z)
    result = lf.smooth(BEARINGS, wild, u=WATCH, gate=4, iterations=20)
    assert np.flatnonzero(result.rejected).tolist() == [25]
    assert_is_the_least_squares_path(result, truth, np.where(wild == z, z, np.nan))
    panel = lf.smooth(BEARINGS, np.stack([z, track(4)[1]])[:, :, None], u=WATCH, iterations=20, cov=False)
    np.testing.assert_allclose(panel[0].mean, lf.smooth(BEARINGS, z, u=WATCH, iterations=20).mean, rtol=1e-9)
    assert panel[0].cov is None


@slow
def test_a_step_out_of_the_domain_is_shortened():
    model = lf.NonlinearModel(["a"], ["log(a)"], 0.01, 0.01, [1], 1, states=["a"])
    z = np.log([0.4, 0.01])
    best = solved(lambda a: [a[0] - 1, (a[1] - a[0]) / 0.1, *(z - np.log(np.abs(a))) / 0.1], [0.4, 0.01])
    with warnings.catch_warnings(action="error"):
        assert lf.smooth(model, z, iterations=30).mean.ravel() == pytest.approx(best.x, rel=1e-6)


def test_a_lag_is_refused_and_a_linear_model_needs_one_pass():
    with pytest.raises(lf.DataError, match="whole interval"):
        lf.smooth(BEARINGS, track(0)[1], 5, u=WATCH, iterations=3)
    with pytest.raises(lf.DataError, match="iterations must be a whole number"):
        lf.smooth(BEARINGS, track(0)[1], u=WATCH, iterations=0)
    assert lf.smooth(lf.Model(1, 1, 1, 1), [1.0, None, 5.0], iterations=5).mean.ravel() == pytest.approx([2, 3, 4])
