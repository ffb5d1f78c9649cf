"""The likeliest reading of wild values and jumps: over the whole interval, with a lag, in streams and in fits."""

import math
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest
from reference import messy
from reference.conditioning import condition
from reference.spoilt import spoilt

import lagflow as lf
from lagflow.estimation.outliers import reading_search, robust_pass

pytestmark = pytest.mark.filterwarnings("ignore:it is a toss-up", "ignore:the estimates at rows? .* are far off")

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


@pytest.mark.sweep(3)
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


def ratio_to_the_told(kind, lag, model=None, seeds=6):
    ours = told = 0.0
    for seed in range(seeds):
        own, x, z, smooth_told = messy.case(kind, seed)
        ours += np.mean((lf.smooth(model or own, z, lag, robust=True).mean[:, 0] - x) ** 2)
        told += np.mean((smooth_told(lag).mean[:, 0] - x) ** 2)
    return np.sqrt(ours / told)


@pytest.mark.sweep(13)
@pytest.mark.parametrize("lag", [None, 20])
@pytest.mark.parametrize("kind", messy.KINDS)
def test_every_kind_comes_near_the_told_smoother(kind, lag):
    assert ratio_to_the_told(kind, lag) <= (4 if "square" in kind else 1.2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lagflow.LagflowWarning")
@pytest.mark.parametrize("kind", [kind for kind in messy.KINDS if "three" not in kind])
def test_so_it_does_with_fitted_levels(kind):
    model = lf.models.velocity() if "track" in kind else lf.models.level()
    # One walk looks noisy by chance, so over six seeds even the likeliest levels of the clean values give 1.50.
    seeds = 12 if "exact" in kind else 6
    assert ratio_to_the_told(kind, None, model, seeds) <= (4 if "square" in kind else 1.5)


@pytest.mark.slow
@pytest.mark.parametrize("lag", [None, 20])
def test_nine_in_ten_generated_records_come_near_it(lag):
    cases = map(spoilt, range(1000, 1300))
    ratios = [c.error(lf.smooth(c.model, c.z, lag, robust=True).mean) / c.error(c.told(lag).mean) for c in cases]
    assert np.mean(np.array(ratios) <= 1.2) >= 0.9


def test_each_estimate_is_the_exact_one_without_the_wild_values():
    """The sensors' noises are all but the same, so any say that a wild value kept would move the other's estimate."""
    given = {"A": np.eye(2), "H": np.eye(2), "Q": 0.1, "R": [[1, 0.99], [0.99, 1]], "P0": 1}
    z = np.random.default_rng(0).multivariate_normal([0, 0], given["R"], 30)
    z[[12, 20], [0, 1]] = 400, -3e38
    for lag in (None, 3):
        est, right = (
            lf.smooth(lf.Model(**given), z, lag, robust=True),
            condition(given, np.where(abs(z) < 99, z, np.nan)),
        )
        np.testing.assert_allclose(est.mean, right.smooth(lag).mean, atol=1e-10)
        np.testing.assert_allclose(est.cov, right.smooth(lag).cov, atol=1e-10)
        assert np.array_equal(est.weights, abs(z) < 99)


@pytest.mark.sweep(3)
@pytest.mark.parametrize("length", [1, 4, 8, 12, 17, 40])
@pytest.mark.parametrize("size", [15, 1e6])
@pytest.mark.parametrize(
    "model", [TRACK, lf.Model(1, 1, 1e-4, 1), lf.Model(1, 1, 0, 1)], ids=["track", "stiff", "still"]
)
def test_a_run_that_agrees_with_itself_is_real_if_it_lasts(model, size, length):
    z, run = np.random.default_rng(length).normal(size=150), slice(60, 60 + length)
    z[run] += size
    est = lf.smooth(model, z, robust=True)
    assert abs(est.mean[run, 0] - size * (length > 12)).max() < 3


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1e12, 0), (1e-3, 6.4e6), (1, -1e12)])
def test_the_reading_does_not_depend_on_units_or_origin(unit, offset):
    _, z, wild = track("jumps", 4)
    z[0], wild[0] = 70, True
    est = lf.smooth(lf.Model(A, [1, 0], Q * unit**2, unit**2), z * unit + offset, robust=True)
    assert np.array_equal(est.weights[:, 0] == 0, wild)


