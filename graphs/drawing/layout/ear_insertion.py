"""Adding one ear to a board, in each of the few best ways."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from itertools import accumulate, pairwise
from typing import NamedTuple

from lagflow.graphs.drawing.geometry import (
    LEFT,
    RIGHT,
    STEPS,
    Point,
    Step,
    along,
    heading,
    opposite,
    shape_of,
    sideways,
)
from lagflow.graphs.drawing.sketch import Link, Sketch, Symbol

from .convention_costs import UNLIKE, Conventions
from .ear_decomposition import Ear, through_links
from .grid import Board, Wire
from .wire_routing import BEND, CROSSING, Access, Route, Terrain

MOST_ROUTES = 6
MARGIN = 4.5
"""How much dearer than the cheapest a route may be, since the conventions may yet favour it."""
WIDENING = 2.5
"""The cost of a further pin on a box that could take the wire at a side."""
SHARED_TAP = 0.2
"""What is gained if two branches leave a wire at one dot."""
INSIDE = {"input": 0.3, "output": 3.5}
"""The cost of a terminal that is not at the edge."""
Span = tuple[float, float]
"""A part of a wire, by the distance along it."""
Ports = Mapping[Symbol, Mapping[str, int]]
"""For each frame, the pad of each of its ports, counted from the top."""


class Draft(NamedTuple):
    board: Board
    cost: float = 0
    shapes: tuple[tuple[object, object], ...] = ()
    """The shape that each ear in a repeat was first given."""
    has_crossing: bool = False
    terrain: Terrain | None = None


class Layer:
    def __init__(self, sketch: Sketch, conventions: Conventions, ports: Ports, framed: bool) -> None:
        self.conventions, self.ports, self.framed = conventions, ports, framed
        self.through = through_links(sketch)
        self.shapes = {symbol: shape_of(symbol, links) for symbol, links in sketch.incoming().items()}
        self.first_input = next((symbol for symbol in sketch.symbols if symbol.form == "input"), None)
        self.inputs = {symbol: len(links) for symbol, links in sketch.incoming().items()}

    def lay(self, draft: Draft, ear: Ear) -> list[Draft]:
        first, last = ear.links[0], ear.links[-1]
        board = draft.board
        if ear.loose_start and ear.loose_end:
            return [self.drafted(draft, board, ear, self.main_line(board, ear), 0)]
        if not (ear.loose_start or first.source in board.facing or self.carriers(board, first)):
            board = self.pinned(board, first.source)
        if not (ear.loose_end or last.target in board.facing or self.fits_a_side(last)):
            board = self.pinned(board, last.target)
        terrain, routes = draft.terrain if draft.terrain and board is draft.board else Terrain(board), []
        most, margin = (1, 0.0) if ear.straight else (MOST_ROUTES, MARGIN)
        if first.target in self.conventions.crossed:
            most, margin = 2 * MOST_ROUTES, CROSSING + 2 * BEND
        for shared, early, late in self.divisions(board, ear):
            starts = self.loose(terrain, ear, True) if ear.loose_start else self.exits(board, first, shared, early)
            ends = self.loose(terrain, ear, False) if ear.loose_end else self.entries(board, last, late)
            accesses = [*starts], [*ends]
            near = terrain.routes(*accesses, most, margin)
            winds = near and len(near[0].points) > 6  # Then a way with a crossing may read better.
            routes += terrain.routes(*accesses, 2 * MOST_ROUTES, CROSSING) if winds else near
        routes = [route for route in routes if route.points[0] != route.points[-1] or route.points[0] in board.pads]
        return [self.drafted(draft, board, ear, route, terrain.size[0] - 1) for route in routes]

    def main_line(self, board: Board, ear: Ear) -> Route:
        """Below all else: straight, or on two levels, as a ladder runs from one rail to the other."""
        right, y = (max((point[axis] for point in board.points()), default=0) + 3 for axis in (0, 1))
        if ear.links[0].source is ear.links[-1].target:
            return Route(((1, y), (2, y), (2, y + 1), (0, y + 1), (0, y), (1, y)), 0)
        if self.conventions.upright and any(link.target in self.conventions.rungs for link in ear.links[:-1]):
            return Route(((0, y), (1, y), (1, y + 1), (right, y + 1)), -BEND)
        return Route(((0, y), (right, y)), 0)

    def carriers(self, board: Board, link: Link) -> list[tuple[Wire, int]]:
        source, output = link.net
        return [
            (wire, index)
            for wire in board.wires
            for index, other in enumerate(wire.links)
            if other.source is source and other.output == output
        ]

    def fits_a_side(self, link: Link) -> bool:
        if link.target.form == "part":  # A port's name needs the room inside the back of the box.
            return not link.entry and link.source.in_gains
        listed = link.target.form in ("switch", "frame") or self.inputs[link.target] > 3
        return link not in self.through or not (listed or link.port == "in" or self.shapes[link.target] == "text")

    def divisions(self, board: Board, ear: Ear) -> Iterator[tuple[Wire | None, Span, Span]]:
        """If an ear starts and ends on one wire, that wire and a part of it for each end, in the right order."""
        whole, target = (0, math.inf), ear.links[-1].target
        if not (ear.loose_start or ear.loose_end or target in board.facing):
            wire, end = board.threaded(target)
            for start in (index for other, index in self.carriers(board, ear.links[0]) if other is wire):
                for before, after in pairwise(_distances(wire)):
                    head, tail = (0, (before + after) // 2), ((before + after) // 2 + 1, math.inf)
                    yield (wire, head, tail) if start <= end else (wire, tail, head)
                return
        yield None, whole, whole

    def meetings(self, wire: Wire, index: int, bead: Symbol | None, span: Span) -> Iterator[Access]:
        """Where another wire can meet this one: at a tap on one of its links, or at the bead that ends that link."""
        rules, distances, steps, beads = self.conventions, _distances(wire), wire.steps, wire.beads
        earlier, later, present = beads[:index], beads[index + bool(bead) :], rules.seats(beads, steps)[0]

        def change(segment: int, onward: int) -> float:
            cost = rules.seats(earlier, steps[: segment + 1])[0] + rules.seats(later, steps[onward:])[0] - present
            return cost + (rules.lean(bead, steps[onward]) if bead else 0)

        for segment, step in enumerate(steps):
            start, end = distances[segment : segment + 2]
            low, high = max(start + 1, span[0]), min(end - 1, span[1])
            if low <= high:
                ends = [along(wire.points[segment], step, distance - start) for distance in (low, high)]
                yield from (Access(ends[0], ends[1], side, change(segment, segment)) for side in sideways(step))
            if segment + 1 < len(steps) and span[0] <= end <= span[1] and (not bead or self.shapes[bead] == "circle"):
                corner, cost = wire.points[segment + 1], change(segment, segment + 1) - BEND
                yield from (Access(corner, corner, side, cost) for side in STEPS.values())

    def exits(self, board: Board, link: Link, shared: Wire | None, span: Span) -> Iterator[Access]:
        carriers = self.carriers(board, link)
        for wire, index in carriers:
            yield from self.meetings(wire, index, None, span if wire is shared else (0, math.inf))
            if not index and (tap := wire.points[0]) not in board.pads:
                yield from (Access(tap, tap, step, -SHARED_TAP) for step in STEPS.values())
        if not carriers:
            yield from self.pins(board, link.source, link.output, 0.3)

    def entries(self, board: Board, link: Link, span: Span) -> Iterator[Access]:
        symbol = link.target
        if symbol not in board.facing:
            yield from self.meetings(*board.threaded(symbol), symbol, span)
            return
        if self.fits_a_side(link):
            sides = sideways(board.facing[symbol])
            yield from (Access(pad, pad, side, 0.0) for pad in board.pads_of(symbol) for side in sides)
        if link in self.through or self.shapes[symbol] == "box":
            for access in self.pins(board, symbol, link.port, WIDENING if self.fits_a_side(link) else 0.1):
                if link in self.through or access.cost:
                    yield access

    def pins(self, board: Board, symbol: Symbol, port: str, widening: float) -> Iterator[Access]:
        """At the front or the back of a pinned symbol. A box can grow by a pad."""
        pads, step = board.pads_of(symbol), board.facing[symbol]
        if symbol in self.ports:
            pads = [pads[self.ports[symbol][port]]]
        yield from (Access(pad, pad, step, 0.0) for pad in pads)
        if symbol not in self.ports and self.shapes[symbol] in ("box", "text"):
            beside = (along(pad, side, 1) for pad in pads for side in sideways(step))
            yield from (Access(pad, pad, step, widening) for pad in beside)

    def looseness(self, ear: Ear, at_start: bool, step: Step, at_edge: bool) -> float:
        symbol = ear.links[0].source if at_start else ear.links[-1].target
        if symbol.form not in INSIDE:
            return self.conventions.lean(symbol, step) / 2 + 0.5 * (len(ear.links) > 2 and not at_edge)
        if symbol.direction:
            return self.conventions.lean(symbol, step)
        inside = INSIDE["output" if symbol is self.first_input else symbol.form]
        return (
            0
            if at_edge
            else inside + 0.2 * (step != RIGHT) + 0.02 * (step[1] < 0) + (step == LEFT) + 0.4 * len(ear.links) ** 2
        )

    def loose(self, terrain: Terrain, ear: Ear, at_start: bool) -> Iterator[Access]:
        """Where an ear can start or end in the open."""
        right, bottom = terrain.size[0] - 1, terrain.size[1] - 1
        edge = 0 if at_start else right
        yield Access((edge, 0), (edge, bottom), RIGHT, self.looseness(ear, at_start, RIGHT, True), True)
        symbol = ear.links[0].source if at_start else ear.links[-1].target
        if not (self.framed and symbol.form in INSIDE):
            for step in (RIGHT, LEFT) if symbol.form == "frame" else STEPS.values():
                yield Access((0, 0), (right, bottom), step, self.looseness(ear, at_start, step, False), True)

    def attach(self, board: Board, ear: Ear, wire: Wire, at_start: bool, width: float) -> float:
        """Make ready one end of a new wire on a board of some width, and give the cost of that."""
        link = ear.links[0 if at_start else -1]
        symbol = link.source if at_start else link.target
        point, step = (wire.points[0], wire.steps[0]) if at_start else (wire.points[-1], wire.steps[-1])
        if ear.loose_start if at_start else ear.loose_end:
            at_edge = step == RIGHT and (point[0] <= 0 if at_start else point[0] >= width)
            board.pads[point], board.facing[symbol] = symbol, step
            if at_edge and symbol.form in INSIDE:
                board.outermost |= {symbol}
            return self.looseness(ear, at_start, step, at_edge)
        if at_start and self.carriers(board, link):
            is_shared = any(each.points[0] == point for each in board.wires)
            board.tap(link, point)
            return -SHARED_TAP * is_shared
        if symbol not in board.facing:
            board.pin(symbol, point)
            return self.conventions.lean(symbol, board.facing[symbol])
        if point in board.pads:
            return 0
        board.widen(symbol, point)
        return WIDENING if not at_start and self.fits_a_side(link) else 0.1 + 1.6 * _lopsidedness(board, symbol)

    def drafted(self, draft: Draft, before: Board, ear: Ear, route: Route, width: float) -> Draft:
        rules, board, wire = self.conventions, before.copy(), Wire(route.points, ear.links)
        first, last, steps = ear.links[0], ear.links[-1], wire.steps
        cost = draft.cost + route.toll + rules.course(ear, wire)
        cost += sum(self.attach(board, ear, wire, at_start, width) for at_start in (True, False))
        board.wires.append(wire)
        old, new = {*map(id, before.wires)}, {*map(id, board.wires)}
        cost += rules.wires(each for each in board.wires if id(each) not in old)
        cost -= rules.wires(each for each in before.wires if id(each) not in new)
        for bead in wire.beads:
            if bead.direction or bead.form in ("part", "frame"):
                board = self.pinned(board.spaced(), bead)
        for symbol in (first.source, last.target):
            if symbol in self.ports and symbol not in before.facing:
                board = self.opened(board.spaced(), symbol)
        shapes = draft.shapes
        if any(link.target.role != link.target.name for link in ear.links):
            role = tuple(link.target.role for link in ear.links)
            cost += UNLIKE * (dict(shapes).get(role, steps) != steps)
            shapes = ((role, steps), *shapes) if role not in dict(shapes) else shapes
        return Draft(board, cost, shapes, draft.has_crossing or route.toll > CROSSING)

    def pinned(self, board: Board, bead: Symbol) -> Board:
        """With a bead pinned halfway along its best segment, and turned if it has to be."""
        board = board.copy()
        wire, index = board.threaded(bead)
        segment = self.conventions.seats(wire.beads, wire.steps)[1][index]
        (a, b), step = wire.points[segment : segment + 2], wire.steps[segment]
        spot = along(a, step, math.dist(a, b) // 2 + 0.5)
        wanted = STEPS[bead.direction] if bead.direction else RIGHT if bead.form in ("part", "frame") else step
        if wanted != step and (bead.direction or step[1]):
            detour = _detour(spot, step, wanted)
            board.exchange(
                wire, wire._replace(points=(*wire.points[: segment + 1], *detour, *wire.points[segment + 1 :]))
            )
            spot = next(along(p, wanted, 0.05) for p, q in pairwise(detour) if heading(p, q) == wanted)
        board.pin(bead, spot)
        return self.opened(board.spaced(), bead) if bead in self.ports else board.spaced()

    def opened(self, board: Board, frame: Symbol) -> Board:
        """With a pad for each port of a frame that has just been pinned. The wire that leaves it moves to its own."""
        ((x, y),), rows = board.pads_of(frame), self.ports[frame]
        arriving = next((wire for wire in board.wires if wire.points[-1] == (x, y)), None)
        leaving = next((wire for wire in board.wires if wire.points[0] == (x, y)), None)
        level = rows[arriving.links[-1].port] if arriving else rows[leaving.links[0].output] if leaving else 0
        ys = [y + (row - level) / len(rows) for row in range(max(rows.values()) + 1)]
        board.pads |= {(x, each): frame for each in ys}
        if leaving and (own := ys[rows[leaving.links[0].output]]) != y:
            (end, _), rest = leaving.points[1], leaving.points[2:]
            if not rest and (last := board.pads.get((end, y))) and last.form == "output" and not last.hint:
                board.pads[end, own] = board.pads.pop((end, y))
            elif not rest:
                end = x + board.facing[frame][0]
                rest = ((end, y), leaving.points[1])
            board.exchange(leaving, leaving._replace(points=((x, own), (end, own), *rest)))
        return board.spaced()

    def settled(self, board: Board) -> Board:
        """With every bead pinned."""
        board = board.spaced()
        for wire in [*board.wires]:
            seats = self.conventions.seats(wire.beads, wire.steps)[1]
            for number, (bead, segment) in enumerate(zip(wire.beads, seats, strict=True), 1):
                a, b = board.leeway[bead] = wire.points[segment], wire.points[segment + 1]
                # At the foot of an upright segment and the left of a level one, and so alike where wires cross it.
                step = heading(a, b)
                before = math.dist(a, b) - 1 if step in (LEFT, STEPS["down"]) else 0
                board.pin(bead, along(a, step, before + number / len(wire.links)))
        return board.spaced()


def _lopsidedness(board: Board, symbol: Symbol) -> int:
    """How many more pads than need be a box has on one side of its output."""
    pads, starts = board.pads_of(symbol), {wire.points[0] for wire in board.wires}
    return max(min((abs(2 * n + 1 - len(pads)) for n, pad in enumerate(pads) if pad in starts), default=0) - 1, 0)


def _distances(wire: Wire) -> list[int]:
    return [0, *accumulate(int(abs(a[0] - b[0]) + abs(a[1] - b[1])) for a, b in pairwise(wire.points))]


def _detour(spot: Point, step: Step, wanted: Step) -> list[Point]:
    """The corners of a small loop off a straight wire, one of whose segments runs the wanted way."""
    back = wanted == opposite(step)
    corners = [(1, 0), (1, 1), (-1, 1), (-1, 2), (2, 2), (2, 0)] if back else [(-1, 0), (-1, 1), (1, 1), (1, 0)]
    side = sideways(step)[0] if back else wanted
    return [along(along(spot, step, ahead / 8), side, aside / 8) for ahead, aside in corners]
