"""What a drawing shows and leaves out."""

from types import SimpleNamespace
from typing import Literal

import networkx as nx
import numpy as np
import pytest
from drawing_checks import check, connections, picture_of, sketch_of

import lagflow as lf
from lagflow.blocks import Block, Signal, Value
from lagflow.graphs.diagram_files import shipped_names
from lagflow.graphs.drawing.extract.unstable_loops import mark
from lagflow.graphs.drawing.layout.sketch_to_picture import to_picture
from lagflow.graphs.flatten import flatten


def labels(sketch):
    return {symbol.name: str(symbol.label) for symbol in sketch.symbols}


def pairs(sketch):
    return {(link.source.name, link.target.name) for link in sketch.links}


def line(count, **outputs):
    stages = {"d": {"type": "delay", "in": "s"}}
    repeat = {"type": "repeat", "count": count, "chain": {"s": {"first": "u", "next": "d"}}, "blocks": stages}
    return lf.Diagram(inputs={"u": 2}, blocks={"line": repeat}, outputs=outputs)


def test_the_ladder_has_the_wires_of_its_equations_and_no_others():
    assert set(connections(picture_of(lf.load("innovation_ladder", lag=2)))) == {
        ("z", "filter.innovation", "+"),
        ("filter.expected", "filter.innovation", "−"),
        ("filter.innovation", "filter.correction", ""),
        ("filter.correction", "filter.estimate", "+"),
        ("filter.propagated", "filter.estimate", "+"),
        ("filter.propagated", "filter.expected", ""),
        ("filter.estimate", "filter.previous", ""),
        ("filter.previous", "filter.propagated", ""),
        ("filter.previous", "ladder[1].improved", "+"),
        ("filter.innovation", "ladder[1].update", ""),
        ("ladder[1].update", "ladder[1].improved", "+"),
        ("ladder[1].improved", "ladder[1].delayed", ""),
        ("ladder[1].delayed", "ladder[2].improved", "+"),
        ("filter.innovation", "ladder[2].update", ""),
        ("ladder[2].update", "ladder[2].improved", "+"),
        ("ladder[2].improved", "x", ""),
    }


@pytest.mark.sweep(3)
@pytest.mark.parametrize("name", shipped_names())
def test_drawn_wires_agree_with_the_diagram_written_out(name):
    diagram = lf.load(name)
    sketch, netlist = sketch_of(diagram), flatten(diagram.spec, unroll=True)
    graph = nx.DiGraph((w.node.path, n.path) for n in netlist.nodes for bound in n.ports.values() for w in bound.wires)
    drawn = {symbol.name for symbol in sketch.symbols if symbol.form != "output"} & set(graph)
    wires = {(k.source.name, k.target.name) for k in sketch.links if k.target.form != "output"}
    # A box that stands for an expression or a sampler at a port is part of the wire.
    wires |= {(a, c) for a, b in wires for other, c in wires if b == other and b not in drawn}
    for source, target in wires:
        if {source, target} <= drawn:
            between = graph.subgraph(set(graph) - drawn | {source, target})
            assert any(nx.has_path(between, step, target) for step in between[source]), (source, target)
    for node in netlist.nodes:
        for bound in node.ports.values():
            if bound.wire and {node.path, bound.wire.node.path} <= drawn:
                assert (bound.wire.node.path, node.path) in wires


def test_control_and_the_start_appear_only_when_they_are_not_zero():
    extra = {"u", "filter.forcing.last_u", "filter.forcing.controlled", "filter.start", "filter.prediction"}
    quiet = labels(sketch_of(lf.load("kalman_filter")))
    driven = labels(sketch_of(lf.load("kalman_filter", B=[[2]], x0=[1])))
    assert set(driven) - set(quiet) == extra


def test_a_loop_that_starts_from_a_value_and_a_block_that_leads_nowhere_are_drawn():
    blocks = {"held": {"type": "delay", "in": "0 * u", "initial": 1}, "spare": {"type": "gain", "in": "u", "gain": 3}}
    assert {"held", "spare"} <= set(
        labels(sketch_of(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "held"})))
    )


@pytest.mark.parametrize("lag", [1000, 1_000_000])
def test_a_long_ladder_shows_its_first_and_last_stages(lag):
    sketch = sketch_of(lf.load("innovation_ladder", lag=lag))
    assert sorted(str(s.label) for s in sketch.symbols if s.form == "gain") == sorted(
        ["K", "K1", "K2", "K3", f"K{lag}"]
    )
    (dots,) = (symbol.name for symbol in sketch.symbols if symbol.form == "ellipsis")
    assert {("ladder[3].delayed", dots), (dots, f"ladder[{lag}].improved")} <= pairs(sketch)
    assert labels(sketch)["x"] == f"x̂(k−{lag}|k)"


def test_one_stage_can_be_read_out_of_a_repeat():
    assert pairs(sketch_of(line(4, y="line[1].d"))) == {
        ("u", "line[0].d"),
        ("line[0].d", "line[1].d"),
        ("line[1].d", "y"),
    }
    sketch = sketch_of(line(50, y="line[20].d", every="line.d"))
    assert [link.source.form for link in sketch.links if link.target.name == "y"] == ["ellipsis"]
    check(to_picture(sketch))


