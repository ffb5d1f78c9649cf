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

from .grid import Board

SYMBOL, WIRE, FRAME = 17, 10, 10
"""The clear space round each, in points."""
PINS = 24
"""The least distance between the pins on one side of a box."""
TITLE = 22
"""The room for a frame's title."""


class _Item(NamedTuple):
    """Something that takes room: from one point of the board to another, and so far beyond them."""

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


def compact(board: Board, sizes: Mapping[Symbol, Point], notes: list[tuple[Point, Box]], slack: float) -> Board:
    """The board in points. Each note is room to keep free for text, relative to a point of the board."""
    if not board.pads:
        return board
    bodies: dict[Symbol, list[Point]] = {}
    for point, symbol in sorted(board.pads.items(), key=lambda pad: pad[0]):
        bodies.setdefault(symbol, []).append(point)
    items = [_Item(point, point, room) for point, room in notes]
    for symbol, pads in bodies.items():
        table = next((number for number, table in enumerate(board.tables) if any(pad in table for pad in pads)), -1)
        room = overhang(sizes[symbol], pads).grown(SYMBOL + slack)
        items.append(_Item(pads[0], pads[-1], room, board.leeway.get(symbol), table))
    joins = [(min(pair), max(pair), 1.0, 0.0) for wire in board.wires for pair in pairwise(wire.points)]
    segments = {join[:2]: len(items) + number for number, join in enumerate(joins)}
    items += [_Item(a, b, Box(0, 0, 0, 0).grown(WIRE + slack)) for a, b in segments]
    jogs = [
        _Jog(b, c, segments[min(a, b), max(a, b)], segments[min(c, d), max(c, d)])
        for points, _ in board.wires
        for a, b, c, d in zip(points, points[1:], points[2:], points[3:], strict=False)
        if heading(a, b) == heading(c, d)
    ]
    joins += [(a, b, 20.0, PINS + 2 * slack) for pads in bodies.values() for a, b in pairwise(pads)]
    points = board.points()
    for title, *corners in board.frames:
        (left, right), (top, bottom) = (sorted(corner[axis] for corner in corners) for axis in (0, 1))
        for y, below in ((top, TITLE * bool(title)), (bottom, 0)):
            items.append(_Item((left, y), (right, y), Box(0, 0, 0, below).grown(FRAME)))
            joins.append(((left, y), (right, y), 0.3, plain(title).width(SMALL + 2) + 16))
        for x in (left, right):
            items.append(_Item((x, top), (x, bottom), Box(0, 0, 0, 0).grown(FRAME)))
            side = sorted({(x, top), (x, bottom), *(p for p in points if p[0] == x and top < p[1] < bottom)})
            joins += [(a, b, 0.3, 0.0) for a, b in pairwise(side)]
    xs = _straightened(board, items, joins, jogs, 0, _sharing_rows(items))
    lefts = np.array([xs[item.low] + item.beyond.left for item in items])
    rights = np.array([xs[item.high] + item.beyond.right for item in items])
    ys = _straightened(board, items, joins, jogs, 1, (lefts[:, None] < rights - 6) & (lefts < rights[:, None] - 6))
    return board.moved(lambda point: (xs[point], ys[point]))


def _sharing_rows(items: list[_Item]) -> Array:
    """A bead on an upright wire counts as being all along it, so that the rungs of a ladder stand side by side."""
    tops, bottoms = np.array([(item.low[1], item.high[1]) for item in items], dtype=float).T
    for index, item in enumerate(items):
        if item.leeway and item.leeway[0][1] != item.leeway[1][1]:
            tops[index], bottoms[index] = min(item.leeway)[1] + 1, max(item.leeway)[1] - 1
    return np.asarray((tops[:, None] <= bottoms) & (tops <= bottoms[:, None]))


def _straightened(
    board: Board, items: list[_Item], joins: list[Join], jogs: list[_Jog], axis: int, facing: Array
) -> dict[Point, float]:
    """The positions along an axis. A jog may close up altogether, but not shrink to a kink."""
    jogs = [jog for jog in jogs if jog.first[axis] != jog.second[axis]]
    while True:
        apart = facing.copy()
        for jog in jogs:
            apart[[jog.before, jog.after], [jog.after, jog.before]] = False
        at = _positions(board, items, joins, axis, apart)
        kinks = [jog for jog in jogs if 0 < abs(at[jog.first] - at[jog.second]) < 2 * WIRE]
        if not kinks:
            return at
        jogs = [jog for jog in jogs if jog not in kinks]


def _positions(board: Board, items: list[_Item], joins: list[Join], axis: int, facing: Array) -> dict[Point, float]:
    lines = nx.utils.UnionFind(sorted({*board.points(), *(point for join in joins for point in join[:2])}))
    for a, b, _, _ in joins:
        if a[axis] == b[axis]:
            lines.union(a, b)
    for table in board.tables:
        for a, b in pairwise(sorted(table, key=lambda point: point[axis])):
            if a[axis] == b[axis]:
                lines.union(a, b)
    groups = sorted(lines.to_sets(), key=lambda group: min((point[axis], point) for point in group))
    line = {point: number for number, group in enumerate(groups) for point in group}

    gaps, pull = np.full((len(groups),) * 2, -np.inf), np.zeros(len(groups))
    tables = np.array([item.table for item in items])
    low, high = np.array([(item.low[axis], item.high[axis]) for item in items]).T
    before, after = np.nonzero((facing | (tables[:, None] == tables) & (tables >= 0)) & (high[:, None] < low))
    firsts, lasts = np.array([(line[item.low], line[item.high]) for item in items]).T
    beyond = np.array([item.beyond for item in items])
    np.maximum.at(gaps, (lasts[before], firsts[after]), np.ceil(beyond[before, axis + 2] - beyond[after, axis]))
    neighbours: dict[int, list[int]] = defaultdict(list)
    for a, b, weight, least in joins:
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
    matrix: Any = coo_array(
        (np.tile([1.0, -1.0], count), (np.arange(count).repeat(2), pairs.ravel())), (count, len(pull))
    )
    # The small extra pull settles ties, towards the top left.
    solution = linprog(pull + 0.01 / len(pull), matrix, -gaps[pairs[:, 0], pairs[:, 1]], method="highs-ds")
    return np.round(np.asarray(solution.x))
