import pickle
from pathlib import Path

import numpy as np
import pytest

import lagflow as lf

SAMPLE = Path(__file__).parents[1] / "samples" / "model-format-1.yaml"
GOOD = {"A": [[1, 1], [0, 1]], "H": [[1, 0]], "Q": 1, "R": 2, "x0": [0, 0], "P0": 3}


def test_a_number_for_a_covariance_is_that_times_the_identity():
    model = lf.Model(**GOOD)
    assert (model.Q.tolist(), model.R.tolist(), model.P0.tolist()) == ([[1, 0], [0, 1]], [[2]], [[3, 0], [0, 3]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": [[1, 2, 3]]}, "A must be a square matrix"),
        ({"A": [[1, 2], [3]]}, "A must hold real numbers, in rows of equal length"),
        ({"A": [[1, np.nan], [0, 1]]}, r"A must be finite, but its entry \[0, 1\]"),
        ({"H": 1}, "H must have 2 columns"),
        ({"H": [[1], [0]]}, "H must have 2 columns"),
        ({"x0": 0}, "x0 must have 2 entries"),
        ({"Q": [[1]]}, "Q must be 2x2"),
        ({"Q": [1, 2]}, "Q is a flat list"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q is not a covariance.*not symmetric"),
        ({"Q": [[1e-30, 2e-30], [2e-30, 1e-30]]}, "Q is not a covariance"),
        ({"R": -1e-300}, "R is not a covariance"),
        ({"R": [[[1]], [[-1]]]}, "R at step 1 is not a covariance"),
        ({"P0": "difuse"}, "P0 must be a covariance, 'diffuse' or .*'stationary'"),
        ({"P0": [[np.inf, 1], [1, 1]]}, "P0 is not a covariance"),
        ({"G": [0, 1], "Q": np.eye(2)}, "Q must be 1x1 for the 1 columns of G"),
        ({"S": [[5], [0]]}, "S is too large"),
        ({"R": np.ones((3, 1, 1)), "H": np.ones((4, 1, 2))}, "they must agree"),
        ({"states": ["a", "a"]}, "states must have 2 different names"),
    ],
)
def test_bad_models_are_refused(change, message):
    with pytest.raises(lf.ModelError, match=message):
        lf.Model(**GOOD | change)


def test_an_indefinite_covariance_with_plausible_entries_is_refused():
    with pytest.raises(lf.ModelError, match="negative eigenvalue"):
        lf.Model(np.eye(3), [1, 0, 0], [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], 1)


def test_a_model_is_immutable():
    A = np.eye(2)
    model = lf.Model(**GOOD | {"A": A})
    A[0, 0] = 5
    assert model.A[0, 0] == 1
    assert not model.A.flags.writeable
    with pytest.raises(AttributeError):
        model.A = A
    assert pickle.loads(pickle.dumps(model)) == model != model.replace(R=5)


def test_the_sample_of_format_1_opens_whole():
    given = {"G": [0.5, 1], "B": [0.5, 1], "S": 0.1, "states": ["position", "speed"], "measurements": ["range"]}
    assert lf.load_model(SAMPLE) == lf.Model([[1, 1], [0, 1]], [1, 0], 0.01, 4, [0, 1], np.diag([np.inf, 9]), **given)


@pytest.mark.parametrize("suffix", ["yaml", "json"])
def test_a_saved_model_loads_unchanged(suffix, tmp_path):
    model = lf.load_model(SAMPLE).replace(Q=1 / 3, R=np.full((2, 1, 1), 1e300), states=["1e3", 'no: "Infinity" 😀'])
    model.save(tmp_path / f"model.{suffix}")
    assert lf.load_model(tmp_path / f"model.{suffix}") == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("R: 4", "R: -4", ":9: R is not a covariance"),
        ("x0:", "xo:", ":11: unknown key 'xo'"),
        ("R: 4\n", "", "the key 'R' is missing"),
        ("format: 1", "format: 2", ":1: format 2 is newer"),
        ("R: 4", "R: 4\nR: 5", ":10: duplicate name 'R', first used on line 9"),
        ("R: 4", "R: !!python/object/apply:os.getcwd []", ":9: the tag .* is not allowed"),
    ],
)
def test_errors_in_a_file_name_their_line(old, new, message, tmp_path):
    (path := tmp_path / "model.yaml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(lf.ModelError, match=message):
        lf.load_model(path)