def test_more_stages_on_request_but_not_without_end():
    assert sum(symbol.form == "box" for symbol in sketch_of(line(30, y="line.s"), stages=30).symbols) == 30
    with pytest.raises(lf.DataError, match="show fewer stages"):
        lf.render(line(5000, y="line.s"), stages=5000)


def test_folding():
    ladder = lf.load("innovation_ladder")
    folded = sketch_of(ladder, fold=["filter"])
    assert labels(folded)["filter"] == "Kalman filter"
    assert not any(name.startswith("filter.") for name in labels(folded))
    assert {link.output for link in folded.links if link.source.name == "filter"} == {"innovation", "previous"}
    assert "ladder" in labels(sketch_of(ladder, fold=["ladder"]))
    assert labels(sketch_of(ladder, fold=True, unfold=["filter"])) == labels(sketch_of(ladder))
    with pytest.raises(lf.DataError, match="Did you mean 'filter'"):
        lf.render(ladder, fold="filtr")


def test_the_gain_computation_unfolds_by_degrees():
    ladder = lf.load("innovation_ladder", lag=2)
    assert not {"P", "loglik", "filter.gains"} & set(labels(sketch_of(ladder)))
    shown = sketch_of(ladder, gains=True)
    assert {("filter.gains", "filter.correction"), ("ladder[2].stage", "ladder[2].update")} <= pairs(shown)
    assert ("ladder[2].stage", "P") in pairs(shown)
    opened = sketch_of(ladder, gains=True, unfold=["filter.gains.covariance"])
    assert ("filter.gains.covariance.K", "filter.correction") in pairs(opened)


def test_a_signal_that_passes_through_the_gain_computation_stays_connected():
    assert {("filter.innovation", "filter.gains.white"), ("filter.gains.white", "news")} <= pairs(
        sketch_of(lf.load("bryson_frazier"))
    )


def test_expressions_at_ports_are_shown():
    blocks = {"part": {"type": "delay", "in": "a[1:]"}, "both": {"type": "delay", "in": "a * b"}}
    blocks["minus"] = {"type": "gain", "in": "-b", "gain": "b"}
    picture = picture_of(lf.Diagram(inputs={"a": 3, "b": 1}, blocks=blocks, outputs={"y": "part"}), widths=True)
    assert {"[1:3]", "a × b", "3", "2", "1"} <= {str(text.label) for text in picture.texts}
    assert {("b", "minus", "−"), ("b", "minus", "")} <= set(connections(picture))
    check(picture)


def test_labels_take_numbers_from_params_and_stages():
    shown = labels(sketch_of(lf.load("delayed_innovations", lag=4)))
    assert [shown[name] for name in ("newest", "line[1].tap", "line[3].tap")] == ["K4", "K3", "K1"]
    blocks = {"g": {"type": "gain", "in": "u", "gain": 2, "label": "$price $u $(1 +) $n"}}
    assert labels(sketch_of(lf.Diagram(params={"n": 7}, inputs={"u": 1}, blocks=blocks)))["g"] == "$price $u $(1 +) 7"


def test_a_block_of_the_user_gets_a_box_with_its_ports_named():
    class Mixer(Block):
        type: Literal["mixer"] = "mixer"
        carrier: Signal

        def output_upper(self, signal: Value, carrier: Value) -> Value:
            return signal * carrier

        def output_lower(self, signal: Value, carrier: Value) -> Value:
            return signal / carrier

    blocks, outputs = {"mix": Mixer(source="a", carrier="b")}, {"p": "mix.upper", "q": "mix.lower"}
    picture = picture_of(lf.Diagram(inputs={"a": 1, "b": 1}, blocks=blocks, outputs=outputs))
    assert {"mix", "carrier", "upper", "lower"} <= {str(text.label) for text in picture.texts}
    check(picture)


def test_only_the_wires_of_an_unstable_loop_are_marked():
    sketch, blocks = sketch_of(lf.load("meditch")), ["lagged", "previous_lagged", "difference", "inverse_gain"]
    mark(
        sketch, [SimpleNamespace(blocks=blocks, at_fault=(), poles=np.array([0.5, 1 - 2j, 1 + 2j]), verdict="unstable")]
    )
    picture = to_picture(sketch)
    assert {stroke.end.name for stroke in picture.strokes if stroke.style == "unstable" and stroke.arrow} == set(blocks)
    assert sum(stroke.style == "unstable" and stroke.arrow for stroke in picture.strokes) == 4
    assert str(picture.texts[-1].label).endswith("poles 1 ± 2j, 0.5")
    check(picture)


def test_a_hint_for_an_unknown_terminal_is_refused():
    with pytest.raises(lf.DiagramError, match="'out' is neither an input nor an output"):
        lf.render(lf.Diagram(inputs={"u": 1}, outputs={"y": "u"}, terminals={"out": {"label": "y"}}))
