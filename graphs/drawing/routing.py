"""Right-angled wires. Each net grows as a tree by shortest paths on a grid, paying for bends and crossings."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from .geometry import STEPS, Figure, Pin, Spot
from .sketch import Link, Sketch, Symbol

BEND, TAP, CROSSING, OFF_LINE, HUGGING = 6.0, 4.0, 28.0, 0.2, 0.8
"""Costs, in steps of the grid. The last two are for each step off a row's middle line, and next to something."""
CRAMPED = 6.0
"""The further cost of a bend right next to a symbol."""
HASTE = 1.7
"""The first laying overrates the distance left by this much, which finds a good path far sooner than the best."""
MOST_POLISHED = 40

State = tuple[Spot, Spot]
"""A spot, and the step by which it was reached."""


class Crowded(Exception):
    """There is no room for some wire or label, so the symbols must stand further apart."""


@dataclass(eq=False)
class Tree:
    """The wire of one net."""

    links: list[Link]
    root: Pin
    parents: dict[Spot, Spot | None] = field(default_factory=dict)
    arms: dict[Spot, set[Spot]] = field(default_factory=dict)
    """The steps along which the wire leaves each of its spots."""
    ends: dict[Link, Pin] = field(default_factory=dict)
    cost: float = 0

    def path(self, link: Link) -> list[Spot]:
        spots = [self.ends[link].spot]
        while (parent := self.parents[spots[-1]]) is not None:
            spots.append(parent)
        return spots[::-1]


def _back(step: Spot) -> Spot:
    return -step[0], -step[1]


def _distance(a: Spot, b: Spot) -> int:
    return abs(a[0] - b[0]) + abs(a[1] - b[1])


