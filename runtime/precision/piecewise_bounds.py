"""The most that each register holds in a network that has limits, a clock, or wires with ranges of their own.

The network is cut at each choice, at each wire that has a range, and at each state whose response still lasts. What is
left is linear, and ``linear_reach`` bounds all registers from the cut ones. ``case_analysis`` bounds the cut ones from
the others. The two take turns, from the initial values upwards, until a step can lead to nothing larger. By induction
no run then does.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.errors import DiagramError

from .case_analysis import Case, CaseBounds, Cases
from .formats import how_to_give
from .linear_reach import Reach
from .named_wires import is_state
from .sum_networks import ONE, Network

LONGEST_LINE = 64
"""A longer delay is cut too, since each of its slots would be a state of a dense matrix."""
CASES_OF_A_STATE, CASES_OF_A_WIRE = 400, 16
"""The most that are told apart. The first is enough for a limited PID over a Runge-Kutta step."""
WIDENINGS = (1.25,) * 48 + (4.0,) * 7
"""Bounds that keep growing are multiplied by each of these in turn. One that outgrows a factor of 1e9, and every
limit in a loop, has no end."""
TURNS, NARROWINGS = 8, 50
"""The turns from one widening to the next, besides one for each state, and those that take back what was too much."""
SETTLED, ENDLESS = 1 + 1e-12, 1e100


class PiecewiseBounds:
    """``signals`` has the bound of each register on paper, and ``reach`` tells what rounding errors add."""

    def __init__(self, network: Network, ranges: Array) -> None:
        self.network, registers = network, network.registers
        self.given = np.array([each.limit if each.limit < math.inf else 0.0 for each in registers])
        """The sizes of the sources that need no search. Rounding to a whole number is one such."""
        ranged = [number for number in np.flatnonzero(self.given).tolist() if registers[number].terms]
        self.given[[ONE, *network.of_kind("test")]] = 1
        self.given[network.entering] = ranges
        for number in set(network.of_kind("floor", "round")).difference(ranged):
            self.given[number] = 1.0 if registers[number].kind == "floor" else 0.5
        choices = set(network.of_kind("choice"))
        # A table is a sum of choices of which one acts at a time. Only its cases show that.
        tables = [i for i in network.of_kind("sum") if len({t.source for t in registers[i].terms} & choices) > 2]
        self.whole = {*tables, *ranged}
        self.bent = sorted({*choices, *tables} - {*ranged})
        self.reach, cut_states = self._linear_part(ranged)
        self.sought = [*self.bent, *cut_states]
        units = (np.eye(1, len(registers), number)[0] for number in self.sought)
        self.gains = np.array([self.reach.of(unit) for unit in units]).reshape(-1, len(registers))
        self.offset = self.reach.of(self.given, from_start=True)
        self.carried = self._carried(cut_states)
        self.signals = self._search()

    def _linear_part(self, ranged: list[int]) -> tuple[Reach, list[int]]:
        network = self.network
        states = {line.read for line in network.lines if line.depth > LONGEST_LINE}
        cut = {*self.bent, *ranged, *network.of_kind("test")}
        shown = [number for number in ranged if network.registers[number].kind == "sum"]
        while True:
            reach = Reach(network, cut | states)
            if (lasting := reach.lasting()) and shown:
                reach.observe(shown, lasting)
                lasting = reach.lasting()
            if not lasting:
                return reach, sorted(states)
            states |= lasting

    def _carried(self, cut_states: Iterable[int]) -> list[int]:
        """The states that are cut, or lie on a loop through something that is."""
        import networkx as nx

        loops = nx.strongly_connected_components(nx.DiGraph(self.network.links()))
        looped = {number for loop in loops if len(loop) > 1 and not loop.isdisjoint(self.sought) for number in loop}
        return sorted({*cut_states, *looped.intersection(self.network.of_kind("state"))})

    def _extents(self, found: Array) -> Array:
        """Of all registers, given those that the cases have found."""
        extents = np.tile(found[:, self.sought].max(axis=0) @ self.gains + self.offset, (2, 1))
        known = [*self.bent, *self.carried]
        extents[:, known] = np.minimum(extents[:, known], found[:, known])
        extents[1, self.network.of_kind("test")] = 0
        return extents

    def _bounds_in_a_step(self) -> list[CaseBounds]:
        """Each is a bound, and none is always the least."""
        network = self.network
        cases = Cases(network, self.carried, self.whole)
        lines = [line for line in network.lines if line.read in self.carried]
        deep = {number: cases.of(number, CASES_OF_A_WIRE) for number in self.bent}
        deep |= {line.read: cases.of(line.written, CASES_OF_A_STATE) for line in lines}
        shallow = {number: cases.branches(number) for number in self.bent}
        shallow |= {line.read: [Case({line.written: 1.0}, {})] for line in lines}
        views = [deep, shallow]
        if self.whole and lines:
            within = Cases(network, self.carried, ())
            views.append(shallow | {line.read: within.of(line.written, CASES_OF_A_STATE) for line in lines})
        return [CaseBounds(view, len(network.registers)) for view in views]

    def _search(self) -> Array:
        bounds, initial = self._bounds_in_a_step(), np.zeros((2, len(self.network.registers)))
        for line in (line for line in self.network.lines if line.read in self.carried):
            initial[:, line.read] = max(line.initial, 0), max(-line.initial, 0)

        def turn(found: Array) -> Array:
            extents = self._extents(found)
            return np.maximum(initial, reduce(np.minimum, (bound(extents) for bound in bounds)))

        found, limit = initial, self._largest_limit()
        for count, factor in enumerate(itertools.chain(WIDENINGS, itertools.repeat(WIDENINGS[-1])), 1):
            before = found
            for _ in range(TURNS + len(self.carried)):
                if ((following := turn(found)) <= found * SETTLED).all():
                    for _ in range(NARROWINGS):
                        found = np.minimum(found, turn(found))
                    return np.asarray(self._extents(found).max(axis=0))
                if (found := np.maximum(found, following)).max() > ENDLESS:
                    raise self._unbounded(self._extents(found) > math.sqrt(ENDLESS))
            is_growing = found > before * SETTLED
            found = np.where(is_growing, found * factor, found)
            if count >= len(WIDENINGS) and not 0 < (before * is_growing).max() < limit:
                break
        raise self._unbounded(self._extents(found) > 2 * self._extents(before))

    def _largest_limit(self) -> float:
        """Of those that a loop passes. A slow integrator may still be on its way there."""
        registers = self.network.registers
        looped = {number for loop in self.network.loops() for number in loop if registers[number].kind == "choice"}
        taken = (registers[each] for number in looped for each in (number, *registers[number].needs()))
        numbers = (term for each in taken if each.kind == "choice" for term in each.terms if term.source == ONE)
        return max((abs(term.coefficient) for term in numbers), default=0.0)

    def _first_to_grow(self, growing: set[int]) -> int:
        """A state that grows though all that feeds its loop is bounded. An integrator comes before what it drives."""
        import networkx as nx

        loops = nx.condensation(nx.DiGraph(self.network.links()).subgraph(growing))
        for loop in nx.topological_sort(loops):
            if states := loops.nodes[loop]["members"].intersection(self.carried):
                return int(min(states, key=lambda state: (state not in self.sought, state)))
        return self.carried[0]

    def _unbounded(self, is_growing: NDArray[np.bool_]) -> DiagramError:
        """It names that state's block or, if a range for the block's output would not help, the state itself."""
        network, growing = self.network, set(np.flatnonzero(is_growing.any(axis=0)).tolist())
        name = network.registers[state := self._first_to_grow(growing)].block
        used = {source for source, user in network.links() if network.registers[user].block != name}
        shows = any(network.registers[number].block == name for number in growing & {*used, *network.leaving})
        if name in network.wires or not shows:
            name = next((key for key, entries in network.wires.items() if state in entries and is_state(key)), name)
        return DiagramError(
            f"{name!r} needs a range, since the response of its loop does not die away, or no limit could be shown to "
            f"bound it. {how_to_give(name)}, or give the loop a limit or some decay; 'lagflow check' shows it"
        )
