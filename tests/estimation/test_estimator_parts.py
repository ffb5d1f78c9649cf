"""The estimator is made of parts, and takes its bans as a mask. The samples are from when it was neither."""

from pathlib import Path

import numpy as np
import pytest
from reference import assert_matches, condition, stack

import lagflow as lf
from lagflow.graphs.diagram_files import FOLDER
from lagflow.runtime.checkpoints import read_checkpoint
from lagflow.runtime.migrations import MOVED, relocated

SAMPLES = Path(__file__).parents[1] / "samples" / "estimator-2"
WALK = {"A": 1, "H": 1, "Q": 1, "R": 1, "x0": [350], "P0": 4}
SCREENED = {"gate": 4, "periods": [360], "D": [[1]], "flat": True, "watch_shrinkage": True}
Z, SAVED = [355, 357, 359, 1, 90, 91, 4, 6, 7], 5


def simulation(name):
    params = WALK | SCREENED | {"x0": [[350]], "lag": 2}
    if name == "inside":
        inner = {"type": "diagram", "use": "estimator", "in": "z", "with": params}
        outputs = {port: f"inner.{port}" for port in ("x", "P", "flags", "tally", "review", "shrinkage")}
        return lf.Simulation(lf.Diagram(inputs={"z": 1}, blocks={"inner": inner}, outputs=outputs), "numpy")
    extra = {"lag": {}, "point": {"at": 1}, "interval": {"structure_diagram": "bryson_frazier", "interval": True}}
    return lf.Simulation(lf.load("estimator", **params | extra[name]), "numpy")


@pytest.mark.parametrize("name", ["lag", "point", "interval", "inside"])
def test_a_simulation_of_the_undivided_estimator_resumes_with_every_state(name):
    resumed, unbroken = simulation(name), simulation(name)
    resumed.restore(SAMPLES / f"{name}.npz")
    unbroken.run(z=Z[:SAVED])
    found, expected = resumed.snapshot().states, unbroken.snapshot().states
    for state, numbers in expected.items():
        np.testing.assert_allclose(found[state], numbers, rtol=1e-12, err_msg=state)


def test_the_samples_hold_every_delay_that_has_moved():
    saved = {name for path in SAMPLES.iterdir() for name in read_checkpoint(path, "Simulation").under("states/")}
    assert {name.partition(":")[0] for name in saved} >= {delay for delays in MOVED.values() for delay in delays}


def test_an_old_checkpoint_is_still_refused_for_other_params():
    live = simulation("lag")
    with pytest.raises(lf.DataError, match="different diagram"):
        lf.Simulation(live.diagram.with_params(gate=5), "numpy").restore(SAMPLES / "lag.npz")


def test_a_state_that_is_still_in_its_old_place_stays_there():
    saved = {"streak:line": 1, "a.streak:line": 2}
    present = ["streak:line", "gating.streak:line", "a.gating.streak:line"]
    assert relocated(saved, present) == {"streak:line": 1, "a.gating.streak:line": 2}


def test_the_mask_rejects_an_entry_that_fits_its_forecast():
    z, banned = np.array([350, 351, np.nan, 352, 353]), np.array([0, 1, 1, 0, 0])
    diagram = lf.load("estimator", lf.Model(**WALK), lag=0, gate=4, banned=banned.reshape(-1, 1, 1))
    found = lf.Simulation(diagram, "numpy", outputs=["x", "rejected"]).run(z=z)
    assert found["rejected"][:, 0].tolist() == [0, 1, 0, 0, 0]
    np.testing.assert_allclose(found["x"], condition(WALK, np.where(banned, np.nan, z)).smooth(0).mean, rtol=1e-12)


def test_a_measurement_of_1e300_is_like_any_other(tmp_path):
    model, z = lf.Model(**WALK | {"x0": [1e300]}), [1e300] * 3
    first, second = (lf.Smoother(model, 2, gate=4, backend="numpy") for _ in range(2))
    first.step(z[0])
    first.save(tmp_path / "state.npz")
    second.restore(tmp_path / "state.npz")
    found = [*filter(None, map(second.step, z[1:])), *second.flush()]
    whole = lf.smooth(model, z, 2, gate=4, backend="numpy")
    assert not whole.rejected.any()
    assert not np.any([each.rejected for each in found])
    np.testing.assert_allclose([stack(found).cov, whole.cov], [condition(WALK, [350] * 3).smooth(2).cov] * 2)


def test_a_ban_outlasts_a_checkpoint_and_follows_its_row_past_a_late_one(tmp_path):
    model, z = lf.ContinuousModel(0, 1, 0.01, 1), np.array([0.5, 500, 1, 0, -1, 0.5, 0, 1])
    first, second = (lf.Smoother(model, 8, gate=5, backend="numpy") for _ in range(2))
    for k in range(1, 7):
        first.step(z[k], t=k)
    first.save(tmp_path / "state.npz")
    second.restore(tmp_path / "state.npz")
    second.step(z[0], t=0)
    second.step(z[7], t=7)
    found = second.flush()
    assert [each.index for each in found if each.rejected[0]] == [1]
    told = condition({"A": 1, "H": 1, "Q": 0.01, "R": 1, "P0": "diffuse"}, np.where(z > 9, np.nan, z), exact=True)
    assert_matches(stack(found), told.smooth(8), 1e-9)


@pytest.mark.parametrize("suffix", ["", ".yaml"])
@pytest.mark.parametrize("folder", ["", "estimator/"])
def test_a_users_file_with_the_name_of_a_part_is_the_users(folder, suffix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(folder).mkdir(exist_ok=True)
    text = "format: 1\ntitle: Mine\nparams: {a: 1}\nrequires: [{that: a, otherwise: no a}]\noutputs: {y: a}\n"
    for path in (FOLDER / "parts" / "estimator").glob("*.yaml"):
        Path(name := f"{folder}{path.stem}{suffix}").write_text(text)
        assert lf.load(name).title == "Mine"
        with pytest.raises(lf.DiagramError, match=f"{path.stem}{suffix}:4: no a"):
            lf.load(name, a=0)
