"""What is written in the symbols and by the wires, and how TikZ gets it."""

import re
from pathlib import Path

import pytest
from drawing_checks import sketch_of

import lagflow as lf
from lagflow.graphs.drawing.math_notation import expression
from lagflow.graphs.drawing.output.latex_labels import latex
from lagflow.graphs.drawing.typesetting import plain
from lagflow.runtime.checkpoints import fingerprint

FOLDER = Path(__file__).parent / "diagrams"


def symbols(diagram, **view):
    diagram = lf.load(FOLDER / f"{diagram}.yaml") if isinstance(diagram, str) else diagram
    return {symbol.name: symbol for symbol in sketch_of(diagram, **view).symbols if symbol.form != "output"}


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("alpha", r"$\alpha$"),
        ("b0", "$b_{0}$"),
        ("Kp", "$K_{p}$"),
        ("-a1", "${-}$$a_{1}$"),
        ("omega_n**2", r"$\omega_{n}{}^{2}$"),
        ("umax", r"$u$\textsubscript{max}"),
        ("speed", "speed"),
        ("1e-3", "1e-3"),
    ],
)
def test_params_are_set_as_mathematics(text, code):
    assert latex(expression(text)) == code


def test_a_transfer_function_is_a_fraction_of_what_was_written():
    lead, plant = (symbols("sampled_loop")[name] for name in ("lead", "plant"))
    assert [str(lead.label), str(lead.denominator), str(lead.caption)] == ["1 − 0.82z−1", "1 − 0.25z−1", "T = 0.2"]
    assert [str(plant.label), str(plant.denominator)] == ["1", "s2 + s"]
    assert str(symbols("dc_motor")["current"].denominator) == "Ls + R"
    assert str(symbols("parallel_form")["third"].caption) == "order 4"


def test_stages_rates_and_periods_are_shown():
    assert [str(symbols("lattice_fir")[f"lattice[{i}].up"].label) for i in range(3)] == ["k0", "k1", "k2"]
    blocks = {"slow": {"type": "delay", "in": "u", "sample_time": 4}, "tick": {"type": "clock", "period": 6}}
    shown = symbols(lf.Diagram(inputs={"u": 1}, blocks=blocks))
    assert [str(shown[name].caption) for name in blocks] == ["every 4", "period 6"]


def test_folded_boxes_name_their_ports():
    links = sketch_of(lf.load("delayed_input_model"), fold=True).links
    assert {link.exit for link in links if link.source.name == "model"} >= {"z", "w"}
    assert {link.entry for link in links if link.target.name == "copy"} == {"w", "initial"}


def test_a_file_labels_its_wires_and_that_changes_no_checkpoint():
    diagram = lf.load(FOLDER / "state_space.yaml")
    assert str(symbols(diagram)["x"].signals["out"]) == "x(t)"
    unlabelled = lf.Diagram.from_dict({key: value for key, value in diagram.to_dict().items() if key != "wires"})
    assert fingerprint(unlabelled.spec) == fingerprint(diagram.spec)
    with pytest.raises(lf.DiagramError, match=r"no block 'rat'.*Did you mean 'rate'"):
        lf.render(lf.Diagram.from_dict(diagram.to_dict() | {"wires": {"rat": "r"}}))


def test_the_shipped_figures_show_what_the_papers_do():
    sketch = sketch_of(lf.load("canonical_ladder"))
    assert all(links or symbol.form == "output" for symbol, links in sketch.outgoing().items())
    model = sketch_of(lf.load("signal_model"))
    noises = {(str(link.source.label), link.target.name) for link in model.links if "both" in link.source.name}
    assert noises == {("w", "plant.noise"), ("v", "measurement")}
    assert str(symbols(lf.load("innovation_ladder", lag=3))["ladder[2].improved"].signals["out"]) == "x̂(k−2|k)"
    assert str(symbols(lf.load("rts"))["from_later"].label) == "z+1"
    assert str(symbols(lf.load("continuous_fixed_point"))["smoothed (initial)"].signals["out"]) == "x̂(s|s)"


