"""The order of the rows and columns in which symbols and wires stand.

Symbols with hints go where they are told. The rest is drawn ear by ear, keeping the few cheapest drafts at each stage,
for several choices of the main path. The effort is counted and not timed, so a diagram is always drawn the same.
"""

from __future__ import annotations

import math
from functools import partial
from itertools import islice, product

from lagflow.graphs.drawing.geometry import RIGHT
from lagflow.graphs.drawing.sketch import Sketch
from lagflow.support.errors import DataError

from .convention_costs import ConventionCosts, main_path_cost, tapped_lines
from .crossing_bound import Fragment, crossing_bound, fragments
from .ear_decomposition import Ear, decompositions
from .ear_insertion import MOST_ROUTES, Draft, EarInserter, Ports
from .grid import Grid
from .hinted_symbols import hinted_grid
from .wire_routing import CostMap

EFFORT = 260
"""About how many times an ear is inserted for one drawing."""
PLANS = 24
HOPE = 4.0
"""What a draft may yet save, since later wires can end at its corners."""
NARROW, WIDEST = 2, 12
"""How many drafts are kept while plans are compared, and at most for the best of them."""

Plan = tuple[tuple[Ear, ...], bool]
"""The ears, and whether the rungs of tapped lines stand upright."""


def place(sketch: Sketch, ports: Ports, framed: bool, share: float) -> Grid:
    """``framed`` keeps every terminal at the edge, as a sub-diagram's ports must be. ``share`` is of the effort."""
    search, effort = _BeamSearch(sketch, ports, framed), share * EFFORT
    count = max(min(PLANS, int(60 * effort) // max(len(sketch.links), 1) ** 2 * 4), 1)
    orders = sorted(
        dict.fromkeys(islice(decompositions(sketch, search.hinted), count)), key=partial(main_path_cost, sketch)
    )
    styles = (True, False) if tapped_lines(sketch)[1] and not search.hinted.pads else (True,)
    dearest = 0.0
    for plan in product(_interleaved(orders), styles):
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
    return min(search.results.values(), key=lambda draft: draft.cost).grid


def _interleaved(orders: list[tuple[Ear, ...]]) -> list[tuple[Ear, ...]]:
    """Each main path has its first turn before any has a second."""
    turns = [sum(other[:1] == order[:1] for other in orders[:number]) for number, order in enumerate(orders)]
    return [orders[number] for number in sorted(range(len(orders)), key=turns.__getitem__)]


def _beam(drafts: list[Draft], waiting: list[Fragment], width: int, bound: float) -> list[Draft]:
    """Those that cost least with the crossings that they will need, made ready for the next ear."""
    kept: list[tuple[float, Draft]] = []
    seen = set()
    for draft in sorted(drafts, key=lambda draft: draft.cost):
        if draft.cost >= (kept[-1][0] if len(kept) == width else bound):
            break
        grid = draft.grid.spaced()
        if (key := frozenset(grid.wires)) not in seen:
            seen.add(key)
            cost_map = CostMap(grid)
            if (cost := draft.cost + crossing_bound(grid, cost_map, waiting)) < bound:
                kept.append((cost, draft._replace(grid=grid, cost_map=cost_map)))
                kept = sorted(kept, key=lambda each: each[0])[:width]
    return [draft for _, draft in kept]


class _BeamSearch:
    def __init__(self, sketch: Sketch, ports: Ports, framed: bool) -> None:
        self.sketch, self.ports, self.framed, self.hinted = sketch, ports, framed, hinted_grid(sketch)
        self.results: dict[Plan, Draft] = {}
        self.spent = 0.0

    def is_planar(self) -> bool:
        return any(not draft.has_crossing for draft in self.results.values())

    def attempt(self, plan: Plan, width: int) -> float:
        """Keep the cheapest drafts after each ear, but none that is far dearer than a finished drawing.

        It returns the effort that this took.
        """
        before = self.spent
        inserter = EarInserter(self.sketch, ConventionCosts(self.sketch, *plan), self.ports, self.framed)
        bound = min((draft.cost for draft in self.results.values()), default=math.inf) + HOPE
        drafts, drawn = [Draft(self.hinted.spaced(), main_path_cost(self.sketch, plan[0]))], set(self.hinted.facing)
        for number, ear in enumerate(plan[0], 1):
            if not drafts:
                break
            drawn.update(end for link in ear.links for end in (link.source, link.target))
            extended = [new for draft in drafts for new in inserter.insert(draft, ear)]
            self.spent += (len(drafts) + len(extended) / MOST_ROUTES) / 2 * (1 + len(drafts[0].grid.wires) / 40)
            waiting = fragments(plan[0][number:], drawn) if width > 1 and len(extended) > 1 else []
            drafts = _beam(extended, waiting, width, bound)
        for draft in drafts[:6]:
            grid = inserter.all_pinned(_with_the_unwired(draft.grid, self.sketch))
            cost = draft.cost + inserter.conventions.final_cost(grid)
            if plan not in self.results or cost < self.results[plan].cost:
                self.results[plan] = draft._replace(grid=grid, cost=cost, cost_map=None)
        return self.spent - before


def _with_the_unwired(grid: Grid, sketch: Sketch) -> Grid:
    """They stand in a row of their own."""
    grid, wired = grid.copy(), {end for link in sketch.links for end in (link.source, link.target)}
    y = max((y for _, y in grid.points()), default=0) + 1
    for x, symbol in enumerate(
        symbol for symbol in sketch.symbols if symbol not in wired and symbol not in grid.facing
    ):
        grid.pads[x, y], grid.facing[symbol] = symbol, RIGHT
    return grid
