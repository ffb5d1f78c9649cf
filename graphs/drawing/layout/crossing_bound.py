"""The crossings that a draft has made certain, though it does not have them yet.

The wires cut the plane into faces. A connected piece that is still to be drawn needs no crossing only if all that it
joins lies on one face, as in the planarity test of Demoucron, Malgrange and Pertuiset.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx

from lagflow.graphs.drawing.geometry import STEPS, along, opposite, sideways
from lagflow.graphs.drawing.sketch import Link, Symbol

from .ear_decomposition import Ear
from .grid import Board, Wire
from .wire_routing import CROSSING, Terrain, cells_between


class Piece(NamedTuple):
    """Symbols that are not yet drawn, by the links that join them to what is."""

    taps: tuple[Link, ...]
    arrows: tuple[Link, ...]


def pieces(ears: Iterable[Ear], drawn: set[Symbol]) -> list[Piece]:
    links = [link for ear in ears for link in ear.links]
    joined: Any = nx.utils.UnionFind()
    for link in links:
        joined.union(link, *(end for end in (link.source, link.target) if end not in drawn))
    groups: dict[object, list[Link]] = {}
    for link in links:
        groups.setdefault(joined[link], []).append(link)
    every = (
        Piece(
            tuple({link.net: link for link in group if link.source in drawn}.values()),
            tuple(link for link in group if link.target in drawn),
        )
        for group in groups.values()
    )
    return [piece for piece in every if len(piece.taps) + len(piece.arrows) > 1]


def certain_cost(board: Board, terrain: Terrain, waiting: list[Piece]) -> float:
    if not waiting:
        return 0
    from scipy.ndimage import label

    faces: Any = label(terrain.occupied == 0)[0]
    beside: dict[int, set[int]] = {}
    carriers: dict[object, list[Wire]] = {}
    for wire in board.wires:
        for key in (*(link.net for link in wire.links), *wire.beads):
            carriers.setdefault(key, []).append(wire)

    def along_wire(wire: Wire) -> set[int]:
        if id(wire) not in beside:
            strips = (
                faces[cells_between(along(a, side, 1), along(b, side, 1))]
                for (a, b), step in zip(pairwise(wire.points), wire.steps, strict=True)
                for side in sideways(step)
            )
            beside[id(wire)] = {face for strip in strips for face in strip.ravel().tolist()}
        return beside[id(wire)]

    def reach(key: object, symbol: Symbol, leaving: bool) -> set[int]:
        """The faces from which a net can be tapped, or a symbol met."""
        if wires := carriers.get(key) or carriers.get(symbol):
            return set().union(*map(along_wire, wires)) - {0}
        front = board.facing[symbol]
        steps = [front] if leaving else [opposite(front), *sideways(front)]
        spots = [along(pad, step, 1) for pad in board.pads_of(symbol) for step in steps]
        if symbol.form in ("part", "switch") or not any(faces[spot] for spot in spots):  # It can grow another pad.
            spots += [along(spot, side, 1) for spot in spots for side in STEPS.values()]
        return {faces[spot] for spot in spots} - {0}

    cut_off = 0
    for piece in waiting:
        ends = [reach(link.net, link.source, True) for link in piece.taps]
        ends += [reach(link.target, link.target, False) for link in piece.arrows]
        cut_off += len(ends) - max(Counter(face for end in ends for face in end).values(), default=0)
    return CROSSING * cut_off
