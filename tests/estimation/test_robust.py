"""Student's t on both noises: over the whole interval, with a lag, in streams and in fits."""

import subprocess
import sys

import numpy as np
import pytest

import lagflow as lf
from lagflow.estimation.outliers import robust_interval, robust_weights
from tests.reference.conditioning import condition

A, Q = np.array([[1.0, 1], [0, 1]]), 0.01 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
TRACK = lf.Model(A, [1, 0], Q, 1)
TIMED = lf.models.velocity(measurement_std=1, process_std=0.1)


def track(kind, seed, count=300):
    """The true positions, the measurements, and which of those are wild."""
    rng, rows = np.random.default_rng(seed), np.arange(count)
    x = rng.multivariate_normal([0, 0], Q, count)
    if kind == "jumps":
        x[[100, 200], 1] += 5, -5
    for k in range(1, count):
        x[k] += A @ x[k - 1]
    chance, off = rng.random(count), rng.uniform(20, 100, count) * rng.choice([-1, 1], count)
    burst = (rows >= 150) & (rows < 158)
    wild = {"clean": rows < 0, "wild": chance < 0.1, "first": rows == 0, "jumps": chance < 0.05}.get(kind, burst)
    return x[:, 0], x[:, 0] + rng.normal(size=count) + wild * (np.abs(off) if kind == "high burst" else off), wild


@pytest.mark.parametrize(
    ("kind", "lag", "target"),
    [
        ("clean", None, 1.1),
        ("wild", None, 1.15),
        ("first", None, 1.15),
        ("burst", None, 1.15),
        ("high burst", None, 1.15),
        ("jumps", None, 0.7),
        ("wild", 20, 1.25),
        ("jumps", 20, 0.7),
    ],
)
def test_the_error_is_near_that_with_the_wild_values_known(kind, lag, target):
    robust = known = 0
    for seed in range(10 if lag is None else 2):
        x, z, wild = track(kind, seed)
        est = lf.smooth(TRACK, z, lag, robust=True)
        robust += np.mean((est.mean[:, 0] - x) ** 2)
        known += np.mean((lf.smooth(TRACK, np.where(wild, np.nan, z), lag).mean[:, 0] - x) ** 2)
        assert np.array_equal(est.weights[:, 0] < 0.05, wild)
    assert np.sqrt(robust / known) < target


def test_the_weights_are_those_of_variational_bayes(monkeypatch):
    """The textbook's iteration, on the path of a random walk written as one least-squares problem."""
    z, change = np.array([0.3, -0.5, 9, 0.4, np.nan, 1.1, 7.2, 6.1, 6.6]), np.diff(np.eye(9), axis=0)
    seen, sensor, process = ~np.isnan(z), np.ones(9), np.ones(8)
    for turn in range(500):
        cov = np.linalg.inv(np.diag(seen * sensor) + change.T * process @ change / 0.5)
        mean = cov @ (sensor * np.nan_to_num(z))
        sensor = 5 / (4 + np.where(seen, (z - mean) ** 2 + cov.diagonal(), 1))
        process = 5 / (4 + ((change @ mean) ** 2 + (change @ cov @ change.T).diagonal()) / 0.5) if turn else process
    monkeypatch.setattr(robust_weights, "SETTLED", 1e-12)
    est = lf.smooth(lf.Model(1, 1, 0.5, 1), z, robust=True)
    np.testing.assert_allclose(est.weights[:, 0], np.where(seen, sensor, np.nan), rtol=1e-8)
    np.testing.assert_allclose(est.mean[:, 0], mean, atol=1e-8)
    np.testing.assert_allclose(est.cov.ravel(), cov.diagonal(), rtol=1e-8)


@pytest.mark.parametrize("lag", [None, 3])
def test_endless_degrees_of_freedom_are_gaussian(lag):
    rng = np.random.default_rng(0)
    given = {"A": rng.normal(0, 0.6, (40, 2, 2)), "H": [[1, 0], [1, 1]], "Q": 0.3, "R": [[1, 0.5], [0.5, 2]], "P0": 2}
    given["B"], z, u = [[1], [2]], rng.normal(size=(40, 2)), rng.normal(size=(40, 1))
    z[5, 0] = z[30] = np.nan
    est = lf.smooth(lf.Model(**given, D=[1, -1]), z + u * [1, -1], lag, u=u, robust=1e14)
    right = condition(given, z, u).smooth(lag)
    np.testing.assert_allclose(est.mean, right.mean, atol=1e-10)
    np.testing.assert_allclose(est.cov, right.cov, atol=1e-10)


@pytest.mark.slow
def test_a_long_series_starts_as_a_short_one_does():
    z = track("wild", 0, 3000)[1] + 1e5
    long, short = (lf.smooth(TRACK, z[:count], robust=True).mean[:200] for count in (3000, 1000))
    np.testing.assert_allclose(long, short, rtol=0, atol=0.02)


def test_no_row_depends_on_data_past_its_lag():
    z = track("wild", 1, 80)[1]
    whole, cut = (lf.smooth(TRACK, z[:count], 20, robust=True) for count in (80, 60))
    assert np.array_equal(whole.mean[:40], cut.mean[:40])
    assert not np.array_equal(whole.mean[40], cut.mean[40])


