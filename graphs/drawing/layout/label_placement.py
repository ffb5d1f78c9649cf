"""What is written and drawn in the symbols and beside the wires."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from lagflow.graphs.drawing.geometry import CAPTION, FONT, SMALL, Box, Figure, Point, along, heading, opposite
from lagflow.graphs.drawing.picture import Picture, Stroke, Text
from lagflow.graphs.drawing.sketch import Link, Symbol
from lagflow.graphs.drawing.typesetting import Label, plain

from .compaction import overhang
from .grid import Frame, Grid

Polylines = dict[Link, list[Point]]


class NoRoom(Exception):
    """There is no room for some text, so the symbols must stand further apart."""


class _Note(NamedTuple):
    """Text for a wire, with the ways along which it may stand, the best first."""

    text: Text
    ways: list[list[Point]]
    slash: bool = False


def _notes(polylines: Polylines, widths: bool) -> Iterator[_Note]:
    nets: dict[tuple[Symbol, str], list[Link]] = {}
    for link in polylines:
        nets.setdefault(link.net, []).append(link)
    for (source, output), links in nets.items():
        ways = [polylines[link] for link in links]
        if label := source.signals.get(output):
            yield _Note(Text(label, (0, 0), FONT - 2), ways)
        elif source.form != "part" and output != "out":
            yield _Note(Text(plain(output, 24), (0, 0), SMALL, style="note"), ways)
        for link in (link for link in links if link.note):
            shared = {point for other in links if other is not link for point in polylines[other][:-1]}
            own = next((n for n, point in enumerate(polylines[link][::-1]) if point in shared), len(polylines[link]))
            yield _Note(Text(plain(link.note), (0, 0), SMALL, style="note"), [polylines[link][::-1][: own + 1]])
        if widths and links[0].width and source.form != "ellipsis":
            yield _Note(Text(plain(links[0].width), (0, 0), SMALL, style="note"), ways, True)


def note_room(grid: Grid, polylines: Polylines, sizes: Mapping[Symbol, Point], widths: bool) -> list[tuple[Point, Box]]:
    """The room that the notes need, each relative to the pad by which it stands: above its wire, or to the right."""
    taken: dict[tuple[Point, Point], float] = {}
    kept = []
    for text, ((pad, onward, *_), *_), slash in _notes(polylines, widths):
        symbol, step = grid.pads[pad], heading(pad, onward)
        width, height = 2 * text.box.right + 8, 2 * text.box.bottom + 8
        start = taken.get((pad, onward), overhang(sizes[symbol], grid.pads_of(symbol))[2 + abs(step[1])] + 10)
        taken[pad, onward] = end = start + max(height if step[1] else width, 26 * slash)
        far = along((0, 0), step, end)
        kept.append((pad, Box.between((0, 0), (far[0] + width, far[1]) if step[1] else (far[0], far[1] - height))))
    return kept


def port_room(inputs: Iterable[Link], outputs: Iterable[Link]) -> tuple[int, int]:
    """What the names of a folded box's ports take, at its back and at its front."""
    back, front = (
        max((2 * math.ceil(plain(name, 24).width(SMALL) / 2) + 4 for name in names if name), default=0)
        for names in ([link.entry for link in inputs], [link.exit for link in outputs])
    )
    return back, front


def _middle(figure: Figure) -> Point:
    """Of the room that a caption leaves."""
    return figure.centre[0], figure.centre[1] - (CAPTION / 2 if figure.symbol.caption else 0)


