"""Checkpoints name the blocks of the shipped diagrams, so a change to one of those needs a migration.

Each sample was saved in format 1 after the first ``SAVED`` rows, and must never be written again.
"""

from pathlib import Path

import numpy as np
import pytest
import released_runs as runs
from reference import Moments, assert_matches, condition, stack

import lagflow as lf

SAMPLES = Path(__file__).parents[1] / "samples" / "structures-1"
GIVEN = {
    "A": [[0.5, 1], [0, 0.75]],
    "B": [[0], [1]],
    "G": [[0], [1]],
    "H": [[1, 0]],
    "Q": [[1]],
    "R": [[2]],
    "x0": [1, 0],
    "P0": np.eye(2),
}
DIFFUSE = GIVEN | {"P0": "diffuse"}
Z, U, LAG, SAVED = [1, 3, np.nan, 2, 5, 4, 1, 0], [1, 0, 2, 0, 1, 1, 0, 3], 4, 5
STRUCTURES = [
    "backward_window", "canonical_ladder", "correction_ladder", "delayed_innovations", "delayed_inputs", "estimate_fir",
    "estimate_ladder", "innovation_ladder", "predictor_ladder", "sliding_window",
]  # fmt: skip


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_smoother_resumes(structure):
    live = lf.Smoother(lf.Model(**DIFFUSE), LAG, structure=structure, backend="numpy")
    live.restore(SAMPLES / f"{structure}-smoother.npz")
    found = stack([*map(live.step, Z[SAVED:], U[SAVED:]), *live.flush()])
    mean, cov = condition(DIFFUSE, Z, np.c_[U], exact=True).smooth(LAG)
    assert_matches(found, Moments(mean[SAVED - LAG :], cov[SAVED - LAG :]), 1e-9)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_simulation_resumes(structure):
    simulation = lf.Simulation(lf.load(structure, model=lf.Model(**GIVEN), lag=LAG), "numpy")
    simulation.restore(SAMPLES / f"{structure}-simulation.npz")
    found = simulation.run(z=Z[SAVED:], u=U[SAVED:])
    mean, cov = condition(GIVEN, Z, np.c_[U]).smooth(LAG)
    assert_matches(Moments(found["x"], found["P"]), Moments(mean[SAVED - LAG : -LAG], cov[SAVED - LAG : -LAG]), 1e-9)


@pytest.mark.sweep(6)
@pytest.mark.filterwarnings("ignore:.*is unstable")
@pytest.mark.parametrize("name", [name for name in runs.RUNS if name != "adaptive"])
def test_every_kind_of_run_resumes_as_if_unbroken(name):
    resumed, unbroken = runs.start(name), runs.start(name)
    resumed.restore(SAMPLES.parent / "kinds-1" / f"{name}.npz")
    runs.feed(unbroken, name, range(runs.SAVED))
    found, expected = ([*runs.feed(live, name, range(runs.SAVED, 20)), *live.flush()] for live in (resumed, unbroken))
    assert_matches(stack(found), stack(expected), 1e-9)
    assert [(each.index, each.t, str(each.rejected)) for each in found] == [
        (each.index, each.t, str(each.rejected)) for each in expected
    ]


def test_an_adaptive_run_goes_on_from_the_noises_that_it_had_reached():
    """The next estimate follows from the saved state alone, so it is the one that the release itself gave."""
    kinds, live = SAMPLES.parent / "kinds-1", runs.start("adaptive")
    live.restore(kinds / "adaptive.npz")
    estimate = live.step(runs.Z[runs.SAVED])
    assert (estimate.mean.item(), estimate.cov.item()) == pytest.approx(
        (25.06713575703737, 0.7155227415691701), rel=1e-12
    )
    model, row = lf.Model(np.eye(2) / 2, np.eye(2), 1, 2, P0=1), runs.Z[[9, 0]]
    live = lf.Smoother(model, 2, structure="adaptive", params={"track_Q": True}, backend="numpy")
    simulation = lf.Simulation(lf.load("adaptive", model=model, lag=2, track_Q=True), "numpy")
    live.restore(kinds / "adaptive_pair.npz")
    simulation.restore(kinds / "adaptive_pair-simulation.npz")
    np.testing.assert_allclose(
        [live.step(row).mean, simulation.step(z=row)["x"]], [[0.41709877116838984, 1.0039218248552022]] * 2, rtol=1e-12
    )


def test_pade_resumes_for_a_model_whose_true_error_it_now_follows():
    model, kinds, z = (
        runs.SENSOR.replace(F=[[0, 1], [0, 0]]),
        SAMPLES.parent / "kinds-1",
        np.append(runs.Z, np.zeros(300)),
    )
    expected = lf.smooth(model, z, 8, dt=0.05, structure="pade")
    live = lf.Smoother(model, 8, dt=0.05, structure="pade")
    simulation = lf.Simulation(lf.load("pade", model=model, lag=8, dt=0.05))
    live.restore(kinds / "pade_undamped.npz")
    simulation.restore(kinds / "pade_undamped-simulation.npz")
    outputs = simulation.run(z=z[runs.SAVED :])
    for mean, cov in (stack(list(map(live.step, z[runs.SAVED :]))), (outputs["x"], outputs["P"])):
        np.testing.assert_allclose(mean, expected.mean[runs.SAVED - 8 : -8], atol=1e-3)
        np.testing.assert_allclose(cov[-1], expected.cov[-9], rtol=1e-3)


def test_a_simulation_of_a_nonlinear_model_resumes():
    diagram = lf.load("innovation_ladder", model=runs.RUNS["extended"][0])
    resumed, unbroken = lf.Simulation(diagram, "numpy"), lf.Simulation(diagram, "numpy")
    resumed.restore(SAMPLES.parent / "kinds-1" / "extended-simulation.npz")
    np.testing.assert_allclose(resumed.run(z=[2, 3])["x"], unbroken.run(z=[1, 1, 1, 2, 3])["x"][3:], rtol=1e-9)
