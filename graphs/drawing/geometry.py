"""Sizes and positions, in points with y running down, and the pins at which wires meet a symbol."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from ...blocks.base import OUT, Direction
from .placement import Cells
from .sketch import Link, Sketch, Symbol

UNIT = 10
"""Wires run on a grid of this pitch."""
STUB = 12
"""The least length of wire between a symbol and a bend, which leaves room for an arrowhead."""
FONT, SMALL = 18, 12
RADIUS = 16

Point = tuple[float, float]
Spot = tuple[int, int]
"""A point of the grid, in its units."""
STEPS: dict[Direction, Spot] = {"right": (1, 0), "down": (0, 1), "left": (-1, 0), "up": (0, -1)}


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def around(cls, centre: Point, width: float, height: float) -> Box:
        return cls(centre[0] - width / 2, centre[1] - height / 2, centre[0] + width / 2, centre[1] + height / 2)

    @classmethod
    def between(cls, a: Point, b: Point) -> Box:
        return cls(min(a[0], b[0]), min(a[1], b[1]), max(a[0], b[0]), max(a[1], b[1]))

    def grown(self, margin: float) -> Box:
        return Box(self.left - margin, self.top - margin, self.right + margin, self.bottom + margin)

    def meets(self, other: Box) -> bool:
        return (
            self.left < other.right and other.left < self.right and self.top < other.bottom and other.top < self.bottom
        )


class Pin(NamedTuple):
    spot: Spot
    """Where the wire leaves the grid."""
    outward: Spot
    touch: Point
    """Where it meets the outline."""


@dataclass(eq=False)
class Figure:
    """A symbol with its size and position."""

    symbol: Symbol
    direction: Direction
    inputs: list[Link]
    outputs: dict[str, int]
    """The number of each one's pin."""
    spot: Spot = (0, 0)
    shape: str = field(init=False)
    size: Point = field(init=False)

    def __post_init__(self) -> None:
        form, text = self.symbol.form, self.symbol.label.width(FONT)
        pins = max(len(self.inputs) if len(self.inputs) > 3 else 1, len(self.outputs)) // 2 * 2 + 1
        upright = self.direction in ("up", "down")
        if form in ("switch", "clock"):
            text, pins = 0, max(pins, len(self.contacts) // 2 * 2 + 1)
        if form in ("input", "output", "ellipsis") and pins == 1:
            self.shape, self.size = "text", (text + 10, 28)
        elif form == "sum" and pins == 1:
            self.shape, self.size = "circle", (2 * RADIUS, 2 * RADIUS)
        elif form == "gain" and pins == 1 and text < 100:
            wide = max(72, 1.55 * text + 16) if upright else max(54, 1.45 * text + 18)
            self.shape, self.size = "triangle", (wide, 48 if upright and text < 40 else 56 if text < 50 else 64)
        else:
            width, height = max(56, text + 16), 52 if form in ("part", "sum") else 36
            across = 2 * UNIT * pins if pins > 1 else 0
            self.shape, self.size = "box", (max(width, across), height) if upright else (width, max(height, across))

    @property
    def contacts(self) -> list[Link]:
        """The inputs that a switch chooses between."""
        return [link for link in self.inputs if not link.operand] if self.symbol.form == "switch" else []

    @property
    def centre(self) -> Point:
        return self.spot[0] * UNIT, self.spot[1] * UNIT

    @property
    def box(self) -> Box:
        return Box.around(self.centre, *self.size)

    @property
    def reach(self) -> Spot:
        """How far from its centre wires keep, in units."""
        return math.ceil((self.size[0] / 2 + STUB) / UNIT), math.ceil((self.size[1] / 2 + STUB) / UNIT)

    def pin(self, outward: Spot, number: int = 0) -> Pin:
        """Pins are numbered along a side, with zero in its middle."""
        (dx, dy), offset = outward, 2 * number
        x, y = self.spot[0] + offset * abs(dy), self.spot[1] + offset * abs(dx)
        slanted = self.shape == "triangle" and abs(dx) != abs(STEPS[self.direction][0])
        depth = self.size[abs(dy)] / (4 if slanted else 2)
        spot = x + dx * self.reach[0], y + dy * self.reach[1]
        return Pin(spot, outward, (x * UNIT + dx * depth, y * UNIT + dy * depth))

    def port_name(self, output: str) -> str:
        """What to write by an output, if it could be mistaken for another."""
        obvious = output == OUT or (self.symbol.form == "part" and len(self.outputs) == 1)
        return "" if obvious else output

    def exit(self, output: str) -> Pin:
        return self.pin(STEPS[self.direction], self.outputs[output])

    def entries(self, link: Link) -> list[Pin]:
        """The pins at which a link may arrive."""
        dx, dy = STEPS[self.direction]
        back, sides = (-dx, -dy), [self.pin((dy, dx)), self.pin((-dy, -dx))]
        if (count := len(self.contacts)) and len(self.inputs) - count <= 2:
            numbers = [number for number in range(-(count // 2), count // 2 + 1) if number or count % 2]
            return sides if link.operand else [self.pin(back, number) for number in numbers]
        if (count := len(self.inputs)) > 3:
            return [self.pin(back, number) for number in range(-(count // 2), count // 2 + 1)]
        main = [each for each in self.inputs if each.port == "in" and self.symbol.form != "part"]
        if main:
            return [self.pin(back)] if link is main[0] else sides
        return [self.pin(back)] if len(self.inputs) == 1 and self.shape != "circle" else [self.pin(back), *sides]


def arrange(
    sketch: Sketch, cells: Cells, directions: dict[Symbol, Direction], slack: int, widths: bool
) -> dict[Symbol, Figure]:
    """Size the columns and rows like a table's, with room between them for wires and what is written by them."""
    incoming, outgoing = sketch.incoming(), sketch.outgoing()
    figures = {}
    for symbol in sketch.symbols:
        outputs = _number_outputs(outgoing[symbol], cells, abs(STEPS[directions[symbol]][0]))
        figures[symbol] = Figure(symbol, directions[symbol], incoming[symbol], outputs)
    centres = [_centres(sketch, figures, cells, axis, slack + widths) for axis in (0, 1)]
    for symbol, figure in figures.items():
        figure.spot = centres[0][cells[symbol][0]], centres[1][cells[symbol][1]]
    return figures


def _number_outputs(links: list[Link], cells: Cells, across: int) -> dict[str, int]:
    """In the order of what they feed, with the most nearly level one as close to the middle as it can be."""
    offsets: dict[str, list[int]] = {}
    for link in links:
        offsets.setdefault(link.output, []).append(cells[link.target][across] - cells[link.source][across])
    aside = {output: sum(each) / len(each) for output, each in offsets.items()}
    order = sorted(aside, key=aside.__getitem__)
    middle = min({(len(order) - 1) // 2, len(order) // 2}, key=lambda index: abs(aside[order[index]])) if order else 0
    return {output: index - middle for index, output in enumerate(order)}


def _centres(sketch: Sketch, figures: dict[Symbol, Figure], cells: Cells, axis: int, slack: int) -> list[int]:
    reach = [0] * (1 + max((cell[axis] for cell in cells.values()), default=0))
    for symbol, figure in figures.items():
        reach[cells[symbol][axis]] = max(reach[cells[symbol][axis]], figure.reach[axis])
    gaps, centres = _gaps(sketch, figures, cells, axis), [0]
    for index in range(1, len(reach)):
        centres.append(centres[-1] + reach[index - 1] + reach[index] + 1 + slack + gaps[index])
    return centres


def _gaps(sketch: Sketch, figures: dict[Symbol, Figure], cells: Cells, axis: int) -> Counter[int]:
    """The extra room before each column or row: a track for each wire that turns there, or room for a note."""
    turning: set[tuple[int, tuple[Symbol, str]]] = set()
    notes: Counter[int] = Counter()
    nets = sketch.nets()
    for link in sketch.links:
        source, target = cells[link.source], cells[link.target]
        leaves, arrives = (STEPS[figures[end].direction][axis] for end in (link.source, link.target))
        after, before = source[axis] + (leaves > 0), target[axis] + (arrives < 0)
        if source[1 - axis] != target[1 - axis]:
            if leaves and ((target[axis] - source[axis]) * leaves < 1 or (not axis and len(nets[link.net]) > 1)):
                turning.add((after, link.net))
                if len(nets[link.net]) > 2 and (target[axis] - source[axis]) * leaves < 1 and not axis:
                    turning.add((after, (link.source, "")))  # Room for a second tap.
            if arrives and figures[link.target].shape != "circle" and (axis or before != after):
                turning.add((before, link.net))
            if axis and (link.operand or link.source.in_gains):
                turning.add((max(source[1], target[1]), link.net))
        if arrives and len(figures[link.target].contacts) > 1 and not link.operand:
            turning.add((before, (link.target, link.port)))
        if not axis:
            named = figures[link.source].port_name(link.output)[:24]
            for gap, step, text in ((after, leaves, named), (before, arrives, link.note)):
                if step and text:
                    notes[gap] = max(notes[gap], math.ceil(len(text) * 0.62 * SMALL / UNIT) - 1)
    tracks = Counter(gap for gap, _ in turning)
    return Counter({gap: min(number + (not axis), 7) for gap, number in tracks.items()}) | notes
