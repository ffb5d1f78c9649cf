"""A model with new numbers runs on the program of an earlier one, in memory or on disk, with a fresh one's results."""

import gc
import json
import tracemalloc

import numpy as np
import pytest
from reference import assert_matches, condition, random_problem

import lagflow as lf
from lagflow.estimation.passes import jobs
from lagflow.runtime import engine_cache, program_cache
from lagflow.support import disk_cache
from lagflow.support.interrupts import map_on_threads

CHANGES = {
    "none": lambda model: {},
    "an entry turns zero": lambda model: {"A": model["A"] * [[1, 0], [1, 1]]},
    "an entry turns one": lambda model: {"H": np.where(np.eye(2), 1, model["H"])},
    "a matrix turns zero": lambda model: {"Q": 0 * model["Q"]},
    "two matrices turn equal": lambda model: {"Q": model["R"]},
    "Q turns singular": lambda model: {"Q": np.outer(model["Q"][0], model["Q"][0])},
    "R turns singular": lambda model: {"R": model["R"][0, 0] * np.array([[1, 2], [2, 4]])},
    "the prior turns huge": lambda model: {"P0": model["P0"] * 1e9},
    "the prior turns diffuse": lambda model: {"P0": "diffuse"},
    "one state turns diffuse": lambda model: {"P0": np.diag([np.inf, model["P0"][1, 1]])},
}


@pytest.fixture
def traces(monkeypatch, tmp_path):
    """With no program known at first."""
    calls, program_of = [], jobs.program_of
    monkeypatch.setattr(jobs, "program_of", lambda *given: calls.append(1) or program_of(*given))
    monkeypatch.setenv("LAGFLOW_CACHE", str(tmp_path))
    engine_cache._engines.clear()
    return calls


def problem(seed, change="none"):
    model, z, _ = random_problem(seed, n=2, m=2, steps=7, gaps=True)
    return model | CHANGES[change](model), z


def same(first, second):
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in ("mean", "cov", "loglik"))


@pytest.mark.parametrize(
    ("lag", "backend"),
    [(None, "numpy"), *(pytest.param(lag, "compiled", marks=pytest.mark.slow) for lag in (None, 0, 5))],
)
def test_a_reused_program_equals_a_fresh_one(lag, backend, traces, monkeypatch):
    def smoothed(case):
        model, z = problem(*case)
        return lf.smooth(lf.Model(**model), z, lag, backend=backend)

    monkeypatch.setattr(program_cache, "keep", lambda *_: None)
    cases = [(seed, change) for seed in range(3) for change in CHANGES]
    reused = dict(zip(cases, map_on_threads(smoothed, cases, 3), strict=True))
    assert len(traces) <= 2 * len(CHANGES)
    for case in cases[-len(CHANGES) :]:
        engine_cache._engines.clear()
        assert same(reused[case], smoothed(case)), case
    for case in cases:
        model, z = problem(*case)
        if "diffuse" not in case[1] and "huge" not in case[1]:
            assert_matches(reused[case], condition(model, z).smooth(lag), 1e-8)


@pytest.mark.parametrize("times", [{"dt": 0.3}, {"t": np.arange(7) ** 1.5}])
def test_a_ready_made_model_with_new_noises_is_not_traced_again(times, traces):
    def smoothed(std):
        model = lf.models.velocity(measurement_std=std, process_std=2 / std)
        return lf.smooth(model, problem(0)[1][:, 0], backend="numpy", **times)

    last = [smoothed(std) for std in (0.3, 0.7, 1.9)][-1]
    assert len(traces) == 1
    engine_cache._engines.clear()
    assert same(last, smoothed(1.9))


def test_a_param_that_is_not_a_number_is_refused_by_a_known_program_too():
    model, z = problem(0)
    lf.smooth(lf.Model(**model), z, params={"A": model["A"]}, backend="numpy")
    with pytest.raises(lf.DiagramError, match="must be a number"):
        lf.smooth(lf.Model(**model), z, params={"A": model["A"] * [1, np.nan]}, backend="numpy")


@pytest.mark.slow
def test_memory_stays_level_over_many_models():
    rng = np.random.default_rng(0)

    def held_after(count):
        for q in rng.uniform(0.1, 3, count):
            lf.smooth(lf.Model(0.5, 1, q, 2 * q), [0.0, 1.0], lag=0)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after(1)
    tracemalloc.start()
    try:
        # A leak shows in every round. A table of Python's own may happen to grow in one.
        assert np.diff([held_after(count) for count in (20, 150, 150, 150)]).min() < 150 * 64
    finally:
        tracemalloc.stop()


def smoothed_anew(seed, **options):
    """As in a new process."""
    engine_cache._engines.clear()
    model, z = problem(seed)
    return lf.smooth(lf.Model(**model), z, **{"lag": 0, **options})


def test_a_program_on_disk_serves_other_numbers(traces):
    smoothed_anew(0, lag=None)
    model, z = problem(1)
    assert_matches(smoothed_anew(1, lag=None), condition(model, z).smooth(None), 1e-9)
    assert len(traces) == 1


def test_a_program_from_disk_still_names_the_block_that_overflows(traces):
    outcomes = []
    for _ in range(2):
        engine_cache._engines.clear()
        with pytest.raises(lf.SimulationError, match=r"yaml:\d+: block '.*' overflowed at step") as raised:
            lf.smooth(lf.Model(1e60, 1, 2, 3, P0=2), [np.nan] * 9, lag=0)
        outcomes.append((str(raised.value), len(traces)))
    assert outcomes[0] == outcomes[1]  # The second run traced nothing.


def test_a_stored_program_is_ignored_if_it_is_damaged_foreign_or_old(traces, tmp_path, monkeypatch):
    expected = smoothed_anew(0)
    (path,) = tmp_path.glob("*.plan")
    path.write_bytes(path.read_bytes()[:-1])
    assert same(smoothed_anew(0), expected)
    disk_cache.keep(path.stem, ".plan", json.dumps([["record", 0], [["Popen", {}]]]).encode() + b"\n")
    assert same(smoothed_anew(0), expected)
    monkeypatch.setattr(program_cache, "_installation", lambda: "a later release")
    assert same(smoothed_anew(0), expected)
    assert len(traces) == 4


def test_a_program_with_a_python_function_is_not_stored(traces, tmp_path):
    lf.smooth(lf.NonlinearModel(np.sin, np.cos, 2, [[3]], [1], 2), [1.0, 2], lag=0)
    assert traces
    assert not list(tmp_path.glob("*.plan"))


def test_whether_a_structure_diverges_is_asked_again_for_new_numbers(traces, monkeypatch):
    monkeypatch.setattr("lagflow.analysis.stability_check.diverges", lambda diagram: diagram.params["Q"].item() > 3)
    for q, count in ((2.25, 1), (2.75, 1), (3.25, 2)):
        jobs.Job(lf.Model(0.5, 1, q, 2), 1, "innovation_ladder", "numpy").engine(diffuse=True)
        assert len(traces) == count
