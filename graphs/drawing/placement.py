"""A grid cell and a direction for each symbol.

Symbols with hints go where they are told. With none, the longest way from an input to an output becomes the main line.
The rest is added one chain at a time: a chain that leads forwards goes above, and one that leads back goes below.
"""

from __future__ import annotations

import itertools

import networkx as nx

from ...blocks.base import Direction
from .sketch import Link, Sketch, Symbol

Cells = dict[Symbol, tuple[int, int]]


def place(sketch: Sketch) -> tuple[Cells, dict[Symbol, Direction]]:
    grid = _Grid(sketch)
    grid.follow_hints()
    signals = [link for link in sketch.links if not (link.operand or link.source.in_gains or link.target.in_gains)]
    wired = {end for link in signals for end in (link.source, link.target)}
    grid.fill([symbol for symbol in sketch.symbols if symbol in wired], signals, False)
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
        self.sides: set[tuple[Symbol, int]] = set()
        """Each symbol that a wire enters from above (-1) or below (1)."""
        self.returns: dict[Symbol, Symbol] = {}
        """What the last symbol of each chain that leads back goes into."""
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
        graph.add_nodes_from([symbol for symbol in symbols if symbol.form == "input"] + symbols)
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
            start, chain = max(ways or [(None, [])], key=self.promise)
            chains[symbol] = start, [*chain, symbol]
        ears = [(*chains[s], end) for s in waiting for end in graph.successors(s) if end in self.cells]
        if ears:
            return min(ears, key=lambda ear: abs(self.cells[ear[0]][0] - self.cells[ear[2]][0]) if ear[0] else 1e9)
        start, chain = max(
            chains.values(), key=lambda way: (way[0] is not None, way[1][-1].form == "output", len(way[1]))
        )
        return start, chain, None

    def promise(self, way: tuple[Symbol | None, list[Symbol]]) -> tuple[float, ...]:
        """A chain that is attached is best, then one from an input, then a long one. A line of delays wins a tie."""
        start, chain = way
        from_input = bool(chain) and chain[0].form == "input"
        boxes = sum(symbol.form == "box" for symbol in chain)
        return start is not None, from_input, len(chain), boxes, -self.cells[start][0] if start else 0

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
        (source_column, source_row), (column, row) = self.cells[start], self.cells[end]
        taps = sum(link.target.form == "gain" for link in self.outgoing[start])
        if symbol.form != "gain" or end.form != "sum" or source_column >= column or (source_row == row and taps < 3):
            return False
        step = 1 if source_row > row else -1
        if (end, step) in self.sides:
            return False
        if source_row == row + step or not self.is_free(row + step, column, column, ()):
            if source_row == row:
                return False
            self.widen(1, max(row, row + step))
            row = self.cells[end][1]
        if source_row != row and column == source_column + 1 and (column, self.cells[start][1]) in self.cells.values():
            self.widen(0, column)
            self.cells[end] = column, row
        self.put([symbol], [column], row + step, "up" if step > 0 else "down")
        self.sides.add((end, step))
        return True

    def add_ear(self, start: Symbol, chain: list[Symbol], end: Symbol, below: bool) -> None:
        forward = self.cells[start][0] < self.cells[end][0]
        left, right = (start, end) if forward else (end, start)
        if not forward and self.cells[self.returns.get(start, end)][0] > self.cells[end][0]:
            right = self.returns[start]  # It carries on from where an inner loop closes.
        # A chain that leads back may begin right under the block that it leaves.
        under = not forward and start.form != "sum" and self.cells[start][1] == self.cells[end][1] and start is not end
        low = self.cells[left][0]
        room = self.cells[right][0] - low - 1
        for _ in range(len(chain) - max(room + under, 0)):
            self.widen(0, low + 1)
        if (room := self.cells[right][0] - low - 1) >= len(chain):
            columns = [low + (number + 1) * (room + 1) // (len(chain) + 1) for number in range(len(chain))]
        else:
            columns = list(range(low + 1, low + 1 + len(chain)))
        way: Direction = "right" if forward else "left"
        ends = tuple(each for each in (start, end) if room >= len(chain) and self.heading(each) == way)
        side = self.side(start, end, -1 if forward and not below else 1)
        nearest = max(side * self.cells[start][1], side * self.cells[end][1]) * side
        rows = itertools.chain((self.cells[each][1] for each in ends), itertools.count(nearest + side, side))
        row = next(row for row in rows if self.is_free(row, low, max(low + room + 1, columns[-1]), ends))
        self.put(chain, columns if forward else columns[::-1], row, way)
        self.runs.append((chain[0], left, right if room >= len(chain) else chain[0 if not forward else -1]))
        if not forward:
            self.returns[chain[-1]] = end
        self.sides.add((end, (row > self.cells[end][1]) - (row < self.cells[end][1])))

    def side(self, start: Symbol, end: Symbol, usual: int) -> int:
        """Above (-1) or below (1): where a chain comes from, unless its sum already has a wire on that side."""
        if rise := self.cells[start][1] - self.cells[end][1]:
            usual = 1 if rise > 0 else -1
        crowded = end.form == "sum" and (end, usual) in self.sides and (end, -usual) not in self.sides
        return -usual if crowded else usual

    def heading(self, symbol: Symbol) -> Direction:
        return symbol.direction or self.directions.get(symbol, "right")

    def add_spur(self, anchor: Symbol, chain: list[Symbol], leaving: bool, below: bool) -> None:
        """A chain with one free end, such as an input or an output."""
        column, row = self.cells[anchor]
        if not leaving and len(chain) == 1 and not self.is_free(row, column - 1, column, (anchor,)):
            side = self.side(anchor, anchor, 1 if below else -1)
            if (anchor, side) not in self.sides and self.is_free(row + side, column, column, ()):
                self.put(chain, [column], row + side, "up" if side > 0 else "down")
                self.sides.add((anchor, side))
                return
        step = 1 if leaving else -1
        columns = sorted(column + step * (number + 1) for number in range(len(chain)))
        low, high = min(column, columns[0]), max(column, columns[-1])
        level = [row] if self.heading(anchor) != "left" else []
        around = (row + side * far for far in itertools.count(1) for side in ((1,) if below else (-1, 1)))
        rows = itertools.chain(level, around)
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
