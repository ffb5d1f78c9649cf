"""The dead band of a network that has limits, tables, quantisers, a clock or an integrator.

It is cut at each choice, and at each state whose response lasts. What is left is linear, and carries errors from each
cut to the others. A choice that only bends its signal has at most the larger error of its sides. One that jumps may be
off by its whole range, and so may a lasting state.

Where a loop passes a limit, as a controller's does, that seldom leaves less than those ranges. So each piece in which
the loop can come to rest is bounded in the same way, with its choices made.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.precision.fixed_point_scaling import HEADROOM, MARGIN
from lagflow.runtime.precision.linear_reach import Reach
from lagflow.runtime.precision.sum_networks import Network, Term

from .jumps import Borders
from .rest_pieces import Answers, needed, rest_pieces, tests_in_loops, with_answers
from .rest_values import rest_sizes, sides, term_sizes

MOST_ROUNDS = 500
LONGEST_LINE = 300
"""A longer delay is cut too, since each of its slots would be a state of a dense matrix."""


def piecewise_dead_band(
    exact: Network, rounded: Network, sizes: Array, errors: Array, found: Borders
) -> tuple[Array, Array, bool]:
    """The bound and the drift of each entry of the outputs, and whether the bound takes the loops to be at rest.

    ``sizes`` has the bound of each register on paper, and ``errors`` the most that rounding adds to it in a step.
    """
    errors, spans = errors + _misfits(exact, rounded, rest_sizes(exact, sizes)), (1 + HEADROOM) * sizes
    leaving = np.array(exact.leaving, int)
    whole = _CutNetwork(rounded, exact.leaving, found, spans)
    always, drift = whole.bound(errors), whole.drift(errors)
    at_rest = always.copy()
    for entries in _behind_the_same_loops(exact):
        outputs = leaving[entries].tolist()
        if pieces := _without_jumps(rest_pieces(exact, outputs, sizes, errors), found):
            cuts = (_CutNetwork(with_answers(rounded, answers), outputs, found, spans) for answers in pieces)
            at_rest[entries], drift[entries] = np.max([(each.bound(errors), each.drift(errors)) for each in cuts], 0)
    needs_rest = at_rest < always / 2
    return np.where(needs_rest, at_rest, always), drift, bool(needs_rest.any())


def _misfits(exact: Network, rounded: Network, sizes: Array) -> Array:
    """The most that the rounding of its coefficients adds to each register."""
    differences = []
    for own, other in zip(exact.registers, rounded.registers, strict=True):
        pairs = zip(own.terms, other.terms, strict=True)
        differences.append(own._replace(terms=tuple(Term(a.coefficient - b.coefficient, a.source) for a, b in pairs)))
    return term_sizes(replace(exact, registers=differences), sizes)


def _behind_the_same_loops(network: Network) -> Iterator[list[int]]:
    """The entries of the outputs in groups, so that the pieces of separate loops are not tried in all their pairs."""
    tests, groups = tests_in_loops(network), dict[frozenset[int], list[int]]()
    for entry, register in enumerate(network.leaving if tests else ()):
        groups.setdefault(frozenset(tests & needed(network, [register], {})), []).append(entry)
    return (entries for own, entries in groups.items() if own)


def _without_jumps(pieces: list[Answers], found: Borders) -> list[Answers]:
    """A loop that can rest on both sides of a jump may take the other side from float64's, so that stays a choice."""
    undecided = {test for test in found.jumping if len({each[test] for each in pieces if test in each}) > 1}
    return list(map(dict, {frozenset(item for item in each.items() if item[0] not in undecided) for each in pieces}))


class _CutNetwork:
    def __init__(self, network: Network, outputs: list[int], found: Borders, spans: Array) -> None:
        """``spans`` has the most by which two values of each register can differ."""
        self.network, self.outputs, self.spans = network, outputs, spans
        tests, passing = network.of_kind("test"), _passing(network, found)
        self.reach, lasting = _linear_part(network, {*passing, *tests})
        used, registers = needed(network, outputs, {}), network.registers
        gated = (
            number for number in network.of_kind("choice") if registers[number].terms[0].gate.test in found.jumping
        )
        self.jumping = sorted(used & {*found.jumping.intersection(tests), *gated})
        self.lasting = sorted(used & lasting)
        self.sides = {number: passing[number] for number in sorted(used & passing.keys() - {*self.jumping})}
        self.cuts = [*self.sides, *self.jumping, *self.lasting]
        units = (np.eye(1, len(spans), number)[0] for number in self.cuts)
        self.gains = np.array([self.reach.of(unit) for unit in units]).reshape(-1, len(spans))

    def bound(self, errors: Array) -> Array:
        """On the error of each output, long after the start."""
        return MARGIN * self._spread(errors, self.spans[self.jumping], self.spans[self.lasting])[self.outputs]

    def drift(self, errors: Array) -> Array:
        """The most that a step adds to the error of each output through lasting states, such as an integrator's."""
        if not self.lasting:
            return np.zeros(len(self.outputs))
        lines = {line.read: line.written for line in self.network.lines}
        written, jumps = [lines[read] for read in self.lasting], self.spans[self.jumping]
        added = self._spread(errors, jumps, np.zeros(len(written)))[written]
        passed = self._spread(0 * errors, 0 * jumps, added)
        if (passed[written] <= MARGIN * added).all():
            return MARGIN * passed[self.outputs]
        # A step passes on more error than the states hold, as with two integrators in series.
        return np.where(passed[self.outputs] > 0, math.inf, 0)

    def _spread(self, errors: Array, in_jumps: Array, in_lasting: Array) -> Array:
        """The errors in all registers, given those in the jumps and in the lasting states.

        Each round keeps a bound a bound, so they start from the spans and may stop at any point.
        """
        direct = self.reach.of(errors * ~np.isin(range(len(errors)), self.cuts))
        in_cuts = np.concatenate([self.spans[list(self.sides)], in_jumps, in_lasting])
        for _ in range(MOST_ROUNDS):
            total, before = direct + in_cuts @ self.gains, in_cuts.copy()
            for position, (number, own) in enumerate(self.sides.items()):
                passed = max(sum(abs(c) * total[source] for c, source, _ in side) for side in own)
                in_cuts[position] = min(in_cuts[position], errors[number] + passed)
            if np.allclose(in_cuts, before, rtol=1e-6, atol=0):
                break
        return np.asarray(direct + in_cuts @ self.gains)


def _passing(network: Network, found: Borders) -> dict[int, list[list[Term]]]:
    """The registers that pass on one of several sums, each with those: choices, tables and long delays."""
    return (
        {number: sides(network.registers[number]) for number in network.of_kind("choice")}
        | {number: [[term] for term in network.registers[number].terms] for number in found.tables}
        | {line.read: [[Term(1.0, line.written)]] for line in network.lines if line.depth > LONGEST_LINE}
    )


def _linear_part(network: Network, cut: set[int]) -> tuple[Reach, set[int]]:
    """With the lasting states cut as well, and those states."""
    reach, lasting = Reach(network, cut), set[int]()
    while more := reach.lasting():
        lasting |= more
        reach = Reach(network, cut | lasting)
    return reach, lasting
