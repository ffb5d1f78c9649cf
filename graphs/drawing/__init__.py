"""Drawing a diagram as a textbook would.

``extract/`` chooses the symbols and links of a ``sketch``, ``layout/`` gives them their places in a ``picture``, and
``output/`` writes that as an image or as TikZ. All three share ``geometry``, and set their text by ``math_notation``
and ``typesetting``.
"""

from dataclasses import replace

from lagflow.graphs.netlist import Netlist
from lagflow.graphs.schema import Spec
from lagflow.support.errors import LagflowError

from .extract.netlist_to_sketch import View, to_sketch
from .extract.unstable_loops import Report, mark, marked_loops
from .layout.sketch_to_picture import to_picture
from .output.image_formats import paint


def draw(
    spec: Spec, netlist: Netlist, kind: str, view: View, report: Report | None, title: str | None, widths: bool
) -> bytes:
    loops = marked_loops(report)
    sketch = to_sketch(spec, netlist, replace(view, keep={block for loop in loops for block in loop.blocks}))
    if title is not None:
        sketch.title = title
    mark(sketch, loops)
    return paint(to_picture(sketch, widths), kind)


def notebook_svg(spec: Spec, netlist: Netlist, report: Report | None = None) -> str | None:
    """For ``_repr_svg_``: nothing if it cannot be drawn, so that the notebook shows the plain text instead."""
    try:
        return draw(spec, netlist, "svg", View(), report, None, False).decode()
    except LagflowError:
        return None