def test_the_shipped_figures_are_lettered_as_the_papers_are():
    stages = symbols(lf.load("predictor_ladder"))
    assert [str(stages[f"ladder[{i}].improved"].signals["out"]) for i in (0, 1)] == ["x̂(k|k)", "x̂(k−1|k)"]
    assert {link.note for link in sketch_of(lf.load("meditch")).links} == {"", "x̂(k|k−1)"}
    assert str(symbols(lf.load("delayed_inputs"))["ladder[2].update"].label) == "M2"


@pytest.mark.parametrize(
    ("label", "shown"), [("y(k+$d)", "y(k)"), ("y_{k-$(d)}", "yk"), ("1-$d", "1-0"), ("k-$d z", "k-0 z"), ("$d", "0")]
)
def test_a_zero_is_left_out_only_where_it_shifts_an_index(label, shown):
    blocks = {"g": {"type": "gain", "in": "u", "gain": 2, "label": label}}
    assert str(symbols(lf.Diagram(params={"d": 0}, inputs={"u": 1}, blocks=blocks))["g"].label) == shown


def test_two_things_of_one_name_are_told_apart():
    shown = symbols(lf.load(FOLDER.parents[2] / "estimation" / "diagrams" / "two_filter.yaml"))
    assert [str(shown[name].label) for name in ("weighed", "smoothed")] == ["Pfilter−1", "P"]
    part = {"type": "diagram", "in": "u", "use": lf.Diagram(inputs={"u": 1}, blocks={"x": "2 * u"}).spec}
    blocks = {"a": part, "b": part, "both": "a.x * b.x", "late": {"type": "delay", "in": "a.x / b.x"}}
    shown = symbols(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "both + late"}))
    assert [str(shown[name].label) for name in ("both", "late (in)")] == ["xa × xb", "a.x / b.x"]


@pytest.mark.parametrize("index", ["[1]", "[0]", "[1:3]"])
def test_an_index_is_noted_as_it_is_written(index):
    diagram = lf.Diagram(inputs={"park": 3}, blocks={"late": {"type": "delay", "in": f"park{index}"}})
    assert [link.note for link in sketch_of(diagram).links] == [index]


def test_tikz_has_a_node_for_each_block_and_an_arrow_for_each_input(tmp_path):
    lf.render(FOLDER / "state_space.yaml", tmp_path / "a.tex")
    code = (tmp_path / "a.tex").read_text(encoding="utf-8")
    nodes = set(re.findall(r"^\\node\[.*?\] \((.*?)\) at", code, re.MULTILINE))
    assert set(re.findall(r"[(\]]([\w-]+)\.(?:north|south|east|west|center)", code)) <= nodes
    arrows = sorted(re.findall(r"^\\draw\[wire\].*\((\w+)[\w-]*\.\w+\);", code, re.MULTILINE))
    assert arrows == ["Ax", "Bu", "Cx", "Du", "rate", "rate", "x", "y", "y", "y"]
    assert code.isascii()


@pytest.mark.parametrize(
    "text", [r"\input{x} \end{tikzpicture}", "100% $x$ #1 a_b ^^5c ~ & }{", "Ж\u0302 \u0301%\u0302"]
)
def test_a_users_text_stays_text_in_tikz(text):
    code = latex(plain(text))
    assert set(re.findall(r"\\([A-Za-z]+)", code)) <= {"backslash", "sim", "letter"}
    bare = re.sub(r"\\[^A-Za-z]", "", code)
    assert not set(bare) & set("%#&_^~")
    assert bare.count("{") == bare.count("}")
    assert bare.count("$") % 2 == 0


def test_a_layout_that_is_used_again_shows_the_new_numbers():
    def drawn(gain):
        blocks = {"g": {"type": "gain", "in": "u", "gain": gain}}
        return lf.render(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "g"}))

    assert drawn(7) == drawn(3).replace(">3<", ">7<") != drawn(3)
