"""Diagrams without hints come out as a textbook draws them."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from drawing_checks import check, crossings, picture_of

import lagflow as lf

FOLDER = Path(__file__).parent / "diagrams"
QUICK = {"alpha_beta", "biquad_df2", "biquad_tdf2", "pid_antiwindup", "cascade_df2", "fir_direct", "lattice_fir"}


@cache
def drawn(name):
    picture = picture_of(lf.load(FOLDER / f"{name}.yaml"))
    return picture, {symbol.name: np.array(figure.centre) for symbol, figure in picture.figures.items()}


def in_a_row(at, *names):
    xs, ys = np.array([at[name] for name in names]).T
    return (np.diff(xs) > 0).all() and not np.ptp(ys)


@pytest.mark.sweep(3)
@pytest.mark.parametrize(
    "name",
    [p.stem if p.stem in QUICK else pytest.param(p.stem, marks=pytest.mark.slow) for p in sorted(FOLDER.iterdir())],
)
def test_no_wires_cross_but_the_rungs_of_a_lattice(name):
    check(drawn(name)[0])
    assert crossings(drawn(name)[0]) == (3 if name == "lattice_fir" else 0)


def test_the_main_path_runs_through_controller_and_plant_and_feedback_returns_below():
    _, at = drawn("dc_motor")
    assert in_a_row(at, "r", "angle_error", "speed_loop", "drive", "current", "net", "omega", "theta")
    assert at["emf"][1] > at["r"][1] > at["load"][1]


def test_parallel_branches_stand_side_by_side():
    _, at = drawn("pid_antiwindup")
    assert len({at[name][1] for name in ("P", "D", "Ie")}) == 3
    assert all(at["e"][0] < at[name][0] < at["v"][0] for name in ("P", "D", "Ie"))


def test_a_line_of_delays_is_straight_with_its_taps_in_line():
    _, at = drawn("fir_direct")
    assert in_a_row(at, "x", "x1", "x2", "x3")
    assert in_a_row(at, "t0", "t1", "t2", "t3")
    assert in_a_row(at, "s1", "s2", "s3", "y")
    _, at = drawn("biquad_df2")
    assert at["w1"][0] == at["w2"][0]
    assert in_a_row(at, "fb", "f1", "g1", "ff")


def test_a_lattice_has_two_rails_and_equal_stages():
    _, at = drawn("lattice_fir")
    stages = np.array([[at[f"lattice[{i}].{name}"] for name in ("fo", "go", "up", "dn")] for i in range(3)])
    assert not np.ptp(np.diff(stages, axis=0)[..., 0])
    assert not np.diff(stages, axis=0)[..., 1].any()
    assert at["f"][1] == stages[0, 0, 1] < stages[0, 2, 1] < stages[0, 1, 1] == at["g"][1]


def test_sub_diagrams_keep_their_layout_in_titled_frames():
    (picture, at), (_, alone) = drawn("cascade_df2"), drawn("biquad_df2")
    assert len(picture.frames) == 3
    for stage in range(3):
        part = f"cascade[{stage}].section"
        assert f"{part}: Biquad, direct form II" in {str(text.label) for text in picture.texts}
        for name in ("w1", "w2", "f1", "f2", "fb", "g0", "g1", "g2", "ff"):
            assert (at[f"{part}.{name}"] - at[f"{part}.w"] == alone[name] - alone["w"]).all()


def test_a_frame_on_a_feedback_path_is_mirrored():
    section = {"type": "diagram", "use": str(FOLDER / "fir_direct.yaml")}
    blocks = {"e": {"type": "sum", "in": ["r", "-back"]}, "late": {"type": "delay", "in": "e"}}
    blocks |= {"ahead": {**section, "in": "late"}, "back": {**section, "in": "ahead"}}
    picture = picture_of(lf.Diagram(inputs={"r": 1}, blocks=blocks, outputs={"y": "ahead"}))
    check(picture)
    figures = {symbol.name: figure for symbol, figure in picture.figures.items()}
    assert (figures["ahead.x1"].direction, figures["back.x1"].direction) == ("right", "left")
    assert crossings(picture) == 0


@pytest.mark.parametrize("direction", ["up", "down", "left"])
def test_a_direction_is_followed_without_a_cell(direction):
    blocks = {"g": {"type": "gain", "in": "u", "gain": 2, "direction": direction}}
    picture = picture_of(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "g"}))
    check(picture)
    assert [figure.direction for symbol, figure in picture.figures.items() if symbol.name == "g"] == [direction]
