"""The order in which a diagram is drawn: its main path, and then one *ear* at a time.

An ear is a path from something already drawn, through blocks that are not, to something drawn. It may instead start
at an input or a source, or end at an output. Delays and sums attract a path and gains repel it, so that rails come out
whole and gains are left over as the rungs between them.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping
from enum import IntEnum
from itertools import permutations
from typing import NamedTuple

from lagflow.graphs.drawing.sketch import Link, Sketch, Symbol

from .grid import Grid

ATTRACTION = {"gain": -1.0, "sum": 0.5, "part": 3.0, "frame": 3.0, "input": 0.0, "output": 0.0}
"""How much a path gains by passing through a symbol. It is one for the other forms."""
MOST_STARTS = 4

Path = tuple[float, tuple[Link, ...]]
"""Links end to end, after what they gain."""
Priority = tuple[float, ...]
"""An ear's ``Turn``, and then its place among those with the same. The least is drawn first."""


class Turn(IntEnum):
    HINTED = 0
    FORWARD = 1
    """Rails, and then rungs."""
    FEEDBACK = 2
    """From the inside out."""
    STUB = 3
    AWAITING_SOURCE = 4
    """It starts at a symbol that a later ear will feed."""
    DETACHED = 5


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


def lattice_gains(sketch: Sketch) -> set[Symbol]:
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


def decompositions(sketch: Sketch, hinted: Grid) -> Iterator[tuple[Ear, ...]]:
    """Ways to take a sketch apart, without end, the likeliest first. ``hinted`` has the symbols that hints place."""
    chance = random.Random(0)
    usual = {symbol: ATTRACTION.get(symbol.form, 1.0) for symbol in sketch.symbols}
    usual |= dict.fromkeys(lattice_gains(sketch), -9.0)
    for main in (usual, {s: min(pull, -1) for s, pull in usual.items()}, {s: pull + 1 for s, pull in usual.items()}):
        yield _Decomposer(sketch, hinted, main, usual, None).run()
    while True:
        main = {symbol: pull / 2 + chance.uniform(-2, 1.5) for symbol, pull in usual.items()}
        spread = chance.choice([0, 1.5])
        rest = {symbol: pull + spread * chance.uniform(-1, 1) for symbol, pull in usual.items()}
        yield _Decomposer(sketch, hinted, main, rest, chance).run()


class _Decomposer:
    def __init__(
        self,
        sketch: Sketch,
        hinted: Grid,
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
        return min((self.prioritised(*ear) for ear in ears), key=lambda each: each[0])[1]

    def paths(self, links: list[Link], pull: Mapping[Symbol, float]) -> dict[Symbol, dict[Symbol, Path]]:
        """The best paths to each symbol through symbols that are not yet drawn, by where they start."""
        onward: dict[Symbol, list[Link]] = {link.source: [] for link in links}
        for link in links:
            if link.target not in self.rank and link in self.through:
                onward[link.source].append(link)
        roots, undrawn = self.starts(onward)
        paths: dict[Symbol, dict[Symbol, Path]] = {root: {root: (0.0, ())} for root in roots}
        done = set()
        # Longest paths in topological order. A link back to a symbol that is done closes a loop, and is left out.
        for symbol in _downstream(roots + undrawn, onward):
            done.add(symbol)
            own = paths.setdefault(symbol, {symbol: (0.0, ())})
            if len(own) > MOST_STARTS:
                own = paths[symbol] = dict(sorted(own.items(), key=lambda item: -item[1][0])[:MOST_STARTS])
            for link in onward.get(symbol, ()):
                if link.target not in done:
                    _relax(paths.setdefault(link.target, {}), own, link, pull[link.target])
        return paths

    def starts(self, onward: Mapping[Symbol, list[Link]]) -> tuple[list[Symbol], list[Symbol]]:
        """Where a path should start: at what is drawn, or fed by nothing. Then all that is not drawn, for loops."""
        drawn = sorted((symbol for symbol in onward if symbol in self.rank), key=self.rank.__getitem__)
        undrawn = [symbol for symbol in self.sketch.symbols if symbol in onward and symbol not in self.rank]
        fed = {link.target for links in onward.values() for link in links}
        return drawn + [symbol for symbol in undrawn if symbol not in fed], undrawn

    def prioritised(self, gained: float, links: tuple[Link, ...]) -> tuple[Priority, Ear]:
        """A path as an ear, after its place in the queue."""
        source, target = links[0].source, links[-1].target
        first, last = self.rank.get(source), self.rank.get(target)
        ear = Ear(links, first is None, last is None)
        if source in self.cells and target in self.cells and len(links) == 1:
            return self.between_hints(ear)
        if first is None and last is None:
            terminals = (source.form == "input") + (target.form == "output")
            return (Turn.DETACHED, -terminals, -gained - self.main[source] - self.main[target]), ear
        if first is None or last is None:
            return self.with_one_loose_end(gained, ear), ear
        if first >= last:
            return (Turn.FEEDBACK, first - last - gained, last), ear._replace(backward=True)
        return (Turn.FORWARD, -max(gained, 0), last - first if len(links) == 1 else 0, last), ear

    def between_hints(self, ear: Ear) -> tuple[Priority, Ear]:
        """Straight and short wires come first, since they have the fewest ways to go."""
        (link,) = ear.links
        across, down = (b - a for a, b in zip(self.cells[link.source], self.cells[link.target], strict=True))
        dx, dy = self.hinted.facing[link.source]
        ahead, distance = across * dx + down * dy, abs(across) + abs(down)
        bends = 0 if ahead == distance else 1 if ahead > 0 else 2
        length = distance * (self.chance.uniform(1, 3) if self.chance else 1)
        return (Turn.HINTED, bends, length), ear._replace(backward=across < 0, straight=not bends)

    def with_one_loose_end(self, gained: float, ear: Ear) -> Priority:
        source, target = ear.links[0].source, ear.links[-1].target
        loose, anchor = (source, target) if ear.loose_start else (target, source)
        if len(ear.links) == 1 and loose.form in ("input", "output") and anchor in self.cells:
            return Turn.HINTED, 0, math.inf  # The last of the straight wires.
        if ear.loose_start and source in self.fed:
            return Turn.AWAITING_SOURCE, -gained
        is_rail = gained > 1 and (ear.loose_end or source.form == "input")
        return Turn.FORWARD if is_rail else Turn.STUB, -gained


def _relax(to_target: dict[Symbol, Path], to_source: Mapping[Symbol, Path], link: Link, pull: float) -> None:
    """Extend the paths to a link's source along it, where that beats the best path from the same start."""
    for start, (gained, path) in to_source.items():
        if start not in to_target or gained + pull > to_target[start][0]:
            to_target[start] = gained + pull, (*path, link)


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
