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

from .grid import Board, Frame, Wire
from .placement import place

FEWEST = 2
"""A sub-diagram with fewer wires of its own is not worth a frame."""


def lay_out(sketch: Sketch) -> Board:
    """A board with every symbol pinned. The last link of a wire that ends at a symbol is one of the sketch's own."""
    first, board = laid_out(_Request(_structure(sketch, 0), sketch))
    return _transferred(board, first, sketch)


@dataclass(frozen=True)
class _Request:
    structure: Hashable
    sketch: Sketch = field(compare=False)


@lru_cache(16)
def laid_out(request: _Request) -> tuple[Sketch, Board]:
    """The last few are kept, so that a diagram with other numbers or labels is drawn at once."""
    sketch = Sketch([*request.sketch.symbols], [*request.sketch.links])
    return sketch, _Level(sketch, 0, len(sketch.symbols)).board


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
        boards = self.inner_boards(inner)
        levels = {box: self.levels(box, board) for box, board in boards.items()}
        rows = {
            box: {name: sorted({*own.values()}).index(y) for name, y in own.items()}
            for box, own in levels.items()
            if own
        }
        self.board = place(outer, rows, framed, max(len(outer.symbols) / max(total, 1), 0.15 if depth else 0.5))
        for part, box in boxes.items():
            self.embed(box, boards[box], sorted({*levels[box].values()}), part.title if titled else "")
        self.board.wires = [Wire(w.points, (self.originals.get(w.links[-1], w.links[-1]),)) for w in self.board.wires]

    def groups(self) -> tuple[dict[Part, list[Symbol]], bool]:
        """The sub-diagrams to draw by themselves, and whether there are several."""
        members: dict[Part | None, list[Symbol]] = {None: []}
        for symbol in self.sketch.symbols:
            members.setdefault(symbol.parts[self.depth] if len(symbol.parts) > self.depth else None, []).append(symbol)
        own = members[None]
        groups = {part: symbols for part, symbols in members.items() if part and self.wires_within(symbols) >= FEWEST}
        hinted = {part for part, symbols in members.items() if any(symbol.hint for symbol in symbols)}
        several = len(groups) > 1
        if any(part is None or part.placed for part in hinted):
            # The hints of the parent and its parts share one grid, unless they ask for the same cells.
            claims = Counter(hint for symbols in members.values() for hint in {symbol.hint for symbol in symbols})
            clashing = {p for p, each in groups.items() if sum(bool(s.hint) and claims[s.hint] > 1 for s in each) > 1}
            apart = [part for part in groups if part not in hinted or (part in clashing and not part.placed)]
            return {part: groups[part] for part in apart if several}, several
        if several or (len(members) == 2 and all(symbol.form in ("input", "output") for symbol in own)):
            return groups if several else {}, several
        # A single part with more than one way in and one way out is clearer as one drawing with them.
        for part, symbols in groups.items():
            ports = {link.net for link in self.sketch.links if (link.source in symbols) != (link.target in symbols)}
            if part not in hinted and len(ports) > 2:
                return {}, False
        return groups, False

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

    def inner_boards(self, inner: dict[Symbol, Sketch]) -> dict[Symbol, Board]:
        """Uses of one diagram are drawn once, with the effort that is due to them all."""
        alike: dict[object, list[Symbol]] = {}
        for box, inside in inner.items():
            alike.setdefault(_structure(inside, self.depth + 1), []).append(box)
        boards: dict[Symbol, Board] = {}
        for boxes in alike.values():
            first = inner[boxes[0]]
            board = _Level(first, self.depth + 1, self.total // len(boxes), True).board
            boards |= {box: _transferred(board, first, inner[box]) for box in boxes}
        return boards

    def levels(self, box: Symbol, board: Board) -> dict[str, float]:
        """The row of each port of a frame, inside it."""
        ports = {terminal for (owner, _), terminal in self.terminals.items() if owner is box}
        return {symbol.name: y for (_, y), symbol in board.pads.items() if symbol in ports}

    def embed(self, box: Symbol, inner: Board, levels: list[float], title: str) -> None:
        """Put a frame's own drawing in place of its box, between the neighbouring rows and columns."""
        outer = self.board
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
        self.board = Board(
            [*map(joined, outer.wires), *inside.wires],
            {p: s for p, s in (outer.pads | inside.pads).items() if s is not box and s not in ports.values()},
            outer.facing | {s: (sense * dx, dy) for s, (dx, dy) in inside.facing.items() if s not in ports.values()},
            outer.outermost,
            (*outer.tables, *inside.tables),
            (*outer.frames, *inside.frames, Frame(title, (x - 1, rows[0]), (x + 1, rows[-1]))),
            outer.leeway | inside.leeway,
        ).spaced()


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


def _transferred(board: Board, sketch: Sketch, twin: Sketch) -> Board:
    symbols, links = (
        dict(zip(sketch.symbols, twin.symbols, strict=True)),
        dict(zip(sketch.links, twin.links, strict=True)),
    )
    return replace(
        board,
        wires=[Wire(wire.points, (links.get(wire.links[-1], wire.links[-1]),)) for wire in board.wires],
        pads={point: symbols[symbol] for point, symbol in board.pads.items()},
        facing={symbols[symbol]: step for symbol, step in board.facing.items()},
        leeway={symbols[symbol]: ends for symbol, ends in board.leeway.items()},
    )
