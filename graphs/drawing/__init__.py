"""Drawing a diagram as a textbook would.

``tracing`` chooses the symbols and links. ``placement`` orders them and their wires on a ``board``, one of the
diagram's ``ears`` at a time, and ``compaction`` turns that order into distances. ``lettering`` adds the text.
``tikz`` writes the result for LaTeX, and ``dot`` and ``formats`` have Graphviz paint it.
"""

from dataclasses import replace

from ...support.errors import LagflowError
from ..netlist import Netlist
from ..schema import Spec
from .composition import compose
from .formats import paint
from .marks import Report, mark, marked_loops
from .tracing import View, trace


def draw(
    spec: Spec, netlist: Netlist, kind: str, view: View, report: Report | None, title: str | None, widths: bool
) -> bytes:
    loops = marked_loops(report)
    sketch = trace(spec, netlist, replace(view, keep={block for loop in loops for block in loop.blocks}))
    if title is not None:
        sketch.title = title
    mark(sketch, loops)
    return paint(compose(sketch, widths), kind)


def notebook_svg(spec: Spec, netlist: Netlist, report: Report | None = None) -> str | None:
    """For ``_repr_svg_``: nothing if it cannot be drawn, so that the notebook shows the plain text instead."""
    try:
        return draw(spec, netlist, "svg", View(), report, None, False).decode()
    except LagflowError:
        return None
