"""A drawing in the making, on an elastic grid: only the order of its rows and columns counts, so there is always room.

A block with one way in and one way out is at first a *bead*: it is threaded on a wire, anywhere along it. It is pinned
to a spot only when another wire must meet it, and so can stand just where that wire arrives without a bend.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

from lagflow.graphs.drawing.geometry import Point, Step, heading
from lagflow.graphs.drawing.sketch import Link, Symbol

PITCH = 3
"""From one row or column that is in use to the next, which leaves two free ones for a new wire."""


class Wire(NamedTuple):
    """A line from a pinned symbol or a tap to the next. It carries one link more than it has beads."""

    points: tuple[Point, ...]
    links: tuple[Link, ...]

    @property
    def beads(self) -> tuple[Symbol, ...]:
        return tuple(link.target for link in self.links[:-1])

    @property
    def steps(self) -> tuple[Step, ...]:
        return tuple(heading(a, b) for a, b in pairwise(self.points))

    def segment_at(self, point: Point) -> int | None:
        x, y = point
        for index, ((x0, y0), (x1, y1)) in enumerate(pairwise(self.points)):
            if (x0 <= x <= x1 or x1 <= x <= x0) and (y0 <= y <= y1 or y1 <= y <= y0):
                return index
        return None

    def cut(self, point: Point, index: int, at_bead: bool) -> tuple[Wire, Wire]:
        """In two, at a tap on the link of that index or at the bead which ends that link."""
        segment = self.segment_at(point)
        assert segment is not None
        rest = self.points[segment + 1 :]
        return (
            Wire((*self.points[: segment + 1], point), self.links[: index + 1]),
            Wire(rest if rest[0] == point else (point, *rest), self.links[index + at_bead :]),
        )


class Frame(NamedTuple):
    """The outline of a sub-diagram. One without a title is not drawn."""

    title: str
    corner: Point
    opposite: Point


@dataclass
class Grid:
    wires: list[Wire] = field(default_factory=list)
    pads: dict[Point, Symbol] = field(default_factory=dict)
    """The spots of the pinned symbols. A box with several pins on one side has a row of them."""
    facing: dict[Symbol, Step] = field(default_factory=dict)
    outermost: frozenset[Symbol] = frozenset()
    """The terminals at the left or the right edge, round which no wire should go."""
    tables: tuple[tuple[Point, ...], ...] = ()
    """The spots that each set of hints asks for, whose rows and columns stay in line."""
    frames: tuple[Frame, ...] = ()
    leeway: dict[Symbol, tuple[Point, Point]] = field(default_factory=dict)
    """For a bead that no wire has pinned, the ends of the segment on which it may still slide."""

    def copy(self) -> Grid:
        return replace(self, wires=[*self.wires], pads={**self.pads}, facing={**self.facing}, leeway={**self.leeway})

    def points(self) -> set[Point]:
        corners = (point for frame in self.frames for point in frame[1:])
        ends = (point for segment in self.leeway.values() for point in segment)
        return {*self.pads, *corners, *ends, *(point for wire in self.wires for point in wire.points)}

    def moved(self, move: Callable[[Point], Point]) -> Grid:
        return Grid(
            [Wire(tuple(map(move, wire.points)), wire.links) for wire in self.wires],
            {move(point): symbol for point, symbol in self.pads.items()},
            {**self.facing},
            self.outermost,
            tuple(tuple(map(move, table)) for table in self.tables),
            tuple(Frame(frame.title, move(frame.corner), move(frame.opposite)) for frame in self.frames),
            {symbol: (move(a), move(b)) for symbol, (a, b) in self.leeway.items()},
        )

    def spaced(self) -> Grid:
        """The same drawing with free lines between all those in use, and round them."""
        points = self.points()
        xs, ys = ({at: PITCH * n + 2 for n, at in enumerate(sorted({p[axis] for p in points}))} for axis in (0, 1))
        return self.moved({point: (xs[point[0]], ys[point[1]]) for point in points}.__getitem__)

    def pads_of(self, symbol: Symbol) -> list[Point]:
        return sorted(point for point, owner in self.pads.items() if owner is symbol)

    def threaded(self, bead: Symbol) -> tuple[Wire, int]:
        """The wire that a bead is on, and the index of the link that leads to it."""
        return next((w, n) for w in self.wires for n, link in enumerate(w.links[:-1]) if link.target is bead)

    def exchange(self, old: Wire, *new: Wire) -> None:
        index = self.wires.index(old)
        self.wires[index : index + 1] = new

    def pin(self, bead: Symbol, point: Point) -> None:
        wire, index = self.threaded(bead)
        before, after = wire.cut(point, index, True)
        self.exchange(wire, before, after)
        self.pads[point], self.facing[bead] = bead, heading(*after.points[:2])

    def tap(self, link: Link, point: Point) -> None:
        """Make ready a point of the link's net for the link to branch off there."""
        for wire in self.wires:
            for index, other in enumerate(wire.links):
                if other.net == link.net and wire.segment_at(point) is not None:
                    if point not in (wire.points[0], wire.points[-1]):
                        self.exchange(wire, *wire.cut(point, index, False))
                    return

    def widen(self, symbol: Symbol, point: Point) -> None:
        """Give a box one more pad, next to one that it has. A wire that enters its side there grows shorter."""
        for index, (points, links) in enumerate(self.wires):
            if self.pads.get(points[0]) is symbol and Wire(points[:2], links).segment_at(point) == 0:
                self.wires[index] = Wire((point, *points[1:]), links)
            elif self.pads.get(points[-1]) is symbol and Wire(points[-2:], links).segment_at(point) == 0:
                self.wires[index] = Wire((*points[:-1], point), links)
        self.pads[point] = symbol
