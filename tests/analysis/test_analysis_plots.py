import base64
import re

import numpy as np
import pytest

import lagflow as lf

MODEL = lf.Model(A=0.9, H=1, Q=0.19, R=1)


def test_poles_are_drawn_by_loop(tmp_path):
    figure = lf.stability(lf.load("meditch", model=MODEL)).plot(tmp_path / "poles.png")
    _, inside, outside = figure.axes[0].lines
    pole = np.exp(-1 / 2.1407)
    assert (inside.get_xdata()[0], outside.get_xdata()[0]) == pytest.approx((pole, 1 / pole), rel=1e-4)
    assert [text.get_text().split(":")[0] for text in figure.legends[0].get_texts()] == ["stable", "unstable"]


def test_the_recommended_lag_is_marked(tmp_path):
    curve, limit, mark = lf.lag_performance(MODEL).plot(tmp_path / "lag.svg").axes[0].lines
    assert mark.get_xdata()[0] == 5
    assert 1 - (limit.get_ydata()[0] / curve.get_ydata()[0]) ** 2 == pytest.approx(0.282055, rel=1e-5)


@pytest.mark.parametrize("command", [["check", "kalman_bucy"], ["lag", "--model", "level", "--dt", 1]])
def test_the_commands_plot(command, lagflow, tmp_path):
    assert lagflow(*command, "--plot", tmp_path / "plot.pdf")[0] == 0
    assert (tmp_path / "plot.pdf").read_bytes().startswith(b"%PDF")


def test_a_report_shows_itself_in_a_notebook_with_names_as_text():
    name = "<script>'&"
    blocks = {name: {"type": "sum", "in": ["u", "held"]}, "held": {"type": "filter", "in": name, "b": [0, 2]}}
    page = lf.stability(lf.Diagram(title="<b>", inputs={"u": 1}, blocks=blocks, outputs={"y": name}))._repr_html_()
    assert re.findall(r"<(/?\w+)", page) == ["pre", "/pre", "img"]
    assert "&lt;script&gt;&#x27;&amp;" in page
    assert b"<svg" in base64.b64decode(re.search(r'base64,([^"]*)', page)[1])
