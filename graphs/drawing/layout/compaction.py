"""From the order of rows and columns to distances: the shortest wires that keep everything apart.

Along each axis in turn this is a linear program. What a straight wire joins moves as one *line*, and two things that
face each other across the other axis keep their order and a gap.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs.drawing.geometry import SMALL, Box, Point, heading
from lagflow.graphs.drawing.sketch import Symbol
from lagflow.graphs.drawing.typesetting import plain

from .grid import Frame, Grid

SYMBOL, WIRE, FRAME = 17, 10, 10
"""The clear space round each, in points."""
PINS = 24
"""The least distance between the pins on one side of a box."""
TITLE = 22
"""The room for a frame's title."""


class _Item(NamedTuple):
    """Something that takes room: from one point of the grid to another, and so far beyond them."""

    low: Point
    high: Point
    beyond: Box
    leeway: tuple[Point, Point] | None = None
    table: int = -1


class _Jog(NamedTuple):
    """A sideways step in a wire: its two corners, and the numbers of the items before and after it."""

    first: Point
    second: Point
    before: int
    after: int


Join = tuple[Point, Point, float, float]
"""A straight piece, with the weight of its length and the least that this may be."""


def overhang(size: Point, pads: list[Point]) -> Box:
    """How far a symbol of some least size reaches beyond its first and its last pad."""
    half = [
        size[axis] / 2 if pads[0][axis] == pads[-1][axis] else max((size[axis] - PINS * (len(pads) - 1)) / 2, PINS / 2)
        for axis in (0, 1)
    ]
    return Box(-half[0], -half[1], half[0], half[1])


def compact(grid: Grid, sizes: Mapping[Symbol, Point], notes: list[tuple[Point, Box]], slack: float) -> Grid:
    """The grid in points. Each note is room to keep free for text, relative to a point of the grid."""
    if not grid.pads:
        return grid
    problem = _Compaction(grid, sizes, notes, slack)
    items = problem.items
    xs = problem.straightened(0, _sharing_rows(items))
    lefts = np.array([xs[item.low] + item.beyond.left for item in items])
    rights = np.array([xs[item.high] + item.beyond.right for item in items])
    sharing_columns = (lefts[:, None] < rights - 6) & (lefts < rights[:, None] - 6)
    ys = problem.straightened(1, sharing_columns)
    return grid.moved(lambda point: (xs[point], ys[point]))


