import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from drawing_checks import bends, check, connections, crossings, picture_of

import lagflow as lf
from lagflow.graphs.diagram_files import shipped_names
from lagflow.graphs.drawing.geometry import Box

DRIVEN = lf.Model(
    A=[[0.9, 0.1], [0, 0.8]], B=[[1], [0]], G=[[0], [1]], H=[[1, 0]], Q=1, R=1, S=[[0.3]], x0=[1, 0], P0=np.eye(2)
)


def random_diagram(seed, size):
    """With the connections that a reader should find in its drawing."""
    chance = random.Random(seed)
    inputs = [f"u{number}" for number in range(chance.randint(1, 3))]
    names = [f"b{number}" for number in range(size)]
    blocks, expected = {}, Counter()
    for number, name in enumerate(names):
        earlier = inputs + names[max(number - 6, 0) : number]
        kind = chance.choice(["sum", "sum", "gain", "gain", "delay", "delay", "formula", "switch"])
        if kind == "sum":
            terms = [(chance.choice("+−"), chance.choice(earlier)) for _ in range(chance.choice([2, 2, 2, 3, 3, 5]))]
            block = {"in": [sign.replace("−", "-") + source for sign, source in terms]}
        elif kind in ("formula", "switch"):
            terms = [("", source) for source in chance.sample(earlier, min(len(earlier), chance.randint(1, 4)))]
            sources = [source for _, source in terms]
            block = {"value": " * ".join(sources)} if kind == "formula" else {"in": sources, "control": "step % 5"}
        else:
            terms = [("", chance.choice(names if kind == "delay" else earlier))]
            block = {"in": terms[0][1]} | ({"gain": round(chance.uniform(2, 99), 1)} if kind == "gain" else {})
        if seed % 3 == 0 and chance.random() < 0.6:
            block["at"] = [chance.randint(0, 6), chance.randint(0, 3)]
            block["direction"] = chance.choice([None, "right", "left", "up", "down"])
        blocks[name] = {"type": kind, **block}
        expected.update((source, name, sign) for sign, source in terms)
    outputs = {f"y{number}": chance.choice(names) for number in range(chance.randint(1, 3))}
    expected.update((source, name, "") for name, source in outputs.items())
    return lf.Diagram(inputs=dict.fromkeys(inputs, 1), blocks=blocks, outputs=outputs), expected


@pytest.mark.sweep(6)
@pytest.mark.parametrize("name", shipped_names())
def test_shipped_diagrams(name):
    check(picture_of(lf.load(name)))


@pytest.mark.slow
def test_without_their_hints_the_shipped_diagrams_have_no_more_crossings_and_few_more_bends():
    total = Counter()
    for name in shipped_names():
        hinted, bare = (picture_of(lf.load(name), hints=hints) for hints in (True, False))
        check(bare)
        assert crossings(bare) <= crossings(hinted), name
        total.update(hinted=bends(hinted), bare=bends(bare))
    assert total["bare"] <= 1.25 * total["hinted"]


@pytest.mark.sweep(3)
@pytest.mark.parametrize(
    "name", ["augmented_model", "canonical_ladder", "delayed_innovations", "estimate_fir", "predictor_ladder"]
)
def test_shipped_diagrams_with_control_correlated_noise_widths_and_a_long_lag(name):
    check(picture_of(lf.load(name, model=DRIVEN, lag=40), widths=True, stages=4))


@pytest.mark.parametrize("view", [{"gains": True}, {"fold": True}, {"fold": ["ladder"]}])
def test_other_views(view):
    check(picture_of(lf.load("innovation_ladder", lag=2), **view))


@pytest.mark.sweep(6)
@pytest.mark.parametrize("seed", [*range(18), 108, 165])
def test_random_diagrams_show_exactly_the_connections_of_their_files(seed):
    diagram, expected = random_diagram(seed, 3 + seed % 10)
    picture = picture_of(diagram, widths=seed % 4 == 0)
    check(picture)
    assert connections(picture) == expected


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))])
def test_random_diagrams_of_sub_diagrams(seed):
    chance, blocks, wires = random.Random(seed), {}, ["u"]
    parts = [random_diagram(3 * seed + number + 1, 4)[0] for number in range(3)]
    later = [f"p{number}.{output}" for number, part in enumerate(parts) for output in part.outputs]
    for number, part in enumerate(parts):
        blocks[f"d{number}"] = {"type": "delay", "in": chance.choice(later)}
        sources = {name: chance.choice([*wires, f"d{number}"]) for name in part.inputs}
        blocks[f"p{number}"] = {"type": "diagram", "use": part, "in": sources}
        wires += [f"p{number}.{output}" for output in part.outputs]
    check(picture_of(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": wires[-1], "z": chance.choice(wires)})))


@pytest.mark.parametrize("hints", [True, False])
def test_a_ladder_is_straight_regular_and_free_of_crossings(hints):
    picture = picture_of(lf.load("innovation_ladder", lag=5), hints=hints)
    at = {symbol.name: figure.centre for symbol, figure in picture.figures.items()}
    sums = np.array([at[f"ladder[{i}].improved"] for i in range(1, 6)])
    gains = np.array([at[f"ladder[{i}].update"] for i in range(1, 6)])
    assert set(sums[:, 1]) == {at["filter.estimate"][1], at["x"][1]} == {sums[0, 1]}
    assert len(set(np.diff(sums[:, 0]))) == 1
    assert sums[1, 0] > sums[0, 0]
    assert (gains[:, 0] == sums[:, 0]).all()
    assert crossings(picture) == 0


def test_without_hints_the_signal_runs_right_and_feedback_returns_below():
    picture = picture_of(lf.load(Path(__file__).parents[3] / "examples" / "observer.yaml"))
    figures = {symbol.name: figure for symbol, figure in picture.figures.items()}
    line = [figures[name].centre for name in ("z", "innovation", "correction", "estimate")]
    assert line == sorted(line)
    assert len({y for _, y in line}) == 1
    for name in ("previous", "prediction", "expected"):
        assert figures[name].direction == "left"
        assert figures[name].centre[1] > line[0][1]
    assert crossings(picture) == 0


def test_hints_are_followed():
    blocks = {"g": {"type": "gain", "in": "u", "gain": 2, "at": [0.5, -7], "direction": "up"}}
    terminals = {"u": {"at": [9, 0], "direction": "left"}, "y": {"at": [0, -8]}}
    picture = picture_of(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "g"}, terminals=terminals))
    u, y, g = picture.figures.values()
    assert (u.direction, g.direction) == ("left", "up")
    assert all(y.centre[axis] < g.centre[axis] < u.centre[axis] for axis in (0, 1))
    check(picture)


def test_the_checks_notice_a_wrong_drawing():
    picture = picture_of(lf.load("kalman_filter"))
    picture.strokes.pop()
    with pytest.raises(AssertionError):
        check(picture)
    picture = picture_of(lf.load("kalman_filter"))
    long = max(picture.strokes, key=lambda stroke: abs(stroke.points[0][0] - stroke.points[1][0]))
    next(iter(picture.figures.values())).box = Box.around(long.points[1], 30, 30)
    with pytest.raises(AssertionError):
        check(picture)
