"""Sub-diagrams that keep their own layout: each is drawn by itself, and then stands in its parent as one box."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from lagflow.blocks.base import OUT
from lagflow.graphs.drawing.geometry import Point, is_narrow, shape_of
from lagflow.graphs.drawing.sketch import Link, Part, Sketch, Symbol
from lagflow.graphs.drawing.typesetting import Label

from .grid import Frame, Grid, Wire
from .placement import place

FEWEST = 2
"""A sub-diagram with fewer wires of its own is not worth a frame."""

Groups = dict[Part, list[Symbol]]
Members = dict[Part | None, list[Symbol]]
"""The symbols of each sub-diagram, and under None the parent's own."""


def lay_out(sketch: Sketch) -> Grid:
    """A grid with every symbol pinned. The last link of a wire that ends at a symbol is one of the sketch's own."""
    first, grid = cached_layout(_Request(_structure(sketch, 0), sketch))
    return _transferred(grid, first, sketch)


@dataclass(frozen=True)
class _Request:
    structure: Hashable
    sketch: Sketch = field(compare=False)


@lru_cache(16)
def cached_layout(request: _Request) -> tuple[Sketch, Grid]:
    """The last few are kept, so that a diagram with other numbers or labels is drawn at once."""
    sketch = Sketch([*request.sketch.symbols], [*request.sketch.links])
    return sketch, _Level(sketch, 0, len(sketch.symbols)).grid


