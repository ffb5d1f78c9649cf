from xml.etree import ElementTree

import pytest

RED = "#c4161c"


def texts(svg):
    return ["".join(text.itertext()) for text in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


def test_svg_goes_to_standard_output(lagflow):
    code, out, _ = lagflow("render", "innovation_ladder", "--lag", 1000, "--stages", 3, "--title", "Long")
    assert code == 0
    assert {"K1", "K1000", "· · ·", "Long"} <= set(texts(out))
    assert "K2" not in texts(out)


def test_a_file_with_a_model_and_widths(lagflow, tmp_path):
    model = ["--model", "velocity", "--measurement-std", 1, "--process-std", 1]
    assert lagflow("render", "kalman_filter", *model, "--widths", "-o", tmp_path / "a.svg")[:2] == (0, "")
    assert {"1", "2"} <= set(texts((tmp_path / "a.svg").read_bytes()))


def test_folding_and_gains(lagflow):
    assert "Kalman filter" in texts(lagflow("render", "rts", "--fold", "all")[1])
    assert "Riccati recursion" in texts(lagflow("render", "kalman_filter", "--gains", "--unfold", "filter.gains")[1])


def test_wires_are_labelled_on_request(lagflow):
    assert "estimate" in texts(lagflow("render", "kalman_filter", "--wire", "filter.estimate")[1])
    assert {"estimate", "previous"} <= set(texts(lagflow("render", "kalman_filter", "--wire", "all")[1]))


def test_unstable_loops_are_red_and_dashed_with_their_poles(lagflow):
    # The default model's filter has its pole at 0.9 (1 - K), where K = p / (p + 1) and p² = 0.19.
    pole = (1 + 0.19**0.5) / 0.9
    code, out, _ = lagflow("render", "meditch", "--unstable")
    assert code == 0
    assert texts(out)[-1].endswith(f"pole {pole:.4g}")
    red = [shape for shape in ElementTree.fromstring(out).iter() if shape.get("stroke") == RED and shape.get("d")]
    assert len(red) >= 4
    assert all(shape.get("stroke-dasharray") for shape in red)
    assert RED not in lagflow("render", "innovation_ladder", "--unstable")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rts", "-o", "a.gif"], "must end in .svg, .png, .pdf or .dot"),
        (["rts", "--wire", "updat"], "Did you mean 'update'"),
        (["rtz"], "Did you mean 'rts'"),
        (["rts", "--fold", "nothing"], "no sub-diagram or repeat 'nothing'"),
        (["rts", "-o", "missing/a.svg"], "does not exist"),
    ],
)
def test_bad_input(lagflow, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    code, _, errors = lagflow("render", *arguments)
    assert code == 2
    assert message in errors
    assert not list(tmp_path.iterdir())


def test_the_diagram_file_is_not_overwritten(lagflow, tmp_path):
    source = tmp_path / "wire.yaml"
    source.write_text("{format: 1, inputs: {u: 1}, outputs: {y: u}}")
    (tmp_path / "a.dot").symlink_to(source)
    code, _, errors = lagflow("render", source, "-o", tmp_path / "a.dot")
    assert code == 2
    assert "overwrite" in errors