class Router:
    def __init__(self, sketch: Sketch, figures: dict[Symbol, Figure], margin: int) -> None:
        self.figures = figures
        self.trees = [Tree(links, figures[source].exit(output)) for (source, output), links in sketch.nets().items()]
        self.blocked: set[Spot] = set()
        self.close: set[Spot] = set()
        self.near: set[Spot] = set()
        for figure in figures.values():
            (x, y), (across, down) = figure.spot, figure.reach
            for spots, more in ((self.blocked, 0), (self.close, 1), (self.near, 2)):
                xs, ys = range(x - across + 1 - more, x + across + more), range(y - down + 1 - more, y + down + more)
                spots.update((i, j) for i in xs for j in ys)
        self.pins = {pin.spot for link in sketch.links for pin in figures[link.target].entries(link)}
        self.pins.update(tree.root.spot for tree in self.trees)
        self.facing = {pin.spot: link for tree in self.trees for link, pin in self.straight_ahead(tree)}
        """The pins that are kept for a link that can reach them in a straight line."""
        self.lines = [{figure.spot[axis] for figure in figures.values()} for axis in (0, 1)]
        self.low = [min((spot[axis] for spot in self.close), default=0) - margin for axis in (0, 1)]
        self.high = [max((spot[axis] for spot in self.close), default=0) + margin for axis in (0, 1)]
        self.users: dict[Spot, list[Tree]] = defaultdict(list)
        self.haste = HASTE

    def run(self) -> list[Tree]:
        """Short signals go first. Then each net is laid again, now that it can see all the others."""
        order = sorted(self.trees, key=lambda tree: (tree.links[0].source.in_gains, self.length(tree)))
        for tree in order:
            self.grow(tree)
        self.haste = 1.0
        for tree in order if len(self.trees) <= MOST_POLISHED else ():
            for spot in tree.arms:
                self.users[spot].remove(tree)
            earlier = tree.parents, tree.arms, tree.ends
            try:
                self.grow(tree)
            except Crowded:
                tree.parents, tree.arms, tree.ends = earlier
                self.claim(tree)
        return self.trees

    def straight_ahead(self, tree: Tree) -> list[tuple[Link, Pin]]:
        (x, y), (dx, dy) = tree.root.spot, tree.root.outward
        return [
            (link, pin)
            for link in tree.links
            for pin in self.figures[link.target].entries(link)
            if pin.outward == (-dx, -dy)
            and pin.spot == (x + dx * (far := _distance(pin.spot, (x, y))), y + dy * far)
            and self.blocked.isdisjoint((x + dx * step, y + dy * step) for step in range(far))
        ]

    def length(self, tree: Tree) -> float:
        return min(_distance(tree.root.spot, self.figures[link.target].spot) for link in tree.links)

    def claim(self, tree: Tree) -> None:
        for spot in tree.arms:
            self.users[spot].append(tree)

    def grow(self, tree: Tree) -> None:
        """Wire the nearest ends first or the furthest, whichever costs less."""
        nearest = sorted(tree.links, key=lambda link: self.urgency(tree, link))
        tries: list[tuple[float, Any, Any, Any]] = []
        for links in (nearest, nearest[::-1]) if len(nearest) > 1 and self.haste == 1 else (nearest,):
            with suppress(Crowded):
                self.branch_out(tree, links, tries[0][0] if tries else math.inf)
                tries.append((round(tree.cost, 3), tree.parents, tree.arms, tree.ends))
        if not tries:
            raise Crowded
        tree.cost, tree.parents, tree.arms, tree.ends = min(tries, key=lambda each: each[0])
        self.claim(tree)

    def branch_out(self, tree: Tree, links: list[Link], budget: float) -> None:
        root = tree.root
        tree.parents, tree.arms, tree.ends, tree.cost = {root.spot: None}, {root.spot: {_back(root.outward)}}, {}, 0
        for link in links:
            pins = [pin for pin in self.figures[link.target].entries(link) if self.facing.get(pin.spot, link) is link]
            pins = [pin for pin in pins if pin.spot in self.facing] or pins
            goals = {pin.spot: pin for pin in pins if not self.users.get(pin.spot) and pin.spot not in tree.arms}
            path = self.search(tree, goals, budget - tree.cost)
            for a, b in pairwise(path):
                step = b[0] - a[0], b[1] - a[1]
                tree.parents[b], tree.arms[b] = a, {_back(step)}
                tree.arms[a].add(step)
            tree.ends[link] = goals[path[-1]]
            tree.arms[path[-1]].add(_back(tree.ends[link].outward))

    def urgency(self, tree: Tree, link: Link) -> tuple[bool, bool, int]:
        """What lies straight ahead is wired first, and then the nearest."""
        (x, y), (dx, dy), goal = tree.root.spot, tree.root.outward, self.figures[link.target].spot
        ahead = (goal[0] - x) * dx + (goal[1] - y) * dy == _distance((x, y), goal)
        return link.operand, not ahead, _distance((x, y), goal)

    def starts(self, tree: Tree) -> list[tuple[float, State]]:
        """Wherever a branch may leave the tree, with the step that it takes."""
        found = []
        arrows = {pin.spot for pin in tree.ends.values()}
        for spot, arms in tree.arms.items():
            if spot not in arrows and not self.users.get(spot):
                neighbours = (tree.arms.get((spot[0] + dx, spot[1] + dy), ()) for dx, dy in arms)
                awkward = (len(arms) == 3) + (spot in self.close) + TAP * any(len(each) > 2 for each in neighbours)
                awkward += TAP * any(_distance(spot, arrow) <= 2 for arrow in arrows)
                for step in STEPS.values():
                    if step not in arms:
                        cost = 0 if _back(step) in arms else TAP if len(arms) > 1 else BEND + CRAMPED
                        found.append((cost + awkward, (spot, step)))
        return found

    def search(self, tree: Tree, goals: dict[Spot, Pin], budget: float) -> list[Spot]:
        if not goals:
            raise Crowded
        left, right = min(x for x, _ in goals), max(x for x, _ in goals)
        top, bottom = min(y for _, y in goals), max(y for _, y in goals)
        queue: list[tuple[float, float, State, State | None, Spot]] = []
        came: dict[State, tuple[State | None, Spot]] = {}

        def offer(cost: float, spot: Spot, step: Spot, before: State | None) -> None:
            x, y = ahead = spot[0] + step[0], spot[1] + step[1]
            if (ahead, step) in came or (price := self.price(tree, ahead, step, goals)) is None:
                return
            across, down = max(left - x, x - right, 0), max(top - y, y - bottom, 0)
            guess = across + down + (BEND if (down if step[0] else across) else 0)
            heapq.heappush(queue, (cost + price + self.haste * guess, -cost - price, (ahead, step), before, spot))

        for cost, (spot, step) in self.starts(tree):
            offer(cost, spot, step, None)
        while queue and queue[0][0] <= budget:
            _, spent, state, before, origin = heapq.heappop(queue)
            if state in came:
                continue
            came[state] = before, origin
            spot, step = state
            if spot in goals:
                tree.cost -= spent
                return _unwind(came, state)
            offer(-spent, spot, step, state)
            if not self.users.get(spot):
                offer(BEND - spent, spot, (step[1], step[0]), state)
                offer(BEND - spent, spot, (-step[1], -step[0]), state)
        raise Crowded

    def price(self, tree: Tree, spot: Spot, step: Spot, goals: dict[Spot, Pin]) -> float | None:
        """Of stepping on to a spot, if that is allowed. Another wire may only be crossed where it runs straight."""
        x, y = spot
        if spot in goals:
            return 1 if step == _back(goals[spot].outward) else 1 + BEND + CRAMPED
        if spot in self.blocked or spot in self.pins or spot in tree.arms:
            return None
        if not (self.low[0] <= x <= self.high[0] and self.low[1] <= y <= self.high[1]):
            return None
        price = 1.0 if (y in self.lines[1] if step[0] else x in self.lines[0]) else 1 + OFF_LINE
        if others := self.users.get(spot):
            if len(others) > 1 or others[0].arms[spot] != {(step[1], step[0]), (-step[1], -step[0])}:
                return None
            return price + CROSSING
        beside = self.users.get((x + step[1], y + step[0])) or self.users.get((x - step[1], y - step[0]))
        return price + (HUGGING if beside or spot in self.close else OFF_LINE / 2 if spot in self.near else 0)


def _unwind(came: dict[State, tuple[State | None, Spot]], last: State) -> list[Spot]:
    path = [last[0]]
    state: State | None = last
    while state is not None:
        state, spot = came[state]
        path.append(spot)
    if len(set(path)) < len(path):
        raise Crowded
    return path[::-1]
