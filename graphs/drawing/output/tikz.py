"""A picture as TikZ that its author can edit: a named node for each block, a style for each kind, and real text."""

from __future__ import annotations

import math
import re

from lagflow.graphs.drawing.geometry import FONT, SMALL, Figure, Point
from lagflow.graphs.drawing.picture import Picture, Stroke, Text
from lagflow.graphs.drawing.sketch import Symbol

from .dot import COLOURS
from .latex_labels import latex

SCALE = 0.5
"""Which makes the labels 9 pt."""

_PREAMBLE = r"""% A block diagram. Load \usepackage{tikz}, and \input this file where the figure belongs.
% Wires and labels refer to the blocks by name, so they follow a block that is moved.
\begin{tikzpicture}[
  x=1pt, y=1pt, line width=0.65pt, >=latex, font=\fontsize{9}{10}\selectfont,
  every node/.style={inner sep=0pt, outer sep=0pt},
  block/.style={draw},
  part/.style={draw, fill=black!6},
  sum/.style={draw, circle},
  gain/.style={},
  terminal/.style={},
  tap/.style={circle, fill, minimum size=3.4pt},
  wire/.style={->},
  frame/.style={draw=black!50, line width=0.45pt, dashed},
  sign/.style={font=\fontsize{7}{8}\selectfont},
  signal/.style={font=\fontsize{8}{9}\selectfont},
  note/.style={color=note, font=\fontsize{6}{7}\selectfont},
  title/.style={color=title},
  gains/.style={color=gains, line width=0.35pt},
  unstable/.style={color=unstable, dashed, line width=1.2pt},
  marginal/.style={color=marginal, dotted, line width=1.2pt},
]"""
_FOREIGN = r"""% pdfLaTeX lacks some of these letters and shows a question mark.
% LuaLaTeX and XeLaTeX set them, given a font.
\def\letter#1{\ifdefined\Umathchar#1\else?\fi}"""


def _number(value: float) -> str:
    return f"{round(value * SCALE, 2) + 0:g}"


def _point(point: Point) -> str:
    return f"({_number(point[0])},{_number(-point[1])})"