@pytest.mark.parametrize("pattern", ["w", "ww", "gw", "ggw", "wgw"])
def test_wild_values_are_found_before_there_is_a_forecast(pattern):
    _, z, wild = track("clean", 5, 40)
    wild[: len(pattern)] = [letter == "w" for letter in pattern]
    z[wild] += [80, -35][: wild.sum()]
    assert np.array_equal(lf.smooth(TRACK, z, robust=True).weights[:, 0] == 0, wild)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lagflow.LagflowWarning")
@pytest.mark.parametrize("model", [lf.models.level(), lf.models.velocity()], ids=["level", "velocity"])
@pytest.mark.parametrize("spoil", [lambda x: x, lambda x: x.round(1), lambda x: x[::5].repeat(5)])
def test_a_spike_is_left_out_though_the_sensor_shows_no_noise(model, spoil):
    z = spoil(12 + 1.5 * np.sin(np.arange(600) / 100))
    z[150] += 6.5
    est = lf.smooth(model, z, robust=True)
    assert abs(est.mean[150, 0] - z[151]) < 0.1
    assert est.weights[150] == 0
    assert est.weights.mean() > 0.95


@pytest.mark.parametrize("lag", [None, 3])
def test_the_majority_of_a_few_first_values_wins(lag):
    level = lf.Model(1, 1, 0.01, 1)
    est = lf.smooth(level, [1, 1.2, 0.9, -999], lag, robust=True)
    assert est.weights[:, 0].tolist() == [1, 1, 1, 0]
    z = np.r_[[-999] * 8, np.random.default_rng(0).normal(20, 1, 40)]
    assert np.array_equal(lf.smooth(level, z, robust=True).weights[:, 0], z > 0)
    z[:8] += np.random.default_rng(1).normal(size=8)
    with pytest.warns(lf.LagflowWarning, match=r"toss-up .* at rows 0 to 7 \("):
        lf.smooth(level, z, robust=True)


@pytest.mark.parametrize("fault", [lambda z: z + 50, lambda z: 0 * z - 999], ids=["offset", "stuck"])
@pytest.mark.parametrize("every", [2, 30])
def test_a_fast_sensor_that_fails_does_not_silently_outvote_a_slow_one(fault, every):
    z = np.random.default_rng(0).normal(size=(300, 2))
    z[100:190, 0], z[np.arange(300) % every > 0, 1] = fault(z[100:190, 0]), np.nan
    with warnings.catch_warnings(record=True, action="always") as caught:
        est = lf.smooth(lf.Model(1, [[1], [1]], 1e-3, 1), z, robust=True)
    assert abs(est.mean).max() < 2 or (every > 2 and "toss-up" in str(caught[0].message))


@pytest.mark.slow
def test_an_angle_may_be_a_sentinel_or_point_the_other_way():
    z = np.random.default_rng(0).normal(10, 1, 120)
    z[40], z[60:70] = 3e38, z[60:70] + 180
    assert np.array_equal(lf.smooth(lf.Model(1, 1, 0.01, 1), z, robust=True, angles=360).weights[:, 0], z < 99)


@pytest.mark.slow
def test_rounding_does_not_make_exact_data_wild():
    assert lf.smooth(lf.Model(A, [1, 0], 0, 0), 0.1 * np.arange(200) + 3, robust=True).weights.all()


@pytest.mark.slow
def test_iterations_leave_the_wild_values_out_too():
    z = np.random.default_rng(0).normal(100, 5, 60)
    z[30], model = -999, lf.NonlinearModel(["a"], ["a**2"], 0.01, 25, [10], 1, states=["a"])
    est, told = (
        lf.smooth(model, z, robust=True, iterations=10),
        lf.smooth(model, np.where(z > 0, z, np.nan), iterations=10),
    )
    np.testing.assert_allclose(est.mean, told.mean, atol=1e-6)
    assert est.diagnostics().rejected == 1


