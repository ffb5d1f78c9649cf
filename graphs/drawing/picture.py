"""A finished drawing: every outline, wire, dot and piece of text in its place."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from ...support.errors import DataError
from .geometry import FONT, SMALL, STEPS, UNIT, Box, Figure, Pin, Point, Spot, arrange
from .labels import Label, plain
from .placement import place
from .routing import Crowded, Router, Tree
from .sketch import Link, Sketch, Symbol

SLACKS = (0, 1, 2, 4, 7, 12)
"""Extra room between symbols, tried in turn until everything fits."""
_SQUARE_WAVE = ((-20, 8), (-12, 8), (-12, -8), (-4, -8), (-4, 8), (4, 8), (4, -8), (12, -8), (12, 8), (20, 8))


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

    def boxes(self) -> Iterator[Box]:
        yield from (figure.box for figure in self.figures.values())
        yield from (text.box for text in self.texts)
        for stroke in (*self.strokes, *self.details):
            yield from (Box.between(a, b).grown(1) for a, b in pairwise(stroke.points))
            if stroke.arrow or not isinstance(stroke.end, Symbol):
                (x, y), (dx, dy) = stroke.points[-1], _heading(*stroke.points[-2:])
                yield Box.around((x - 5 * dx * stroke.arrow, y - 5 * dy * stroke.arrow), 8, 8)

    def bounds(self) -> Box:
        lefts, tops, rights, bottoms = zip(*(list(self.boxes()) or [Box(0, 0, 0, 0)]), strict=True)
        return Box(min(lefts), min(tops), max(rights), max(bottoms))


def compose(sketch: Sketch, widths: bool = False) -> Picture:
    cells, directions = place(sketch)
    for slack in SLACKS:
        picture = Picture(sketch, arrange(sketch, cells, directions, slack, widths))
        try:
            trees = Router(sketch, picture.figures, 3 + 2 * slack + len(sketch.links) // 12).run()
            picture.strokes = [stroke for tree in trees for stroke in _strokes(tree)]
            _Letterer(picture, slack >= SLACKS[2]).run(trees, widths)
        except Crowded:
            continue
        return picture
    raise DataError("the wires of this diagram are too tangled to draw. Fold some of its parts")


def _point(spot: Spot) -> Point:
    return spot[0] * UNIT, spot[1] * UNIT


def _heading(a: Point, b: Point) -> Spot:
    return (b[0] > a[0]) - (b[0] < a[0]), (b[1] > a[1]) - (b[1] < a[1])


def _corners(points: list[Point]) -> list[Point]:
    bends = [b for a, b, c in zip(points, points[1:], points[2:], strict=False) if _heading(a, b) != _heading(b, c)]
    return [points[0], *bends, points[-1]]


def _course(tree: Tree, link: Link) -> list[Point]:
    return [tree.root.touch, *map(_point, tree.path(link)), tree.ends[link].touch]


def _strokes(tree: Tree) -> list[Stroke]:
    """Cut a tree at its taps. A stretch that several links share takes the most important of their styles."""
    taps = {_point(spot) for spot, arms in tree.arms.items() if len(arms) > 2}
    found: dict[Point, Stroke] = {}
    for link in sorted(tree.links, key=lambda link: (not link.verdict, _style(link) == "gains")):
        points = _course(tree, link)
        cuts = [0, *(index for index, point in enumerate(points) if point in taps), len(points) - 1]
        for first, last in pairwise(cuts):
            start = points[first] if first else link.source
            end = link.target if last == cuts[-1] else points[last]
            found.setdefault(points[last], Stroke(_corners(points[first : last + 1]), start, end, _style(link)))
    return list(found.values())


def _style(link: Link) -> str:
    return link.verdict or ("gains" if link.operand or link.source.in_gains or link.target.in_gains else "")


class _Letterer:
    def __init__(self, picture: Picture, lenient: bool) -> None:
        self.picture, self.lenient = picture, lenient
        self.taken: list[Box] = []

    def run(self, trees: list[Tree], widths: bool) -> None:
        for figure in self.picture.figures.values():
            if figure.symbol.form == "switch":
                self.lever(figure, trees)
            elif figure.symbol.form == "clock":
                self.trace(figure, [(figure.centre[0] + x, figure.centre[1] + y) for x, y in _SQUARE_WAVE])
            else:
                self.name(figure)
        for tree in trees:
            for link, pin in tree.ends.items():
                if link.target.form == "sum" or link.negative:
                    self.sign(link, pin)
        self.taken = list(self.picture.boxes())
        for tree in trees:
            self.annotate(tree, widths)
        self.frame()

    def name(self, figure: Figure) -> None:
        symbol, (x, y), (dx, dy) = figure.symbol, figure.centre, STEPS[figure.direction]
        text = Text(symbol.label, (x, y), style=symbol.verdict, owner=symbol)
        if figure.shape == "triangle":
            text.centre = (
                x - dx * (figure.size[0] - symbol.label.width(FONT) - 8) / 2.4,
                y - dy * figure.size[1] * 0.21 - abs(dy),
            )
        elif figure.shape == "text" and symbol.form != "ellipsis" and dx:
            text.anchor = "end" if (symbol.form == "input") == (dx > 0) else "start"
        self.picture.texts.append(text)

    def sign(self, link: Link, pin: Pin) -> None:
        """Beside the arrow. A sum with many inputs is a box, which has each sign inside, in line with its arrow."""
        (x, y), (dx, dy) = pin.touch, pin.outward
        centre = (x + 6 * dx, y - 10) if dx else (x + 12, y + 6 * dy)
        if link.target.form == "sum" and self.picture.figures[link.target].shape == "box":
            centre = x - 9 * dx, y - 9 * dy
        self.picture.texts.append(Text(plain("−" if link.negative else "+"), centre, 14))

    def trace(self, figure: Figure, points: list[Point]) -> None:
        self.picture.details.append(Stroke(points, points[0], points[-1], figure.symbol.verdict))

    def lever(self, figure: Figure, trees: list[Tree]) -> None:
        """A stub for each contact of a switch, and its arm resting on the first."""
        (x, y), (dx, dy) = figure.centre, STEPS[figure.direction]
        ends = {link: pin for tree in trees for link, pin in tree.ends.items() if link.target is figure.symbol}
        arm = [figure.pin((dx, dy)).touch, (x + 14 * dx, y + 14 * dy)]
        if len(figure.contacts) == 1:  # Its other inputs are zero, so it only opens and closes.
            self.trace(figure, [*arm, (x - 14 * dx - 12 * abs(dy), y - 14 * dy - 12 * abs(dx))])
        for link in figure.contacts:
            outer = ends[link].touch
            inner = outer[0] + 12 * dx, outer[1] + 12 * dy
            closed = link is figure.contacts[0] and len(figure.contacts) > 1
            self.trace(figure, [*arm, inner, outer] if closed else [outer, inner])

    def annotate(self, tree: Tree, widths: bool) -> None:
        first = tree.links[0]
        courses = [_course(tree, link) for link in tree.links]
        if first.source.signal:
            self.write(first.source.signal, FONT - 2, courses)
        if name := self.picture.figures[first.source].port_name(first.output):
            self.write(plain(name, 24), SMALL, courses)
        for link, course in zip(tree.links, courses, strict=True):
            if link.note:
                own = next(stroke for stroke in self.picture.strokes if stroke.points[-1] == course[-1])
                self.write(plain(link.note), SMALL, [course[course.index(own.points[0]) :][::-1]])
        if widths and first.width and first.source.form != "ellipsis":
            self.write(plain(first.width), SMALL, courses, slash=True)

    def write(self, label: Label, size: float, courses: list[list[Point]], slash: bool = False) -> None:
        """Beside a wire, as near to the start of one of its courses as there is room."""
        text = Text(label, (0, 0), size, style="" if size > SMALL else "note")
        width, height = text.box.right * 2, text.box.bottom * 2
        for a, b in (pair for course in courses for pair in pairwise(course)):
            dx, _ = _heading(a, b)
            clear = 7 if slash else 5
            for x, y in (((a[0] + b[0]) / 2, (a[1] + b[1]) / 2), b):
                if slash and not self.is_bare((x, y)):
                    continue
                for side in (-1, 1):
                    text.centre = (x, y + side * (height / 2 + clear)) if dx else (x - side * (width / 2 + clear), y)
                    room = text.box.grown(1)
                    if not any(room.meets(box) for box in self.taken):
                        self.picture.texts.append(text)
                        self.taken.append(text.box)
                        if slash:
                            ends = (x - 4, y + 5), (x + 4, y - 5)
                            self.picture.details.append(Stroke(list(ends), *ends, "note"))
                            self.taken.append(Box.between(*ends))
                        return
        if not self.lenient:
            raise Crowded

    def is_bare(self, point: Point) -> bool:
        """Whether a wire has nothing else near it at this point."""
        symbols = (figure.box for figure in self.picture.figures.values())
        alone = sum(map(Box.around(point, 12, 12).meets, self.taken)) == 1
        return alone and not any(map(Box.around(point, 24, 24).meets, symbols))

    def frame(self) -> None:
        """The title above, and the captions below."""
        bounds, sketch = self.picture.bounds(), self.picture.sketch
        lines = [(sketch.title, "title", bounds.top - 26, FONT - 2)] if sketch.title.strip() else []
        lines += [(line, style, bounds.bottom + 26 + 22 * n, 14) for n, (style, line) in enumerate(sketch.captions)]
        for line, style, y, size in lines:
            label = plain(line, 160)
            self.picture.texts.append(Text(label, (bounds.left + label.width(size) / 2, y), size, "start", style))
