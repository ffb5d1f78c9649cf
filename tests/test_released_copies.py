"""Users' copies of the second release's diagrams and parts, which read the shipped parts by port and by wire."""

import re
from pathlib import Path

import numpy as np
import pytest

import lagflow as lf

COPIES = Path(__file__).parent / "samples" / "diagrams-2"
PARTS = sorted(path.stem for path in (COPIES / "parts").iterdir())
TRACK = lf.Model([[1, 1], [0, 1]], [[1, 0], [1, 0], [1, 1]], np.eye(2) / 4, np.diag([1, 2, 3]), P0=4)
SENSOR = lf.ContinuousModel(-1, 1, 1, R_density=1, P0=1)
SWING = lf.NonlinearModel(["a + w / 4", "w - sin(a) / 4"], ["sin(a)"], 0.1, 1, [1, 0], 1, states=["a", "w"])
SHAKEN = SWING.replace(Q=[["0.1 + a**2", 0], [0, 0.1]])
WHOLE = {"model": TRACK, "structure_diagram": "bryson_frazier", "interval": True}
ALONE = [
    "backward_steps", "bundle", "dynamics", "estimator", "filter_gains", "forcing", "forecaster", "lag_gains",
    "linear_filter", "noises", "plant", "predictor", "reweighting", "riccati", "row_clock", "score",
    "square_root", "window_gains",
]  # fmt: skip
CASES = {
    **{name: (name, {}) for name in ALONE},
    "estimator, gate": ("estimator", {"model": TRACK, "lag": 2, "gate": 3, "periods": [0, 360, 0]}),
    "estimator, diffuse": ("estimator", {"model": TRACK, "lag": 2, "D": np.eye(2), "flat": True, "every_lag": True}),
    "estimator, mended": ("estimator", {"model": TRACK, "lag": 2, "watch_shrinkage": True, "mend": True}),
    "estimator, weights": ("estimator", WHOLE | {"robust": 4}),
    "estimator, adjoint": ("estimator", WHOLE | {"looks_back": True}),
    "bucy_filter": ("bucy_filter", {"model": SENSOR, "dt": 0.01}),
    "extended": ("nonlinear_filter", {"model": SHAKEN}),
    "unscented": ("nonlinear_filter", {"model": SWING.replace(method="unscented")}),
    "nonlinear_signal_model": ("nonlinear_signal_model", {"model": SHAKEN}),
}


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    """A folder in which the copies use one another, in place of the shipped parts."""
    folder, uses = tmp_path_factory.mktemp("parts"), re.compile(rf"\b(use|shares): ({'|'.join(PARTS)})\b")
    for path in (COPIES / "parts").iterdir():
        (folder / path.name).write_text(uses.sub(r"\1: \2.yaml", path.read_text("utf-8")), "utf-8")
    return folder


def outputs(source, params):
    diagram = lf.load(source, **params)
    rows = {name: np.sin(np.arange(8 * n * m)).reshape(8, n, m) for name, (n, m) in diagram.inputs.items()}
    if "z" in rows:
        rows["z"][5, 0] = 50
    return lf.Simulation(diagram, "numpy").run(8, **rows)


@pytest.mark.parametrize(("name", "params"), CASES.values(), ids=list(CASES))
@pytest.mark.sweep(6)
def test_a_copy_of_a_part_runs_as_the_shipped_one(name, params, linked):
    shipped = outputs(name, params)
    for folder in (COPIES / "parts", linked):
        for port, values in outputs(folder / f"{name}.yaml", params).items():
            np.testing.assert_allclose(shipped[port], values, rtol=1e-9, atol=1e-12, err_msg=port)


def test_a_copy_of_the_noise_tracker_still_tracks(linked):
    """The shipped one has another method, so this is held against the truth."""
    text = (COPIES / "adaptive.yaml").read_text("utf-8").replace("use: noise_tracker", "use: noise_tracker.yaml")
    (linked / "adaptive.yaml").write_text(text, "utf-8")
    diagram = lf.load(linked / "adaptive.yaml", model=lf.Model(0, 1, 0.01, 1, P0=0.01), lag=1)
    found = lf.Simulation(diagram, "numpy").run(z=np.tile([3.0, -3.0], 100))
    assert found["R"][-1].item() == pytest.approx(9, rel=0.01)


@pytest.mark.parametrize("path", sorted(COPIES.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_shipped_diagram_takes_the_checkpoint_of_its_released_text(path, tmp_path):
    """A checkpoint holds a digest of its diagram's equations, so an edit to those needs a migration."""
    copy, shipped = (lf.Simulation(lf.load(source), "numpy") for source in (path, path.stem))
    row = {name: np.ones(shape) for name, shape in copy.diagram.inputs.items()}
    copy.step(**row)
    copy.save(tmp_path / "state.npz")
    shipped.restore(tmp_path / "state.npz")
    found = shipped.step(**row)
    for port, values in copy.step(**row).items():
        np.testing.assert_allclose(found[port], values, rtol=1e-9, atol=1e-12, err_msg=port)
