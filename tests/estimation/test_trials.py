import json

import numpy as np
import pytest
from reference import condition
from reference.window import EXAMPLE

import lagflow as lf

GIVEN = {
    "A": [[0.8, 0.3], [-0.2, 0.7]],
    "H": [[1.0, 0]],
    "G": [[0.0], [1]],
    "Q": [[1.0]],
    "R": [[0.5]],
    "x0": [1.0, 0],
    "P0": np.eye(2),
}


@pytest.mark.slow
def test_measured_errors_match_the_predicted_ones():
    structures = {"kalman_filter": 0, "innovation_ladder": 3, "canonical_ladder": 3, "rts": None}
    trials = lf.simulate(lf.Model(**GIVEN), list(structures), 3, steps=40, runs=600, seed=1)
    posterior = condition(GIVEN, np.zeros(40))
    for name, lag in structures.items():
        theory = np.trace(posterior.smooth(lag).cov[:37], axis1=1, axis2=2).mean()
        assert trials[name].predicted == pytest.approx(theory, rel=1e-9)
        assert abs(trials[name].measured - theory) < 3 * trials[name].standard_error < 0.04 * theory
    assert [trial.order for trial in trials] == [2, 6, 4, 4]


def test_a_signal_ladder_is_measured_against_its_signal():
    (trial,) = lf.simulate(lf.Model(**GIVEN), "signal_ladder", 3, steps=100, params={"M": [[1, -1]]})
    assert abs(trial.measured - trial.predicted) < 3 * trial.standard_error < 0.1 * trial.predicted


def test_a_mistuned_smoother_does_worse_than_it_predicts():
    (trial,) = lf.simulate(lf.Model(**GIVEN), "innovation_ladder", 3, steps=100, params={"R": [[0.01]]})
    assert trial.measured > 2 * trial.predicted


@pytest.mark.slow
def test_the_command_shows_an_unstable_structure_taking_off(lagflow, tmp_path):
    arguments = ["simulate", "innovation_ladder", "meditch", "--runs", 3, "--steps", 2000]
    code, out, _ = lagflow(*arguments, "--plot", tmp_path / "errors.png")
    assert code == 0
    assert ["diverges" in line for line in out.splitlines()] == [False, False, False, True]
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")
    ladder, meditch = json.loads(lagflow(*arguments, "--json")[1])["structures"]
    assert (ladder["order"], meditch["measured"]) == (3, None)
    assert lagflow(*arguments)[1] == out != lagflow(*arguments, "--seed", 1)[1]


def test_the_command_refuses_a_param_that_nothing_has(lagflow):
    assert lagflow("simulate", "rts", "--set", "gain=2")[::2] == (
        2,
        "error: none of the structures has the param 'gain'\n",
    )


@pytest.mark.slow
def test_a_continuous_structure_brings_its_own_model_and_is_seen_to_diverge(lagflow):
    code, out, _ = lagflow(
        "simulate", "continuous_unstable", "--runs", 2, "--set", "stationary=true", "--lag", 20, "--dt", 0.1
    )
    assert code == 0
    figures, _, step = out.splitlines()[-1].partition("diverges from step")
    assert float(figures.split()[-1]) == pytest.approx(
        lf.lag_performance(lf.ContinuousModel(**EXAMPLE)).cov(2).trace(), rel=1e-4
    )
    assert 100 < int(step) < 400


def test_storage_and_multiplications_are_counted():
    model = lf.Model(np.full((3, 3), 0.2), [[2, 3, 4]], 1, 1, P0=1)
    (trial,) = lf.simulate(
        model, "innovation_ladder", 6, steps=10, runs=1, params={"stationary": True}, backend="numpy"
    )
    # The filter takes A, H and K, and each stage one gain. All but the last stage hold an estimate, as the filter does.
    assert (trial.storage, trial.multiplications) == (3 + 3 * 6, 9 + 3 + 3 + 3 * 6)


@pytest.mark.slow
def test_a_structure_fails_sooner_in_float_and_fixed_point_has_its_noise():
    model, options = lf.Model(0.9, 1, 0.19, 1, P0=1), {"steps": 120, "runs": 1, "params": {"stationary": True}}
    double, single = (lf.simulate(model, "meditch", 3, precision=each, **options)[0] for each in ("double", "float"))
    starts = [np.flatnonzero(trial.measured_by_row > 100)[0] for trial in (double, single)]
    assert starts[0] - starts[1] == pytest.approx(29 * np.log(2) / np.log(1.595), abs=8)
    (trial,) = lf.simulate(model, "innovation_ladder", 3, precision="fixed16", ranges={"z": 8}, **options)
    assert 2**-13 < trial.rounding < 2**-9


