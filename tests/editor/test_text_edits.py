"""Sliders and the palette change a file's text as a person would."""

import json

import pytest
from editing import LOOP

import lagflow as lf
from lagflow.editor.palette import add_block, palette
from lagflow.editor.text_edits import TextEdit, line_of
from lagflow.support.yaml_documents import parse_document


@pytest.mark.parametrize(
    ("before", "value", "after"),
    [
        ("params:\n  K: 0.5  # 𝜃\n", 2, "params:\n  K: 2  # 𝜃\n"),
        (
            "# 𝜃\nparams: {K: [[1.0, 2],  # a\n [3, 4]]}",
            [[1, 2], [3, 5]],
            "# 𝜃\nparams: {K: [[1.0, 2],  # a\n [3, 5]]}",
        ),
        ("params:\n  K:\n    - 1  # a\n    - 2\n", [7, 2], "params:\n  K:\n    - 7  # a\n    - 2\n"),
        ("params: {a: 1}  # b\n", True, "params: {a: 1, K: true}  # b\n"),
        ("params: {}", 1e-7, "params: {K: 1e-07}"),
        ("params:\n  a:\n  - 1  # b\n\n# c\ninputs: {}", 2, "params:\n  a:\n  - 1  # b\n  K: 2\n\n# c\ninputs: {}"),
        ("params:\ninputs: {}", 2, "params:\n  K: 2\ninputs: {}"),
        ("format: 1\ntitle: |\n  a\ninputs: {}", 2, "format: 1\ntitle: |\n  a\nparams: {K: 2}\ninputs: {}"),
    ],
)
def test_a_param_is_written_and_nothing_else_changes(before, value, after):
    assert TextEdit(before, "a.yaml").set_param("K", value) == after


def test_json_stays_json():
    text = json.dumps({"format": 1, "inputs": {"z": 1}, "blocks": {"y": "z"}}, indent="\t")
    text = TextEdit(text, "a.json").set_param("K", 2)
    data = json.loads(add_block(TextEdit(text, "a.json"), "delay", 1)[0])
    assert (data["params"], data["blocks"]["delay1"]) == ({"K": 2}, {"type": "delay", "in": "y"})


@pytest.mark.parametrize("text", ["params: {a: &same 1, K: *same}", "params: [1]", "just words", "params: {K: 1"])
def test_a_text_that_cannot_take_the_change_is_refused(text):
    with pytest.raises(lf.DiagramError):
        TextEdit(text, "a.yaml").set_param("K", 2)


def test_a_block_goes_after_the_one_at_the_cursor_and_is_fed_by_it():
    text, name = add_block(TextEdit(LOOP, "a.yaml"), "gain", 9)
    assert text == LOOP.replace("  kept:", "  gain1: {type: gain, in: before, gain: 1}\n  kept:")
    assert (name, add_block(TextEdit(text, "a.yaml"), "gain", 1)[1]) == ("gain1", "gain2")


@pytest.mark.parametrize("kind", palette(), ids=lambda kind: kind["type"])
def test_every_block_of_the_palette_has_help_and_loads_as_inserted(kind, tmp_path):
    start = "format: 1\ntime_step: 0.5\ninputs: {z: 1}\n"
    if kind["type"] == "advance":
        start = start.replace("time_step: 0.5\n", "")
    text, name = add_block(TextEdit(start, "a.yaml"), kind["type"], 1)
    (tmp_path / "a.yaml").write_text(text)
    assert lf.load(tmp_path / "a.yaml").to_dict()["blocks"][name]["type"] == kind["type"]
    assert kind["about"][0]


def test_the_line_of_a_drawn_block():
    text = """inputs: {z: 1}
blocks:
  a.b: z
  part: {type: diagram, use: other.yaml}
  line:
    blocks:
      tap: z
      inner:
        use:
          gains:
            K: 1
"""
    expected = {"z": 1, "a.b": 3, "a.b (in)": 3, "part.x.y": 4, "line[2].tap": 7, "line[0].inner.K": 11, "other": None}
    assert {path: line_of(parse_document(text, "a.yaml"), path) for path in expected} == expected
