"""A user's own copy of the shipped model file, from an earlier release, which has fewer params."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from reference import assert_matches, condition, random_problem

import lagflow as lf

HERE = Path(__file__).parent


def test_the_shipped_parts_still_share_a_copy_of_the_released_model(tmp_path):
    shutil.copy(HERE / "released_model.yaml", tmp_path / "model.yaml")
    text, path = (HERE.parent / "samples/diagrams-1/innovation_ladder.yaml").read_text("utf-8"), tmp_path / "own.yaml"
    path.write_text(text.replace("shares: model", "shares: model.yaml"), "utf-8")
    model, z, _ = random_problem(0)
    expected = condition(model, z).smooth(2)
    assert_matches(lf.smooth(lf.Model(**model), z, 2, structure=path, gate=99, backend="numpy"), expected, 1e-9)
    simulation = lf.Simulation(lf.load(path, lf.Model(**model), lag=2), "numpy")
    np.testing.assert_allclose(simulation.run(z=z)["x"][2:], expected.mean[:-2], atol=1e-9)


def test_a_block_may_have_the_name_of_a_param_that_was_shared_later():
    def filtered(name):
        blocks = {"filter": {"type": "diagram", "use": "linear_filter", "in": {"z": "z"}}, name: "2 * filter.x"}
        diagram = lf.Diagram(shares="model", inputs={"z": 1}, blocks=blocks, outputs={"y": name})
        return lf.Simulation(diagram, "numpy").step(z=3)["y"].item()

    assert filtered("path") == pytest.approx(3)
    with pytest.raises(lf.DiagramError, match="duplicate name 'A'"):
        filtered("A")
