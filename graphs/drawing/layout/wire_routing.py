"""The cheapest right-angled ways across a grid, found for all its cells at once, one bend at a time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs.drawing.geometry import Box, Point, Step

from .grid import Grid

BEND, CROSSING, LENGTH = 1.0, 11.0, 0.01
"""Costs. A length is counted in cells."""
BLOCKED = 1e4
MOST_BENDS = 5
SENSES: tuple[tuple[Step, Step], ...] = (((1, 0), (-1, 0)), ((0, 1), (0, -1)))
"""The two steps along each axis."""
MOST_CELLS = 6000
"""On a larger grid, a wire is first looked for near its ends."""


class Access(NamedTuple):
    """Cells at which a wire may start or end with a given step, and what that costs."""

    first: Point
    last: Point
    step: Step
    cost: float
    empty: bool = False
    """Whether only those of the cells count that have nothing on them."""

    @property
    def cells(self) -> tuple[slice, slice]:
        return cells_between(self.first, self.last)


class Route(NamedTuple):
    points: tuple[Point, ...]
    toll: float
    """The cost of its length and its crossings."""


def cells_between(a: Point, b: Point) -> tuple[slice, slice]:
    (x0, y0), (x1, y1) = (a, b) if a <= b else (b, a)
    return slice(x0, x1 + 1), slice(y0, y1 + 1)


class CostMap:
    """What it costs to pass through each cell of a grid, along each axis."""

    def __init__(self, grid: Grid) -> None:
        points = grid.points()
        self.size = width, _ = tuple(int(max((point[axis] for point in points), default=0)) + 3 for axis in (0, 1))
        self.tolls = np.full((2, *self.size), LENGTH)
        lines = [(a, b, CROSSING) for wire in grid.wires for a, b in pairwise(wire.points)]
        bodies: dict[object, list[Point]] = {}
        for (x, y), symbol in grid.pads.items():
            bodies.setdefault(symbol, []).append((x, y))
            if symbol in grid.outermost:
                lines.append(((x, y), (0 if symbol.form == "input" else width - 1, y), CROSSING + BEND))
        lines += [(min(pads), max(pads), BLOCKED) for pads in bodies.values()]
        spans = [(int(a[1] != b[1]), cells_between(a, b), toll) for a, b, toll in lines]
        for axis, cells, toll in spans:
            self.tolls[1 - axis][cells] = toll
        for axis, cells, _ in spans:
            self.tolls[axis][cells] = BLOCKED
        self.occupied = np.where(self.tolls.max(axis=0) > LENGTH, BLOCKED, 0.0)

    def routes(self, starts: list[Access], ends: list[Access], most: int, margin: float) -> list[Route]:
        """The cheapest of each shape, where a shape is a first step, a number of bends and a last step.

        One that is dearer than the best by more than ``margin`` may be left out.
        """
        whole = slice(0, self.size[0]), slice(0, self.size[1])
        for window in [self._near(starts, ends), whole] if self.occupied.size > MOST_CELLS else [whole]:
            search = _Search(self, window, self._prices(starts, window), self._prices(ends, window), margin)
            if routes := search.cheapest(most):
                return routes
        return []

    def _near(self, starts: list[Access], ends: list[Access]) -> tuple[slice, slice]:
        boxes = [[Box.between(each.first, each.last) for each in side if not each.empty] for side in (starts, ends)]
        if not all(boxes):
            return slice(0, self.size[0]), slice(0, self.size[1])
        left, right = min(box.left for box in boxes[1]), max(box.right for box in boxes[1])
        nearest = min((min(max(left, box.left), box.right) for box in boxes[0]), key=lambda x: abs(x - left))
        return slice(max(int(min(left, nearest)) - 24, 0), int(max(right, nearest)) + 24), slice(0, self.size[1])

    def _prices(self, accesses: list[Access], window: tuple[slice, slice]) -> dict[Step, Array]:
        prices: dict[Step, Array] = {}
        for access in accesses:
            if access.step not in prices:
                prices[access.step] = np.full(self.size, np.inf)
            cells = prices[access.step][access.cells]
            np.minimum(cells, access.cost + self.occupied[access.cells] if access.empty else access.cost, out=cells)
        return {step: price[window] for step, price in prices.items()}


class _Search:
    def __init__(
        self,
        cost_map: CostMap,
        window: tuple[slice, slice],
        starts: dict[Step, Array],
        ends: dict[Step, Array],
        margin: float,
    ) -> None:
        self.left, self.starts, self.ends, self.margin = window[0].start, starts, ends, margin
        self.turning = cost_map.occupied[window] + BEND
        self.through = [np.cumsum(cost_map.tolls[axis][window], axis=axis) for axis in (0, 1)]
        """The toll of all the cells up to each one, and with it."""
        self.before = [self.through[axis] - cost_map.tolls[axis][window] for axis in (0, 1)]

    def travel(self, leaving: Array, step: Step) -> Array:
        """From the cost of leaving each cell with a step, that of reaching each cell in a straight line."""
        axis, arriving = abs(step[1]), np.full(leaving.shape, np.inf)
        own, target = (leaving.T, arriving.T) if axis else (leaving, arriving)
        through, before = (self.through[1].T, self.before[1].T) if axis else (self.through[0], self.before[0])
        if step[axis] > 0:
            target[1:] = np.minimum.accumulate(own - through)[:-1] + before[1:]
        else:
            target[:-1] = np.minimum.accumulate((own + before)[::-1])[::-1][1:] - through[:-1]
        return arriving

    def shapes(self) -> Iterator[tuple[float, int, Step, list[dict[Step, Array]]]]:
        """Each with its cost, its last cell and step, and the cost of leaving the cells for each of its segments."""
        fronts = [[{step: price}] for step, price in self.starts.items()]
        least = min((float(price.min()) for price in self.ends.values()), default=0.0)
        bound = BLOCKED / 2
        for _ in range(MOST_BENDS + 1):
            following = []
            for history in fronts:
                arrivals = {step: self.travel(leaving, step) for step, leaving in history[-1].items()}
                for step in arrivals.keys() & self.ends.keys():
                    total = arrivals[step] + self.ends[step]
                    if (cost := total.item(cell := int(total.argmin()))) < bound:
                        bound = min(bound, cost + self.margin)
                        yield cost, cell, step, history
                reached = [*arrivals.values()]
                turned = np.minimum(reached[0], reached[-1]) + self.turning
                if turned.min() + least < bound:
                    following.append([*history, dict.fromkeys(SENSES[abs(next(iter(arrivals))[0])], turned)])
            fronts = following

    def cheapest(self, most: int) -> list[Route]:
        routes: list[Route] = []
        for _, cell, step, history in sorted(self.shapes(), key=lambda shape: (round(shape[0], 6), *shape[1:3])):
            points, toll = self.retrace(divmod(cell, self.turning.shape[1]), step, history)
            if not _touches_itself(points):
                routes.append(Route(tuple((x + self.left, y) for x, y in points), toll))
            if len(routes) == most:
                break
        return routes

    def retrace(self, end: tuple[int, int], last: Step, history: list[dict[Step, Array]]) -> tuple[list[Point], float]:
        points, toll = [end], 0.0
        for number, layer in enumerate(reversed(history)):
            (x, y), options = points[-1], []
            for step in layer if number else [last]:
                axis = abs(step[1])
                line, here = ((x, slice(None)), y) if axis else ((slice(None), y), x)
                through, before = self.through[axis][line], self.before[axis][line]
                first = 0 if step[axis] > 0 else here + 1
                tolls = before[here] - through[:here] if step[axis] > 0 else before[first:] - through[here]
                if tolls.size:
                    costs = layer[step][line][first : first + tolls.size] + tolls
                    best = int(costs.round(6).argmin())
                    options.append((costs[best], tolls[best], (x, first + best) if axis else (first + best, y)))
            _, paid, point = min(options)
            points.append(point)
            toll += float(paid)
        return [*reversed(points)], toll


def _touches_itself(points: list[Point]) -> bool:
    boxes = [Box.between(a, b).grown(0.25) for a, b in pairwise(points)]
    closing = (0, len(boxes) - 1) if points[0] == points[-1] else None
    pairs = (pair for pair in combinations(range(len(boxes)), 2) if pair[1] > pair[0] + 1 and pair != closing)
    return any(boxes[i].meets(boxes[j]) for i, j in pairs)
