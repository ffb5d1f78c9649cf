"""Fitted levels allow for sensor noise that is not white. The oracles are the true signal and tuning by hand."""

import io
import re

import numpy as np
import pytest
from estimation.noise_cases import (
    MODELS,
    NOISES,
    Case,
    best_by_hand,
    errors,
    noise,
    quietly,
    random_case,
    rms,
    score,
    truth,
)

import lagflow as lf

K = np.arange(2000.0)
SINES = np.column_stack([5 * np.sin(K / 60) + 2 * np.sin(K / 23), 5 * np.cos(K / 60) / 60 + 2 * np.cos(K / 23) / 23])


def sines(kind="exponential", rows=9, seed=0):
    return Case(2, SINES, SINES[:, 0] + 0.5 * noise(kind, rows, len(K), np.random.default_rng(seed)))


def assert_good(excess, claim):
    assert excess < 1.3
    assert 1 / 1.5 < claim < 1.5


def likeliest(model, z, **options):
    """With a bound, ``fit`` gives the plain maximum of the likelihood."""
    return quietly(lf.fit, model, z, bounds={"process_std[z]": (0, None)}, **options).model


@pytest.mark.sweep(4)
@pytest.mark.parametrize("kind", NOISES)
def test_each_noise_is_smoothed_as_well_as_by_hand(kind):
    case = sines(kind, 9 if kind == "exponential" else 4)
    est, excess, claim = score(case)
    assert_good(excess, claim)
    assert est.states == ("z", "z_velocity")
    assert est.diagnostics().fits
    assert "allow for correlated noise in z" in str(est.diagnostics())


@pytest.mark.slow
def test_generated_cases_are_mostly_right_and_seldom_wrong_in_silence():
    scores = [score(random_case(seed)) for seed in range(120)]
    is_good = np.array([excess < 1.3 and 1 / 1.5 < claim < 1.5 for _, excess, claim in scores])
    is_far_off = np.array([excess > 2 or not 0.5 < claim < 2 for _, excess, claim in scores])
    is_content = np.array([bool(est.diagnostics().fits) for est, _, _ in scores])
    assert is_good.mean() > 0.75
    assert (is_far_off & is_content).mean() < 0.05


@pytest.mark.slow
@pytest.mark.sweep(24)
@pytest.mark.parametrize("seed", range(24))
def test_white_noise_loses_nothing(seed):
    case = random_case(seed, ["white"])
    plain = lf.smooth(likeliest(MODELS[case.order](), case.z, t=case.t), case.z, t=case.t)
    assert (errors(case, score(case)[0]) <= 1.05 * errors(case, plain)).all()


@pytest.mark.parametrize(("order", "spread"), [(1, 0), (1, 0.2), (2, 0)])
@pytest.mark.parametrize("sums", [1, 2])
@pytest.mark.sweep(6)
def test_a_random_walk_is_not_smoothed_away(order, spread, sums):
    rng = np.random.default_rng(order)
    walk = np.cumsum(rng.normal(size=3000))
    walk = walk if sums == 1 else np.cumsum(walk)
    z = walk + spread * rng.normal(size=3000)
    est, plain = quietly(lf.smooth, MODELS[order](), z), lf.smooth(likeliest(MODELS[order](), z), z)
    assert rms(est.mean[:, 0] - walk) <= 1.05 * rms(plain.mean[:, 0] - walk) + 1e-9


@pytest.mark.parametrize("shape", ["square", "pulses"])
def test_steps_and_pulses_are_not_taken_for_noise(shape):
    x = np.sign(np.sin(K / 150)) if shape == "square" else np.exp(-((K % 150 - 75) ** 2) / 20) + K / 1000
    z = x + 0.01 * np.random.default_rng(0).normal(size=len(K))
    assert "allow for correlated" not in str(quietly(lf.smooth, lf.models.velocity(), z).diagnostics())


@pytest.mark.sweep(2)
@pytest.mark.parametrize("z", [noise("butterworth", 10, 2000, np.random.default_rng(0)), np.cumsum(np.sin(K**2))])
def test_it_says_when_noise_cannot_be_told_from_signal(z):
    with pytest.warns(lf.LagflowWarning) as caught:
        report = lf.smooth(lf.models.level(), z).diagnostics()
    assert re.search("cannot tell filtered noise from signal.*cutoff", str(caught[0].message))
    assert not report.fits
    assert "--cutoff" in str(report)


@pytest.mark.slow
@pytest.mark.sweep(3)
@pytest.mark.parametrize("shape", ["sine", "ramp", "cooling"])
def test_coarsely_rounded_values_give_a_usable_derivative(shape):
    t = np.arange(1500) / 100
    x = {"sine": 3 * np.sin(t), "ramp": 1.3 * t, "cooling": 20 * np.exp(-t / 6)}[shape]
    est, rate = quietly(lf.smooth, lf.models.velocity(), np.round(x), t=t), np.gradient(x, t)
    assert rms(est.mean[:, 1] - rate) < 0.15 * rms(rate)
    assert "allow for correlated noise" in str(est.diagnostics())


def test_readings_that_are_held_whole():
    case = sines("white", 1)
    assert_good(*score(case._replace(z=np.repeat(case.z[2::5], 5)))[1:])


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 3])
def test_the_other_trends(order):
    assert_good(*score(sines("mean", 4)._replace(order=order, states=SINES[:, :order]))[1:])