class _Level:
    def __init__(self, sketch: Sketch, depth: int, total: int, framed: bool = False) -> None:
        self.sketch, self.depth, self.total = sketch, depth, total
        self.originals: dict[Link, Link] = {}
        """The link that each stand-in across a frame stands for."""
        groups, titled = self.groups()
        boxes = {part: Symbol(part.name, "frame", Label()) for part in groups}
        self.box_of = {symbol: boxes[part] for part, symbols in groups.items() for symbol in symbols}
        self.terminals: dict[tuple[Symbol, tuple[Symbol, str]], Symbol] = {}
        """The port by which a net enters or leaves a frame."""
        inner = {boxes[part]: Sketch(list(symbols)) for part, symbols in groups.items()}
        outer = self.divided(inner)
        grids = self.inner_grids(inner)
        levels = {box: self.levels(box, grid) for box, grid in grids.items()}
        rows = {
            box: {name: sorted({*own.values()}).index(y) for name, y in own.items()}
            for box, own in levels.items()
            if own
        }
        self.grid = place(outer, rows, framed, max(len(outer.symbols) / max(total, 1), 0.15 if depth else 0.5))
        for part, box in boxes.items():
            self.embed(box, grids[box], sorted({*levels[box].values()}), part.title if titled else "")
        self.grid.wires = [Wire(w.points, (self.originals.get(w.links[-1], w.links[-1]),)) for w in self.grid.wires]

    def groups(self) -> tuple[Groups, bool]:
        """The sub-diagrams to draw by themselves, and whether there are several."""
        members: Members = {None: []}
        for symbol in self.sketch.symbols:
            members.setdefault(symbol.parts[self.depth] if len(symbol.parts) > self.depth else None, []).append(symbol)
        groups = {part: symbols for part, symbols in members.items() if part and self.wires_within(symbols) >= FEWEST}
        hinted = _with_hints(members)
        parent_has_hints = any(part is None or part.placed for part in hinted)
        if len(groups) > 1:
            return _off_the_shared_grid(groups, members, hinted) if parent_has_hints else groups, True
        if parent_has_hints or self.is_clearer_as_one(groups, members, hinted):
            return {}, False
        return groups, False

    def is_clearer_as_one(self, groups: Groups, members: Members, hinted: set[Part | None]) -> bool:
        """A single part joins its parent if that has only terminals, or if it has more than one way in and one out."""
        if len(members) == 2 and all(symbol.form in ("input", "output") for symbol in members[None]):
            return True
        return any(part not in hinted and self.ports_of(symbols) > 2 for part, symbols in groups.items())

    def ports_of(self, symbols: list[Symbol]) -> int:
        return len({link.net for link in self.sketch.links if (link.source in symbols) != (link.target in symbols)})

    def wires_within(self, symbols: list[Symbol]) -> int:
        return sum(link.source in symbols and link.target in symbols for link in self.sketch.links)

    def divided(self, inner: dict[Symbol, Sketch]) -> Sketch:
        """The sketch with a box for each frame. What is inside goes to ``inner``, with a terminal for each port."""
        outer = Sketch(list(dict.fromkeys(self.box_of.get(symbol, symbol) for symbol in self.sketch.symbols)))

        def port(box: Symbol, link: Link, entering: bool) -> Symbol:
            if (box, link.net) not in self.terminals:
                terminal = Symbol(f"port {len(self.terminals)}", "input" if entering else "output", Label())
                terminal.in_gains = link.source.in_gains
                self.terminals[box, link.net] = terminal
                inner[box].symbols.append(terminal)
                if not entering:
                    inner[box].links.append(Link(link.source, link.output, terminal))
            return self.terminals[box, link.net]

        for link in self.sketch.links:
            left, entered = self.box_of.get(link.source), self.box_of.get(link.target)
            if left is entered:
                (inner[left] if left else outer).links.append(link)
                continue
            outside = replace(link, source=left, output=port(left, link, False).name) if left else link
            if entered:
                is_new, terminal = (entered, link.net) not in self.terminals, port(entered, link, True)
                inner[entered].links.append(inside := replace(link, source=terminal, output=OUT))
                self.originals[inside] = link
                if is_new:
                    outer.links.append(replace(outside, target=entered, port=terminal.name, operand=False))
            else:
                outer.links.append(outside)
                self.originals[outside] = link
        for inside_frame in inner.values():
            _sort_ports(inside_frame)
        return outer

    def inner_grids(self, inner: dict[Symbol, Sketch]) -> dict[Symbol, Grid]:
        """Uses of one diagram are drawn once, with the effort that is due to them all."""
        alike: dict[object, list[Symbol]] = {}
        for box, inside in inner.items():
            alike.setdefault(_structure(inside, self.depth + 1), []).append(box)
        grids: dict[Symbol, Grid] = {}
        for boxes in alike.values():
            first = inner[boxes[0]]
            grid = _Level(first, self.depth + 1, self.total // len(boxes), True).grid
            grids |= {box: _transferred(grid, first, inner[box]) for box in boxes}
        return grids

    def levels(self, box: Symbol, grid: Grid) -> dict[str, float]:
        """The row of each port of a frame, inside it."""
        ports = {terminal for (owner, _), terminal in self.terminals.items() if owner is box}
        return {symbol.name: y for (_, y), symbol in grid.pads.items() if symbol in ports}

    def embed(self, box: Symbol, inner: Grid, levels: list[float], title: str) -> None:
        """Put a frame's own drawing in place of its box, between the neighbouring rows and columns."""
        outer = self.grid
        pads, (sense, _) = outer.pads_of(box), outer.facing.pop(box)
        x, sense = pads[0][0], sense or 1
        width, height = (max(point[axis] for point in inner.points()) + 2 for axis in (0, 1))
        rows = [pads[0][1] - 1, *(y for _, y in pads[: len(levels)]), pads[-1][1] + 1]
        ports = {point: symbol for point, symbol in inner.pads.items() if symbol in self.terminals.values()}

        def move(point: Point) -> Point:
            across = (0 if ports[point].form == "input" else width) if point in ports else point[0]
            return x + sense * (2 * across / width - 1), float(np.interp(point[1], [0, *levels, height], rows))

        def joined(wire: Wire) -> Wire:
            first, *middle, last = wire.points
            first, last = (
                (x + sense, first[1]) if first in pads else first,
                (x - sense, last[1]) if last in pads else last,
            )
            return Wire((first, *middle, last), wire.links)

        inside = inner.moved(move)
        self.grid = Grid(
            [*map(joined, outer.wires), *inside.wires],
            {p: s for p, s in (outer.pads | inside.pads).items() if s is not box and s not in ports.values()},
            outer.facing | {s: (sense * dx, dy) for s, (dx, dy) in inside.facing.items() if s not in ports.values()},
            outer.outermost,
            (*outer.tables, *inside.tables),
            (*outer.frames, *inside.frames, Frame(title, (x - 1, rows[0]), (x + 1, rows[-1]))),
            outer.leeway | inside.leeway,
        ).spaced()


def _with_hints(members: Members) -> set[Part | None]:
    return {part for part, symbols in members.items() if any(symbol.hint for symbol in symbols)}


def _off_the_shared_grid(groups: Groups, members: Members, hinted: set[Part | None]) -> Groups:
    """The hints of a parent and its parts share one grid. These parts have none, or ask for cells that others do."""
    claims = Counter(hint for symbols in members.values() for hint in {symbol.hint for symbol in symbols})

    def clashes(symbols: list[Symbol]) -> bool:
        return sum(claims[symbol.hint] > 1 for symbol in symbols if symbol.hint) > 1

    return {part: own for part, own in groups.items() if part not in hinted or (clashes(own) and not part.placed)}


def _sort_ports(sketch: Sketch) -> None:
    """By what they meet inside, so that nothing outside a frame changes its drawing."""
    ports = [symbol for symbol in sketch.symbols if not symbol.parts]
    order = {symbol: number for number, symbol in enumerate(sketch.symbols) if symbol.parts}
    sketch.links.sort(key=lambda link: (order.get(link.target, len(order)), link.port, order.get(link.source, -1)))
    met = (end for link in sketch.links for end in (link.source, link.target) if end in ports)
    sketch.symbols = [*order, *dict.fromkeys(met)]


def _structure(sketch: Sketch, depth: int) -> Hashable:
    """All that a layout depends on."""
    numbers, incoming = {symbol: number for number, symbol in enumerate(sketch.symbols)}, sketch.incoming()
    roles = {symbol.role: number for symbol, number in numbers.items()}
    return (
        tuple((s.form, shape_of(s, incoming[s]), is_narrow(s), s.memory, s.is_noise, s.in_gains) for s in numbers),
        tuple((s.hint, s.direction, s.parts[depth:], roles[s.role]) for s in numbers),
        tuple((numbers[k.source], k.output, numbers[k.target], k.port) for k in sketch.links),
        tuple((k.operand, k.negative, bool(k.entry)) for k in sketch.links),
    )


def _transferred(grid: Grid, sketch: Sketch, twin: Sketch) -> Grid:
    symbols, links = (
        dict(zip(sketch.symbols, twin.symbols, strict=True)),
        dict(zip(sketch.links, twin.links, strict=True)),
    )
    return replace(
        grid,
        wires=[Wire(wire.points, (links.get(wire.links[-1], wire.links[-1]),)) for wire in grid.wires],
        pads={point: symbols[symbol] for point, symbol in grid.pads.items()},
        facing={symbols[symbol]: step for symbol, step in grid.facing.items()},
        leeway={symbols[symbol]: ends for symbol, ends in grid.leeway.items()},
    )
