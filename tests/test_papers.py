"""The scripts behind docs/papers.md give what the papers say, and what independent formulas give."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from reference import condition
from scipy import linalg

import lagflow as lf

ROOT = Path(__file__).parents[1]


def script(name):
    return SimpleNamespace(**runpy.run_path(ROOT / "examples" / f"{name}.py"))


@pytest.fixture(scope="module")
def papers():
    return script("papers")


@pytest.mark.parametrize("a", [0.5, 0.9, 0.99])
def test_the_gain_from_smoothing_peaks_where_moore_says(papers, a):
    assert papers.peak_improvement(a, None) == pytest.approx((1 - a**2, (1 - np.sqrt(1 - a**2)) / 2), abs=1e-5)
    assert papers.peak_improvement(a, 1) == pytest.approx((1 - a**2 / 2, a**2 / 4), abs=1e-5)


def test_five_time_constants_give_nearly_all_of_the_limit_in_andersons_equation_13(papers):
    model, theory = papers.OSCILLATOR, lf.lag_performance(papers.OSCILLATOR)
    P = linalg.solve_continuous_are(model.F.T, model.H.T, model.G @ model.Q @ model.G.T, model.R_density)
    information = model.H.T @ model.H / model.R_density
    loop = model.F - P @ information
    gain = P @ linalg.solve_continuous_lyapunov(loop.T, -information) @ P
    five = 5 / -np.linalg.eigvals(loop).real.max()
    assert theory.rule_of_thumb == pytest.approx(five)
    assert 0.9999 < np.trace(P - theory.cov(five)) / np.trace(gain) < 1


n, m, p, N = 3, 2, 1, 10
MOORES_ORDERS = {
    **dict.fromkeys(["Fig. 2b", "Fig. 3", "Fig. 4a", "Fig. 4b"], n * N),
    "Fig. 5": n + m * (N - 1),
    "Fig. 6": 2 * n + m * (N - 1),
    "Fig. 7b": 2 * n + p * (N - 1),
    "section 6": n + N - 1,
}


@pytest.mark.slow
def test_moores_figures_are_one_smoother_and_have_the_orders_that_he_prints(papers):
    found = {papers.figure_of(name): papers.moore_structure(name, N) for name in papers.MOORE}
    assert {figure: order for figure, (order, _) in found.items()} == MOORES_ORDERS
    assert max(difference for _, difference in found.values()) < 1e-13


@pytest.mark.slow
def test_tam_and_moores_first_figure_diverges_and_a_network_makes_the_error_periodic(papers):
    distances = papers.distances_from_fig_2b()
    unstable = distances.pop("continuous_unstable")
    # It grows as fast as the filter's poles, at -1.0947, decay.
    assert np.log(unstable[-1000:].max() / unstable[1000:2000].max()) / 40 == pytest.approx(1.0947, rel=0.03)
    assert max(distance.max() for distance in distances.values()) < 1e-12
    periods = papers.swinging_variance().reshape(4, 200)
    np.testing.assert_allclose(periods[1:], periods[:-1], rtol=1e-9)
    assert periods.max() > 1.1 * periods.min() > 1.1 * 0.07034


def test_the_lectures_fixed_point_product_is_right_only_in_the_other_order():
    given = {"A": [[0.8, 0.3], [-0.2, 0.7]], "H": [[1.0, 0]], "Q": np.eye(2), "R": [[0.5]], "P0": np.diag([9, 0.1])}
    z, A = np.array([1.0, -2, 3]), np.array(given["A"])
    posterior = condition(given | {"x0": [0, 0]}, z)
    x, P = posterior.smooth(0)
    J = [P[k] @ A.T @ np.linalg.inv(A @ P[k] @ A.T + given["Q"]) for k in (0, 1)]
    step, correction = posterior.smooth(2).mean[0] - posterior.smooth(1).mean[0], x[2] - A @ x[1]
    np.testing.assert_allclose(J[0] @ J[1] @ correction, step)
    np.testing.assert_allclose(np.diff(lf.fixed_point(lf.Model(**given), z, 0, backend="numpy").mean, axis=0)[1], step)
    assert np.abs(J[1] @ J[0] @ correction - step).max() > 0.1


def test_the_lectures_example_is_the_conditional_mean():
    lecture = script("lecture")
    force, _, z = lecture.experiment(rows=20)
    posterior = condition(lecture.model.arguments(), z, force)
    for lag, estimate in zip((0, None), lecture.estimates(force, z).values(), strict=True):
        np.testing.assert_allclose(estimate.mean, posterior.smooth(lag).mean, atol=1e-9)


@pytest.mark.slow
def test_the_equaliser_errs_as_the_best_tapped_line_does():
    equaliser = script("equaliser")
    bits, received = equaliser.transmit()
    rates, taps = equaliser.error_rates(bits, received), 80
    channel = linalg.convolution_matrix(equaliser.CHANNEL, taps).T
    for lag, rate in ((0, 0.18), (10, 0.015)):
        wiener = np.linalg.solve(channel @ channel.T + equaliser.NOISE_STD**2 * np.eye(taps), channel[:, lag])
        decisions = np.sign(np.convolve(received, wiener)[lag : len(bits) + lag])
        assert rates[lag] == pytest.approx(np.mean(decisions != bits), abs=1e-4)
        assert rates[lag] == pytest.approx(rate, rel=0.05)


@pytest.mark.slow
def test_the_demodulator_does_as_well_as_if_it_measured_the_phase():
    fm = script("fm_demodulator")
    message, received = fm.transmit()
    A, Q = [[fm.POLE, 0], [fm.DEVIATION, 1]], np.diag([1 - fm.POLE**2, 0])
    linear = lf.lag_performance(lf.Model(A, [[0, 1]], Q, fm.NOISE_STD**2))
    for lag in (0, fm.LAG):
        expected = 10 * np.log10(np.mean(message**2) / linear.cov(lag)[0, 0])
        assert fm.decibels(message, fm.demodulate(received, lag)) == pytest.approx(expected, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("papers", ["0.17893", "0.07297", "0.07100", "0.06897", "0.06886", "99.995%", "28.21%", "0.5950"]),
        ("lecture", ["0.088 m", "0.055 m", "0.150 m/s", "0.106 m/s"]),
        ("equaliser", ["17.8%", "1.5%"]),
        ("fm_demodulator", ["8.7 dB", "14.6 dB"]),
    ],
)
def test_a_script_prints_the_figures_of_the_page_and_draws_its_plots(name, figures, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    runpy.run_path(ROOT / "examples" / f"{name}.py", run_name="__main__")
    printed, page = capsys.readouterr().out, (ROOT / "docs" / "papers.md").read_text(encoding="utf-8")
    assert [figure for figure in figures if figure not in printed or figure not in page] == []
    assert {f"(images/{plot.name})" in page for plot in tmp_path.glob("*.png")} == {True}
