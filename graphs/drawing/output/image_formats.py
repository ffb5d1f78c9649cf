"""Having Graphviz paint a picture, with the installed program or else with the library that pygraphviz bundles."""

from __future__ import annotations

import re
import shutil
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import graphviz

from lagflow.graphs.drawing.picture import Picture, Text
from lagflow.graphs.drawing.typesetting import SCRIPT, printable
from lagflow.support.errors import DataError

from .dot import COLOURS, to_dot
from .tikz import to_tikz

FORMATS = ("svg", "png", "pdf", "tex", "dot")
FONTS = "'Times New Roman',Times,'Liberation Serif',serif"
MOST_PIXELS = 16_000
_USUAL = {"fill": "none", "stroke": "black", "stroke-width": "1.3"}


def paint(picture: Picture, kind: str) -> bytes:
    if kind == "tex":
        return to_tikz(picture).encode()
    graph = to_dot(picture)
    if kind == "dot":
        return str(graph.source).encode()
    if kind == "png":
        bounds = picture.bounds()
        longest = max(bounds.right - bounds.left, bounds.bottom - bounds.top, 1)
        graph.graph_attr["dpi"] = str(int(min(144, 72 * MOST_PIXELS / longest)))
    painted = _run(graph, kind)
    return _tidy(painted, picture).encode() if kind == "svg" else painted


def _run(graph: graphviz.Digraph, kind: str) -> bytes:
    problem = f"drawing to {kind.upper()} needs Graphviz"
    if shutil.which("dot"):
        try:
            return bytes(graph.pipe(format=kind, quiet=True))
        except (graphviz.CalledProcessError, graphviz.ExecutableNotFound, OSError) as error:
            # Some systems package the plugins apart, and the positions are read by neato's.
            said = error.stderr if isinstance(error, graphviz.CalledProcessError) else None
            cause = (said or b"").decode(errors="replace").strip()
            problem = f"the program dot could not make the {kind.upper()} file ({' '.join(cause.split()) or error})"
    try:
        import pygraphviz
    except ImportError:
        raise DataError(
            f"{problem}: install lagflow with its plot extra, or pip install pygraphviz, or install the Graphviz "
            "programs with their neato plugin. A .tex or .dot file needs none of them"
        ) from None
    # With neato and -n2 instead, pygraphviz drops the positions.
    return bytes(pygraphviz.AGraph(string=graph.source).draw(format=kind, prog="nop2"))


def _tidy(painted: bytes, picture: Picture) -> str:
    """Graphviz's outlines without its bookkeeping, and each label as one piece of text.

    Graphviz places every subscript by the widths of this machine's fonts, which would leave gaps on any other.
    """
    root = ElementTree.fromstring(painted)
    for element in root.iter():
        element.tag, element.text, element.tail = element.tag.rpartition("}")[2], None, None
    root.attrib |= {"xmlns": "http://www.w3.org/2000/svg", "role": "img"}
    page, names = root[0], {f"b{number}": symbol.name for number, symbol in enumerate(picture.figures)}
    probes = {f"w{number}": stroke.probe for number, stroke in enumerate(picture.strokes)}
    shapes = Element("g", _USUAL)
    for group in page:
        for shape in [group] if group.tag != "g" else group:
            if shape.tag in ("polygon", "ellipse", "path", "polyline"):
                if "d" in shape.attrib:
                    shape.set("d", _straightened(shape.attrib["d"]))
                    if probe := probes.get(group.get("id", "")):
                        shape.set("data-wire", printable(probe))
                if name := names.get(group.get("id", "")):
                    SubElement(shape, "title").text = printable(name)
                shape.attrib = {key: value for key, value in shape.items() if _USUAL.get(key) != value}
                shape.tail = "\n"
                shapes.append(shape)
    page[:] = [shapes] + [_text(text) for text in picture.texts if text.label]
    page.attrib = {"transform": page.attrib["transform"], "font-family": FONTS, "pointer-events": "all"}
    for element in page:
        element.tail = "\n"
    root.insert(0, title := Element("title"))
    title.text = printable(picture.sketch.title).strip() or "Block diagram"
    return ElementTree.tostring(root, encoding="unicode") + "\n"


def _straightened(path: str) -> str:
    points = re.findall(r"[-\d.]+,[-\d.]+", path)
    return "M" + "L".join(points[::3])


def _text(text: Text) -> Element:
    x = {"start": text.box.left, "middle": text.centre[0], "end": text.box.right}[text.anchor]
    attributes = {"x": f"{x:.0f}", "y": f"{text.centre[1] + 0.3 * text.size:.0f}", "font-size": f"{text.size:g}"}
    element = Element("text", attributes | {"text-anchor": text.anchor})
    if text.style:
        element.set("fill", COLOURS[text.style])
    if len(text.label.spans) == 1 and not text.label.spans[0].shift:
        element.text = str(text.label)
        element.attrib |= {"font-style": "italic"} if text.label.spans[0].italic else {}
        return element
    level = 0.0
    for span in text.label.spans:
        piece = SubElement(element, "tspan", {"font-style": "italic"} if span.italic else {})
        piece.text = span.text
        if span.shift:
            piece.set("font-size", f"{text.size * SCRIPT:.0f}")
        wanted = {"": 0, "sub": 0.22, "super": -0.38}[span.shift] * text.size
        if wanted != level:
            piece.set("dy", f"{wanted - level:.1f}")
        level = wanted
    return element