def test_more_degrees_of_freedom_leave_less_out():
    z = np.zeros(200)
    z[20:180:20] = 3, 3.5, 5.5, 6, 7, 9, 12, 30
    kept = [lf.smooth(lf.Model(1, 1, 1e-4, 1), z, robust=dof).weights[20:180:20].sum() for dof in (4, 30, 100, 1e4)]
    assert kept == [(z[20:180:20] ** 2 < dof + 10).sum() for dof in (4, 30, 100, 1e4)]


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
    wrong = np.flatnonzero(np.abs(est.mean[:, 0] - x) > 3).tolist()
    assert wrong == list(range(60, 60 + len(wrong)))
    assert len(wrong) <= late


@pytest.mark.sweep(2)
@pytest.mark.parametrize("lag", [120, 500])
def test_a_lag_longer_than_the_record_gives_the_whole_interval(lag):
    z = np.random.default_rng(0).normal(0, 0.5, 120)
    z[40:46] -= 11, 60, 92, 66, 27, 8
    z[80:86] -= 60, 31, 92, 27, 66, 40
    model = lf.models.velocity(measurement_std=0.5, process_std=0.8)
    whole, live = lf.smooth(model, z, robust=True), lf.Smoother(model, lag, robust=True)
    assert not any(map(live.step, z))
    for mean in (lf.smooth(model, z, lag, robust=True).mean, [row.mean for row in live.flush()]):
        np.testing.assert_allclose(mean, whole.mean, atol=1e-7)
    assert not whole.weights[80:86].any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_each_estimate_is_that_of_the_record_cut_at_its_lag(seed, monkeypatch):
    monkeypatch.setattr(robust_pass, "STRIDE", 5)
    case = spoilt(seed, rows=200)
    est = lf.smooth(case.model, case.z, 7, robust=True)
    for row in range(5, 193, 3):
        cut = lf.smooth(case.model, case.z[: row + 8], robust=True)
        assert abs(est.mean[row] - cut.mean[row]).max() < 1e-5 * cut.std[row].max()
        np.testing.assert_array_equal(est.weights[row], cut.weights[row])


@pytest.mark.slow
def test_memory_stays_bounded_while_a_sensor_is_silent(monkeypatch):
    for module in (reading_search, robust_pass):
        monkeypatch.setattr(module, "BLOCK", 32)
    z = np.c_[track("jumps", 0)[1], np.full(300, np.nan)]
    model = lf.models.velocity(2, measurement_std=1, process_std=0.1).replace(P0=1)
    live, rows = lf.Smoother(model, 20, robust=True), []
    for row in z:
        rows.append(live.step(row))
        window = live._stream.progress.forward.state.window
        assert window.stop - window.start <= 64
    assert np.array_equal([row.mean for row in rows[20:]], lf.smooth(model, z, 20, robust=True).mean[:-20])


def test_a_toss_up_is_named_and_a_clear_case_is_not():
    model, z = lf.Model(1, 1, 0.01, 1), np.random.default_rng(0).normal(size=200)
    z[[30, 70]], z[100:] = (50, -80), z[100:] + 20
    with warnings.catch_warnings(action="error"):
        lf.smooth(model, z, robust=True)
        lf.smooth(model, z, 20, robust=True)
    with pytest.warns(lf.LagflowWarning, match=r"toss-up .* at rows 100 to 103 \("):
        lf.smooth(model, z[:104], robust=True)
    with pytest.warns(lf.LagflowWarning, match=r"estimates at rows 100 to 10\d .* are far off"):
        lf.smooth(model, z, 0, robust=True)
    z[100] = -60  # The step came either just before this value or just after it.
    for lag in (None, 20):
        with pytest.warns(lf.LagflowWarning, match=r"toss-up .* at row 100 \("):
            lf.smooth(model, z, lag, robust=True)


