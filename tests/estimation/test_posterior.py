"""Estimates at chosen times, draws, smoothed noises and lag-one covariances."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import make_smoothing_spline

import lagflow as lf
from tests.reference.conditioning import _joint

RNG = np.random.default_rng(0)
GIVEN = {
    "A": RNG.normal(0, 0.6, (7, 3, 3)),
    "H": RNG.normal(size=(2, 3)),
    "G": RNG.normal(size=(3, 2)),
    "B": RNG.normal(size=(3, 1)),
    "Q": [[1, 0.3], [0.3, 2]],
    "R": [[1, -0.4], [-0.4, 0.8]],
    "S": [[0.3, 0], [0.2, -0.5]],
    "x0": [1, 2, 3],
    "P0": np.diag([2.0, 1, 3]),
}
Z, U = RNG.normal(size=(7, 2)), RNG.normal(size=(7, 1))
Z[2, 0] = Z[4] = np.nan
SPLINE = lf.models.velocity(measurement_std=0.5, process_std=2)
FLAGS = ["--model", "velocity", "--measurement-std", 0.5, "--process-std", 2, "-o", "out.csv"]
T = np.cumsum(RNG.uniform(0.1, 1, 30))
Y = np.sin(T) + RNG.normal(0, 0.5, 30)


def conditioned(given):
    """The states as a matrix times the sources (1, x(0), w(0), v(0), w(1), ...), and the sources' posterior.

    A diffuse first state has no prior, so its part is found by generalised least squares.
    """
    flat = np.flatnonzero(np.isinf(given["P0"].diagonal())) + 1
    states, sensors, mean, cov = _joint(given | {"P0": np.nan_to_num(given["P0"], posinf=0)}, U, 7, 2, np.asarray)
    sensors = sensors[~np.isnan(Z)]
    weight, X = np.linalg.inv(sensors @ cov @ sensors.T), sensors[:, flat]
    gain, spread = cov @ sensors.T @ weight, np.linalg.inv(X.T @ weight @ X)
    effect, error = np.eye(len(cov))[:, flat] - gain @ X, Z[~np.isnan(Z)] - sensors @ mean
    mean = mean + (gain + effect @ spread @ X.T @ weight) @ error
    return states, mean, cov - gain @ sensors @ cov + effect @ spread @ effect.T


@pytest.mark.parametrize(
    "P0", [pytest.param(GIVEN["P0"], marks=pytest.mark.slow), np.diag([np.inf, 1, np.inf])], ids=["known", "diffuse"]
)
def test_all_agree_with_conditioning(P0):
    given = GIVEN | {"P0": P0}
    (states, mean, cov), est = conditioned(given), lf.smooth(lf.Model(**given), Z, u=U)
    np.testing.assert_allclose(est.lag_one_cov(), states[1:] @ cov @ states[:-1].mT, atol=1e-10)
    noises, places = est.disturbances(), 4 + np.arange(28).reshape(7, 4)
    for name, own in (("process", places[:-1, :2]), ("sensor", places[:, 2:])):
        np.testing.assert_allclose(getattr(noises, name), mean[own], atol=1e-10)
        np.testing.assert_allclose(getattr(noises, f"{name}_cov"), cov[own[:, :, None], own[:, None]], atol=1e-10)
    paths, states = lf.sample(est.model, Z, 20_000, 0, u=U).reshape(-1, 21), states.reshape(21, -1)
    std = np.sqrt((right := states @ cov @ states.T).diagonal())
    assert np.abs((paths.mean(axis=0) - states @ mean) / std).max() < 4 / np.sqrt(20_000)
    assert np.abs((np.cov(paths.T) - right) / np.outer(std, std)).max() < 4 * np.sqrt(2 / 20_000)


@pytest.mark.slow
def test_all_agree_with_statsmodels():
    structural = pytest.importorskip("statsmodels.tsa.statespace.structural")
    peer = structural.UnobservedComponents(Y, "lltrend", use_exact_diffuse=True)
    right, model = peer.smooth([0.3, 0.2, 0.1]), lf.Model([[1, 1], [0, 1]], [1, 0], np.diag([0.2, 0.1]), 0.3)
    noises = (est := lf.smooth(model, Y)).disturbances()
    np.testing.assert_allclose(noises.process, right.smoothed_state_disturbance.T[:-1], atol=1e-10)
    np.testing.assert_allclose(noises.process_cov, right.smoothed_state_disturbance_cov.T[:-1], atol=1e-10)
    np.testing.assert_allclose(noises.sensor, right.smoothed_measurement_disturbance.T, atol=1e-10)
    np.testing.assert_allclose(noises.sensor_cov, right.smoothed_measurement_disturbance_cov.T, atol=1e-10)
    # Its lag-one covariances do not cover the diffuse rows.
    np.testing.assert_allclose(est.lag_one_cov()[2:], right.smoothed_state_autocov.transpose(2, 0, 1)[2:-1], atol=1e-10)
    paths = lf.sample(model, Y, 20_000, 0)
    np.testing.assert_allclose(paths.mean(axis=0), right.smoothed_state.T, atol=0.02)
    np.testing.assert_allclose(paths.var(axis=0), right.smoothed_state_cov.diagonal(), rtol=0.04)


def test_the_grid_is_the_smoothing_spline():
    grid, spline = RNG.permutation([*np.linspace(T[0], T[-1], 50), T[4]]), make_smoothing_spline(T, Y, lam=0.25 / 4)
    est = lf.smooth(SPLINE, Y, t=T, t_out=[*grid, T[0] - 1, T[-1] + 2])
    np.testing.assert_allclose(est.mean[:-2], np.column_stack([spline(grid), spline(grid, 1)]), atol=1e-9)
    ends = spline(T[[0, -1]]) + spline(T[[0, -1]], 1) * [-1, 2]
    np.testing.assert_allclose(est.signal[-2:, 0], ends, atol=1e-9)
    assert est.diagnostics().rows == len(est.innovations) == 30


@pytest.mark.slow
def test_the_grid_of_a_stationary_process_is_kriging():
    def kernel(a, b):
        return np.exp(-np.abs(np.subtract.outer(a, b)))

    grid, model = np.linspace(-1, 20, 15), lf.ContinuousModel(-1, 1, 2, 0.25, P0="stationary")
    gain = np.linalg.solve(kernel(T, T) + 0.25 * np.eye(30), kernel(T, grid)).T
    est, cov = lf.smooth(model, Y, t=T, t_out=grid), kernel(grid, grid) - gain @ kernel(T, grid)
    np.testing.assert_allclose(est.mean[:, 0], gain @ Y, atol=1e-12)
    np.testing.assert_allclose(est.cov.ravel(), cov.diagonal(), atol=1e-12)
    np.testing.assert_allclose(np.cov(lf.sample(model, Y, 10_000, 0, t=T, t_out=grid)[:, :, 0].T), cov, atol=0.05)
    with pytest.raises(lf.DataError, match="x0 and P0 describe the state at"):
        lf.smooth(model.replace(P0=1), Y, t=T, t_out=grid)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"robust": True}, {"gate": 4}])
def test_choices_about_the_data_stand(options):
    z = Y + 50 * (np.arange(30) == 12) + 20 * np.maximum(T - T[20], 0) * ("robust" in options)
    est, finer = lf.smooth(SPLINE, z, t=T, **options), lf.smooth(SPLINE, z, t=T, t_out=[*T, *T + 0.05], **options)
    np.testing.assert_allclose(finer.mean[:30], est.mean, atol=1e-9)
    np.testing.assert_allclose(finer.cov[:30], est.cov, atol=1e-9)
    moved = est.mean[:-1] + np.outer(np.diff(T) * est.mean[:-1, 1], [1, 0])
    np.testing.assert_allclose(est.disturbances().process, est.mean[1:] - moved, atol=1e-9)
    np.testing.assert_allclose(lf.sample(SPLINE, z, 5000, 0, t=T, **options).std(axis=0), est.std, rtol=0.05)


def test_frames_tables_and_the_command_label_the_grid(tmp_path, monkeypatch, lagflow):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"day": pd.to_datetime(["2024-05-01", "2024-05-02", "2024-05-05"]), "n": [0, 1, 4]})
    frame.assign(y=[1.0, 2, 6]).to_csv("log.csv", index=False)
    right = lf.smooth(SPLINE, [1, 2, 6], t=[0, 1, 4], t_out=[0, 1.5, 3]).mean[:, 0]
    flags = [*FLAGS, "--columns", "y", "--every", 1.5]
    for time, last in ((("--time", "day", "--time-unit", "d"), "2024-05-04 00:00:00"), (("--time", "n"), "3.0")):
        assert lagflow("smooth", "log.csv", *flags, *time)[0] == 0
        written = pd.read_csv("out.csv", dtype={time[1]: str})
        np.testing.assert_allclose(written["y"], right)
        assert written[time[1]].iloc[-1] == last
    table = lf.read_table("log.csv", time="day", columns="y", time_unit="d")
    grid = pd.date_range("2024-05-01", periods=3, freq="36h")
    for z, t, t_out in ((table, None, grid), (pd.read_csv("log.csv")[["n", "y"]], "n", [0, 1.5, 3])):
        given = lf.smooth(SPLINE, z, t=t, t_out=t_out).to_frame()
        np.testing.assert_allclose(given["y"], right)
        assert list(given[t or "day"]) == list(t_out)


def test_an_input_is_held_from_its_own_row_on():
    """With no noise the state is the integral of the input, also after a chosen time that is a row's own."""
    integrator = lf.ContinuousModel(F=0, H=1, Q=0, R=1, B=1, x0=0, P0=0)
    t_out = [0, 0.5, 1, 1.5, 2, 3]
    est = lf.smooth(integrator, [0.0, 1, 11], u=[1, 10, 100], t=[0, 1, 2], t_out=t_out, backend="numpy")
    np.testing.assert_allclose(est.mean[:, 0], [0, 0.5, 1, 6, 11, 111], atol=1e-12)


