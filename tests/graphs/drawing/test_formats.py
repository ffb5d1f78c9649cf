import html
import os
import re
import runpy
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

import pygraphviz
import pytest
from drawing_checks import picture_of

import lagflow as lf

SVG = "{http://www.w3.org/2000/svg}"
GALLERY = Path(__file__).parents[3] / "docs" / "gallery"
NAMES = [
    'say "hi"',
    "<script>alert(1)</script>",
    "<b>bold</b> & &amp; &#60;",
    "back\\slash \\N \\G \\n \\l end\\",
    'x"]; evil [label="x',
    "a:b:n -> c -- {d|e}",
    "K_{i} $lag x^2",
    'charset="latin1" ]]>',
    "Фильтр 滤波器 مرشح",
    "node",
]


def texts(svg):
    return ["".join(text.itertext()) for text in ElementTree.fromstring(svg).iter(f"{SVG}text")]


def named(name):
    blocks = {name: {"type": "noise"}}
    return lf.Diagram(title=name, blocks=blocks, outputs={name: name})


@pytest.fixture
def no_graphviz(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    monkeypatch.setitem(sys.modules, "pygraphviz", None)


@pytest.mark.parametrize(
    ("name", "start"), [("a.svg", b"<svg"), ("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.dot", b"digraph")]
)
def test_each_format(tmp_path, name, start):
    lf.render(lf.load("kalman_filter"), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize("name", NAMES)
def test_names_and_titles_stay_text(tmp_path, name):
    svg = lf.render(named(name))
    assert texts(svg) == [name] * 3
    tags = {element.tag.removeprefix(SVG) for element in ElementTree.fromstring(svg).iter()}
    assert tags <= {"svg", "g", "title", "text", "tspan", "polygon", "path"}
    assert "<script" not in svg
    lf.render(named(name), tmp_path / "a.dot")
    graph = pygraphviz.AGraph(str(tmp_path / "a.dot"))
    assert (graph.number_of_nodes(), graph.number_of_edges()) == (3, 1)
    painted = graph.draw(format="svg", prog="nop2").decode()
    assert [html.unescape(text) for text in re.findall(r">([^<]*)</text>", painted)] == [name] * 3


def test_characters_that_xml_cannot_hold_are_replaced():
    svg = lf.render("kalman_filter", title="two\nlines\x00\x1b\ud800\uffff")
    assert "two lines\ufffd\ufffd\ufffd\ufffd" in texts(svg)


def test_graphviz_paints_every_outline_and_wire_where_it_was_put():
    diagram = lf.load("estimate_fir")
    picture, root = picture_of(diagram), ElementTree.fromstring(lf.render(diagram))

    def points(text):
        return [tuple(map(float, pair.split(","))) for pair in re.findall(r"[-\d.]+,[-\d.]+", text)]

    outlines = {shape[0].text: points(shape.get("points")) for shape in root.iter(f"{SVG}polygon") if len(shape)}
    for symbol, figure in picture.figures.items():
        if figure.shape in ("box", "triangle"):
            xs, ys = zip(*outlines[symbol.name], strict=True)
            assert (min(xs), min(ys), max(xs), max(ys)) == pytest.approx(figure.box, abs=0.6)
    apex = min(outlines["newest"], key=lambda point: point[1])
    assert apex[0] == pytest.approx(
        next(f.centre[0] for s, f in picture.figures.items() if s.name == "newest"), abs=0.1
    )
    painted = sorted(points(path.get("d"))[:-1] for path in root.iter(f"{SVG}path"))
    assert [len(each) for each in painted] == [len(each) for each in sorted(s.points[:-1] for s in picture.strokes)]
    for found, stroke in zip(painted, sorted(stroke.points[:-1] for stroke in picture.strokes), strict=True):
        assert found == [pytest.approx(point, abs=0.1) for point in stroke]


def test_subscripts_are_real():
    spans = ElementTree.fromstring(lf.render("innovation_ladder")).iter(f"{SVG}tspan")
    shifts = {span.text: float(span.get("dy")) for span in spans if span.get("dy")}
    assert shifts["3"] > 0 > shifts["−1"]


@pytest.mark.usefixtures("no_graphviz")
def test_without_graphviz_dot_files_still_work(tmp_path):
    diagram = lf.load("kalman_filter")
    lf.render(diagram, tmp_path / "a.dot")
    assert "layout=nop2" in (tmp_path / "a.dot").read_text(encoding="utf-8")
    (tmp_path / "a.svg").write_text("earlier")
    with pytest.raises(lf.LagflowError, match="plot extra"):
        lf.render(diagram, tmp_path / "a.svg")
    assert (tmp_path / "a.svg").read_text() == "earlier"
    assert diagram._repr_svg_() is None


@pytest.mark.skipif(os.name == "nt", reason="the stand-in for dot is a shell script")
def test_a_dot_without_neato_gives_way_to_pygraphviz(tmp_path, monkeypatch):
    (tmp_path / "dot").write_text("#!/bin/sh\necho 'Layout type: \"nop2\" not recognized.' >&2\nexit 1\n")
    (tmp_path / "dot").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "Kalman filter" in texts(lf.render("kalman_filter"))
    monkeypatch.setitem(sys.modules, "pygraphviz", None)
    with pytest.raises(lf.DataError, match=r"not recognized.*plot extra"):
        lf.render("kalman_filter")


def test_each_wire_of_an_svg_names_its_probe():
    ladder = lf.load("innovation_ladder", lag=2)
    probes = {path.get("data-wire") for path in ElementTree.fromstring(lf.render(ladder)).iter(f"{SVG}path")}
    assert {"z", "filter.innovation", "ladder[1].delayed"} <= probes
    assert probes <= set(lf.Simulation(ladder, "numpy", probes=probes).step(z=1))


def test_a_wire_that_an_output_hides_is_not_given_that_outputs_name():
    inner = {"inputs": {"u": 1}, "blocks": {"a": "2 * u", "b": "3 * a"}, "outputs": {"y": "b"}}
    blocks = {"inner": {"type": "diagram", "use": inner, "in": "u"}, "y": "5 * inner", "a b": "7 * y"}
    part = {"inputs": {"u": 1}, "blocks": blocks, "outputs": {"inner": "inner", "y": "a b"}}
    blocks = {"part": {"type": "diagram", "use": part, "in": "u"}}
    diagram = lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "part.y"})
    probes = {path.get("data-wire") for path in ElementTree.fromstring(lf.render(diagram)).iter(f"{SVG}path")} - {None}
    values = lf.Simulation(diagram, "numpy", outputs=[], probes=probes).step(u=1)
    assert {name: value.item() for name, value in values.items()} == {"u": 1, "part.inner.a": 2, "part.inner.b": 6}


def test_a_diagram_shows_itself_in_a_notebook():
    assert "Innovation ladder" in texts(lf.load("innovation_ladder")._repr_svg_())
    assert texts(lf.render("kalman_filter", title="Mine")._repr_svg_())[-1] == "Mine"


def test_an_empty_diagram_is_a_blank_page():
    assert texts(lf.render(lf.Diagram())) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "a.jpg"}, r"must end in \.svg"),
        ({"stages": 1}, "at least 3"),
        ({"report": True}, "stability"),
        ({"fold": 3}, "fold must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(lf.LagflowError, match=message):
        lf.render("kalman_filter", **options)


def test_the_gallery_lists_every_shipped_diagram():
    page = runpy.run_path(str(GALLERY / "build.py"))["page"]()
    assert GALLERY.with_suffix(".md").read_text(encoding="utf-8") == page, "run python docs/gallery/build.py"


def test_one_wire_may_enter_a_block_by_two_ports():
    diagram = lf.Diagram(
        inputs={"u": 1}, blocks={"d": {"type": "delay", "in": "u", "initial": "u"}}, outputs={"y": "d"}
    )
    assert ">initial<" in lf.render(diagram)