class LabelPlacer:
    def __init__(self, picture: Picture, polylines: Polylines, lenient: bool) -> None:
        self.picture, self.polylines, self.lenient = picture, polylines, lenient
        self.incoming, self.outgoing = picture.sketch.incoming(), picture.sketch.outgoing()
        self.taken: list[Box] = []

    def run(self, frames: Iterable[Frame], widths: bool) -> None:
        for symbol, figure in self.picture.figures.items():
            if symbol.form == "switch":
                self.lever(figure)
            elif symbol.icon:
                left, top = _middle(figure)
                self.detail(figure, [(left + x, top + y) for x, y in symbol.icon])
            else:
                self.name(figure)
            self.ports(figure)
            if symbol.caption:
                self.caption(figure)
        for link in self.polylines:
            if link.target.form == "sum" or link.negative:
                self.sign(link)
        for title, *corners in (frame for frame in frames if frame.title):
            self.picture.frames.append(box := Box.between(*corners))
            self.line(plain(title), box.left + 8, box.top + 14, SMALL + 2, "title")
        self.taken = list(self.picture.boxes())
        for note in _notes(self.polylines, widths):
            self.write(note)
        self.headings()

    def name(self, figure: Figure) -> None:
        symbol, (x, y), (dx, dy) = figure.symbol, _middle(figure), figure.step
        back, front = port_room(self.incoming[symbol], self.outgoing[symbol])
        text = Text(symbol.label, (x + dx * (back - front) / 2, y), style=symbol.verdict, owner=symbol)
        if figure.shape == "triangle":
            text.centre = (
                x - dx * (figure.size[0] - symbol.label.width(FONT) - 8) / 2.4,
                y - dy * figure.size[1] * 0.21 - abs(dy),
            )
        elif figure.shape == "text" and symbol.form != "ellipsis" and dx:
            text.anchor = "end" if (symbol.form == "input") == (dx > 0) else "start"
        if symbol.denominator:
            half = max(symbol.label.width(FONT), symbol.denominator.width(FONT)) / 2 - 2
            self.detail(figure, [(x - half, y), (x + half, y)])
            text.centre = x, y - 13
            self.picture.texts.append(Text(symbol.denominator, (x, y + 14), style=symbol.verdict, owner=symbol))
        self.picture.texts.append(text)

    def caption(self, figure: Figure) -> None:
        """In small type at the foot of a box."""
        centre = figure.centre[0], figure.box.bottom - 11
        self.picture.texts.append(Text(figure.symbol.caption, centre, SMALL, style="note", owner=figure.symbol))

    def ports(self, figure: Figure) -> None:
        """Inside a folded box, by their wires."""
        symbol = figure.symbol
        named = {tuple(self.polylines[link][:-3:-1]): link.entry for link in self.incoming[symbol]}
        named |= {tuple(self.polylines[link][:2]): link.exit for link in self.outgoing[symbol]}
        for (touch, outside), name in named.items():
            if name:
                text, inward = Text(plain(name, 24), touch, SMALL, style="note", owner=symbol), heading(outside, touch)
                text.centre = along(touch, inward, 4 + (text.label.width(SMALL) / 2 if inward[0] else 4))
                text.anchor = "middle" if inward[1] else "start" if inward[0] > 0 else "end"
                self.picture.texts.append(text)

    def sign(self, link: Link) -> None:
        """Beside the arrow. A sum with many inputs is a box, which has each sign inside, in line with its arrow."""
        (x, y), (dx, dy) = self.polylines[link][-1], opposite(heading(*self.polylines[link][-2:]))
        centre = (x + 6 * dx, y - 10) if dx else (x + 12, y + 6 * dy)
        if link.target.form == "sum" and self.picture.figures[link.target].shape == "box":
            centre = x - 9 * dx, y - 9 * dy
        self.picture.texts.append(Text(plain("−" if link.negative else "+"), centre, 14))

    def detail(self, figure: Figure, points: list[Point]) -> None:
        self.picture.details.append(Stroke(points, points[0], points[-1], figure.symbol.verdict))

    def lever(self, figure: Figure) -> None:
        """A stub for each contact of a switch, and its arm on the way from the first to the next."""
        step, outputs = figure.step, self.outgoing[figure.symbol]
        outlet = self.polylines[outputs[0]][0] if outputs else figure.touch(figure.centre, step)
        contacts = [self.polylines[link][-1] for link in self.incoming[figure.symbol] if not link.operand]
        tips = [along(contact, step, 14) for contact in contacts]
        for contact, tip in zip(contacts, tips, strict=True):
            self.detail(figure, [contact, tip])
        pivot = along(outlet, step, -14)
        level = along(outlet, step, 14 - figure.size[abs(step[1])])
        slanting = [tip for tip in tips if tip != level]
        # With one contact its other inputs are zero, so it only opens and closes.
        self.detail(
            figure, [outlet, pivot, slanting[0] if slanting else along(level, (-abs(step[1]), -abs(step[0])), 12)]
        )

    def write(self, note: _Note) -> None:
        """Beside a wire, as near to the start of one of its ways as there is room."""
        text, clear = note.text, 7 if note.slash else 4
        half = text.box.right, text.box.bottom
        for a, b in (pair for way in note.ways for pair in pairwise(way)):
            step = heading(a, b)
            for distance in range(int(half[abs(step[1])]) + 4, int(math.dist(a, b)) + 1, 4):
                x, y = spot = along(a, step, distance)
                if note.slash and not self.is_bare(spot):
                    continue
                for side in (-1, 1):
                    text.centre = (x, y + side * (half[1] + clear)) if step[0] else (x - side * (half[0] + clear), y)
                    if not any(map(text.box.grown(1).meets, self.taken)):
                        self.picture.texts.append(text)
                        self.taken.append(text.box)
                        if note.slash:
                            ends = (x - 4, y + 5), (x + 4, y - 5)
                            self.picture.details.append(Stroke(list(ends), *ends, "note"))
                            self.taken.append(Box.between(*ends))
                        return
        if not self.lenient:
            raise NoRoom

    def is_bare(self, point: Point) -> bool:
        """Whether a wire has nothing else near it at this point."""
        symbols = (figure.box for figure in self.picture.figures.values())
        alone = sum(map(Box.around(point, 12, 12).meets, self.taken)) == 1
        return alone and not any(map(Box.around(point, 24, 24).meets, symbols))

    def line(self, label: Label, left: float, y: float, size: float, style: str) -> None:
        self.picture.texts.append(Text(label, (left + label.width(size) / 2, y), size, "start", style))

    def headings(self) -> None:
        """The title above, and the captions below."""
        bounds, sketch = self.picture.bounds(), self.picture.sketch
        if sketch.title.strip():
            self.line(plain(sketch.title, 160), bounds.left, bounds.top - 26, FONT - 2, "title")
        for number, (style, caption) in enumerate(sketch.captions):
            self.line(plain(caption, 160), bounds.left, bounds.bottom + 26 + 22 * number, 14, style)
