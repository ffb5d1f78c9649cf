import json
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from jsonschema import Draft202012Validator

import lagflow as lf
from lagflow.graphs.diagram_files import FOLDER, shipped, shipped_names
from lagflow.support.yaml_documents import read_document

OBSERVER = (Path(__file__).parents[1] / "samples" / "diagram-format-1.yaml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "-expected]",
            "-expcted]",
            ":6: block 'innovation' reads 'expcted', which does not exist. Did you mean 'expected'",
        ),
        (
            "K: [[0.4]]",
            "K: [[1, 2, 3], [4, 5, 6]]",
            ":7: block 'correction': gain is 2x3, so its input must be 3 wide, but 'innovation' is 1 wide",
        ),
        ("H: [[1]]", "H: [[1], [1]]", ":6: block 'innovation': .*'z' is 1 wide and 'expected' is 2 wide"),
        ("type: delay", "type: dealy", ":9: block 'previous': unknown type 'dealy'. Did you mean 'delay'"),
        ("steps: 1", "step: 1", ":9: block 'previous': unknown key 'step'. Did you mean 'steps'"),
        ("title:", "titel:", ":2: unknown key 'titel'. Did you mean 'title'"),
        ("  expected:  ", "  estimate:  ", ":11: duplicate name 'estimate', first used on line 8"),
        ("  averaged:", "  K:", ":12: duplicate name 'K'"),
        ("format: 1", "format: 7", ":1: format 7 is newer"),
        ("format: 1\n", "", "the key 'format' is missing"),
        ("steps: 1", "steps: -1", ":9: block 'previous': steps must be from 0"),
        ("steps: 1", "steps: 1.5", ":9: block 'previous': steps must be a whole number"),
        ("steps: 1", "steps: z", ":9: block 'previous': steps must be a constant"),
        ("steps: 1", "steps: 0", "algebraic loop: .*previous"),
        ("initial: 0", "initial: [1, 2]", "block '(previous|prediction)': .*2 wide"),
        (", gain: K", "", ":7: block 'correction': the key 'gain' is missing"),
        ("in: estimate, steps", "steps", ":9: block 'previous': the key 'in' is missing"),
        ("gain: K", "gain: [[1, 2], [3]]", ":7: block 'correction': gain: must be a number, a matrix"),
        ("a: [1]", "a: [0, 1]", ":12: block 'averaged': the first coefficient"),
        ("x: estimate", "x: estimate.y", ":13: output 'x' reads 'estimate.y'"),
        ("{z: 1}", "{z: -1}", ":4: input 'z'"),
        ("A: [[0.9]]", "A: A + 1", ":3: param 'A': 'A' is defined in terms of itself"),
        ("[z, -expected]}", "[z, -expected}", ":6: not valid YAML"),
        ("gain: K", "gain: \"__import__('os')\"", ":7: block 'correction': unknown function '__import__'"),
        ("gain: K", "gain: K.__class__", "a signal has no port '__class__'"),
        ("gain: K", 'gain: "(lambda: 1)()"', "is not allowed in an expression"),
        ("gain: K", 'gain: "call(K, 1, 1, z)"', "a function from Python"),
        ("gain: K", "gain: eye(10**6)", "outside the limit"),
    ],
)
def test_an_error_names_its_line_block_and_cause(old, new, message, tmp_path):
    assert old in OBSERVER
    (path := tmp_path / "observer.yaml").write_text(OBSERVER.replace(old, new))
    with pytest.raises(lf.DiagramError, match=message) as caught:
        lf.load(path)
    assert str(caught.value).startswith(str(path))


def user_of(name, **keys):
    block = {"type": "diagram", "use": name, "in": "z", **keys}
    return json.dumps({"format": 1, "inputs": {"z": 1}, "blocks": {"part": block}, "outputs": {"x": "part.x"}})


def test_a_file_that_includes_itself_is_refused(tmp_path):
    (tmp_path / "a.json").write_text(user_of("b.json"))
    (tmp_path / "b.json").write_text(user_of("a.json"))
    with pytest.raises(lf.DiagramError, match=r"b.json:1: a file includes itself: a.json -> b.json -> a.json"):
        lf.load(tmp_path / "a.json")


