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
