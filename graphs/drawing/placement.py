"""A grid cell and a direction for each symbol.

Symbols with hints go where they are told. With none, the longest way from an input to an output becomes the main line.
The rest is added one chain at a time: a chain that leads forwards goes above, and one that leads back goes below.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import networkx as nx

from ...blocks.base import Direction
from .sketch import Link, Sketch, Symbol

Cells = dict[Symbol, tuple[int, int]]


def place(sketch: Sketch) -> tuple[Cells, dict[Symbol, Direction]]:
    grid = _Grid(sketch)
    grid.follow_hints()
    signals = [symbol for symbol in sketch.symbols if not symbol.in_gains]
    grid.fill(signals, [link for link in sketch.links if not link.operand], False)
    grid.fill(sketch.symbols, sketch.links, True)
    columns, rows = (sorted({cell[axis] for cell in grid.cells.values()}) for axis in (0, 1))
    cells = {symbol: (columns.index(column), rows.index(row)) for symbol, (column, row) in grid.cells.items()}
    incoming, outgoing = sketch.incoming(), sketch.outgoing()
    return cells, {
        symbol: symbol.direction
        or grid.directions.get(symbol)
        or _direction(symbol, cells, incoming[symbol], outgoing[symbol])
        for symbol in sketch.symbols
    }


def _direction(symbol: Symbol, cells: Cells, incoming: list[Link], outgoing: list[Link]) -> Direction:
    """Along its row or its column, towards a block that it feeds or else away from one that feeds it."""
    column, row = cells[symbol]
    ahead = [(cells[link.target][0] - column, cells[link.target][1] - row) for link in outgoing if not link.operand]
    behind = [(column - cells[link.source][0], row - cells[link.source][1]) for link in incoming if not link.operand]
    if level := [right for right, down in ahead if right and not down]:
        return "right" if max(level) > 0 else "left"
    for right, down in ahead if symbol.form != "sum" else ():
        if down and not right and (not behind or any(rise * down > 0 for _, rise in behind)):
            return "down" if down > 0 else "up"
    if symbol.form == "gain" and ahead and behind and ahead[0][1] * behind[0][1] > 0:
        return "down" if ahead[0][1] > 0 else "up"
    if level := [right for right, down in behind if right and not down]:
        return "right" if max(level) > 0 else "left"
    if not ahead and (plumb := [down for right, down in behind if down and not right]):
        return "down" if plumb[0] > 0 else "up"
    return "left" if ahead and all(right < 0 for right, _ in ahead) else "right"


class _Grid:
    def __init__(self, sketch: Sketch) -> None:
        self.sketch = sketch
        self.cells: Cells = {}
        self.directions: dict[Symbol, Direction] = {}
        self.runs: list[tuple[Symbol, Symbol, Symbol]] = []
        """Stretches kept for a wire: in the row of the first symbol, between the columns of the other two."""
        self.outgoing = sketch.outgoing()

    def follow_hints(self) -> None:
        hints = {symbol.hint: symbol for symbol in reversed(self.sketch.symbols) if symbol.hint}
        columns, rows = sorted({hint[0] for hint in hints}), sorted({hint[1] for hint in hints})
        self.cells = {symbol: (columns.index(hint[0]), rows.index(hint[1])) for hint, symbol in hints.items()}
        for link in self.sketch.links:
            ends = [self.cells[end] for end in (link.source, link.target) if end in self.cells]
            if len(ends) == 2 and ends[0][1] == ends[1][1]:
                self.runs.append((link.source, link.source, link.target))

    def fill(self, symbols: list[Symbol], links: list[Link], below: bool) -> None:
        graph: nx.DiGraph[Symbol] = nx.DiGraph()
        graph.add_nodes_from(sorted(symbols, key=lambda symbol: symbol.form != "input"))
        graph.add_edges_from((k.source, k.target) for k in links if k.source in graph and k.target in graph)
        order = list(nx.dfs_postorder_nodes(graph))[::-1]
        while waiting := [symbol for symbol in order if symbol not in self.cells]:
            self.add(*self.next_chain(graph, waiting), below)

    def next_chain(
        self, graph: nx.DiGraph[Symbol], waiting: list[Symbol]
    ) -> tuple[Symbol | None, list[Symbol], Symbol | None]:
        """Some symbols in a row that have no cell yet, with the placed symbols before and after them."""
        chains: dict[Symbol, tuple[Symbol | None, list[Symbol]]] = {}
        for symbol in waiting:
            ways: list[tuple[Symbol | None, list[Symbol]]] = [
                (feeder, []) if feeder in self.cells else chains[feeder]
                for feeder in graph.predecessors(symbol)
                if feeder in self.cells or feeder in chains
            ]
            start, chain = max(ways or [(None, [])], key=_promise)
            chains[symbol] = start, [*chain, symbol]
        ears = [(*chains[s], end) for s in waiting for end in graph.successors(s) if end in self.cells]
        if ears:
            return min(ears, key=lambda ear: abs(self.cells[ear[0]][0] - self.cells[ear[2]][0]) if ear[0] else 1e9)
        start, chain = max(
            chains.values(), key=lambda way: (way[0] is not None, way[1][-1].form == "output", len(way[1]))
        )
        return start, chain, None

    def add(self, start: Symbol | None, chain: list[Symbol], end: Symbol | None, below: bool) -> None:
        if start and end:
            if not (len(chain) == 1 and self.add_rung(start, chain[0], end)):
                self.add_ear(start, chain, end, below)
        elif anchor := start or end:
            self.add_spur(anchor, chain, start is not None, below)
        else:
            row = max((row + 1 for _, row in self.cells.values()), default=0)
            left = min((column for column, _ in self.cells.values()), default=0)
            self.put(chain, list(range(left, left + len(chain))), row, "right")
            self.runs.append((chain[0], chain[0], chain[-1]))

    def add_rung(self, start: Symbol, symbol: Symbol, end: Symbol) -> bool:
        """Stand a gain upright at its sum, if its input comes from another row or from a wire with many taps."""
        (_, source_row), (column, row) = self.cells[start], self.cells[end]
        taps = sum(link.target.form == "gain" for link in self.outgoing[start])
        if symbol.form != "gain" or end.form != "sum" or (source_row == row and taps < 3):
            return False
        step = 1 if source_row > row else -1
        if source_row == row + step or not self.is_free(row + step, column, column, ()):
            if source_row == row:
                return False
            self.widen(1, max(row, row + step))
            row = self.cells[end][1]
        self.put([symbol], [column], row + step, "up" if step > 0 else "down")
        return True

    def add_ear(self, start: Symbol, chain: list[Symbol], end: Symbol, below: bool) -> None:
        forward = self.cells[start][0] < self.cells[end][0]
        left, right = (start, end) if forward else (end, start)
        # A chain that leads back may stand right under its ends.
        tight = not forward and self.cells[start][1] == self.cells[end][1]
        while (room := self.cells[right][0] - self.cells[left][0] - 1) + 2 * tight < len(chain):
            if room < 0:
                break
            self.widen(0, self.cells[right][0])
        low, high = self.cells[left][0], self.cells[right][0]
        if room >= len(chain):
            columns = [low + (number + 1) * (high - low) // (len(chain) + 1) for number in range(len(chain))]
        else:
            columns = list(range(low, low + len(chain)))
        way: Direction = "right" if forward else "left"
        level = [each for each in (start, end) if self.directions.get(each, each.direction or "right") == way]
        ends = level if room >= len(chain) else []
        rows = [self.cells[each][1] for each in ends]
        near = self.cells[start][1], self.cells[end][1]
        outward = count(min(near) - 1, -1) if forward and not below else count(max(near) + 1)
        span = low, max(high, columns[-1])
        row = next(row for row in _then(rows, outward) if self.is_free(row, *span, tuple(ends)))
        self.put(chain, columns if forward else columns[::-1], row, way)
        self.runs.append((chain[0], left, right))

    def add_spur(self, anchor: Symbol, chain: list[Symbol], leaving: bool, below: bool) -> None:
        """A chain with one free end, such as an input or an output."""
        column, row = self.cells[anchor]
        step = 1 if leaving else -1
        columns = sorted(column + step * (number + 1) for number in range(len(chain)))
        low, high = min(column, columns[0]), max(column, columns[-1])
        level = [row] if self.directions.get(anchor, anchor.direction) != "left" else []
        rows = _then(level, count(row + 1) if below else (row + side * far for far in count(1) for side in (-1, 1)))
        row = next(each for each in rows if self.is_free(each, low, high, (anchor,)))
        # A terminal goes to the edge if nothing is in the way, where its long label stretches no column.
        tip = -1 if leaving else 0
        if chain[tip].form in ("input", "output"):
            inner = [c for symbol, (c, _) in self.cells.items() if symbol.form not in ("input", "output")]
            edge = max(high, max(inner, default=0) + 1) if leaving else min(low, min(inner, default=0) - 1)
            if self.is_free(row, min(low, edge), max(high, edge), (anchor,)):
                columns[tip] = edge
        self.put(chain, columns, row, "right")
        self.runs.append((chain[0], chain[tip], anchor))

    def is_free(self, row: int, low: int, high: int, besides: tuple[Symbol, ...]) -> bool:
        if any(r == row and low <= c <= high and symbol not in besides for symbol, (c, r) in self.cells.items()):
            return False
        for level, one, other in self.runs:
            first, last = sorted((self.cells[one][0], self.cells[other][0]))
            if self.cells[level][1] == row and first < high and low < last:
                return False
        return True

    def widen(self, axis: int, before: int) -> None:
        """Insert a column or a row."""
        for symbol, (column, row) in self.cells.items():
            if (column, row)[axis] >= before:
                self.cells[symbol] = (column, row + 1) if axis else (column + 1, row)

    def put(self, chain: list[Symbol], columns: list[int], row: int, direction: Direction) -> None:
        for symbol, column in zip(chain, columns, strict=True):
            self.cells[symbol], self.directions[symbol] = (column, row), direction


def _promise(way: tuple[Symbol | None, list[Symbol]]) -> tuple[bool, bool, int]:
    """A chain that is attached is best, then one that starts at an input, then a long one."""
    start, chain = way
    return start is not None, bool(chain) and chain[0].form == "input", len(chain)


def _then(first: list[int], rest: Iterator[int]) -> Iterator[int]:
    yield from first
    yield from rest
