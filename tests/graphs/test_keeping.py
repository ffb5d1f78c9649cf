"""Diagrams and models keep their meaning when they are shared, saved, copied and handed around."""

import pickle

import numpy as np
import pytest

import lagflow as lf


def test_different_shared_files_with_the_same_names_stay_apart():
    one, other = ({"params": {"k": k}} for k in (2, 5))
    blocks = {
        name: {"type": "diagram", "use": {"shares": shared, "outputs": {"k": "k"}}}
        for name, shared in {"same": one, "other": other}.items()
    }
    diagram = lf.Diagram(shares=one, blocks=blocks, outputs={"y": "[same, other]"}).with_params(k=3)
    assert lf.Simulation(diagram, "numpy").step()["y"].tolist() == [3, 5]


@pytest.mark.parametrize("name", ["saved.yaml", "saved.json"])
def test_empty_matrices_and_any_name_survive_saving(tmp_path, name):
    lf.Diagram(params={"𝑥": np.zeros((0, 3))}, outputs={"𝑦": "𝑥"}).save(tmp_path / name)
    assert lf.load(tmp_path / name).outputs == {"𝑦": (0, 3)}


def test_a_function_inside_a_block_cannot_be_saved(tmp_path):
    diagram = lf.Diagram(blocks={"part": {"type": "diagram", "use": {"params": {"f": 0}}, "with": {"f": abs}}})
    with pytest.raises(lf.DiagramError, match="'f' is a Python function"):
        diagram.save(tmp_path / "saved.yaml")


def test_nothing_that_a_caller_holds_can_change_a_diagram_or_a_model():
    gains = np.ones(2)
    diagram = lf.Diagram(params={"K": np.broadcast_to(gains, (2, 2)), "part": {"params": {"k": 1}}})
    before = diagram.to_dict()
    gains[0] = diagram.params["part"].params["k"] = 7
    assert diagram.to_dict() == before
    diagram, model = pickle.loads(pickle.dumps((diagram, lf.Model(1, 1, 1, 1))))
    assert not diagram.params["K"].flags.writeable
    assert not model.A.flags.writeable


def test_a_failed_requirement_names_its_line(tmp_path):
    (path := tmp_path / "mine.yaml").write_text("format: 1\nrequires: [{that: 1 < 3 < 2, otherwise: out of order}]")
    with pytest.raises(lf.DiagramError, match=r"mine\.yaml:2: out of order"):
        lf.load(path)
