"""The order of the rows and columns in which symbols and wires stand.

Symbols with hints go where they are told. The rest is drawn ear by ear, keeping the few cheapest drafts at each stage,
for several choices of the main path. The effort is counted and not timed, so a diagram is always drawn the same.
"""

from __future__ import annotations

import math
from functools import partial
from itertools import islice, product

from lagflow.graphs.drawing.geometry import LEFT, RIGHT, STEPS, Point, Step
from lagflow.graphs.drawing.sketch import Link, Sketch, Symbol
from lagflow.support.errors import DataError

from .convention_costs import Conventions, oddness, tapped_lines
from .crossing_bound import Piece, certain_cost, pieces
from .ear_decomposition import Ear, plans
from .ear_insertion import MOST_ROUTES, Draft, Layer, Ports
from .grid import Board
from .wire_routing import Terrain

EFFORT = 260
"""About how many times an ear is laid for one drawing."""
PLANS = 24
HOPE = 4.0
"""What a draft may yet save, since later wires can end at its corners."""
NARROW, WIDEST = 2, 12
"""How many drafts are kept while plans are compared, and at most for the best of them."""

Plan = tuple[tuple[Ear, ...], bool]
"""The ears, and whether the rungs of tapped lines stand upright."""


def place(sketch: Sketch, ports: Ports, framed: bool, share: float) -> Board:
    """``framed`` keeps every terminal at the edge, as a sub-diagram's ports must be. ``share`` is of the effort."""
    search, effort = _Search(sketch, ports, framed), share * EFFORT
    count = max(min(PLANS, int(60 * effort) // max(len(sketch.links), 1) ** 2 * 4), 1)
    orders = sorted(dict.fromkeys(islice(plans(sketch, search.hinted), count)), key=partial(oddness, sketch))
    styles = (True, False) if tapped_lines(sketch)[1] and not search.hinted.pads else (True,)
    dearest = 0.0
    for plan in product(_varied(orders), styles):
        dearest = max(dearest, search.attempt(plan, NARROW if NARROW * len(plan[0]) < effort else 1))
        if len(search.hinted.pads) > len(sketch.symbols) * 0.7 and search.is_planar():
            effort = share * EFFORT / 4  # The hints leave little else to find.
        if search.results and search.spent + dearest > effort * 0.7:
            break
    for plan in sorted(search.results, key=lambda plan: search.results[plan].cost)[:3]:
        if (width := min(int((effort - search.spent) / (dearest or 1) * 1.4), WIDEST)) > NARROW:
            search.attempt(plan, width)
    if not search.results:
        raise DataError("the wires of this diagram are too tangled to draw. Fold some of its parts")
    return min(search.results.values(), key=lambda draft: draft.cost).board


def _varied(orders: list[tuple[Ear, ...]]) -> list[tuple[Ear, ...]]:
    """Each main path has its first turn before any has a second."""
    turns = [sum(other[:1] == order[:1] for other in orders[:number]) for number, order in enumerate(orders)]
    return [orders[number] for number in sorted(range(len(orders)), key=turns.__getitem__)]


def _best(drafts: list[Draft], waiting: list[Piece], width: int, bound: float) -> list[Draft]:
    """Those that cost least with the crossings that they will need, made ready for the next ear."""
    kept: list[tuple[float, Draft]] = []
    seen = set()
    for draft in sorted(drafts, key=lambda draft: draft.cost):
        if draft.cost >= (kept[-1][0] if len(kept) == width else bound):
            break
        board = draft.board.spaced()
        if (key := frozenset(board.wires)) not in seen:
            seen.add(key)
            terrain = Terrain(board)
            if (cost := draft.cost + certain_cost(board, terrain, waiting)) < bound:
                kept.append((cost, draft._replace(board=board, terrain=terrain)))
                kept = sorted(kept, key=lambda each: each[0])[:width]
    return [draft for _, draft in kept]


class _Search:
    def __init__(self, sketch: Sketch, ports: Ports, framed: bool) -> None:
        self.sketch, self.ports, self.framed, self.hinted = sketch, ports, framed, _hinted(sketch)
        self.results: dict[Plan, Draft] = {}
        self.spent = 0.0

    def is_planar(self) -> bool:
        return any(not draft.has_crossing for draft in self.results.values())

    def attempt(self, plan: Plan, width: int) -> float:
        """Keep the cheapest drafts after each ear, but none that is far dearer than a finished drawing.

        It returns the effort that this took.
        """
        before = self.spent
        layer = Layer(self.sketch, Conventions(self.sketch, *plan), self.ports, self.framed)
        bound = min((draft.cost for draft in self.results.values()), default=math.inf) + HOPE
        drafts, drawn = [Draft(self.hinted.spaced(), oddness(self.sketch, plan[0]))], set(self.hinted.facing)
        for number, ear in enumerate(plan[0], 1):
            if not drafts:
                break
            drawn.update(end for link in ear.links for end in (link.source, link.target))
            laid = [new for draft in drafts for new in layer.lay(draft, ear)]
            self.spent += (len(drafts) + len(laid) / MOST_ROUTES) / 2 * (1 + len(drafts[0].board.wires) / 40)
            waiting = pieces(plan[0][number:], drawn) if width > 1 and len(laid) > 1 else []
            drafts = _best(laid, waiting, width, bound)
        for draft in drafts[:6]:
            board = layer.settled(_with_the_unwired(draft.board, self.sketch))
            cost = draft.cost + layer.conventions.whole(board)
            if plan not in self.results or cost < self.results[plan].cost:
                self.results[plan] = draft._replace(board=board, cost=cost, terrain=None)
        return self.spent - before


def _with_the_unwired(board: Board, sketch: Sketch) -> Board:
    """They stand in a row of their own."""
    board, wired = board.copy(), {end for link in sketch.links for end in (link.source, link.target)}
    y = max((y for _, y in board.points()), default=0) + 1
    for x, symbol in enumerate(
        symbol for symbol in sketch.symbols if symbol not in wired and symbol not in board.facing
    ):
        board.pads[x, y], board.facing[symbol] = symbol, RIGHT
    return board


def _hinted(sketch: Sketch) -> Board:
    hints = {symbol.hint: symbol for symbol in reversed(sketch.symbols) if symbol.hint}
    columns, rows = sorted({hint[0] for hint in hints}), sorted({hint[1] for hint in hints})
    cells: dict[Symbol, Point] = {s: (columns.index(hint[0]), rows.index(hint[1])) for hint, s in hints.items()}
    incoming, outgoing = sketch.incoming(), sketch.outgoing()
    facing = {symbol: _facing(symbol, cells, incoming[symbol], outgoing[symbol]) for symbol in cells}
    return Board(pads={cell: symbol for symbol, cell in cells.items()}, facing=facing, tables=(tuple(cells.values()),))


def _facing(symbol: Symbol, cells: dict[Symbol, Point], incoming: list[Link], outgoing: list[Link]) -> Step:
    """Along its row or its column, towards a block that it feeds or else away from one that feeds it."""
    if symbol.direction:
        return STEPS[symbol.direction]
    column, row = cells[symbol]
    targets = [cells[link.target] for link in outgoing if not link.operand and link.target in cells]
    sources = [cells[link.source] for link in incoming if not link.operand and link.source in cells]
    ahead, behind = [(x - column, y - row) for x, y in targets], [(column - x, row - y) for x, y in sources]
    ends_its_row = not any(y == row and x > column for x, y in cells.values())
    if ends_its_row and any(link.target.form == "output" and link.target not in cells for link in outgoing):
        return RIGHT
    if level := [right for right, down in ahead if right and not down]:
        return RIGHT if max(level) > 0 else LEFT
    for right, down in ahead if symbol.form != "sum" else ():
        if down and not right and (not behind or any(rise * down > 0 for _, rise in behind)):
            return 0, 1 if down > 0 else -1
    if symbol.form == "gain" and ahead and behind and ahead[0][1] * behind[0][1] > 0:
        return 0, 1 if ahead[0][1] > 0 else -1
    if level := [right for right, down in behind if right and not down]:
        return RIGHT if max(level) > 0 else LEFT
    if not outgoing and (plumb := [down for right, down in behind if down and not right]):
        return 0, 1 if plumb[0] > 0 else -1
    return LEFT if ahead and all(right < 0 for right, _ in ahead) else RIGHT