def test_a_stream_equals_the_batch_through_checkpoints_and_late_rows(tmp_path):
    t, z = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 200)), track("wild", 2, 200)[1]
    z[[7, 50]] = np.nan
    order, rows, live = [*range(100), 101, 100, *range(102, 200)], [], lf.Smoother(TIMED, 4, robust=True)
    for k in order:
        rows.append(live.step(z[k], t=t[k]))
        if k in (2, 60, 190):
            live.save(tmp_path / "state.npz")
            (live := lf.Smoother(TIMED, 4, robust=True)).restore(tmp_path / "state.npz")
    rows, est = rows[4:] + live.flush(), lf.smooth(TIMED, z, 4, t=t, robust=True)
    same = np.arange(200) != 96  # That one left before the late row came.
    for name in ("mean", "cov", "weights"):
        np.testing.assert_array_equal(np.array([getattr(row, name) for row in rows])[same], getattr(est, name)[same])
    assert [row.t for row in rows] == t.tolist()
    with pytest.raises(lf.DataError, match="different choice of robust"):
        lf.Smoother(TIMED, 4).restore(tmp_path / "state.npz")


@pytest.mark.parametrize(("lag", "late"), [(None, 0), (20, 0), (0, 4)])
def test_a_real_step_is_followed(lag, late):
    x = 100.0 * (np.arange(120) >= 60)
    est = lf.smooth(lf.Model(1, 1, 0.01, 1), x + np.random.default_rng(0).normal(size=120), lag, robust=True)
    assert np.flatnonzero(np.abs(est.mean[:, 0] - x) > 3).tolist() == list(range(60, 60 + late))


def test_a_short_swing_is_kept_and_a_burst_is_not():
    z = np.random.default_rng(0).normal(0, 0.5, 120)
    z[40:46] -= 11, 60, 92, 66, 27, 8
    z[80:86] -= 60, 31, 92, 27, 66, 40
    est = lf.smooth(lf.models.velocity(measurement_std=0.5, process_std=0.8), z, robust=True)
    assert np.flatnonzero(est.weights < 0.05).tolist() == list(range(80, 86))


@pytest.mark.slow
@pytest.mark.parametrize("lag", [None, 10])
def test_angles_many_series_and_nonlinear_models(lag):
    x, z, wild = track("wild", 3)
    est = lf.smooth(TRACK, z, lag, robust=True)
    turning = lf.smooth(TRACK, (z + 9 * np.arange(300)) % 360, lag, robust=True, angles=360)
    np.testing.assert_allclose(turning.mean[:, 1], est.mean[:, 1] + 9, atol=1e-6)
    panel = lf.smooth(TRACK, np.stack([x, z])[:, :, None], lag, robust=True)
    assert np.array_equal(panel.weights[1], est.weights)
    assert np.array_equal(panel[1].mean, est.mean)
    model = lf.NonlinearModel(["p + v", "v"], ["p + 5 * sin(p / 20)"], Q, 1, [0, 0], 1, states=["p", "v"])
    curved = lf.smooth(model, z + 5 * np.sin(x / 20), lag, robust=True, iterations=20 if lag is None else 1)
    assert np.array_equal(curved.weights[:, 0] < 0.05, wild)
    assert np.std(curved.mean[:, 0] - x) < 0.5


@pytest.mark.slow
def test_noise_levels_are_fitted_and_forecast_without_the_wild_values():
    _, z, wild = track("wild", 1)
    z[-1], wild[-1] = 3e38, True
    known, result = (
        lf.fit(lf.models.velocity(), np.where(wild, np.nan, z)),
        lf.fit(lf.models.velocity(), z, robust=True),
    )
    assert result.converged
    assert result.values == pytest.approx(known.values, rel=0.03)
    ahead = lf.forecast(TIMED, z, 1, robust=True), lf.forecast(TIMED, np.where(wild, np.nan, z), 1)
    assert abs(ahead[0].z_mean - ahead[1].z_mean) < ahead[1].std[0, 0] / 2


@pytest.mark.slow
def test_the_command_resumes_a_robust_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    z, flags = track("wild", 0, 90)[1], "--model track.yaml --lag 6 --robust --checkpoint state.npz -o out.csv"
    TRACK.save("track.yaml")
    for count in (50, 90):
        np.savetxt("log.csv", z[:count], header="z", comments="")
        subprocess.run([sys.executable, "-m", "lagflow.cli", "smooth", "log.csv", *flags.split()], check=True)
    written, est = np.loadtxt("out.csv", delimiter=",", skiprows=1), lf.smooth(TRACK, z, 6, robust=True)
    assert np.array_equal(written[:, [0, 2, 4]], np.hstack([est.mean, est.weights]))


def test_it_says_when_it_has_not_converged(monkeypatch):
    monkeypatch.setattr(robust_interval, "PASSES", 3)
    with pytest.warns(lf.LagflowWarning, match="not converged near row"):
        lf.smooth(TRACK, track("jumps", 0)[1], robust=True)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (TRACK, {"robust": 0.5}, "degrees of freedom of 1 or more"),
        (TRACK, {"robust": "yes"}, "degrees of freedom of 1 or more"),
        (TRACK, {"gate": 4}, "takes the place of gate"),
        (TRACK, {"stationary": True}, "cannot be stationary"),
        (TRACK, {"lag": 2, "structure": "sliding_window"}, "no other structure"),
        (lf.Model(1, 1, 1, 1, S=0.5), {}, "no S"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(lf.DataError, match=message):
        lf.smooth(model, [1.0, 2.0], **{"robust": True, **options})


def test_coarsely_rounded_values_give_a_usable_derivative():
    t = np.arange(1500) / 100
    with pytest.warns(lf.LagflowWarning) as caught:
        est = lf.smooth(lf.models.velocity(), np.round(3 * np.sin(t)), t=t)
    assert "rounded to steps of 1" in str(caught[0].message)
    assert np.std(est.mean[:, 1] - 3 * np.cos(t)) < 0.15 * np.std(3 * np.cos(t))