class _Compaction:
    """What takes room on a grid, and what holds it together."""

    def __init__(self, grid: Grid, sizes: Mapping[Symbol, Point], notes: list[tuple[Point, Box]], slack: float) -> None:
        self.grid, self.slack = grid, slack
        self.items = [_Item(point, point, room) for point, room in notes]
        self.joins: list[Join] = []
        self.jogs: list[_Jog] = []
        bodies: dict[Symbol, list[Point]] = {}
        for point in sorted(grid.pads):
            bodies.setdefault(grid.pads[point], []).append(point)
        for symbol, pads in bodies.items():
            self.add_symbol(symbol, pads, sizes[symbol])
        self.add_wires()
        # The steps between a box's pins weigh far more than wire, so that it grows only if it must.
        self.joins += [(a, b, 20.0, PINS + 2 * slack) for pads in bodies.values() for a, b in pairwise(pads)]
        points = grid.points()
        for frame in grid.frames:
            self.add_frame(frame, points)

    def add_symbol(self, symbol: Symbol, pads: list[Point], size: Point) -> None:
        tables = (number for number, table in enumerate(self.grid.tables) if any(pad in table for pad in pads))
        room = overhang(size, pads).grown(SYMBOL + self.slack)
        self.items.append(_Item(pads[0], pads[-1], room, self.grid.leeway.get(symbol), next(tables, -1)))

    def add_wires(self) -> None:
        segments = [(min(pair), max(pair)) for wire in self.grid.wires for pair in pairwise(wire.points)]
        numbers = {segment: number for number, segment in enumerate(segments, len(self.items))}
        self.items += [_Item(a, b, Box(0, 0, 0, 0).grown(WIRE + self.slack)) for a, b in numbers]
        self.joins += [(a, b, 1.0, 0.0) for a, b in segments]
        self.jogs += [
            _Jog(b, c, numbers[min(a, b), max(a, b)], numbers[min(c, d), max(c, d)])
            for points, _ in self.grid.wires
            for a, b, c, d in zip(points, points[1:], points[2:], points[3:], strict=False)
            if heading(a, b) == heading(c, d)
        ]

    def add_frame(self, frame: Frame, points: set[Point]) -> None:
        """Its top and bottom are at least as long as its title. Its sides pass through its ports."""
        left, top, right, bottom = Box.between(frame.corner, frame.opposite)
        for y, below in ((top, TITLE * bool(frame.title)), (bottom, 0)):
            self.items.append(_Item((left, y), (right, y), Box(0, 0, 0, below).grown(FRAME)))
            self.joins.append(((left, y), (right, y), 0.3, plain(frame.title).width(SMALL + 2) + 16))
        for x in (left, right):
            self.items.append(_Item((x, top), (x, bottom), Box(0, 0, 0, 0).grown(FRAME)))
            side = sorted({(x, top), (x, bottom), *(p for p in points if p[0] == x and top < p[1] < bottom)})
            self.joins += [(a, b, 0.3, 0.0) for a, b in pairwise(side)]

    def straightened(self, axis: int, facing: Array) -> dict[Point, float]:
        """The positions along an axis. A jog may close up altogether, but not shrink to a kink."""
        jogs = [jog for jog in self.jogs if jog.first[axis] != jog.second[axis]]
        while True:
            apart = facing.copy()
            for jog in jogs:
                apart[[jog.before, jog.after], [jog.after, jog.before]] = False
            at = self.positions(axis, apart)
            kinks = [jog for jog in jogs if 0 < abs(at[jog.first] - at[jog.second]) < 2 * WIRE]
            if not kinks:
                return at
            jogs = [jog for jog in jogs if jog not in kinks]

    def positions(self, axis: int, facing: Array) -> dict[Point, float]:
        line = self.lines(axis)
        gaps = self.separations(axis, facing, line)
        pull = np.zeros(len(gaps))
        neighbours: dict[int, list[int]] = defaultdict(list)
        for a, b, weight, least in self.joins:
            if a[axis] != b[axis]:
                neighbours[line[a]].append(line[b])
                neighbours[line[b]].append(line[a])
                pull[[line[a], line[b]]] += -weight, weight
                gaps[line[a], line[b]] = max(gaps[line[a], line[b]], math.ceil(least))
        at = _shortest(gaps, pull)
        # What is pulled both ways alike, such as a bead, goes halfway between its neighbours if there is room.
        for index in [index for index in neighbours if abs(pull[index]) < 1e-9] * 8:
            middle = sum(at[other] for other in neighbours[index]) // len(neighbours[index])
            at[index] = min(max(middle, (at + gaps[:, index]).max()), (at - gaps[index]).min())
        return {point: float(at[number]) for point, number in line.items()}

    def lines(self, axis: int) -> dict[Point, int]:
        """The number of each point's line, in their order. Hints keep points in line as a straight wire does."""
        pairs = [(a, b) for a, b, _, _ in self.joins]
        lines = nx.utils.UnionFind(sorted(self.grid.points().union(*pairs)))
        for table in self.grid.tables:
            pairs += pairwise(sorted(table, key=lambda point: point[axis]))
        for a, b in pairs:
            if a[axis] == b[axis]:
                lines.union(a, b)
        groups = sorted(lines.to_sets(), key=lambda group: min((point[axis], point) for point in group))
        return {point: number for number, group in enumerate(groups) for point in group}

    def separations(self, axis: int, facing: Array, line: Mapping[Point, int]) -> Array:
        """The least gap from each line to each other. Items that face each other, or share a table, keep apart."""
        gaps = np.full((max(line.values()) + 1,) * 2, -np.inf)
        tables = np.array([item.table for item in self.items])
        low, high = np.array([(item.low[axis], item.high[axis]) for item in self.items]).T
        before, after = np.nonzero((facing | (tables[:, None] == tables) & (tables >= 0)) & (high[:, None] < low))
        firsts, lasts = np.array([(line[item.low], line[item.high]) for item in self.items]).T
        beyond = np.array([item.beyond for item in self.items])
        np.maximum.at(gaps, (lasts[before], firsts[after]), np.ceil(beyond[before, axis + 2] - beyond[after, axis]))
        return gaps


def _sharing_rows(items: list[_Item]) -> Array:
    """A bead on an upright wire counts as being all along it, so that the rungs of a ladder stand side by side."""
    tops, bottoms = np.array([(item.low[1], item.high[1]) for item in items], dtype=float).T
    for index, item in enumerate(items):
        if item.leeway and item.leeway[0][1] != item.leeway[1][1]:
            tops[index], bottoms[index] = min(item.leeway)[1] + 1, max(item.leeway)[1] - 1
    return np.asarray((tops[:, None] <= bottoms) & (tops <= bottoms[:, None]))


def _shortest(gaps: Array, pull: Array) -> Array:
    """The positions that minimise ``pull @ at``, with ``at[j] - at[i] >= gaps[i, j]``."""
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    needed = []
    for first, row in enumerate(gaps):
        later = np.flatnonzero(np.isfinite(row))
        implied = (row[later, None] + gaps[np.ix_(later, later)]).max(axis=0, initial=-np.inf)
        needed += [(first, second) for second in later[implied < row[later]]]
    if not needed:
        return np.zeros(len(pull))
    pairs, count = np.array(needed), len(needed)
    # linprog takes a sparse matrix, though its type stubs do not say so.
    matrix: Any = coo_array(
        (np.tile([1.0, -1.0], count), (np.arange(count).repeat(2), pairs.ravel())), (count, len(pull))
    )
    # The small extra pull settles ties, towards the top left.
    solution = linprog(pull + 0.01 / len(pull), matrix, -gaps[pairs[:, 0], pairs[:, 1]], method="highs-ds")
    return np.round(np.asarray(solution.x))
