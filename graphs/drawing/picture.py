"""A finished drawing: every outline, wire, dot and piece of text in its place."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from .geometry import FONT, Box, Figure, Point, heading
from .sketch import Sketch, Symbol
from .typesetting import Label


@dataclass
class Text:
    label: Label
    centre: Point
    size: float = FONT
    anchor: Literal["start", "middle", "end"] = "middle"
    """The side that stays put if the font is narrower than was allowed for."""
    style: str = ""
    owner: Symbol | None = None
    """The symbol that it is written in."""

    @property
    def box(self) -> Box:
        return Box.around(
            self.centre, self.label.width(self.size), self.size * (1.2 if len(str(self.label)) > 1 else 0.8)
        )


@dataclass
class Stroke:
    """A stretch of wire from a symbol or a tap to the next."""

    points: list[Point]
    start: Symbol | Point
    end: Symbol | Point
    style: str = ""
    """A loop's verdict, ``gains`` for a coefficient, or nothing."""
    probe: str = ""

    @property
    def arrow(self) -> bool:
        return isinstance(self.end, Symbol) and self.end.form != "ellipsis"


@dataclass
class Picture:
    sketch: Sketch
    figures: dict[Symbol, Figure]
    strokes: list[Stroke] = field(default_factory=list)
    details: list[Stroke] = field(default_factory=list)
    """Lines that are not wires: the slash across a wire with its width, a switch's lever, a clock's wave."""
    texts: list[Text] = field(default_factory=list)
    frames: list[Box] = field(default_factory=list)
    """The outlines of sub-diagrams."""

    def boxes(self) -> Iterator[Box]:
        yield from (figure.box for figure in self.figures.values())
        yield from (text.box for text in self.texts)
        for left, top, right, bottom in self.frames:
            corners = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
            yield from (Box.between(a, b).grown(1) for a, b in pairwise(corners))
        for stroke in (*self.strokes, *self.details):
            yield from (Box.between(a, b).grown(1) for a, b in pairwise(stroke.points))
            if stroke.arrow or not isinstance(stroke.end, Symbol):
                (x, y), (dx, dy) = stroke.points[-1], heading(*stroke.points[-2:])
                yield Box.around((x - 5 * dx * stroke.arrow, y - 5 * dy * stroke.arrow), 8, 8)

    def bounds(self) -> Box:
        lefts, tops, rights, bottoms = zip(*(list(self.boxes()) or [Box(0, 0, 0, 0)]), strict=True)
        return Box(min(lefts), min(tops), max(rights), max(bottoms))
