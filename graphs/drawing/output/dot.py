"""A picture in Graphviz's language, with every position fixed so that Graphviz only has to paint it."""

from __future__ import annotations

import html
from itertools import pairwise

import graphviz

from lagflow.graphs.drawing.geometry import FONT, Figure, Point
from lagflow.graphs.drawing.picture import Picture, Stroke, Text
from lagflow.graphs.drawing.sketch import Symbol
from lagflow.graphs.drawing.typesetting import SCRIPT, Label

COLOURS = {"unstable": "#c4161c", "marginal": "#b36b00", "gains": "#0b62a4", "note": "#555555", "title": "#555555"}
LINES = {"unstable": ("dashed", 2.4), "marginal": ("dotted", 2.4), "gains": ("solid", 0.7), "note": ("solid", 1.0)}
ARROW = 10
_RAISED = str.maketrans("+−0123456789", "⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_TURNS = {"up": 0, "left": 90, "down": 180, "right": 270}


def _number(value: float) -> str:
    return f"{round(value, 4) + 0:.10g}"


def _position(point: Point) -> str:
    return f"{_number(round(point[0], 1))},{_number(round(-point[1], 1))}"


def _markup(label: Label, size: float) -> str:
    """An HTML-like label. Graphviz expands backslashes even there, so they are doubled."""
    parts = []
    for span in label.spans:
        text = html.escape(span.text).replace("\\", "\\\\").replace("]", "&#93;")
        text = f"<I>{text}</I>" if span.italic else text
        if span.shift == "super" and not span.text.strip("+−0123456789"):
            text = span.text.translate(_RAISED)  # Graphviz's own superscripts hardly rise.
        elif span.shift:
            tag = "SUB" if span.shift == "sub" else "SUP"
            text = f'<FONT POINT-SIZE="{round(size * SCRIPT)}"><{tag}>{text}</{tag}></FONT>'
        parts.append(text)
    return f"<{''.join(parts)}>" if label else ""


def _line(style: str) -> dict[str, str]:
    if style not in LINES:
        return {}
    return {"color": COLOURS[style], "style": LINES[style][0], "penwidth": str(LINES[style][1])}


def _lettering(text: Text) -> dict[str, str]:
    attributes = {"label": _markup(text.label, text.size)}
    if text.size != FONT:
        attributes["fontsize"] = _number(text.size)
    return attributes | ({"fontcolor": COLOURS[text.style]} if text.style else {})


def _outline(figure: Figure) -> dict[str, str]:
    symbol = figure.symbol
    attributes: dict[str, str] = {"shape": "none" if figure.shape == "text" else figure.shape}
    (x, y), (width, height), (dx, dy) = figure.centre, figure.size, figure.step
    if figure.shape == "triangle":
        # Graphviz centres a triangle on its centroid, and so fills only three quarters of the node's length.
        x, y = x - dx * width / 6, y - dy * height / 6
        width, height = width * (1 + abs(dx) / 3), height * (1 + abs(dy) / 3)
        attributes["orientation"] = str(_TURNS[figure.direction])
    attributes |= {"pos": _position((x, y)), "width": _number(width / 72), "height": _number(height / 72)}
    attributes |= _line(symbol.verdict or ("gains" if symbol.in_gains else ""))
    if symbol.form == "part":
        attributes |= {"style": f"{attributes.get('style', 'solid')},filled", "fillcolor": "#f0f0f0"}
    return attributes


def _spline(stroke: Stroke) -> str:
    """Each straight piece as a cubic, which is all that Graphviz draws."""
    points, tip = list(stroke.points), ""
    if stroke.arrow:
        (x0, y0), (x, y) = points[-2:]
        back = ARROW / (abs(x - x0) + abs(y - y0))
        points[-1], tip = (x + (x0 - x) * back, y + (y0 - y) * back), f"e,{_position((x, y))} "
    return tip + " ".join(map(_position, [points[0], *(p for a, b in pairwise(points) for p in (a, b, b))]))


def to_dot(picture: Picture) -> graphviz.Digraph:
    """Nodes are numbered, so that no name of the user's has to be an identifier."""
    graph = graphviz.Digraph(
        graph_attr={"layout": "nop2", "splines": "false", "notranslate": "true", "pad": "0.2"},
        node_attr={"fontname": "Times-Roman", "fontsize": str(FONT), "fixedsize": "shape", "penwidth": "1.3"},
        edge_attr={"penwidth": "1.3", "arrowsize": "0.95"},
    )
    graph.node_attr |= {"label": "", "margin": "0"}
    names: dict[Symbol | Point, str] = {symbol: f"b{number}" for number, symbol in enumerate(picture.figures)}
    inside = {t.owner: t for t in picture.texts if t.owner and t.centre == picture.figures[t.owner].centre}
    for number, (left, top, right, bottom) in enumerate(picture.frames):
        size = {"width": _number((right - left) / 72), "height": _number((bottom - top) / 72)}
        centre = _position(((left + right) / 2, (top + bottom) / 2))
        graph.node(f"f{number}", shape="box", pos=centre, style="dashed", color="#808080", penwidth="0.9", **size)
    for symbol, figure in picture.figures.items():
        lettering = _lettering(inside[symbol]) if symbol in inside else {}
        graph.node(names[symbol], id=names[symbol], **_outline(figure), **lettering)
    for number, text in enumerate(picture.texts):
        if not text.owner or inside.get(text.owner) is not text:
            size = {"width": _number(text.label.width(text.size) / 72), "height": _number(text.size / 72)}
            graph.node(f"t{number}", shape="none", pos=_position(text.centre), **size, **_lettering(text))
    for strokes, dot in ((picture.strokes, "0.09"), (picture.details, "0")):
        for number, stroke in enumerate(strokes):
            for end in (stroke.end, stroke.start):
                if end not in names and not isinstance(end, Symbol):
                    names[end] = f"p{len(names)}"
                    look = {"color": COLOURS.get(stroke.style, "black"), "style": "invis" if dot == "0" else "filled"}
                    graph.node(names[end], shape="point", width=dot, pos=_position(end), **look)
            head = {} if stroke.arrow else {"arrowhead": "none"}
            head |= {"id": f"w{number}"} if stroke.probe else {}
            graph.edge(names[stroke.start], names[stroke.end], pos=_spline(stroke), **_line(stroke.style), **head)
    return graph
