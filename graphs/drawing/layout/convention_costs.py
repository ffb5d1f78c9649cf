"""What a reader expects of a block diagram, as costs in units of one bend."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import pairwise

from lagflow.graphs.drawing.geometry import LEFT, RIGHT, STEPS, Step, is_narrow
from lagflow.graphs.drawing.sketch import Link, Sketch, Symbol

from .ear_decomposition import ATTRACTION, Ear, lattice_gains
from .grid import Grid, Wire
from .wire_routing import BEND, CROSSING

UNLIKE = 4.0
"""For a part of one stage of a repeat that does not look like the same part of another."""
UNWANTED = 5.0
"""For a symbol that must be turned, which takes a detour."""
MAIN_PATH = 1.6
"""What is gained for each block on the main path, so that this runs through the plant and the controller."""
FEEDBACK_ABOVE, WRONG_SIDE, DOUBLING_BACK, CROOKED_LINE = 3.0, 1.1, 2.0, 2.0
OVERSHOOT, WINDING, HINTED_LENGTH, BENT_BYPASS = 0.4, 3.5, 0.12, 0.8


def tapped_lines(sketch: Sketch) -> tuple[set[Symbol], set[Symbol]]:
    """The delays that stand in a line, and the gains that are the rungs of a ladder: its taps, or those of a bus."""
    outgoing, line = sketch.outgoing(), set()
    for symbol in sketch.symbols:
        if symbol.memory == "delay" and (following := _next_in_line(symbol, outgoing)):
            line |= {symbol, *following}
    beside = line | {link.source for link in sketch.links if link.target in line}
    rungs = _gains_from_taps(sketch, line, beside) | _gains_into_sums(sketch, beside)
    if len(rungs) <= 2:
        return set(), set()
    # What is a rung in one stage of a repeat is one in all.
    roles = {rung.role for rung in rungs | lattice_gains(sketch)}
    return line, {symbol for symbol in sketch.symbols if symbol.role in roles}


def _gains_from_taps(sketch: Sketch, line: set[Symbol], beside: set[Symbol]) -> set[Symbol]:
    """The rungs of a direct form: they lead from a line of delays, or three or more from a bus, to a sum or a delay."""
    summed = {link.source for link in sketch.links if link.target.form == "sum" or link.target in line}
    rungs = set()
    for symbol, links in sketch.outgoing().items():
        gains = {link.target for link in links if link.target.form == "gain" and not link.operand} & summed
        if symbol in beside or len(gains) > 2:
            rungs |= gains
    return rungs


def _gains_into_sums(sketch: Sketch, beside: set[Symbol]) -> set[Symbol]:
    """The rungs of a transposed form, which feed the sums between its delays."""
    sums = {symbol for symbol in beside if symbol.form == "sum"}
    return {link.source for link in sketch.links if link.source.form == "gain" and link.target in sums}


def _next_in_line(symbol: Symbol, outgoing: Mapping[Symbol, list[Link]]) -> set[Symbol]:
    after = [link.target for link in outgoing[symbol]]
    after += [link.target for each in after if each.form == "sum" for link in outgoing[each]]
    return {each for each in after if each.memory and each is not symbol}


def main_path_cost(sketch: Sketch, plan: tuple[Ear, ...]) -> float:
    """How unlike a reader's main path a plan's is. That runs from the first input through controller and plant."""
    if not plan or not (plan[0].loose_start and plan[0].loose_end):
        return 0
    links = plan[0].links
    inputs = [symbol for symbol in sketch.symbols if symbol.form == "input"]
    start = links[0].source
    cost = 0 if [start] == inputs[:1] else 2.0 if start in inputs else 3 + 3 * start.is_noise
    outputs = [symbol for symbol in sketch.symbols if symbol.form == "output"]
    cost += 1.6 * ([links[-1].target] != outputs[:1])
    line = tapped_lines(sketch)[0]
    passed = (0.3 if link.target in line else ATTRACTION.get(link.target.form, 1) for link in links)
    return cost + MAIN_PATH * (sum(link.negative for link in links) - sum(max(pull, 0) for pull in passed))


class ConventionCosts:
    """The costs under one plan, which says what is on the main path and what is feedback.

    Books draw a tapped line in two ways: lying down with ``upright`` rungs, or hanging down with level ones.
    """

    def __init__(self, sketch: Sketch, plan: tuple[Ear, ...], upright: bool) -> None:
        self.sketch, self.upright = sketch, upright
        self.main = {link.target for link in plan[0].links} if plan and plan[0].loose_start else set()
        self.backward = {link.target for ear in plan if ear.backward for link in ear.links[:-1]}
        self.line, self.rungs = tapped_lines(sketch)
        self.crossed = lattice_gains(sketch)
        self.direction_cost, self.bead_segments = cache(self._direction_cost), cache(self._bead_segments)

    def _direction_cost(self, symbol: Symbol, step: Step) -> float:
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

    def _bead_segments(self, beads: tuple[Symbol, ...], steps: tuple[Step, ...]) -> tuple[float, tuple[int, ...]]:
        """The least cost of some beads on a wire, and the segment for each."""
        best: list[tuple[float, tuple[int, ...]]] = [(0.0, ())] * len(steps)
        for bead in beads:
            placed = [
                (cost + self.direction_cost(bead, steps[index]), (*segments, index))
                for index, (cost, segments) in enumerate(best)
            ]
            best = [min(placed[: index + 1]) for index in range(len(steps))]
        return best[-1]

    def wire(self, wire: Wire) -> float:
        bends = BEND * (len(wire.points) - 2)
        return bends + self.bead_segments(wire.beads, wire.steps)[0] if len(wire.links) > 1 else bends

    def wires(self, wires: Iterable[Wire]) -> float:
        return sum(map(self.wire, wires))

    def route_cost(self, ear: Ear, wire: Wire) -> float:
        """Of the way that an ear's wire takes, beyond its bends and crossings."""
        heights = [y for _, y in wire.points]
        start, end = heights[0], heights[-1]
        top, bottom = sorted((start, end))
        cost, delays = 0.0, any(bead.memory for bead in wire.beads)
        for y, step in zip(heights, wire.steps, strict=False):
            cost += _side_cost(ear, step, y, start, end, delays)
            cost += OVERSHOOT * (step == RIGHT and start != end and not top <= y <= bottom)
        if self.crossed.intersection(wire.beads) and (min(heights), max(heights)) != (top, bottom):
            cost += CROSSING + BEND  # The rungs of a lattice cross between its rails, and do not go round.
        cost += WINDING * max(len(wire.steps) - (5 if ear.backward else 4), 0)  # A reader loses a wire that winds.
        if ear.links[0].source.hint and ear.links[-1].target.hint:  # Then the grid's distances are real ones.
            cost += HINTED_LENGTH * sum(map(math.dist, wire.points, wire.points[1:]))
        # Of two ways side by side, the plain wire is the one to keep straight.
        return cost + BENT_BYPASS * (len(ear.links) == 1 and len(wire.points) > 2 and not ear.backward)

    def final_cost(self, grid: Grid) -> float:
        """What shows only when every symbol is pinned: the stages of a repeat alike, and lines of delays straight."""
        spots = {symbol: point for point, symbol in grid.pads.items()}
        looks = {((symbol.role, ""), step) for symbol, step in grid.facing.items()}
        arrivals = (wire for wire in grid.wires if wire.points[-1] in grid.pads)
        looks |= {((wire.links[-1].target.role, wire.links[-1].port), wire.steps[-1]) for wire in arrivals}
        cost = UNLIKE * (len(looks) - len({role for role, _ in looks}))
        outputs = [spots[symbol][1] for symbol in self.sketch.symbols if symbol.form == "output"]
        cost += 0.4 * sum(first > second for first, second in pairwise(outputs))
        outgoing = self.sketch.outgoing()
        for symbol in (symbol for symbol in self.sketch.symbols if symbol.memory):
            across = abs(grid.facing[symbol][0])
            lines = {(grid.facing[each], spots[each][across]) for each in _next_in_line(symbol, outgoing)}
            cost += CROOKED_LINE * bool(lines and (grid.facing[symbol], spots[symbol][across]) not in lines)
        return cost


def _side_cost(ear: Ear, step: Step, y: float, start: float, end: float, delays: bool) -> float:
    """Of a level segment at the height ``y``, in a wire between the heights ``start`` and ``end``.

    Feedback returns below. A path that leads forwards does not double back, and goes above unless it delays.
    """
    if not step[0]:
        return 0
    if ear.links[0].source.in_gains or ear.links[-1].target.in_gains:
        return 0.3 * (y < end)
    if step == LEFT and ear.backward:
        return FEEDBACK_ABOVE if y < end else 0.5 * (y < start)
    if step == LEFT:
        return DOUBLING_BACK
    if ear.backward:
        return 0.1
    if ear.loose_end:
        return 0.05 * (y < start)
    return WRONG_SIDE * (y < min(start, end) if delays else y > max(start, end))
