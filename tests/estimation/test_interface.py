"""What callers hand to smooth and Smoother, and long records."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference import Moments, assert_matches, condition, random_problem, stream
from reference.recursion import precise_smoother
from scipy.signal import lfilter

import lagflow as lf
from lagflow.estimation.passes.forward_pass import ForwardPass
from lagflow.estimation.passes.jobs import Job
from lagflow.graphs.diagram_files import FOLDER

WALK = {"A": [[1.0]], "H": [[1.0]], "Q": [[1.0]], "R": [[1.0]], "x0": [0.0], "P0": [[1.0]]}
OBSERVER = Path(__file__).parents[1] / "samples" / "diagram-format-1.yaml"


@pytest.mark.parametrize(
    "z",
    [
        [2, None, 4],
        [[2], None, [4]],
        (2.0, np.nan, 4),
        np.ma.array([2, 99, 4], mask=[0, 1, 0]),
        np.ma.masked_invalid([[2], [np.inf], [4]]),
        np.array([2, np.nan, 4], np.float32),
    ],
)
def test_every_way_to_write_a_series(z):
    expected, model = condition(WALK, [2, np.nan, 4]).smooth(1), lf.Model(**WALK)
    assert_matches(lf.smooth(model, z, 1), expected, 1e-12)
    assert_matches(stream(lf.Smoother(model, 1), 1, z), expected, 1e-12)


@pytest.mark.parametrize("lag", [0, 1, None])
def test_no_rows_and_no_measurements(lag):
    assert lf.smooth(lf.Model(**WALK), [], lag).cov.shape == (0, 1, 1)
    result = lf.smooth(lf.Model(**WALK), [None, None], lag)
    assert (result.cov.ravel().tolist(), result.loglik) == ([1, 2], 0)


def test_a_lag_far_longer_than_the_data():
    assert_matches(lf.smooth(lf.Model(**WALK), [1, 2, 3], 10**7), condition(WALK, [1, 2, 3]).smooth(), 1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"z": [1, np.inf]}, "z is infinite at row 1"),
        ({"z": [[1, 2]]}, "z must have the shape"),
        ({"lag": -1}, "lag must be a whole number"),
        ({"lag": 1.5}, "lag must be a whole number"),
        ({"u": [1, 2]}, "no control matrix B"),
        ({"t": [1, 2]}, "need a ContinuousModel"),
        ({"backend": "numpi"}, "Did you mean 'numpy'"),
        ({"structure": "rts", "lag": 1}, "takes lag=None"),
        ({"structure": "innovation_ladder"}, "needs a lag"),
        ({"structure": "signal_model"}, "is not a smoother"),
        ({"structure": OBSERVER, "lag": 0}, "no output 'P'"),
        ({"params": {"nope": 1}}, "no param 'nope'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(lf.LagflowError, match=message):
        lf.smooth(lf.Model(**WALK), **{"z": [1, 2]} | arguments)


def test_a_time_varying_model_must_match_the_rows():
    with pytest.raises(lf.DataError, match="R has 3 rows, but z has 2"):
        lf.smooth(lf.Model(**WALK | {"R": np.ones((3, 1, 1))}), [1, 2])


def test_a_users_diagram_is_a_structure():
    z = np.arange(5.0)
    result = lf.smooth(lf.Model(**WALK), z, 0, structure=OBSERVER, cov=False)
    np.testing.assert_allclose(result.mean[:, 0], lfilter([0.4], [1, -0.6], z))


def test_a_copy_of_a_shipped_file_has_all_its_powers(tmp_path):
    (path := tmp_path / "mine.yaml").write_bytes((FOLDER / "innovation_ladder.yaml").read_bytes())
    model, z, _ = random_problem(0, n=2, m=1, steps=6)
    model |= {"P0": "diffuse"}
    for structure in (path, lf.load(path, lag=7)):
        result = lf.smooth(lf.Model(**model), z, 2, structure=structure, backend="numpy")
        assert_matches(result, condition(model, z, exact=True).smooth(2), 1e-9)


def test_streaming_fixed_point(backend):
    problem = random_problem(1, gaps=True)
    live = lf.Smoother(lf.Model(**problem.model), at=3, backend=backend)
    rows = [live.step(row) for row in problem.z]
    assert rows[:3] == [None] * 3
    found = Moments(np.array([row.mean for row in rows[3:]]), np.array([row.cov for row in rows[3:]]))
    assert_matches(found, condition(*problem).fixed_point(3), 1e-9)


def test_stepping_goes_on_after_a_flush():
    live = lf.Smoother(lf.Model(**WALK), 1)
    assert live.step(2) is None
    assert [row.index for row in live.flush()] == [0]
    assert (live.flush(), live.step(0)) == ([], None)
    np.testing.assert_allclose(live.step(4).mean, condition(WALK, [2, 0, 4]).smooth(1).mean[1])


VELOCITY = {"A": [[1, 1], [0, 1]], "H": [[1, 0]], "Q": [[1 / 3, 0.5], [0.5, 1]], "R": [[1]], "x0": [0, 0]}
TRACK = np.random.default_rng(0).normal(size=1100).cumsum().cumsum() + 500


@pytest.mark.slow
@pytest.mark.sweep(2)
@pytest.mark.parametrize("lag", [6, None])
def test_a_diffuse_start_is_dropped_without_a_trace(lag):
    given = VELOCITY | {"P0": "diffuse"}
    model, z = lf.Model(**given), TRACK if lag is None else TRACK[:260]
    expected, loglik = precise_smoother(given, z, lag)
    result = lf.smooth(model, z, lag)
    assert_matches(result, expected, 1e-10)
    assert result.loglik == pytest.approx(loglik + np.log(1e60), rel=1e-11)
    if lag:
        assert_matches(stream(lf.Smoother(model, lag), lag, z), expected, 1e-10)
        forward = ForwardPass(Job(model, lag))
        forward.advance({"z": z[:, None, None]}, {})
        assert not forward.diffuse


@pytest.mark.sweep(2)
@pytest.mark.parametrize("case", ["long gap", "no process noise"])
def test_the_whole_interval_keeps_its_digits_where_later_rows_say_nearly_all(case):
    given, z = VELOCITY | {"P0": np.eye(2)}, TRACK - 500
    if case == "long gap":
        z[50:1050] = np.nan
    else:
        given |= {"Q": np.zeros((2, 2))}
    assert_matches(lf.smooth(lf.Model(**given), z), precise_smoother(given, z, None)[0], 1e-10, unit=1e-9)


def test_the_filter_loads_with_any_lag_but_smooths_with_none():
    assert lf.load("kalman_filter", lag=3).outputs["x"] == lf.load("rts", lag=None).outputs["x"] == (1, 1)
    with pytest.raises(lf.DiagramError, match="only lag 0"):
        lf.smooth(lf.Model(**WALK), [1, 2], 1, structure="kalman_filter")


def test_a_fixed_point_keeps_the_index_and_the_times_of_a_frame(tmp_path):
    table = pd.DataFrame({"when": [0, 1, 5], "level": [0, 1, 6]}, index=list("abc"))
    found = lf.fixed_point(lf.ContinuousModel(0, 1, 1, 1, 0, 1), table, at=1, t="when", backend="numpy")
    frame = found.to_frame()
    assert (list(frame.index), list(frame["when"])) == (["b", "c"], [1, 5])
    assert frame["level"]["c"] == pytest.approx(33 / 28)
    assert len(found.plot(tmp_path / "plot.svg").axes) == 1
