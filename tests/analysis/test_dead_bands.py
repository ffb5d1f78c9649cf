"""The error that constant inputs leave, against runs, and realizations that keep no digit."""

import json

import numpy as np
import pytest
from scipy import signal

import lagflow as lf

SMOOTHERS = ["innovation_ladder", "estimate_ladder", "signal_ladder", "delayed_inputs", "backward_window"]
PRECISIONS = ["fixed16", "float", "fixed32"]


def diagram_of(**blocks):
    return lf.Diagram(inputs={"z": 1}, blocks=blocks, outputs={"x": "y"})


def filtered(**settings):
    return diagram_of(y={"type": "filter", "in": "z", **settings})


def random_poles(rng, pairs):
    upper = rng.uniform(0.5, 0.97, pairs) * np.exp(1j * rng.uniform(0.15, 3, pairs))
    return [*upper, *upper.conj()]


def direct_form(rng):
    poles = [*random_poles(rng, rng.integers(3)), rng.uniform(-0.97, 0.97)]
    return filtered(b=rng.normal(size=len(poles) + 1), a=np.poly(poles).real)


def sections(rng):
    return filtered(sos=[[*rng.normal(size=3), *np.poly(random_poles(rng, 1)).real] for _ in range(rng.integers(1, 4))])


def state_space(rng):
    A = rng.normal(size=(3, 3))
    A *= rng.uniform(0.5, 0.97) / np.abs(np.linalg.eigvals(A)).max()
    return filtered(A=A, B=rng.normal(size=(3, 1)), C=rng.normal(size=(2, 3)), initial=rng.normal(size=3))


def formulas(rng):
    gain, offset, divisor = rng.uniform([0.1, -3, 1.03], [2, 3, 1.5])
    return diagram_of(y=f"{gain} * z + {offset} + echo / {divisor}", echo={"type": "delay", "in": "y", "steps": 2})


def smoother(rng):
    model = lf.Model([[0.9, 0.3], [-0.1, rng.uniform(0.3, 0.9)]], [[1, 0]], rng.uniform(0.05, 1), 1, P0=1, G=[0, 1])
    return lf.load(str(rng.choice(SMOOTHERS)), model, lag=3, stationary=True)


def multirate(rng):
    fast, slow = ({"type": "filter", "b": rng.normal(size=2), "a": [1, rng.uniform(-0.9, 0.9)]} for _ in range(2))
    return diagram_of(first=fast | {"in": "z"}, y=slow | {"in": "first", "sample_time": int(rng.integers(2, 6))})


KINDS = [direct_form, sections, state_space, formulas, smoother, multirate]