@pytest.mark.slow
def test_the_plots_of_one_run():
    model = lf.Model(**GIVEN, states=["a", "b"])
    trials = lf.simulate(model, ["kalman_filter", "innovation_ladder"], 3, steps=40, runs=1, backend="numpy")
    states, errors = trials.plot_states(), trials.plot_errors()
    np.testing.assert_array_equal(states.axes[1].lines[0].get_ydata(), trials[0].truth[:, 1])
    np.testing.assert_array_equal(errors.axes[0].lines[1].get_ydata(), (trials[1].estimate - trials[1].truth)[:, 0])
    widest = [band.get_paths()[0].vertices[:, 1].max() for band in errors.axes[0].collections]
    posterior = condition(GIVEN, np.zeros(40))
    assert widest == pytest.approx([3 * posterior.smooth(lag).cov[:37, 0, 0].max() ** 0.5 for lag in (0, 3)])


@pytest.mark.filterwarnings("ignore:.*is unstable")
@pytest.mark.parametrize(
    ("structure", "model", "options"),
    [
        ("continuous_unstable", lf.ContinuousModel(**EXAMPLE | {"P0": "diffuse"}), {"dt": 0.1}),
        ("meditch", lf.Model(0.9, 1, 0.19, 1), {}),
    ],
)
@pytest.mark.slow
def test_the_covariance_of_an_unstable_structure_is_that_of_theory_after_a_diffuse_start(structure, model, options):
    cov = lf.smooth(model, np.zeros(600), 20, structure=structure, **options).cov[20:570]
    expected = lf.lag_performance(model).cov(20 * options.get("dt", 1))
    np.testing.assert_allclose(cov[50:], np.broadcast_to(expected, cov[50:].shape), atol=1e-4)


def test_a_plot_of_more_states_grows_so_that_its_panels_keep_their_height():
    def inches(n):
        model = lf.Model(0.5 * np.eye(n), np.ones(n), 1, 1, P0=1)
        figure = lf.simulate(model, "kalman_filter", 0, steps=5, runs=1, backend="numpy").plot_states()
        assert len(figure.axes) == n
        return figure.get_figheight() / n

    assert inches(6) > 0.75 * inches(2)


def test_a_structure_that_refuses_the_model_gives_the_reason_in_its_row(lagflow, tmp_path):
    # meditch refuses only once it runs, and the other two before.
    lf.Model([[0.5, 1], [0, 0]], [[1, 0]], np.diag([1, 0]), 1, P0=1).save(tmp_path / "model.yaml")
    options = ["--model", tmp_path / "model.yaml", "--steps", 8, "--runs", 2, "--backend", "numpy"]
    arguments = ["simulate", "meditch", "innovation_ladder", "fixed_point", "kalman_bucy", *options]
    code, out, _ = lagflow(*arguments, "--json")
    meditch, ladder, point, continuous = json.loads(out)["structures"]
    assert code == 0
    assert [ladder] == json.loads(lagflow("simulate", "innovation_ladder", *options, "--json")[1])["structures"]
    assert (ladder["reason"], meditch["measured"], meditch["storage"]) == (None, None, None)
    assert "singular" in meditch["reason"]
    assert "one state only" in point["reason"]
    assert "works in continuous time" in continuous["reason"]


def test_a_refusal_is_printed_and_is_left_out_of_the_plots():
    model = lf.Model(0.5, 1, 1, 1, P0=1)
    trials = lf.simulate(model, ["pade", "kalman_filter"], 1, steps=4, runs=2, backend="numpy")
    assert str(trials).splitlines()[2].split(maxsplit=1) == ["pade", trials["pade"].reason]
    assert [text.get_text() for text in trials.plot_errors().legends[0].texts] == ["kalman_filter"]


