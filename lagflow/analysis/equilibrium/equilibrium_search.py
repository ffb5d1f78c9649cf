"""The equilibrium at which a diagram is judged, and the others that it has.

It is the one that the diagram reaches. If it reaches none, it is the nearest that Newton's method finds.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.program import Memory

from .free_runs import FreeRun, free_run
from .newton import ASIDE, filled_sizes, is_isolated, is_smooth, moves_aside, solve
from .rest_equations import RestEquations
from .saturations import Limit

SCALES = (0.3, 1, 1, 3, 3, 10, 100)
"""Of the random starts of the search, as multiples of the sizes of the states."""
WIDER_SCALES = (1e-9, 1e-6, 1e-3, 0.03, 30, 1e3, 1e4, 1e6, 1e9)
"""Those that are added if nothing gives the states a size, or if nothing has been found."""
MOST_WORK = 10**6
"""The entries of equations and slopes after which the search stops: about a second."""
MOST_OTHERS = 4
SAME = 1e-5
NAMING = 0.05
"""How far a rounded number, such as 3 for pi, may be from the equilibrium that it names, as a share of that."""


@dataclass(frozen=True)
class Equilibria:
    chosen: Array | None
    others: Sequence[Array]
    """The nearest first."""
    is_reached: bool
    last: Array
    """Where the run from the start ended."""


def equilibria(equations: RestEquations, named: Mapping[Memory, Array], limits: Sequence[Limit]) -> Equilibria:
    """From the diagram's initial states, with those of ``named`` in their place."""
    run = free_run(equations, named)
    search = _Search(equations, run, limits)
    for start in search.starts():
        if equations.work < MOST_WORK or not search.found:
            search.add(solve(equations, start, search.sizes))
    if not (found := search.found):
        return Equilibria(None, (), False, run.last)
    anchor = run.start if run.has_run_away or not (run.is_cycling or any(map(run.nears, found))) else run.centre
    found = sorted(found, key=lambda x: (not run.nears(x), search.distance(x, anchor)))
    chosen = next((x for x in found if _is_named(equations, x, named)), found[0])
    others = [x for x in found if x is not chosen and is_isolated(equations, x, search.sizes)]
    others.sort(key=lambda x: search.distance(x, chosen))
    # Of infinitely many, as a pendulum has, a search also hits on a few that are too far off to matter.
    others = [x for x in others if search.distance(x, chosen) <= 1000 * search.distance(others[0], chosen)]
    return Equilibria(chosen, others[:MOST_OTHERS], run.nears(chosen), run.last)


def _is_named(equations: RestEquations, x: Array, named: Mapping[Memory, Array]) -> bool:
    """Whether the given states are this equilibrium, rounded. No run could name an unstable one in any other way."""

    def is_rounding(given: float, exact: float) -> bool:
        roundings = (float(f"{exact:.{digits}e}") for digits in range(17))
        return abs(given - exact) <= NAMING * abs(exact) and given in roundings

    own = [memory for memory in named if memory in equations.spans]
    pairs = [pair for each in own for pair in zip(named[each].flat, x[equations.spans[each]], strict=True)]
    return any(given for given, _ in pairs) and all(itertools.starmap(is_rounding, pairs))


class _Search:
    def __init__(self, equations: RestEquations, run: FreeRun, limits: Sequence[Limit]) -> None:
        self.equations, self.run, self.limits = equations, run, limits
        self.found: list[Array] = []
        seen = np.vstack([run.start, *(run.stretches if run.rest is not None or run.is_cycling else ())])
        sizes = np.concatenate([np.abs(seen).max(axis=0), np.abs(equations.u)])
        self.sizes = filled_sizes(equations.slopes(run.start), sizes)[: equations.size]
        """A typical size of each state, or zero if nothing gives it one."""
        self.add(run.rest)

    def distance(self, a: Array, b: Array) -> float:
        sizes = np.abs([self.sizes, *self.found]).max(axis=0)
        return float(np.linalg.norm((a - b) / np.where(sizes > 0, sizes, 1)))

    def add(self, x: Array | None) -> None:
        if x is None or (not self.limits and self._has_faded(x)):
            return
        sizes = np.maximum(np.abs(x), self.sizes)
        if not any(
            (np.abs(x - known) <= SAME * sizes + 1e-12 * np.abs(x - known).max(initial=0.0)).all()
            for known in self.found
        ):
            self.found.append(x)

    def _has_faded(self, x: Array) -> bool:
        """Whether a state has gone where its change is only too small to see, as that of ``x + exp(x)`` is far out."""
        if not (moved := (x != self.run.start) & (x != 0)).any():
            return False
        aside = moves_aside(self.equations, x, 0 * self.equations.u, 0.01)[0][: len(x)]
        blur = np.where(self.equations.is_continuous, 0, 1e-15 * np.abs(x))
        changes = (np.abs(self.equations.change(x + side * aside)).reshape(-1, len(x)) for side in (1, -1))
        return any((moved & (each <= blur).all(axis=0)).any() for each in changes)

    def starts(self) -> Iterator[Array]:
        equations, run = self.equations, self.run
        if not equations.size:
            return
        yield from (run.centre, run.start, run.last, 0 * run.start)
        # A limit that holds leaves no slope to follow, but the loop without its limits leads the way.
        if self.limits and (x := solve(without_limits(equations, self.limits), run.start, self.sizes)) is not None:
            yield x
        yield from self._at_random(SCALES)
        if not self.found:
            yield from (stretch[len(stretch) // 2] for stretch in run.stretches)
        if not (self.found and self.sizes.any()):
            yield from self._at_random(WIDER_SCALES)
        nearest = sorted(self.found, key=lambda x: self.distance(x, run.start))[:MOST_OTHERS]
        yield from ((a + b) / 2 for a, b in itertools.combinations(nearest, 2))

    def _at_random(self, scales: Sequence[float]) -> Iterator[Array]:
        random, sizes = np.random.default_rng(0), np.where(self.sizes > 0, self.sizes, 1)
        for scale in scales:
            start = scale * sizes * random.uniform(0.5, 1, len(sizes)) * random.choice([-1, 1], len(sizes))
            yield from (start, -start)


def without_limits(equations: RestEquations, limits: Sequence[Limit]) -> RestEquations:
    closed = {limit.value: limit.closed for limit in limits}
    return RestEquations(equations.flow, list(equations.spans), equations.inputs, closed)


def off_the_corner(equations: RestEquations, x: Array, inputs: Array) -> Array | None:
    """The equilibrium if it has a slope by the states and the marked inputs, or else one beside it that has.

    A run that creeps up to a dead zone ends on its edge, but all the zone is at rest as well.
    """
    if is_smooth(equations, x, inputs):
        return x
    for move in moves_aside(equations, x, 0 * inputs, 100 * ASIDE):
        aside = move[: len(x)]
        beside = solve(equations, x + aside, np.abs(x))
        if beside is None or (np.abs(beside - x) > 100 * np.abs(aside)).any():
            continue
        if is_smooth(equations, beside, inputs):
            return beside
    return None
