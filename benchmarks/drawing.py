"""The time to lay out a diagram that has no hints, and write it as TikZ."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import lagflow as lf
from lagflow.graphs.drawing.layout.subdiagram_boxes import cached_layout

from .measure import best_time
from .report import Row


def _direct_form(order: int) -> lf.Diagram:
    """Direct form II, with five blocks for each order and one more."""
    blocks = {"b0": {"type": "gain", "in": "w0", "gain": 0.5}}
    for i in range(1, order + 1):
        blocks[f"w{i}"] = {"type": "delay", "in": f"w{i - 1}"}
        for side in "ab":
            blocks[f"{side}{i}"] = {"type": "gain", "in": f"w{i}", "gain": 0.01 * i}
        later = {side: f"{side}{i}" if i == order else f"{side}_sum{i}" for side in "ab"}
        blocks["w0" if i == 1 else f"a_sum{i - 1}"] = {"type": "sum", "in": [f"a{i - 1}" if i > 1 else "x", later["a"]]}
        blocks[f"b_sum{i - 1}"] = {"type": "sum", "in": [f"b{i - 1}", later["b"]]}
    return lf.Diagram(inputs={"x": 1}, blocks=blocks, outputs={"y": "b_sum0"})


def _lattice(stages: int) -> lf.Diagram:
    """Five blocks for each stage."""
    blocks, upper, lower = {}, "x", "x"
    for i in range(stages):
        blocks[f"late{i}"] = {"type": "delay", "in": lower}
        blocks[f"up{i}"] = {"type": "gain", "in": f"late{i}", "gain": 0.5}
        blocks[f"down{i}"] = {"type": "gain", "in": upper, "gain": 0.5}
        blocks[f"f{i}"] = {"type": "sum", "in": [upper, f"up{i}"]}
        blocks[f"g{i}"] = {"type": "sum", "in": [f"late{i}", f"down{i}"]}
        upper, lower = f"f{i}", f"g{i}"
    return lf.Diagram(inputs={"x": 1}, blocks=blocks, outputs={"f": upper, "g": lower})


def _afresh(diagram: lf.Diagram, path: Path) -> None:
    cached_layout.cache_clear()
    lf.render(diagram, path)


def layouts(scale: int) -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        for name, diagram in (("a direct form", _direct_form(10)), ("a lattice", _lattice(10))):
            seconds, _ = best_time(partial(_afresh, diagram, Path(folder, "figure.tex")))
            yield Row(f"Laying out {name} of {len(diagram.spec.blocks)} blocks, with no hints", seconds, "s", at_most=1)