@pytest.mark.slow
def test_a_season():
    case, season = sines("mean", 6), 3 * np.sin(2 * np.pi * K / 24)
    est = quietly(lf.smooth, lf.models.seasonal(period=24, harmonics=1), case.z + season)
    assert (errors(case, est) < 1.3 * best_by_hand(case)).all()
    assert 1 / 1.5 < rms(est.signal_std[:, 0]) / rms(est.signal[:, 0] - SINES[:, 0] - season) < 1.5


@pytest.mark.slow
def test_gaps_and_uneven_times():
    case, rng = sines("butterworth", 8), np.random.default_rng(1)
    z, kept = np.where((rng.random(len(K)) < 0.1) | (abs(K - 900) < 15), np.nan, case.z), rng.random(len(K)) < 0.7
    assert_good(*score(Case(2, SINES[kept], z[kept], K[kept]))[1:])


@pytest.mark.slow
@pytest.mark.parametrize("screening", [{"gate": 5}, {"robust": True}], ids=["gate", "robust"])
@pytest.mark.parametrize("kind", ["exponential", "held"])
def test_wild_values_on_an_angle(kind, screening):
    case = sines(kind, 6)
    z = case.z.copy()
    z[50::97] += 40
    est = quietly(lf.smooth, lf.models.velocity(), z % 360, angles=360, **screening)
    error = rms((est.mean[:, 0] - SINES[:, 0] + 180) % 360 - 180)
    assert_good(error / best_by_hand(case)[0], rms(est.std[:, 0]) / error)


@pytest.mark.slow
@pytest.mark.parametrize("cutoff", [None, 0.02])
@pytest.mark.parametrize("kind", ["butterworth", "exponential", "held"])
def test_a_robust_run_with_spikes_and_steps(kind, cutoff):
    case, steps = sines(kind, 6), 15.0 * ((K > 700) & (K < 1400))
    z = case.z + steps
    z[50::97] += 20
    est = quietly(lf.smooth, lf.models.velocity(cutoff=cutoff), z, robust=True)
    error = rms(est.mean[:, 0] - SINES[:, 0] - steps)
    assert_good(error / best_by_hand(case)[0], rms(est.std[:, 0]) / error)
    assert est.diagnostics().fits


@pytest.mark.slow
def test_each_column_and_each_series_has_its_own_noise():
    cases = sines("mean", 4), sines("white", 1)
    alone = [quietly(lf.smooth, lf.models.velocity(), case.z).mean for case in cases]
    columns = quietly(lf.smooth, lf.models.velocity(), np.column_stack([case.z for case in cases]))
    series = quietly(lf.smooth, lf.models.velocity(), np.array([case.z for case in cases[::-1]])[:, :, None])
    assert np.allclose(columns.mean, np.hstack(alone))
    assert np.allclose(series.mean, alone[::-1])
    assert str(columns.diagnostics()).endswith("correlated noise in z0")
    assert "allow for correlated noise" in str(series.diagnostics())


def test_a_given_level_is_kept_and_said_to_be_too_small():
    est, excess, _ = score(sines(), lf.models.velocity(measurement_std=0.5))
    assert excess < 1.3
    assert est.model.R.item() == 0.25
    assert est.diagnostics().fits is False
    assert "more process noise" not in str(est.diagnostics())


def test_a_sensor_that_grows_worse_is_noticed():
    model = quietly(lf.smooth, lf.models.velocity(), sines().z).model
    worse = SINES[:, 0] + 5 * noise("exponential", 9, len(K), np.random.default_rng(1))
    assert lf.smooth(model, sines(seed=1).z).diagnostics().fits
    assert lf.smooth(model, worse).diagnostics().fits is False


def table(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)


def write(path, z):
    path.write_text("h\n" + "".join(f"{value}\n" for value in z))
    return path


def test_the_printed_options_and_a_saved_model_repeat_the_result(lagflow, tmp_path):
    data, saved = write(tmp_path / "data.csv", sines().z), tmp_path / "model.yaml"
    _, out, err = lagflow("smooth", data, "--model", "velocity")
    assert "allow for correlated noise in h" in err
    printed = re.search("fitted to .*: (.*)", err)[1].split()
    assert "come from the spectrum" in lagflow("fit", data, "--model", "velocity", "-o", saved)[2]
    for options in (["velocity", *printed], [saved, "--dt", 1]):
        _, again, said = lagflow("smooth", data, "--model", *options)
        assert np.allclose(table(again), table(out), atol=1e-3)
        assert "allow for correlated noise" in said
        assert "To help" not in said


@pytest.mark.slow
def test_a_resumed_run_keeps_the_allowance(lagflow, tmp_path):
    z, data, output = sines().z, tmp_path / "data.csv", tmp_path / "out.csv"
    run = ("smooth", data, "--model", "velocity", "--lag", 80, "--checkpoint", tmp_path / "state.npz", "-o", output)
    for count in (1000, 2000):
        write(data, z[:count])
        assert "the noise levels allow for correlated noise in h" in lagflow(*run)[2]
    model = quietly(lf.smooth, lf.models.velocity(), z[:1000]).model
    assert np.allclose(table(output.read_text())[:, ::2], lf.smooth(model, z, lag=80).mean)


@pytest.mark.slow
def test_the_rows_that_a_live_stream_holds_are_usually_enough():
    scores = []
    for rng in map(np.random.default_rng, range(5)):
        x, v = truth("sines", 2, 200, 70, rng)
        scores.append(score(Case(2, np.column_stack([x, v]), x + 0.5 * noise("mean", 4, 200, rng)))[1:])
    assert_good(*np.median(scores, axis=0))
