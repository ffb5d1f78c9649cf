"""``cutoff``, against measured sinusoids and SciPy's Butterworth filter."""

import io
import re

import numpy as np
import pytest
from estimation.noise_cases import MODELS, NOISES, noise, quietly, rms
from scipy import signal

import lagflow as lf

T = np.arange(2000) / 100
SLOW = 3 * np.sin(2 * T) + np.sin(5 * T)


def gain(smoothed, t, frequency):
    """The amplitude of the cosine in the middle half."""
    middle = slice(len(t) // 4, -len(t) // 4)
    cosine = np.cos(2 * np.pi * frequency * t[middle])
    return np.asarray(smoothed)[middle] @ cosine / (cosine @ cosine)


def cosine(frequency, t=T):
    return np.cos(2 * np.pi * frequency * t)


@pytest.mark.parametrize("order", MODELS)
@pytest.mark.parametrize("cutoff", [2, 6, 31, 49, 50])
def test_half_the_amplitude_passes(order, cutoff):
    est = lf.smooth(MODELS[order](cutoff=cutoff, measurement_std=0.3), cosine(cutoff), t=T)
    assert gain(est.mean[:, 0], T, cutoff) == pytest.approx(0.5, abs=1e-8)


@pytest.mark.slow
def test_half_passes_into_the_trend_beside_a_season():
    model = lf.models.seasonal(period=0.25, harmonics=1, cutoff=2, measurement_std=0.3, seasonal_std=0.5)
    assert gain(lf.smooth(model, cosine(2), dt=0.01).mean[:, 0], T, 2) == pytest.approx(0.5, abs=1e-6)


@pytest.mark.sweep(2)
@pytest.mark.parametrize("order", MODELS)
def test_it_is_close_to_a_butterworth_filter_run_both_ways(order):
    z = SLOW + np.random.default_rng(0).normal(size=len(T))
    est = quietly(lf.smooth, MODELS[order](cutoff=2), z, t=T)
    assert rms((est.mean[:, 0] - signal.sosfiltfilt(signal.butter(order, 2, fs=100, output="sos"), z))[200:-200]) < 0.01


@pytest.mark.sweep(3)
@pytest.mark.parametrize("rows", ["gaps", "a break", "random times", "dates"])
def test_rows_of_any_kind(rows):
    rng, t = np.random.default_rng(0), T
    if rows == "random times":
        t = np.sort(rng.uniform(0, 20, 2000))
    z = cosine(2, t)
    z[{"gaps": rng.random(len(t)) < 0.4, "a break": slice(50, 250)}.get(rows, [])] = np.nan
    stamps = np.datetime64("2024-01-01") + np.arange(2000) * np.timedelta64(10, "ms") if rows == "dates" else t
    est = quietly(lf.smooth, lf.models.velocity(cutoff=2), z, t=stamps)
    assert gain(est.mean[:, 0], t, 2) == pytest.approx(0.5, abs=0.03 if rows in ("gaps", "random times") else 1e-6)


@pytest.mark.sweep(3)
@pytest.mark.parametrize("burst", [3, 2, 10])
def test_rows_that_come_in_bursts(burst):
    t = (T[::burst, None] + 1e-4 * np.arange(burst)).ravel()
    est = lf.smooth(lf.models.velocity(cutoff=1, measurement_std=1), cosine(1, t), t=t)
    assert gain(est.mean[:, 0], t, 1) == pytest.approx(0.5, abs=0.01)


@pytest.mark.sweep(2)
@pytest.mark.parametrize("kind", ["white", "mean"])
@pytest.mark.parametrize("burst", [None, 3, 10])
def test_the_standard_deviations_are_honest_at_uneven_times(burst, kind):
    rng = np.random.default_rng(0)
    t = (T[::burst, None] + 1e-4 * np.arange(burst)).ravel() if burst else np.sort(rng.uniform(0, 20, 2000))
    z = cosine(0.5, t) + 0.1 * noise(kind, 4, len(t), rng)
    est = quietly(lf.smooth, lf.models.velocity(cutoff=2), z, t=t)
    assert 1 / 2 < rms(est.std[:, 0]) / rms(est.mean[:, 0] - cosine(0.5, t)) < 2


def test_the_half_holds_at_the_rows_own_noise_whatever_the_models():
    est = lf.smooth(lf.models.velocity(cutoff=2, measurement_std=1), cosine(2), t=T, R=np.full(len(T), 0.04))
    assert gain(est.mean[:, 0], T, 2) == pytest.approx(0.5)


@pytest.mark.parametrize(("every", "R", "passed"), [(5, None, "0.17"), (1, 0.25, "0.8")])
def test_a_stream_says_when_its_rows_move_the_half(every, R, passed):
    live = lf.Smoother(lf.models.velocity(cutoff=2, measurement_std=1), lag=1, dt=0.01)
    for k in range(99):
        live.step(None if k % every else 1.0, R=R)
    with pytest.warns(lf.LagflowWarning, match=f"the gain of z at the cutoff is {passed}. "):
        live.step(1.0 if R else None, R=R)


def test_a_series_that_is_too_sparse_fails_alone():
    with pytest.warns(lf.LagflowWarning, match="series 1: cutoff 2 is beyond 0.5"):
        many = lf.smooth(lf.models.velocity(cutoff=2, measurement_std=1), [cosine(2), T[:50]], t=[T, 100 * T[:50]])
    assert gain(many[0].mean[:, 0], T, 2) == pytest.approx(0.5)


@pytest.mark.slow
def test_each_column_has_its_cutoff_and_each_series_its_step():
    columns = quietly(lf.smooth, lf.models.velocity(cutoff=[2, 6]), np.column_stack([cosine(2), cosine(6)]), t=T)
    assert [gain(columns.mean[:, 2 * i], T, f) for i, f in enumerate((2, 6))] == pytest.approx([0.5, 0.5])
    for level in (None, 1):
        times = [T, 2 * T[:1000]]
        many = quietly(
            lf.smooth, lf.models.velocity(cutoff=2, measurement_std=level), [cosine(2, t) for t in times], t=times
        )
        assert [gain(many[i].mean[:, 0], t, 2) for i, t in enumerate(times)] == pytest.approx([0.5, 0.5])


@pytest.mark.sweep(5)
@pytest.mark.parametrize("cutoff", [1, 2, 6])
@pytest.mark.parametrize("kind", ["white", *NOISES])
def test_the_standard_deviations_are_honest(kind, cutoff):
    z = SLOW + 0.4 * noise(kind, 6, len(T), np.random.default_rng(0))
    est = quietly(lf.smooth, lf.models.velocity(cutoff=cutoff), z, t=T)
    assert 1 / 1.5 < rms(est.std[:, 0]) / rms(est.mean[:, 0] - SLOW) < 1.5
    assert "process noise" not in str(est.diagnostics())


def test_a_cutoff_settles_what_is_noise():
    z = 0.4 * noise("butterworth", 6, len(T), np.random.default_rng(0))
    est = quietly(lf.smooth, lf.models.velocity(cutoff=0.5), z, t=T)
    assert 1 / 1.5 < rms(est.std[:, 0]) / rms(est.mean[:, 0]) < 1.5


def test_a_cutoff_far_below_the_signal_is_reported():
    z = cosine(10) + 0.01 * np.random.default_rng(0).normal(size=len(T))
    assert "a higher --cutoff" in str(quietly(lf.smooth, lf.models.velocity(cutoff=0.5), z, t=T).diagnostics())


def test_few_rows_and_constant_ones():
    z = np.random.default_rng(0).normal(0, 3, 25)
    assert quietly(lf.smooth, lf.models.level(cutoff=0.01), z).model.R.item() ** 0.5 == pytest.approx(z.std(), rel=0.1)
    for count in (10, 100):
        assert np.allclose(quietly(lf.smooth, lf.models.velocity(cutoff=0.1), np.full(count, 7.0)).mean, [7, 0])


@pytest.mark.sweep(3)
@pytest.mark.parametrize("stamps", ["t", "none", "dt"])
def test_a_stream_equals_a_batch_across_a_checkpoint(stamps, tmp_path):
    model = lf.models.velocity(cutoff=0.1 if stamps == "none" else 10, measurement_std=0.3)
    z, dt, t = SLOW[:60], 0.01 if stamps == "dt" else None, T[:60] if stamps == "t" else None
    live, rows = lf.Smoother(model, lag=5, dt=dt), []
    for k in range(60):
        rows.append(live.step(z[k], t=None if t is None else t[k]))
        if k in (0, 2, 30):
            live.save(tmp_path / "state.npz")
            (live := lf.Smoother(model, lag=5, dt=dt)).restore(tmp_path / "state.npz")
    batch = lf.smooth(model, z, lag=5, dt=dt, t=t)
    assert np.allclose([row.mean for row in [*rows[5:], *live.flush()]], batch.mean)


def test_fit_gives_the_model_that_smooth_uses():
    z = SLOW + 0.4 * np.random.default_rng(0).normal(size=len(T))
    found, est = lf.fit(lf.models.velocity(cutoff=3), z, t=T), quietly(lf.smooth, lf.models.velocity(cutoff=3), z, t=T)
    assert found.model == est.model
    assert found.values == {"measurement_std[z]": pytest.approx(est.model.R.item() ** 0.5)}
    assert found.loglik == pytest.approx(est.loglik)


@pytest.mark.slow
def test_the_command(lagflow, tmp_path):
    data, output = tmp_path / "data.csv", tmp_path / "out.csv"
    run = ("smooth", data, "--model", "velocity", "--time", "t")
    kept = ("--lag", 100, "--checkpoint", tmp_path / "state.npz", "-o", output)
    for count in (1000, 2000):
        data.write_text("t,h\n" + "".join(f"{t},{value}\n" for t, value in zip(T[:count], cosine(6), strict=False)))
        assert lagflow(*run, "--cutoff", 6, *kept)[0] == 0
    assert gain(np.loadtxt(output, delimiter=",", skiprows=1)[:, 1], T, 6) == pytest.approx(0.5, abs=1e-6)
    assert "different model" in lagflow(*run, "--cutoff", 7, *kept)[2]
    _, out, err = lagflow(*run, "--cutoff", 6)
    again = lagflow(*run, *re.search("fitted to .*: (.*)", err)[1].split())[1]
    assert np.allclose(*(np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1) for text in (out, again)), rtol=1e-3)
    assert "--cutoff sets --process-std" in lagflow(*run, "--cutoff", 6, "--process-std", 1)[2]
    assert "--set dt=" in lagflow("check", "rts", "--model", "level", "--cutoff", 6, "--measurement-std", 1)[2]


def test_a_model_without_data_takes_the_step_that_it_is_sampled_at(tmp_path):
    model = lf.models.velocity(cutoff=6, measurement_std=1)
    assert gain(lf.smooth(model.discretise(0.01), cosine(6)).mean[:, 0], T, 6) == pytest.approx(0.5)
    with pytest.raises(lf.ModelError, match="needs the step"):
        lf.load("sliding_window", model=model, dt=0.01)
    with pytest.raises(lf.ModelError, match="needs the step"):
        model.save(tmp_path / "model.yaml")
    with pytest.raises(lf.ModelError, match="needs the step"):
        model.replace(R=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoff": 51}, "beyond 50, the Nyquist frequency"),
        ({"cutoff": 0}, "above zero"),
        ({"cutoff": np.nan}, "above zero"),
        ({"cutoff": [1, 2], "columns": 3}, "one for each of 3 columns"),
        ({"cutoff": 1, "process_std": 1}, "only one of them"),
        ({"cutoff": 1, "measurement_std": 0}, "no cutoff"),
        ({"cutoff": 4, "period": 0.25}, "a season's cycle"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(lf.ModelError, match=message):
        lf.smooth((lf.models.seasonal if "period" in options else lf.models.velocity)(**options), SLOW, t=T)
