"""Points, boxes and the outlines of symbols. Sizes are in points, and y runs down."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from lagflow.blocks.base import Direction

from .sketch import Link, Symbol

FONT, SMALL = 18, 12
RADIUS = 16
CAPTION = 16
"""The height that a caption adds to a box."""

Point = tuple[float, float]
Step = tuple[int, int]
Shape = Literal["box", "circle", "triangle", "text"]
STEPS: dict[Direction, Step] = {"right": (1, 0), "down": (0, 1), "left": (-1, 0), "up": (0, -1)}
RIGHT, LEFT = STEPS["right"], STEPS["left"]


def heading(a: Point, b: Point) -> Step:
    return (b[0] > a[0]) - (b[0] < a[0]), (b[1] > a[1]) - (b[1] < a[1])


def along(point: Point, step: Step, distance: float) -> Point:
    return point[0] + step[0] * distance, point[1] + step[1] * distance


def opposite(step: Step) -> Step:
    return -step[0], -step[1]


def sideways(step: Step) -> tuple[Step, Step]:
    return (step[1], step[0]), (-step[1], -step[0])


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


def shape_of(symbol: Symbol, inputs: list[Link]) -> Shape:
    """A circle and a triangle have room for three arrows."""
    if symbol.form in ("input", "output", "ellipsis"):
        return "text" if len(inputs) < 2 else "box"
    if symbol.form == "sum" and len(inputs) <= 3:
        return "circle"
    slim = symbol.label.width(FONT) < 100 and sum(link.port != "in" for link in inputs) <= 2
    return "triangle" if symbol.form == "gain" and slim else "box"


def natural_size(symbol: Symbol, step: Step, shape: Shape = "box") -> Point:
    """The least that holds its label."""
    written = 0 if symbol.form == "switch" or symbol.icon else symbol.label.width(FONT)
    text = 2 * math.ceil(max(written, symbol.denominator.width(FONT), symbol.caption.width(SMALL) - 8) / 2)
    if shape == "text":
        return text + 10, 28
    if shape == "circle":
        return 2 * RADIUS, 2 * RADIUS
    if shape == "triangle":
        wide = max(72, 1.55 * text + 16) if step[1] else max(54, 1.45 * text + 18)
        return 2 * math.ceil(wide / 2), 48 if text < (40 if step[1] else 26) else 56 if text < 50 else 64
    height = 64 if symbol.denominator else 52 if symbol.form in ("part", "sum", "switch") else 36
    return max(56, text + 16), height + (CAPTION if symbol.caption else 0)


def is_narrow(symbol: Symbol) -> bool:
    """Whether it looks well on an upright wire."""
    return natural_size(symbol, RIGHT)[0] < (90 if symbol.form == "gain" else 60)


@dataclass(eq=False)
class Figure:
    """A symbol with its size and position."""

    symbol: Symbol
    shape: Shape
    step: Step
    box: Box

    @property
    def direction(self) -> Direction:
        return next(name for name, step in STEPS.items() if step == self.step)

    @property
    def centre(self) -> Point:
        return (self.box.left + self.box.right) / 2, (self.box.top + self.box.bottom) / 2

    @property
    def size(self) -> Point:
        return self.box.right - self.box.left, self.box.bottom - self.box.top

    def touch(self, inside: Point, outward: Step) -> Point:
        """Where a wire that runs to a point inside meets the outline."""
        slanted = self.shape == "triangle" and abs(outward[0]) != abs(self.step[0])
        depth = self.size[abs(outward[1])] / (4 if slanted else 2)
        return along((self.centre[0], inside[1]) if outward[0] else (inside[0], self.centre[1]), outward, depth)
