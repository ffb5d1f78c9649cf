"""The dead band of a network that has limits, tables, quantisers, a clock or an integrator.

It is cut at each choice, and at each state whose response lasts. What is left is linear, and carries errors from each
cut to the others. A choice that only bends its signal has at most the larger error of its sides. One that jumps may be
off by its whole range, and so may a lasting state.

Where a loop passes a limit, as a controller's does, it seldom leaves more than those ranges. So each piece in which the
loop can come to rest is bounded in the same way, with its choices made.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.precision.fixed_point_scaling import HEADROOM, MARGIN
from lagflow.runtime.precision.linear_reach import Reach
from lagflow.runtime.precision.sum_networks import Network

from .jumps import Borders
from .rest_pieces import rest_pieces, with_answers
from .rest_values import rest_sizes, sides, term_sizes

MOST_ROUNDS = 500


def piecewise_dead_band(
    exact: Network, rounded: Network, sizes: Array, errors: Array, found: Borders
) -> tuple[Array, Array, bool]:
    """The bound and the drift of each entry of the outputs, and whether the bound takes the loops to be at rest.

    ``sizes`` has the bound of each register on paper, and ``errors`` the most that rounding adds to it in a step.
    """
    errors = errors + _misfits(exact, rounded, rest_sizes(exact, sizes))
    spans, leaving = (1 + HEADROOM) * sizes, exact.leaving
    whole = _CutNetwork(rounded, found, spans)
    always = whole.bound(errors)[leaving]
    if not (pieces := rest_pieces(exact, sizes, errors)):
        return always, whole.drift(errors), False
    # A loop that can rest on both sides of a jump may take the other side from float64's.
    undecided = {test for test in found.jumping if len({each[test] for each in pieces if test in each}) > 1}
    decided = {frozenset(item for item in each.items() if item[0] not in undecided) for each in pieces}
    cuts = [_CutNetwork(with_answers(rounded, dict(each)), found, spans) for each in decided]
    at_rest = np.max([each.bound(errors)[leaving] for each in cuts], axis=0)
    drift = np.max([each.drift(errors) for each in cuts], axis=0)
    return np.minimum(always, at_rest), drift, bool((at_rest < always / 2).any())


def _misfits(exact: Network, rounded: Network, sizes: Array) -> Array:
    """The most that the rounding of its coefficients adds to each register."""
    differences = [
        own._replace(terms=tuple(a._replace(coefficient=a.coefficient - b.coefficient) for a, b in pairs))
        for own, other in zip(exact.registers, rounded.registers, strict=True)
        for pairs in [zip(own.terms, other.terms, strict=True) if own.kind != "test" else ()]
    ]
    return term_sizes(replace(exact, registers=differences), sizes)


class _CutNetwork:
    def __init__(self, network: Network, found: Borders, spans: Array) -> None:
        """``spans`` has the most by which two values of each register can differ."""
        self.network, self.spans, tests = network, spans, network.of_kind("test")
        choices = network.of_kind("choice")
        self.sides = {number: sides(network.registers[number]) for number in choices}
        self.sides |= {number: [[term] for term in network.registers[number].terms] for number in found.tables}
        self.jumping = [*found.jumping.intersection(tests)]
        self.jumping += [i for i in choices if network.registers[i].terms[0].gate.test in found.jumping]
        cut, self.lasting = {*self.sides, *tests}, list[int]()
        self.reach = Reach(network, cut)
        while more := self.reach.lasting():
            self.lasting += more
            self.reach = Reach(network, {*cut, *self.lasting})
        self.cuts = sorted({*self.sides, *self.jumping, *self.lasting})
        units = (np.eye(1, len(spans), number)[0] for number in self.cuts)
        self.gains = np.array([self.reach.of(unit) for unit in units]).reshape(-1, len(spans))

    def bound(self, errors: Array) -> Array:
        """On each register's error, long after the start."""
        held = np.zeros(len(errors))
        held[[*self.jumping, *self.lasting]] = self.spans[[*self.jumping, *self.lasting]]
        return MARGIN * self._spread(errors, held)

    def drift(self, errors: Array) -> Array:
        """The most that a step adds to the error of each output through lasting states, such as an integrator's."""
        if not self.lasting:
            return np.zeros(len(self.network.leaving))
        lines = {line.read: line.written for line in self.network.lines}
        written, added = [lines[read] for read in self.lasting], np.zeros(len(errors))
        jumps = np.zeros(len(errors))
        jumps[self.jumping] = self.spans[self.jumping]
        added[self.lasting] = self._spread(errors, jumps)[written]
        passed = self._spread(0 * errors, added)
        # If a step passes on more error than its states hold, as two integrators in series do, that grows ever faster.
        is_steady = (passed[written] <= MARGIN * added[self.lasting]).all()
        drift = passed[self.network.leaving]
        return np.asarray(MARGIN * drift if is_steady else np.where(drift > 0, math.inf, 0))

    def _spread(self, errors: Array, held: Array) -> Array:
        """The errors in all registers, with those of the jumps and the lasting states ``held`` at some sizes.

        Each round keeps a bound a bound, so they start from the spans and may stop at any point.
        """
        direct = self.reach.of(errors * ~np.isin(range(len(errors)), self.cuts))
        bent = [number for number in self.sides if number not in self.jumping]
        in_cuts = held.copy()
        in_cuts[bent] = self.spans[bent]
        for _ in range(MOST_ROUNDS):
            total, before = direct + in_cuts[self.cuts] @ self.gains, in_cuts.copy()
            for number in bent:
                passed = max(sum(abs(c) * total[source] for c, source, _ in side) for side in self.sides[number])
                in_cuts[number] = min(in_cuts[number], errors[number] + passed)
            if np.allclose(in_cuts, before, rtol=1e-6, atol=0):
                break
        return np.asarray(direct + in_cuts[self.cuts] @ self.gains)
