from pathlib import Path

import numpy as np
import pytest

import lagflow as lf

SAMPLES = Path(__file__).parents[1] / "samples"


def echo(gain=0.5, **drawn):
    blocks = {
        "total": {"type": "sum", "in": ["z", "scaled"]},
        "earlier": {"type": "delay", "in": "total", "steps": 2},
        "scaled": {"type": "gain", "in": "earlier", "gain": gain, **drawn},
    }
    return lf.Diagram(inputs={"z": 1}, blocks=blocks, outputs={"x": "total"})


def test_format_1_still_resumes(backend):
    simulation = lf.Simulation(echo(label="drawn differently"), backend)
    simulation.restore(SAMPLES / "simulation-1.npz")  # After 1, 2 and 3.
    assert simulation.steps_taken == 3
    assert simulation.run(z=[0, 0])["x"].ravel().tolist() == [2 / 2, (3 + 1 / 2) / 2]


def test_a_saved_simulation_resumes_with_identical_results(tmp_path):
    z, diagram = np.random.default_rng(0).normal(size=20), lf.load("innovation_ladder", lag=3)
    first, second = lf.Simulation(diagram, "numpy"), lf.Simulation(diagram, "numpy")
    first.run(z=z[:9])
    first.save(tmp_path / "state")
    second.restore(str(tmp_path / "state"))
    np.testing.assert_array_equal(second.run(z=z[9:])["x"], first.run(z=z[9:])["x"])
    with pytest.raises(lf.DataError, match="different diagram or model"):
        lf.Simulation(diagram.with_params(lf.Model(A=0.8, H=1, Q=1, R=1, P0=1)), "numpy").restore(tmp_path / "state")


@pytest.mark.parametrize(
    ("name", "message"),
    [("simulation-1.npz", "different diagram"), ("smoother-1.npz", "of a Smoother, not"), ("absent.npz", "absent")],
)
def test_other_files_are_refused(name, message):
    simulation = lf.Simulation(echo(0.6), "numpy")
    with pytest.raises(lf.DataError, match=message):
        simulation.restore(SAMPLES / name)
    assert simulation.steps_taken == 0