def test_a_step_within_a_gap_may_have_come_at_any_time():
    x = 50.0 * (np.arange(100) >= 42)
    z = x + np.random.default_rng(0).normal(size=100)
    z[40:60] = np.nan
    model, seen = lf.models.level(measurement_std=1, process_std=0.1), np.flatnonzero(~np.isnan(z))
    est, timed = lf.smooth(model, z, robust=True), lf.smooth(model, z[seen], t=seen, robust=True, t_out=np.arange(100))
    assert (abs(est.mean[:, 0] - x) < 3.5 * est.std[:, 0]).all()
    np.testing.assert_allclose(timed.mean, est.mean, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("lag", [None, 20])
@pytest.mark.sweep(2)
def test_the_summary_does_not_vouch_for_a_model_that_needs_exceptions(lag):
    def report(model, z):
        return lf.smooth(model, z, lag, robust=True).diagnostics()

    _, z, wild = track("wild", 0)
    assert (report(TRACK, z).fits, report(TRACK, z).rejected) == (True, wild.sum())
    model, _, z, _ = messy.case("track three", 0)
    assert report(model, z).fits is False
    assert "z0: a long run of values left out" in str(report(model, z))
    for factor in (1e-2, 1e-4, 1e-8):
        too_stiff = report(
            TRACK.replace(Q=Q * factor), 30 * track("clean", 0)[0] + track("clean", 1)[1] - track("clean", 1)[0]
        )
        assert too_stiff.fits is False
        assert "do not fit the model" in str(too_stiff)


@pytest.mark.slow
def test_a_state_that_is_only_tried_may_leave_the_domain():
    rng = np.random.default_rng(0)
    z = np.sqrt(25 + rng.normal(0, 0.1, 60).cumsum()) + rng.normal(0, 0.05, 60)
    z[[20, 40, 41]] = -300
    for sensor in (["sqrt(x)"], lambda x: [math.sqrt(x[0])]):
        model = lf.NonlinearModel(["x"], sensor, 0.01, 0.05**2, [25], 1, states=["x"])
        assert np.array_equal(lf.smooth(model, z, robust=True).weights[:, 0], z > 0)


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


def test_a_kick_that_two_sensors_show_at_once_is_followed_at_once():
    """Both positions move with one speed, so a kick to it explains the row better than any step or wild values."""
    model = lf.Model([[1, 0, 1], [0, 1, 1], [0, 0, 1]], np.eye(2, 3), np.diag([0.01, 0.01, 1e-6]), 1, P0=1)
    rows = np.arange(30)
    z = 50 * np.maximum(rows - 19, 0)[:, None] + np.random.default_rng(0).normal(size=(30, 2))
    live = lf.Smoother(model, 1, robust=True)
    streamed = [*map(live.step, z), *live.flush()][1:]
    for mean in (lf.smooth(model, z, 1, robust=True).mean, np.array([row.mean for row in streamed])):
        np.testing.assert_allclose(mean[:, 2], 50 * (rows >= 19), atol=3)


@pytest.mark.parametrize("gain", [1e-3, -1, 1e3])
def test_the_reading_does_not_depend_on_the_unit_or_sign_of_the_state(gain):
    """The process noise is most of each innovation, so it decides how far off a value must be to be wild."""
    rng, wild = np.random.default_rng(0), np.arange(100) % 20 == 10
    z = rng.normal(size=100).cumsum() + rng.normal(0, 0.1, 100) + 15 * wild
    est = lf.smooth(lf.Model(1, gain, gain**-2, 0.01), z, robust=True)
    assert np.array_equal(est.weights[:, 0] == 0, wild)


@pytest.mark.parametrize(("every", "share"), [(200, None), (16, "6%")])
def test_the_summary_objects_to_jumps_only_when_they_are_common(every, share):
    x = 40.0 * (np.arange(400) // every)
    z = x + np.random.default_rng(0).normal(size=400)
    report = lf.smooth(lf.Model(1, 1, 0.01, 1), z, robust=True).diagnostics()
    assert report.fits is (share is None)
    assert re.findall(r"a jump or a manoeuvre at (\d+%)", str(report)) == ([share] if share else [])
