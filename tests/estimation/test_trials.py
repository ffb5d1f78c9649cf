import json

import numpy as np
import pytest
from reference import condition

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
