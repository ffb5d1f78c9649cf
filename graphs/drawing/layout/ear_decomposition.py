"""The order in which a diagram is drawn: its main path, and then one *ear* at a time.

An ear is a path from something already drawn, through blocks that are not, to something drawn. It may instead start
at an input or a source, or end at an output. Delays and sums attract a path and gains repel it, so that rails come out
whole and gains are left over as the rungs between them.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping
from itertools import permutations
from typing import NamedTuple

from lagflow.graphs.drawing.sketch import Link, Sketch, Symbol

from .grid import Board

ATTRACTION = {"gain": -1.0, "sum": 0.5, "part": 3.0, "frame": 3.0, "input": 0.0, "output": 0.0}
"""How much a path gains by passing through a symbol. It is one for the other forms."""
MOST_STARTS = 4

Path = tuple[float, tuple[Link, ...]]
"""Links end to end, after what they gain."""


class Ear(NamedTuple):
    links: tuple[Link, ...]
    loose_start: bool
    """Whether its first symbol is not yet drawn."""
    loose_end: bool
    backward: bool = False
    """Whether it leads against the main path, as feedback does."""
    straight: bool = False
    """Whether hints have put its end straight ahead of its start."""


def through_links(sketch: Sketch) -> set[Link]:
    """Those that may enter a symbol from behind. The others, such as a coefficient, enter at a side."""
    through: set[Link] = set()
    for symbol, links in sketch.incoming().items():
        signals = [link for link in links if not link.operand]
        main = [link for link in signals if link.port == "in" and symbol.form != "part"]
        through.update(links if symbol.form == "frame" else main[:1] or signals)
    return through


def butterflies(sketch: Sketch) -> set[Symbol]:
    """The gains by which two signals are each added to the other, as in a lattice."""
    incoming = sketch.incoming()
    crossed = {}
    for total in (symbol for symbol, links in incoming.items() if symbol.form == "sum" and len(links) == 2):
        for own, other in permutations(incoming[total]):
            if other.source.form == "gain" and len(feeds := incoming[other.source]) == 1:
                crossed[own.net, feeds[0].net] = other.source
    return {gain for (own, other), gain in crossed.items() if own != other and (other, own) in crossed}


def _is_signal(link: Link) -> bool:
    return not (link.operand or link.source.in_gains or link.target.in_gains)


def plans(sketch: Sketch, hinted: Board) -> Iterator[tuple[Ear, ...]]:
    """Ways to take a sketch apart, without end, the likeliest first. ``hinted`` has the symbols that hints place."""
    chance = random.Random(0)
    usual = {symbol: ATTRACTION.get(symbol.form, 1.0) for symbol in sketch.symbols}
    usual |= dict.fromkeys(butterflies(sketch), -9.0)
    for main in (usual, {s: min(pull, -1) for s, pull in usual.items()}, {s: pull + 1 for s, pull in usual.items()}):
        yield _Planner(sketch, hinted, main, usual, None).run()
    while True:
        main = {symbol: pull / 2 + chance.uniform(-2, 1.5) for symbol, pull in usual.items()}
        spread = chance.choice([0, 1.5])
        rest = {symbol: pull + spread * chance.uniform(-1, 1) for symbol, pull in usual.items()}
        yield _Planner(sketch, hinted, main, rest, chance).run()


class _Planner:
    def __init__(
        self,
        sketch: Sketch,
        hinted: Board,
        main: Mapping[Symbol, float],
        rest: Mapping[Symbol, float],
        chance: random.Random | None,
    ) -> None:
        self.sketch, self.main, self.rest = sketch, main, rest
        self.through = through_links(sketch)
        self.fed = {link.target for link in self.through}
        self.hinted, self.chance = hinted, chance
        self.cells = {symbol: cell for cell, symbol in hinted.pads.items()}
        self.rank = {symbol: x for symbol, (x, _) in self.cells.items()}
        """How far along the main path each symbol is that has been drawn."""
        self.waiting = chance.sample(sketch.links, len(sketch.links)) if chance else list(sketch.links)

    def run(self) -> tuple[Ear, ...]:
        ears = []
        while self.waiting:
            ear = self.choose([link for link in self.waiting if _is_signal(link)] or self.waiting)
            ear = ear if self.rank else self.past_the_noise(ear)
            self.waiting = [link for link in self.waiting if link not in ear.links]
            source, target, count = ear.links[0].source, ear.links[-1].target, len(ear.links)
            first = self.rank.setdefault(source, self.rank.get(target, count) - count)
            last = self.rank.setdefault(target, first + count)
            for number, link in enumerate(ear.links[:-1], 1):
                self.rank[link.target] = first + (last - first) * number / count
            ears.append(ear)
        return tuple(ears)

    def past_the_noise(self, main: Ear) -> Ear:
        """A closed loop that only noise drives starts at what the noise is added to, the longest way round."""
        first, order = main.links[0], {link.target: number for number, link in enumerate(main.links)}
        feeder = {link.target: order.get(link.source, len(order)) for link in self.waiting if link in self.through}
        others = [link for link in self.waiting if link.target is first.target and link.source in feeder.keys() - order]
        if not (first.source.is_noise and first.target.form == "sum" and others):
            return main
        return main._replace(links=(max(others, key=lambda link: feeder[link.source]), *main.links[1:]))

    def choose(self, links: list[Link]) -> Ear:
        pull = self.rest if self.rank else self.main
        senders = {link.source for link in links}
        paths = self.paths(links, pull)
        ears = []
        for link in links:
            if link.target in self.rank or (link.target not in senders and link in self.through):
                ears += [(gained, (*path, link)) for gained, path in paths.get(link.source, {}).values()]
        # What is left is a loop that leads nowhere, or blocks that read only coefficients.
        ears = ears or [path for each in paths.values() for path in each.values() if path[1]]
        if not ears:
            link = links[0]
            return Ear((link,), link.source not in self.rank, link.target not in self.rank)
        return min((self.weigh(*ear) for ear in ears), key=lambda weighed: weighed[0])[1]

    def paths(self, links: list[Link], pull: Mapping[Symbol, float]) -> dict[Symbol, dict[Symbol, Path]]:
        """The best paths to each symbol through symbols that are not yet drawn, by where they start."""
        onward: dict[Symbol, list[Link]] = {link.source: [] for link in links}
        for link in links:
            if link.target not in self.rank and link in self.through:
                onward[link.source].append(link)
        drawn = sorted((symbol for symbol in onward if symbol in self.rank), key=self.rank.__getitem__)
        loose = [symbol for symbol in self.sketch.symbols if symbol in onward and symbol not in self.rank]
        fed = {link.target for each in onward.values() for link in each}
        roots = drawn + [symbol for symbol in loose if symbol not in fed]
        order = _downstream(roots + loose, onward)
        paths: dict[Symbol, dict[Symbol, Path]] = {root: {root: (0.0, ())} for root in roots}
        done = set()
        for symbol in order:
            done.add(symbol)
            own = paths.setdefault(symbol, {symbol: (0.0, ())})
            if len(own) > MOST_STARTS:
                own = paths[symbol] = dict(sorted(own.items(), key=lambda item: -item[1][0])[:MOST_STARTS])
            for link in (link for link in onward.get(symbol, ()) if link.target not in done):
                theirs = paths.setdefault(link.target, {})
                for start, (gained, path) in own.items():
                    if start not in theirs or gained + pull[link.target] > theirs[start][0]:
                        theirs[start] = gained + pull[link.target], (*path, link)
        return paths

    def weigh(self, gained: float, links: tuple[Link, ...]) -> tuple[tuple[float, ...], Ear]:
        """An ear after its place in the queue: rails, then rungs, then feedback from the inside out, then stubs."""
        source, target = links[0].source, links[-1].target
        first, last = self.rank.get(source), self.rank.get(target)
        ear = Ear(links, first is None, last is None)
        if source in self.cells and target in self.cells and len(links) == 1:
            across, down = (b - a for a, b in zip(self.cells[source], self.cells[target], strict=True))
            dx, dy = self.hinted.facing[source]
            ahead = across * dx + down * dy
            bends = 0 if ahead == abs(across) + abs(down) else 1 if ahead > 0 else 2
            length = (abs(across) + abs(down)) * (self.chance.uniform(1, 3) if self.chance else 1)
            return (0, bends, length), ear._replace(backward=across < 0, straight=not bends)
        if first is not None and last is not None:
            if first >= last:
                return (2, first - last - gained, last), ear._replace(backward=True)
            return (1, -max(gained, 0), last - first if len(links) == 1 else 0, last), ear
        if first is None and last is None:
            terminals = (source.form == "input") + (target.form == "output")
            return (5, -terminals, -gained - self.main[source] - self.main[target]), ear
        terminal, anchor = (source, target) if first is None else (target, source)
        if len(links) == 1 and terminal.form in ("input", "output") and anchor in self.cells:
            return (0, 0, math.inf), ear
        if source in self.fed and first is None:
            return (4, -gained), ear
        is_rail = gained > 1 and (first is not None or source.form == "input")
        return (1 if is_rail else 3, -gained), ear


def _downstream(roots: list[Symbol], onward: Mapping[Symbol, list[Link]]) -> list[Symbol]:
    """What the roots reach, each before what it feeds, except along a link that closes a loop."""
    seen: set[Symbol] = set()
    finished = []
    for root in roots:
        stack = [] if root in seen else [(root, iter(onward.get(root, ())))]
        seen.add(root)
        while stack:
            if link := next((link for link in stack[-1][1] if link.target not in seen), None):
                seen.add(link.target)
                stack.append((link.target, iter(onward.get(link.target, ()))))
            else:
                finished.append(stack.pop()[0])
    return finished[::-1]