def test_a_saved_diagram_holds_its_sub_diagrams_and_params(tmp_path):
    (tmp_path / "parts").mkdir()
    (part := tmp_path / "parts" / "observer.yaml").write_text(OBSERVER)
    (tmp_path / "top.json").write_text(user_of("parts/observer.yaml", **{"with": {"K": 0.25}}))
    lf.load(tmp_path / "top.json").save(tmp_path / "saved.yaml")
    part.unlink()
    assert lf.Simulation(lf.load(tmp_path / "saved.yaml"), "numpy").step(z=8)["x"] == 2


def test_a_sub_diagram_checks_the_width_of_its_input(tmp_path):
    (tmp_path / "observer.yaml").write_text(OBSERVER)
    (tmp_path / "top.json").write_text(user_of("observer.yaml").replace('"z": 1', '"z": 3'))
    with pytest.raises(
        lf.DiagramError, match=r"top.json:1: block 'part': its input 'z' must be 1 wide, but 'z' is 3 wide"
    ):
        lf.load(tmp_path / "top.json")


@pytest.mark.sweep(3)
@pytest.mark.parametrize("name", shipped_names())
def test_a_shipped_diagram_survives_saving(name, tmp_path):
    diagram = lf.load(name)
    diagram.save(tmp_path / "copy.yaml")
    assert lf.load(tmp_path / "copy.yaml") == diagram == pickle.loads(pickle.dumps(diagram))


def test_a_structure_saved_with_its_model_runs_the_same(tmp_path):
    model = lf.Model([[[1, 1], [0, 1]]] * 5, [1, 0], 1 / 3, 2, [1, 2], 5, B=[0, 1])
    diagram = lf.load("innovation_ladder", model=model, lag=2)
    diagram.save(tmp_path / "bound.yaml")
    runs = [
        lf.Simulation(each, "numpy").run(z=range(5), u=range(5)) for each in (diagram, lf.load(tmp_path / "bound.yaml"))
    ]
    np.testing.assert_equal(*runs)


@pytest.mark.slow
def test_the_schema_accepts_every_shipped_file_and_refuses_a_misspelling(lagflow):
    validator = Draft202012Validator(json.loads(lagflow("schema")[1]))
    for path in FOLDER.rglob("*.yaml"):
        validator.validate(read_document(path).data)
    assert not validator.is_valid({"format": 1, "blocks": {"d": {"type": "delay", "in": "z", "step": 1}}})


def test_list_describes_every_diagram(lagflow):
    rows = [line.split(maxsplit=1) for line in lagflow("list")[1].splitlines()]
    assert [name for name, _ in rows] == shipped_names()
    assert dict(rows)["innovation_ladder"].endswith("(Moore 1973, Fig. 2b)")
    assert [name for name in shipped_names() if not shipped(name).citation] == []


def test_unknown_names_get_suggestions():
    with pytest.raises(lf.DiagramError, match="Did you mean 'innovation_ladder'"):
        lf.load("inovation_ladder")
    with pytest.raises(lf.DiagramError, match="Did you mean 'lag'"):
        lf.load("innovation_ladder", lagg=2)


def test_a_diagram_is_immutable(tmp_path):
    (path := tmp_path / "observer.yaml").write_text(OBSERVER)
    diagram = lf.load(path)
    assert sorted(map(len, nx.simple_cycles(diagram.graph))) == [3, 6]
    with pytest.raises(nx.NetworkXError):
        diagram.graph.add_node("more")
    with pytest.raises(AttributeError):
        diagram.spec = None
    assert diagram.with_params(K=0.5) != diagram == lf.load(path)


def test_widths_are_inferred_in_a_loop_with_no_input():
    blocks = {
        "x": {"type": "delay", "in": "turned", "initial": 1},
        "turned": {"type": "gain", "in": "x", "gain": [[0, 1], [-1, 0]]},
    }
    found = lf.Simulation(lf.Diagram(blocks=blocks, outputs={"x": "x"}), "numpy").run(3)
    assert found["x"].tolist() == [[1, 1], [1, -1], [-1, -1]]


def test_a_name_may_hold_any_characters():
    name = 'low-pass "α" <1>'
    diagram = lf.Diagram(
        inputs={"in": 1}, blocks={name: {"type": "gain", "in": "in", "gain": 2}}, outputs={"y": f"-{name}"}
    )
    assert lf.Simulation(diagram, "numpy").step(**{"in": 3})["y"] == -6
