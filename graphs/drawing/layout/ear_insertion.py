"""Adding one ear to a grid, in each of the few best ways."""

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

from .convention_costs import UNLIKE, ConventionCosts
from .ear_decomposition import Ear, through_links
from .grid import Grid, Wire
from .wire_routing import BEND, CROSSING, Access, CostMap, Route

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
    grid: Grid
    cost: float = 0
    shapes: tuple[tuple[object, object], ...] = ()
    """The shape that each ear in a repeat was first given."""
    has_crossing: bool = False
    cost_map: CostMap | None = None


class EarInserter:
    def __init__(self, sketch: Sketch, conventions: ConventionCosts, ports: Ports, framed: bool) -> None:
        self.conventions, self.ports, self.framed = conventions, ports, framed
        self.through = through_links(sketch)
        self.shapes = {symbol: shape_of(symbol, links) for symbol, links in sketch.incoming().items()}
        self.first_input = next((symbol for symbol in sketch.symbols if symbol.form == "input"), None)
        self.inputs = {symbol: len(links) for symbol, links in sketch.incoming().items()}

    def insert(self, draft: Draft, ear: Ear) -> list[Draft]:
        if ear.loose_start and ear.loose_end:
            return [self.with_route(draft, draft.grid, ear, self.main_line(draft.grid, ear), 0)]
        grid = self.with_ends_pinned(draft.grid, ear)
        cost_map = draft.cost_map if draft.cost_map and grid is draft.grid else CostMap(grid)
        # A route may end where it starts only at a pinned symbol, which then feeds itself.
        return [
            self.with_route(draft, grid, ear, route, cost_map.size[0] - 1)
            for route in self.routes(grid, cost_map, ear)
            if route.points[0] != route.points[-1] or route.points[0] in grid.pads
        ]

    def with_ends_pinned(self, grid: Grid, ear: Ear) -> Grid:
        """A bead must have its spot before a second output can leave it, or a wire can enter at its back."""
        first, last = ear.links[0], ear.links[-1]
        if not (ear.loose_start or first.source in grid.facing or self.carriers(grid, first)):
            grid = self.pinned(grid, first.source)
        if not (ear.loose_end or last.target in grid.facing or self.fits_a_side(last)):
            grid = self.pinned(grid, last.target)
        return grid

    def routes(self, grid: Grid, cost_map: CostMap, ear: Ear) -> list[Route]:
        first, last, routes = ear.links[0], ear.links[-1], []
        most, margin = (1, 0.0) if ear.straight else (MOST_ROUTES, MARGIN)
        if first.target in self.conventions.crossed:  # A lattice's rungs are meant to cross.
            most, margin = 2 * MOST_ROUTES, CROSSING + 2 * BEND
        for shared, early, late in self.end_spans(grid, ear):
            starts = self.loose_ends(cost_map, ear, True) if ear.loose_start else self.exits(grid, first, shared, early)
            ends = self.loose_ends(cost_map, ear, False) if ear.loose_end else self.entries(grid, last, late)
            accesses = [*starts], [*ends]
            near = cost_map.routes(*accesses, most, margin)
            winds = near and len(near[0].points) > 6  # Then a way with a crossing may read better.
            routes += cost_map.routes(*accesses, 2 * MOST_ROUTES, CROSSING) if winds else near
        return routes

    def main_line(self, grid: Grid, ear: Ear) -> Route:
        """Below all else: straight, or on two levels, as a ladder runs from one rail to the other."""
        right, y = (max((point[axis] for point in grid.points()), default=0) + 3 for axis in (0, 1))
        if ear.links[0].source is ear.links[-1].target:
            return Route(((1, y), (2, y), (2, y + 1), (0, y + 1), (0, y), (1, y)), 0)
        if self.conventions.upright and any(link.target in self.conventions.rungs for link in ear.links[:-1]):
            return Route(((0, y), (1, y), (1, y + 1), (right, y + 1)), -BEND)
        return Route(((0, y), (right, y)), 0)

    def carriers(self, grid: Grid, link: Link) -> list[tuple[Wire, int]]:
        source, output = link.net
        return [
            (wire, index)
            for wire in grid.wires
            for index, other in enumerate(wire.links)
            if other.source is source and other.output == output
        ]

    def fits_a_side(self, link: Link) -> bool:
        if link.target.form == "part":  # A port's name needs the room inside the back of the box.
            return not link.entry and link.source.in_gains
        listed = link.target.form in ("switch", "frame") or self.inputs[link.target] > 3
        return link not in self.through or not (listed or link.port == "in" or self.shapes[link.target] == "text")

    def end_spans(self, grid: Grid, ear: Ear) -> Iterator[tuple[Wire | None, Span, Span]]:
        """If an ear starts and ends on one wire, that wire and a part of it for each end, in the right order."""
        whole, target = (0, math.inf), ear.links[-1].target
        if not (ear.loose_start or ear.loose_end or target in grid.facing):
            wire, end = grid.threaded(target)
            for start in (index for other, index in self.carriers(grid, ear.links[0]) if other is wire):
                for before, after in pairwise(_distances(wire)):
                    head, tail = (0, (before + after) // 2), ((before + after) // 2 + 1, math.inf)
                    yield (wire, head, tail) if start <= end else (wire, tail, head)
                return
        yield None, whole, whole

    def junctions(self, wire: Wire, index: int, bead: Symbol | None, span: Span) -> Iterator[Access]:
        """Where another wire can meet this one: at a tap on one of its links, or at the bead that ends that link."""
        costs, distances, steps, beads = self.conventions, _distances(wire), wire.steps, wire.beads
        earlier, later, present = beads[:index], beads[index + bool(bead) :], costs.bead_segments(beads, steps)[0]

        def change(segment: int, onward: int) -> float:
            cost = (
                costs.bead_segments(earlier, steps[: segment + 1])[0]
                + costs.bead_segments(later, steps[onward:])[0]
                - present
            )
            return cost + (costs.direction_cost(bead, steps[onward]) if bead else 0)

        for segment, step in enumerate(steps):
            start, end = distances[segment : segment + 2]
            low, high = max(start + 1, span[0]), min(end - 1, span[1])
            if low <= high:
                ends = [along(wire.points[segment], step, distance - start) for distance in (low, high)]
                yield from (Access(ends[0], ends[1], side, change(segment, segment)) for side in sideways(step))
            if segment + 1 < len(steps) and span[0] <= end <= span[1] and (not bead or self.shapes[bead] == "circle"):
                corner, cost = wire.points[segment + 1], change(segment, segment + 1) - BEND
                yield from (Access(corner, corner, side, cost) for side in STEPS.values())

    def exits(self, grid: Grid, link: Link, shared: Wire | None, span: Span) -> Iterator[Access]:
        carriers = self.carriers(grid, link)
        for wire, index in carriers:
            yield from self.junctions(wire, index, None, span if wire is shared else (0, math.inf))
            if not index and (tap := wire.points[0]) not in grid.pads:
                yield from (Access(tap, tap, step, -SHARED_TAP) for step in STEPS.values())
        if not carriers:
            yield from self.pins(grid, link.source, link.output, 0.3)

    def entries(self, grid: Grid, link: Link, span: Span) -> Iterator[Access]:
        symbol = link.target
        if symbol not in grid.facing:
            yield from self.junctions(*grid.threaded(symbol), symbol, span)
            return
        if self.fits_a_side(link):
            sides = sideways(grid.facing[symbol])
            yield from (Access(pad, pad, side, 0.0) for pad in grid.pads_of(symbol) for side in sides)
        if link in self.through or self.shapes[symbol] == "box":
            for access in self.pins(grid, symbol, link.port, WIDENING if self.fits_a_side(link) else 0.1):
                if link in self.through or access.cost:
                    yield access

    def pins(self, grid: Grid, symbol: Symbol, port: str, widening: float) -> Iterator[Access]:
        """At the front or the back of a pinned symbol. A box can grow by a pad."""
        pads, step = grid.pads_of(symbol), grid.facing[symbol]
        if symbol in self.ports:
            pads = [pads[self.ports[symbol][port]]]
        yield from (Access(pad, pad, step, 0.0) for pad in pads)
        if symbol not in self.ports and self.shapes[symbol] in ("box", "text"):
            beside = (along(pad, side, 1) for pad in pads for side in sideways(step))
            yield from (Access(pad, pad, step, widening) for pad in beside)

    def loose_end_cost(self, ear: Ear, at_start: bool, step: Step, at_edge: bool) -> float:
        symbol = ear.links[0].source if at_start else ear.links[-1].target
        if symbol.form not in INSIDE:
            return self.conventions.direction_cost(symbol, step) / 2 + 0.5 * (len(ear.links) > 2 and not at_edge)
        if symbol.direction:
            return self.conventions.direction_cost(symbol, step)
        inside = INSIDE["output" if symbol is self.first_input else symbol.form]
        return (
            0
            if at_edge
            else inside + 0.2 * (step != RIGHT) + 0.02 * (step[1] < 0) + (step == LEFT) + 0.4 * len(ear.links) ** 2
        )

    def loose_ends(self, cost_map: CostMap, ear: Ear, at_start: bool) -> Iterator[Access]:
        """Where an ear can start or end in the open."""
        right, bottom = cost_map.size[0] - 1, cost_map.size[1] - 1
        edge = 0 if at_start else right
        yield Access((edge, 0), (edge, bottom), RIGHT, self.loose_end_cost(ear, at_start, RIGHT, True), True)
        symbol = ear.links[0].source if at_start else ear.links[-1].target
        if not (self.framed and symbol.form in INSIDE):
            for step in (RIGHT, LEFT) if symbol.form == "frame" else STEPS.values():
                yield Access((0, 0), (right, bottom), step, self.loose_end_cost(ear, at_start, step, False), True)

    def attach(self, grid: Grid, ear: Ear, wire: Wire, at_start: bool, width: float) -> float:
        """Make ready one end of a new wire on a grid of some width, and give the cost of that."""
        link = ear.links[0 if at_start else -1]
        symbol = link.source if at_start else link.target
        point, step = (wire.points[0], wire.steps[0]) if at_start else (wire.points[-1], wire.steps[-1])
        if ear.loose_start if at_start else ear.loose_end:
            at_edge = step == RIGHT and (point[0] <= 0 if at_start else point[0] >= width)
            grid.pads[point], grid.facing[symbol] = symbol, step
            if at_edge and symbol.form in INSIDE:
                grid.outermost |= {symbol}
            return self.loose_end_cost(ear, at_start, step, at_edge)
        if at_start and self.carriers(grid, link):
            is_shared = any(each.points[0] == point for each in grid.wires)
            grid.tap(link, point)
            return -SHARED_TAP * is_shared
        if symbol not in grid.facing:
            grid.pin(symbol, point)
            return self.conventions.direction_cost(symbol, grid.facing[symbol])
        if point in grid.pads:
            return 0
        grid.widen(symbol, point)
        return WIDENING if not at_start and self.fits_a_side(link) else 0.1 + 1.6 * _pad_imbalance(grid, symbol)

    def with_route(self, draft: Draft, before: Grid, ear: Ear, route: Route, width: float) -> Draft:
        costs, grid, wire = self.conventions, before.copy(), Wire(route.points, ear.links)
        first, last, steps = ear.links[0], ear.links[-1], wire.steps
        cost = draft.cost + route.toll + costs.route_cost(ear, wire)
        cost += sum(self.attach(grid, ear, wire, at_start, width) for at_start in (True, False))
        grid.wires.append(wire)
        old, new = {*map(id, before.wires)}, {*map(id, grid.wires)}
        cost += costs.wires(each for each in grid.wires if id(each) not in old)
        cost -= costs.wires(each for each in before.wires if id(each) not in new)
        for bead in wire.beads:
            if bead.direction or bead.form in ("part", "frame"):
                grid = self.pinned(grid.spaced(), bead)
        for symbol in (first.source, last.target):
            if symbol in self.ports and symbol not in before.facing:
                grid = self.with_port_pads(grid.spaced(), symbol)
        shapes = draft.shapes
        if any(link.target.role != link.target.name for link in ear.links):
            role = tuple(link.target.role for link in ear.links)
            cost += UNLIKE * (dict(shapes).get(role, steps) != steps)
            shapes = ((role, steps), *shapes) if role not in dict(shapes) else shapes
        return Draft(grid, cost, shapes, draft.has_crossing or route.toll > CROSSING)

    def pinned(self, grid: Grid, bead: Symbol) -> Grid:
        """With a bead pinned halfway along its best segment, and turned if it has to be."""
        grid = grid.copy()
        wire, index = grid.threaded(bead)
        segment = self.conventions.bead_segments(wire.beads, wire.steps)[1][index]
        (a, b), step = wire.points[segment : segment + 2], wire.steps[segment]
        spot = along(a, step, math.dist(a, b) // 2 + 0.5)
        wanted = STEPS[bead.direction] if bead.direction else RIGHT if bead.form in ("part", "frame") else step
        if wanted != step and (bead.direction or step[1]):
            detour = _detour(spot, step, wanted)
            grid.exchange(
                wire, wire._replace(points=(*wire.points[: segment + 1], *detour, *wire.points[segment + 1 :]))
            )
            spot = next(along(p, wanted, 0.05) for p, q in pairwise(detour) if heading(p, q) == wanted)
        grid.pin(bead, spot)
        return self.with_port_pads(grid.spaced(), bead) if bead in self.ports else grid.spaced()

    def with_port_pads(self, grid: Grid, frame: Symbol) -> Grid:
        """With a pad for each port of a frame that has just been pinned. The wire that leaves it moves to its own."""
        ((x, y),), rows = grid.pads_of(frame), self.ports[frame]
        arriving = next((wire for wire in grid.wires if wire.points[-1] == (x, y)), None)
        leaving = next((wire for wire in grid.wires if wire.points[0] == (x, y)), None)
        level = rows[arriving.links[-1].port] if arriving else rows[leaving.links[0].output] if leaving else 0
        ys = [y + (row - level) / len(rows) for row in range(max(rows.values()) + 1)]
        grid.pads |= {(x, each): frame for each in ys}
        if leaving and (own := ys[rows[leaving.links[0].output]]) != y:
            (end, _), rest = leaving.points[1], leaving.points[2:]
            if not rest and (last := grid.pads.get((end, y))) and last.form == "output" and not last.hint:
                grid.pads[end, own] = grid.pads.pop((end, y))
            elif not rest:
                end = x + grid.facing[frame][0]
                rest = ((end, y), leaving.points[1])
            grid.exchange(leaving, leaving._replace(points=((x, own), (end, own), *rest)))
        return grid.spaced()

    def all_pinned(self, grid: Grid) -> Grid:
        """With every bead pinned."""
        grid = grid.spaced()
        for wire in [*grid.wires]:
            segments = self.conventions.bead_segments(wire.beads, wire.steps)[1]
            for number, (bead, segment) in enumerate(zip(wire.beads, segments, strict=True), 1):
                a, b = grid.leeway[bead] = wire.points[segment], wire.points[segment + 1]
                # At the foot of an upright segment and the left of a level one, and so alike where wires cross it.
                step = heading(a, b)
                before = math.dist(a, b) - 1 if step in (LEFT, STEPS["down"]) else 0
                grid.pin(bead, along(a, step, before + number / len(wire.links)))
        return grid.spaced()


def _pad_imbalance(grid: Grid, symbol: Symbol) -> int:
    """How many more pads than need be a box has on one side of its output."""
    pads, starts = grid.pads_of(symbol), {wire.points[0] for wire in grid.wires}
    return max(min((abs(2 * n + 1 - len(pads)) for n, pad in enumerate(pads) if pad in starts), default=0) - 1, 0)


def _distances(wire: Wire) -> list[int]:
    return [0, *accumulate(int(abs(a[0] - b[0]) + abs(a[1] - b[1])) for a, b in pairwise(wire.points))]


def _detour(spot: Point, step: Step, wanted: Step) -> list[Point]:
    """The corners of a small loop off a straight wire, one of whose segments runs the wanted way."""
    back = wanted == opposite(step)
    corners = [(1, 0), (1, 1), (-1, 1), (-1, 2), (2, 2), (2, 0)] if back else [(-1, 0), (-1, 1), (1, 1), (1, 0)]
    side = sideways(step)[0] if back else wanted
    return [along(along(spot, step, ahead / 8), side, aside / 8) for ahead, aside in corners]
