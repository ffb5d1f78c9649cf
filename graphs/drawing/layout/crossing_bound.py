"""The crossings that a draft has made certain, though it does not have them yet.

The wires cut the plane into faces. A *fragment*, a connected piece that is still to be drawn, can do without a crossing
only if all that it joins lies on one face, as in the planarity test of Demoucron, Malgrange and Pertuiset.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from lagflow.graphs.drawing.geometry import STEPS, Point, along, opposite, sideways
from lagflow.graphs.drawing.sketch import Link, Symbol

from .ear_decomposition import Ear
from .grid import Grid, Wire
from .wire_routing import CROSSING, CostMap, cells_between


class Fragment(NamedTuple):
    """Symbols that are not yet drawn, by the links that join them to what is."""

    taps: tuple[Link, ...]
    arrows: tuple[Link, ...]


def fragments(ears: Iterable[Ear], drawn: set[Symbol]) -> list[Fragment]:
    links = [link for ear in ears for link in ear.links]
    joined: nx.utils.UnionFind[Link | Symbol] = nx.utils.UnionFind()
    for link in links:
        joined.union(link, *(end for end in (link.source, link.target) if end not in drawn))
    groups: dict[object, list[Link]] = {}
    for link in links:
        groups.setdefault(joined[link], []).append(link)
    every = (
        Fragment(
            tuple({link.net: link for link in group if link.source in drawn}.values()),
            tuple(link for link in group if link.target in drawn),
        )
        for group in groups.values()
    )
    return [fragment for fragment in every if len(fragment.taps) + len(fragment.arrows) > 1]


def crossing_bound(grid: Grid, cost_map: CostMap, waiting: list[Fragment]) -> float:
    """Each attachment of a fragment takes a crossing, but for those on the face that has most of them."""
    if not waiting:
        return 0
    faces, cut_off = _Faces(grid, cost_map), 0
    for fragment in waiting:
        ends = [faces.reaching(link.net, link.source, True) for link in fragment.taps]
        ends += [faces.reaching(link.target, link.target, False) for link in fragment.arrows]
        cut_off += len(ends) - max(Counter(face for end in ends for face in end).values(), default=0)
    return CROSSING * cut_off


class _Faces:
    """The connected regions of free cells, labelled from one."""

    def __init__(self, grid: Grid, cost_map: CostMap) -> None:
        from scipy.ndimage import label

        self.grid, self.labels = grid, label(cost_map.occupied == 0)[0]
        self.beside: dict[int, set[int]] = {}
        self.carriers: dict[object, list[Wire]] = {}
        """The wires of each net, and the wire of each bead."""
        for wire in grid.wires:
            for key in (*(link.net for link in wire.links), *wire.beads):
                self.carriers.setdefault(key, []).append(wire)

    def along_wire(self, wire: Wire) -> set[int]:
        if id(wire) not in self.beside:
            strips = (
                self.labels[cells_between(along(a, side, 1), along(b, side, 1))]
                for (a, b), step in zip(pairwise(wire.points), wire.steps, strict=True)
                for side in sideways(step)
            )
            self.beside[id(wire)] = {face for strip in strips for face in strip.ravel().tolist()}
        return self.beside[id(wire)]

    def reaching(self, key: object, symbol: Symbol, leaving: bool) -> set[int]:
        """The faces from which a net can be tapped, or a symbol met."""
        if wires := self.carriers.get(key) or self.carriers.get(symbol):
            return set().union(*map(self.along_wire, wires)) - {0}
        front = self.grid.facing[symbol]
        steps = [front] if leaving else [opposite(front), *sideways(front)]
        spots = [along(pad, step, 1) for pad in self.grid.pads_of(symbol) for step in steps]
        if symbol.form in ("part", "switch") or not self.at(spots):  # It can grow another pad.
            spots += [along(spot, side, 1) for spot in spots for side in STEPS.values()]
        return self.at(spots)

    def at(self, spots: Iterable[Point]) -> set[int]:
        return {self.labels[int(x), int(y)] for x, y in spots} - {0}