def errors_at_rest(diagram, precision, levels, steps, size=2):
    """The largest for each constant and entry. Each constant follows a burst, which leaves a state of its own."""
    z = np.repeat(np.array(levels, float)[:, None], steps, axis=1)
    z[:, :20] = np.random.default_rng(0).uniform(-size, size, (len(levels), 20))
    exact, short = (
        lf.Simulation(diagram, outputs="x", precision=each, ranges={"z": size}).run(z=z.ravel())["x"]
        for each in ("double", precision)
    )
    return np.abs(short - exact).reshape(len(levels), steps, -1)[:, -steps // 10 :].max(axis=1)


def report_on(diagram, precision, size=2):
    return lf.stability(diagram, precision=precision, ranges={"z": size})


@pytest.mark.sweep(23)
@pytest.mark.parametrize("seed", range(90))
def test_no_constant_input_leaves_more_than_the_dead_band(seed):
    rng, precision = np.random.default_rng(seed), PRECISIONS[seed // len(KINDS) % 3]
    diagram = KINDS[seed % len(KINDS)](rng)
    worst = errors_at_rest(diagram, precision, [*[0] * 20, 2, -2, *rng.uniform(-2, 2, 200)], 1500).max(axis=0)
    band = report_on(diagram, precision).rounding.dead_band["x"]
    assert (worst <= band).all()
    assert (band < 12 * worst).all()


def test_the_dead_band_of_a_dc_blocker_is_nearly_reached():
    """Its state sticks where a step would move it by under half its last bit, far beyond the noise."""
    diagram = filtered(b=[1, -1], a=[1, -0.995])
    worst = errors_at_rest(diagram, "float", np.linspace(-1, 1, 101), 5000, 1).max()
    rounding = report_on(diagram, "float", 1).rounding
    assert 100 * rounding.noise["x"][0] < worst <= rounding.dead_band["x"][0] < 3 * worst


def test_the_dead_band_holds_the_error_of_a_rounded_coefficient():
    """The pole moves by nearly half its last bit, which changes the gain at rest by a known amount."""
    pole = 1 - 2**-7 + 0.49 * 2**-24
    report = report_on(filtered(b=[1], a=[1, -pole]), "float")
    misfit = 2 * (1 / (1 - pole) - 2**7)
    assert f"Of that, {misfit:.2g} is from the rounded coefficients" in " ".join(str(report).split())
    assert report.rounding.dead_band["x"][0] > misfit


@pytest.mark.parametrize("pole", [0.998, pytest.param(-0.998, marks=pytest.mark.slow), 0.9])
def test_the_noise_of_a_state_that_moves_by_few_bits(pole):
    """Its rounding errors are then alike from step to step, and white noise would be 14 dB too little."""
    diagram, z = filtered(b=[1 - abs(pole)], a=[1, -pole]), np.random.default_rng(5).uniform(-1, 1, 300_000)
    exact = signal.lfilter([1 - abs(pole)], [1, -pole], z)
    options = {"precision": "fixed16", "ranges": {"z": 1}, "wide": False}
    short = lf.Simulation(diagram, **options).run(z=z)["x"][:, 0]
    noise = lf.stability(diagram, **options).rounding.noise["x"][0]
    assert abs(20 * np.log10(noise / np.sqrt(np.mean((short - exact) ** 2)))) < 2


def test_a_filter_with_no_digit_left_is_not_usable(lagflow, tmp_path):
    b, a = signal.butter(2, 60, fs=44100)
    filtered(b=b, a=a).save(path := tmp_path / "lowpass.yaml")
    options = ["--precision", "fixed16", "--range", "z=1", "--wide", "none"]
    code, out, _ = lagflow("check", path, *options)
    assert code == 1
    assert out.splitlines()[0].endswith("NOT USABLE")
    assert "but it is in fixed16 with --wide all" in out
    assert "not usable" in lagflow("export", path, *options)[2]

    z = np.random.default_rng(0).uniform(-1, 1, 50_000)
    code, out, _ = lagflow("check", path, *options[:-1], "all", "--json")
    exact, found = signal.lfilter(b, a, z), json.loads(out)
    error = lf.Simulation(lf.load(path), precision="fixed16", ranges={"z": 1}, wide=True).run(z=z)["x"][:, 0] - exact
    assert (code, found["usable"], found["remedy"]) == (0, True, "")
    assert found["rounding"]["digits"] == pytest.approx(np.log10(exact.std() / np.sqrt(np.mean(error**2))), abs=0.2)


@pytest.mark.slow
def test_check_names_a_form_that_is_usable_in_the_same_precision(lagflow, tmp_path):
    b, a = signal.butter(6, 0.02)
    filtered(b=b, a=a).save(path := tmp_path / "lowpass.yaml")
    out = lagflow("check", path, "--precision", "float")[1]
    assert "but it is in double" in out
    assert "digits in float: second-order sections" in out


def test_no_precision_is_offered_for_what_is_unstable_on_paper():
    report = report_on(filtered(b=[1], a=[1, -1.5]), "float")
    assert (report.usable, report.remedy, report.rounding.dead_band["x"].tolist()) == (False, "", [np.inf])