def test_many_series_on_a_grid(tmp_path, monkeypatch, lagflow):
    monkeypatch.chdir(tmp_path)
    panel = lf.smooth(SPLINE, np.stack([Y, -Y])[:, :, None], t=T, t_out=[1, 2, 3])
    alone = lf.smooth(SPLINE, Y, t=T, t_out=[1, 2, 3])
    np.testing.assert_allclose(panel.mean, [alone.mean, -alone.mean], atol=1e-12)
    np.testing.assert_allclose(panel.signal_std[1], alone.signal_std)
    pd.DataFrame({"id": list("abab"), "t": [0, 1, 4, 3], "y": [0, 5, 8, 3]}).to_csv("log.csv", index=False)
    flags = [*FLAGS, "--time", "t", "--by", "id", "--every", 2]
    assert lagflow("smooth", "log.csv", *flags)[0] == 0
    written = pd.read_csv("out.csv")[["id", "t", "y"]].round(9).to_numpy().tolist()
    assert written == [["a", 0, 0], ["a", 2, 4], ["a", 4, 8], ["b", 1, 5], ["b", 3, 3]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lf.smooth(SPLINE, Y, 3, t=T, t_out=T), "takes no lag"),
        (lambda: lf.smooth(lf.Model(1, 1, 1, 1), Y, t_out=T), "continuous time"),
        (lambda: lf.smooth(SPLINE, Y, t=T, t_out=[np.nan]), "t_out is nan"),
        (lambda: lf.smooth(SPLINE, Y, t=T, t_out=np.array(["2024"], "M8[D]")), "same kind"),
        (lambda: lf.smooth(SPLINE, Y, 0, t=T).disturbances(), "whole interval"),
        (lambda: lf.sample(SPLINE, [1.0]), "cannot be drawn"),
        (lambda: lf.sample(SPLINE, Y, seed=-1), "seed must be"),
        (lambda: lf.sample(SPLINE, Y, 10**12, t=T), "draws must be a whole number from 1 to"),
        (lambda: lf.sample(SPLINE, Y, 10**8, t=T), "only 8,947,848 such paths fit the memory limit"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(lf.DataError, match=message):
        call()