@pytest.mark.parametrize(
    ("structures", "message"),
    [(["pade"], "works in continuous time"), (["pade", "fixed_point"], "continuous"), (["rts", "rst"], "no shipped")],
)
def test_with_nothing_to_run_or_a_misspelt_name_it_is_an_error(structures, message):
    with pytest.raises(lf.LagflowError, match=message):
        lf.simulate(lf.Model(**GIVEN), structures, 1, steps=4, runs=1, backend="numpy")


def test_the_whole_interval_is_drawn_to_the_last_row_where_it_meets_the_filter():
    structures = ["innovation_ladder", "kalman_filter", "rts"]
    trials = lf.simulate(lf.Model(**GIVEN), structures, 3, steps=8, runs=1, backend="numpy")
    assert [len(trial.estimate) for trial in trials] == [5, 5, 5]
    axes = trials.plot_errors().axes[0]
    assert [len(line.get_ydata()) for line in axes.lines] == [5, 8, 8]
    last = 3 * condition(GIVEN, np.zeros(8)).smooth(0).cov[-1, 0, 0] ** 0.5
    for corners in (band.get_paths()[0].vertices for band in axes.collections[1:]):
        assert corners[corners[:, 0] == 7, 1].max() == pytest.approx(last)
    assert [len(line.get_ydata()) for line in trials.plot().axes[0].lines[::2]] == [5, 8, 8]


def error_under_truth(design, truth, steps, lag):
    """Of each row. The smoother's weights come from conditioning in one model, and the covariances from the other."""

    def covariance_of_states(model):
        a, q, k = model.A.item(), model.Q.item(), np.arange(steps)
        variances = a ** (2 * k) * model.P0.item() + q * (1 - a ** (2 * k)) / (1 - a * a)
        return a ** abs(k - k[:, None]) * variances[np.minimum(k, k[:, None])]

    assumed, true, errors = covariance_of_states(design), covariance_of_states(truth), []
    for row in range(steps - lag):
        seen, noise = slice(row + lag + 1), np.eye(row + lag + 1)
        weights = np.linalg.solve(assumed[seen, seen] + design.R * noise, assumed[seen, row])
        spread = weights @ (true[seen, seen] + truth.R * noise) @ weights
        errors.append(true[row, row] - 2 * weights @ true[seen, row] + spread)
    return np.array(errors)


@pytest.mark.parametrize("change", [{"Q": 1.9}, {"A": 0.5, "R": 3, "P0": 4}], ids=str)
def test_data_from_another_truth_give_the_error_that_conditioning_predicts(change):
    design = lf.Model(0.9, 1, 0.19, 1, P0=1)
    truth = design.replace(**change)
    (trial,) = lf.simulate(design, "innovation_ladder", 3, steps=100, runs=200, truth=truth)
    exact = error_under_truth(design, truth, 100, 3).mean()
    assert abs(trial.measured - exact) < 3 * trial.standard_error < 0.05 * exact
    assert trial.predicted == pytest.approx(error_under_truth(design, design, 100, 3).mean(), rel=1e-9)


def test_the_command_takes_a_truth_and_a_large_steady_error_is_no_divergence(lagflow, tmp_path):
    lf.Model(0.9, 1, 0.19, 1e5, P0=1).save(tmp_path / "truth.yaml")
    code, out, _ = lagflow("simulate", "innovation_ladder", "--truth", tmp_path / "truth.yaml", "--steps", 100)
    *_, measured, _, predicted = out.split()
    assert (code, "another model" in out) == (0, True)
    assert float(measured) > 1e4 * float(predicted)


def test_a_discrete_design_runs_on_samples_of_a_continuous_truth():
    truth, options = lf.ContinuousModel(-1, 1, 2, 0.5, P0=1), {"steps": 5, "runs": 2, "backend": "numpy"}
    sampled = lf.Model(np.exp(-0.5), 1, 1 - np.exp(-1), 0.5, P0=1)
    (trial,) = lf.simulate(sampled, "kalman_filter", 0, dt=0.5, truth=truth, **options)
    assert trial.measured == pytest.approx(lf.simulate(sampled, "kalman_filter", 0, **options)[0].measured)


@pytest.mark.parametrize(("truth", "message"), [(lf.Model(1, 1, 1, 1), "truth has 1 state and"), ("a", "truth must")])
def test_a_truth_that_does_not_fit_is_refused(truth, message):
    with pytest.raises(lf.ModelError, match=message):
        lf.simulate(lf.Model(**GIVEN), "rts", 1, truth=truth)