class _Writer:
    def __init__(self, picture: Picture) -> None:
        self.picture = picture
        self.names: dict[Symbol | Point, str] = {}
        self.inside = {t.owner: t for t in picture.texts if t.owner and t.centre == picture.figures[t.owner].centre}

    def name(self, owner: Symbol | Point, wanted: str) -> str:
        name = stem = re.sub(r"[^A-Za-z0-9]+", "-", wanted).strip("-")[:60] or "block"
        taken, count = set(self.names.values()), 1
        while name in taken:
            name = f"{stem}-{(count := count + 1)}"
        self.names[owner] = name
        return name

    def relative(self, point: Point, symbol: Symbol) -> str:
        x, y = self.picture.figures[symbol].centre
        return f"([shift={{{_point((point[0] - x, point[1] - y))}}}]{self.names[symbol]}.center)"

    def owner_of(self, point: Point) -> Symbol | None:
        """The symbol that a point is in or close by."""
        near = [f for f in self.picture.figures.values() if f.box.grown(14).meets(f.box.around(point, 0.1, 0.1))]
        return min(near, key=lambda figure: math.dist(figure.centre, point)).symbol if near else None

    def place(self, point: Point) -> str:
        return self.relative(point, owner) if (owner := self.owner_of(point)) else _point(point)

    def block(self, figure: Figure) -> str:
        symbol, (width, height) = figure.symbol, figure.size
        kind = {"circle": "sum", "triangle": "gain", "text": "terminal", "box": "block"}[figure.shape]
        mark = symbol.verdict or ("gains" if symbol.in_gains else "")
        options = [*filter(None, [mark]), "part" if symbol.form == "part" else kind]
        options += [f"minimum width={_number(width)}pt", f"minimum height={_number(height)}pt"]
        text = self.inside.get(symbol)
        label = latex(text.label) if text else ""
        if text and text.anchor != "middle":
            options += [
                f"text width={_number(width - 10)}pt",
                f"align=flush {'left' if text.anchor == 'start' else 'right'}",
            ]
            label = f"\\mbox{{{label}}}"
        if text and mark == "gains":
            options.append("text=black")
        name = self.name(symbol, symbol.name)
        line = f"\\node[{', '.join(options)}] ({name}) at {_point(figure.centre)} {{{label}}};"
        if figure.shape != "triangle":
            return line
        tip = {"right": "east", "left": "west", "down": "south", "up": "north"}[figure.direction]
        corners = [f"{a} {b}" for a in ("north", "south") for b in ("west", "east") if tip not in (a, b)]
        outline = " -- ".join(f"({name}.{anchor})" for anchor in (*corners, tip))
        return f"{line}\n\\draw[{mark}] {outline} -- cycle;".replace("[]", "")

    def end(self, owner: Symbol | Point, point: Point) -> str:
        if not isinstance(owner, Symbol):
            return f"({self.names[owner]}.center)"
        figure = self.picture.figures[owner]
        (x, y), (left, top, right, bottom) = figure.centre, figure.box
        anchors = {(left, y): "west", (right, y): "east", (x, top): "north", (x, bottom): "south"}
        return f"({self.names[owner]}.{anchors[point]})" if point in anchors else self.relative(point, owner)

    def wire(self, stroke: Stroke) -> str:
        """The first and the last corner are left to TikZ, so that a wire stays right-angled when a block moves."""
        points = stroke.points
        turns = ["-|" if a[1] == b[1] else "|-" for a, b in (points[:2], points[-3:-1] if len(points) > 2 else points)]
        path = [self.end(stroke.start, points[0]), turns[0] if len(points) > 2 else "--"]
        if len(points) > 3:
            middle = [((points[1][0] + points[2][0]) / 2, (points[1][1] + points[2][1]) / 2), *points[2:-2]]
            path += [" -- ".join(map(_point, middle[1:] or middle)), turns[1]]
        options = ", ".join(filter(None, ["wire" if stroke.arrow else "", stroke.style]))
        return f"\\draw{f'[{options}]' if options else ''} {' '.join(path)} {self.end(stroke.end, points[-1])};"

    def text(self, text: Text) -> str:
        size = "" if text.size in (SMALL, FONT) else "signal" if text.size == FONT - 2 else "sign"
        anchor, x = {"start": ("west", text.box.left), "end": ("east", text.box.right)}.get(text.anchor, ("", 0))
        options = ", ".join(filter(None, [text.style, size, anchor and f"anchor={anchor}"]))
        point = (x, text.centre[1]) if anchor else text.centre
        place = self.relative(point, text.owner) if text.owner else self.place(point)
        return f"\\node{f'[{options}]' if options else ''} at {place} {{{latex(text.label)}}};"

    def source(self) -> str:
        picture = self.picture
        taps = dict.fromkeys((s.start, s.style) for s in picture.strokes[::-1] if not isinstance(s.start, Symbol))
        sections = {
            "Frames": [f"\\draw[frame] {_point(box[:2])} rectangle {_point(box[2:])};" for box in picture.frames],
            "Blocks": [self.block(figure) for figure in picture.figures.values()],
            "Taps": [
                f"\\node[tap{f', fill={style}' if style else ''}] ({self.name(tap, 'tap')}) at {_point(tap)} {{}};"
                for tap, style in sorted(dict(taps.keys()).items())
            ],
            "Wires": [self.wire(stroke) for stroke in picture.strokes],
            "Details": [
                f"\\draw{f'[color={line.style}]' if line.style else ''} {' -- '.join(map(self.place, line.points))};"
                for line in picture.details
            ],
            "Labels": [
                self.text(t) for t in picture.texts if t.label and not (t.owner and self.inside.get(t.owner) is t)
            ],
        }
        body = [line for title, lines in sections.items() if lines for line in (f"% {title}", *lines)]
        colours = [rf"\definecolor{{{name}}}{{HTML}}{{{code[1:].upper()}}}" for name, code in COLOURS.items()]
        foreign = [_FOREIGN] if any(r"\letter" in line for line in body) else []
        return "\n".join([_PREAMBLE, *colours, *foreign, *body, r"\end{tikzpicture}%", ""])


def to_tikz(picture: Picture) -> str:
    return _Writer(picture).source()
