"""What a report on a precision says that its figures leave out."""

import re

import numpy as np
import pytest
from scipy import signal

import lagflow as lf

pytestmark = pytest.mark.filterwarnings("error")

Q15 = {"precision": "fixed16", "fraction_bits": {"u": 15, "y": 15}}
B, A = signal.butter(2, 0.3)
LOWPASS = {"type": "filter", "in": "u", "b": B, "a": A}
LOWPASS_PEAK = np.abs(signal.lfilter(B, A, np.eye(1, 200)[0])).sum()


def diagram_of(**blocks):
    return lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"})


def said(diagram, **options):
    return " ".join(str(lf.stability(diagram, **options)).split())


@pytest.mark.parametrize(
    ("blocks", "options", "wire", "worst", "held"),
    [
        ({"y": "8 * u"}, Q15, "y", 8, 1),
        ({"y": LOWPASS}, Q15, "y", LOWPASS_PEAK, 1),
        ({"v": LOWPASS, "y": "3 * v"}, {"precision": "fixed32", "ranges": {"u": 2, "v": 1}}, "v", 2 * LOWPASS_PEAK, 1),
        pytest.param({"y": "clip(8 * u, -3, 3)"}, Q15, "y", 3, 1, marks=pytest.mark.slow),
    ],
)
def test_a_wire_that_holds_less_than_its_worst_case_is_named(blocks, options, wire, worst, held):
    pattern = rf"wire {wire} (?:can|may) reach ([\d.]+), but its word holds only {held}\."
    assert float(re.search(pattern, said(diagram_of(**blocks), **options))[1]) == pytest.approx(worst, rel=1e-3)
    with pytest.warns(lf.LagflowWarning, match=pattern):
        lf.export_c(diagram_of(**blocks), **options)


@pytest.mark.parametrize("y", ["-u", pytest.param("clip(8 * u, -1, 1)", marks=pytest.mark.slow)])
def test_full_scale_itself_is_held(y):
    assert "reach" not in said(diagram_of(y=y), **Q15)


@pytest.mark.parametrize(
    ("y", "has_loop"),
    [
        ("0.3 * u", False),
        (LOWPASS | {"a": [1]}, False),
        (LOWPASS, True),
        pytest.param({"type": "gain", "in": "u", "gain": 0.3, "sample_time": 3}, False, marks=pytest.mark.slow),
    ],
)
def test_only_a_loop_has_limit_cycles(y, has_loop):
    assert ("limit cycle" in said(diagram_of(y=y), precision="fixed16")) == has_loop


@pytest.mark.parametrize("stationary", [False, True])
def test_the_errors_in_gains_are_said_to_be_left_out(stationary):
    text = said(lf.load("kalman_filter", stationary=stationary), precision="float")
    assert ("leave out the errors in working out its gains" in text) != stationary


def test_a_param_with_no_rows_is_named():
    with pytest.raises(lf.DiagramError, match="R varies in time, but has no rows"):
        lf.stability(lf.load("kalman_filter", R=np.zeros((0, 1, 1))), precision="float")
