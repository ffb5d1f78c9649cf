"""What a reader expects of a block diagram, as costs in units of one bend."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import pairwise

from lagflow.graphs.drawing.geometry import LEFT, RIGHT, STEPS, Step, is_narrow
from lagflow.graphs.drawing.sketch import Link, Sketch, Symbol

from .ear_decomposition import ATTRACTION, Ear, butterflies
from .grid import Board, Wire
from .wire_routing import BEND, CROSSING

UNLIKE = 4.0
"""For a part of one stage of a repeat that does not look like the same part of another."""
UNWANTED = 5.0
"""For a symbol that must be turned, which takes a detour."""
MAIN_PATH = 1.6
"""What is gained for each block on the main path, so that this runs through the plant and the controller."""
FEEDBACK_ABOVE, WRONG_SIDE, DOUBLING_BACK, CROOKED_LINE = 3.0, 1.1, 2.0, 2.0


def tapped_lines(sketch: Sketch) -> tuple[set[Symbol], set[Symbol]]:
    """The delays that stand in a line, and the gains that are the rungs of a ladder: its taps, or those of a bus."""
    outgoing, line = sketch.outgoing(), set()
    for symbol in (symbol for symbol in sketch.symbols if symbol.memory == "delay"):
        if following := _next_in_line(symbol, outgoing):
            line |= {symbol, *following}
    beside = line | {link.source for link in sketch.links if link.target in line}
    summed = {link.source for link in sketch.links if link.target.form == "sum" or link.target in line}
    rungs = set()
    for symbol, links in outgoing.items():
        gains = {link.target for link in links if link.target.form == "gain" and not link.operand} & summed
        rungs |= gains if symbol in beside or len(gains) > 2 else set()
    fed = {link.target for link in sketch.links if link.target.form == "sum" and link.target in beside}
    rungs |= {link.source for link in sketch.links if link.source.form == "gain" and link.target in fed}
    roles = {rung.role for rung in rungs | butterflies(sketch)}
    return (line, {s for s in sketch.symbols if s.role in roles}) if len(rungs) > 2 else (set(), set())


def _next_in_line(symbol: Symbol, outgoing: Mapping[Symbol, list[Link]]) -> set[Symbol]:
    after = [link.target for link in outgoing[symbol]]
    after += [link.target for each in after if each.form == "sum" for link in outgoing[each]]
    return {each for each in after if each.memory and each is not symbol}


def oddness(sketch: Sketch, plan: tuple[Ear, ...]) -> float:
    """How unlike a reader's main path a plan's is. That runs from the first input through controller and plant."""
    if not plan or not (plan[0].loose_start and plan[0].loose_end):
        return 0
    links = plan[0].links
    inputs = [symbol for symbol in sketch.symbols if symbol.form == "input"]
    cost = (
        0 if [links[0].source] == inputs[:1] else 2.0 if links[0].source in inputs else 3 + 3 * links[0].source.is_noise
    )
    outputs = [symbol for symbol in sketch.symbols if symbol.form == "output"]
    cost += 1.6 * ([links[-1].target] != outputs[:1])
    line = tapped_lines(sketch)[0]
    passed = (0.3 if link.target in line else ATTRACTION.get(link.target.form, 1) for link in links)
    return cost + MAIN_PATH * (sum(link.negative for link in links) - sum(max(pull, 0) for pull in passed))


class Conventions:
    """The costs under one plan, which says what is on the main path and what is feedback.

    Books draw a tapped line in two ways: lying down with ``upright`` rungs, or hanging down with level ones.
    """

    def __init__(self, sketch: Sketch, plan: tuple[Ear, ...], upright: bool) -> None:
        self.sketch, self.upright = sketch, upright
        self.main = {link.target for link in plan[0].links} if plan and plan[0].loose_start else set()
        self.backward = {link.target for ear in plan if ear.backward for link in ear.links[:-1]}
        self.line, self.rungs = tapped_lines(sketch)
        self.crossed = butterflies(sketch)
        self.lean, self.seats = cache(self._lean), cache(self._seats)

    def _lean(self, symbol: Symbol, step: Step) -> float:
        """Of a symbol's pointing one way."""
        if symbol.direction:
            return 0 if step == STEPS[symbol.direction] else UNWANTED
        narrow = is_narrow(symbol)
        stands = symbol in (self.rungs if self.upright else self.line)
        if step[1]:
            if symbol.form in ("part", "frame"):
                return UNWANTED
            if stands or symbol.form == "sum":
                return 0.02 * (step[1] < 0) + (not stands) * (0.1 + (symbol in self.main))
            return (
                (2.4 if not narrow else 1.1 if symbol.form == "gain" else 1.3)
                + 0.02 * (step[1] < 0)
                + (symbol in self.main)
                + (symbol in self.line)
            )
        cost = 0.6 * stands
        if step == RIGHT:
            return cost + 0.3 * (symbol in self.backward)
        return cost + (0.05 if narrow else 0.5) + (symbol not in self.backward) * (0.3 if symbol.form == "sum" else 1)

    def _seats(self, beads: tuple[Symbol, ...], steps: tuple[Step, ...]) -> tuple[float, tuple[int, ...]]:
        """The least cost of some beads on a wire, and the segment for each."""
        best: list[tuple[float, tuple[int, ...]]] = [(0.0, ())] * len(steps)
        for bead in beads:
            seated = [
                (cost + self.lean(bead, steps[index]), (*seats, index)) for index, (cost, seats) in enumerate(best)
            ]
            best = [min(seated[: index + 1]) for index in range(len(steps))]
        return best[-1]

    def wire(self, wire: Wire) -> float:
        bends = BEND * (len(wire.points) - 2)
        return bends + self.seats(wire.beads, wire.steps)[0] if len(wire.links) > 1 else bends

    def wires(self, wires: Iterable[Wire]) -> float:
        return sum(map(self.wire, wires))

    def course(self, ear: Ear, wire: Wire) -> float:
        """Feedback returns below. A path that leads forwards goes above, unless it delays, and does not double back."""
        cost, (_, start), (_, end) = 0.0, wire.points[0], wire.points[-1]
        hangs = any(bead.memory for bead in wire.beads)
        for ((_, y), _), step in zip(pairwise(wire.points), wire.steps, strict=True):
            above, below = y < min(start, end), y > max(start, end)
            if ear.links[0].source.in_gains or ear.links[-1].target.in_gains:
                cost += 0.3 * (step[0] and y < end)
            elif step == LEFT and ear.backward:
                cost += FEEDBACK_ABOVE if y < end else 0.5 * (y < start)
            elif step == LEFT:
                cost += DOUBLING_BACK
            elif step == RIGHT and ear.backward:
                cost += 0.1
            elif step == RIGHT and ear.loose_end:
                cost += 0.05 * (y < start)
            elif step == RIGHT:
                cost += WRONG_SIDE * (above if hangs else below)
            cost += 0.4 * (step == RIGHT and start != end and (above or below))
        if self.crossed.intersection(wire.beads) and (min(ys := [y for _, y in wire.points]), max(ys)) != tuple(
            sorted((start, end))
        ):
            cost += CROSSING + BEND  # The rungs of a lattice cross between its rails, and do not go round.
        cost += 3.5 * max(len(wire.steps) - (5 if ear.backward else 4), 0)  # A reader loses a wire that winds.
        if ear.links[0].source.hint and ear.links[-1].target.hint:  # Then the grid's distances are real ones.
            cost += 0.12 * sum(math.dist(a, b) for a, b in pairwise(wire.points))
        # Of two ways side by side, the plain wire is the one to keep straight.
        return cost + 0.8 * (len(ear.links) == 1 and len(wire.points) > 2 and not ear.backward)

    def whole(self, board: Board) -> float:
        """What shows only when every symbol is pinned: the stages of a repeat alike, and lines of delays straight."""
        spots = {symbol: point for point, symbol in board.pads.items()}
        looks = {((symbol.role, ""), step) for symbol, step in board.facing.items()}
        arrivals = (wire for wire in board.wires if wire.points[-1] in board.pads)
        looks |= {((wire.links[-1].target.role, wire.links[-1].port), wire.steps[-1]) for wire in arrivals}
        cost = UNLIKE * (len(looks) - len({role for role, _ in looks}))
        outputs = [spots[symbol][1] for symbol in self.sketch.symbols if symbol.form == "output"]
        cost += 0.4 * sum(first > second for first, second in pairwise(outputs))
        outgoing = self.sketch.outgoing()
        for symbol in (symbol for symbol in self.sketch.symbols if symbol.memory):
            across = abs(board.facing[symbol][0])
            lines = {(board.facing[each], spots[each][across]) for each in _next_in_line(symbol, outgoing)}
            cost += CROOKED_LINE * bool(lines and (board.facing[symbol], spots[symbol][across]) not in lines)
        return cost
