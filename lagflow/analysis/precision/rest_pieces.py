"""The linear pieces in which the loops of a network can come to rest, under some constant input within range.

At rest each state equals what is written to it, and each register is its sum but for its rounding error. With the
answers of some tests these are linear conditions, so a linear program tells whether they can be met. The answers are
chosen one by one, and only those that can be met are followed up.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.runtime.precision.fixed_point_scaling import HEADROOM
from lagflow.runtime.precision.sum_networks import ONE, Network, Register, Term

from .rest_values import can_rest, in_loops, links, term_sizes, weights

Answers = Mapping[int, bool]

INFEASIBLE = 2
"""The status of SciPy's ``linprog``."""
MOST_PROGRAMS = 1000
"""They take about three seconds."""
LEAST_ERROR, POSITIVE, TOLERANCE = 1e-6, 1e-8, 1e-10
"""As shares of a register's bound. A test holds if its sum is ``POSITIVE``, which must stand out from the solver's
``TOLERANCE``, and which any rounding must be able to bring about."""


def with_answers(network: Network, answers: Answers) -> Network:
    """A test with an answer is a constant, and its choices are sums. The clock's gates stay."""

    def decided(number: int, register: Register) -> Register:
        if number in answers:
            return register._replace(kind="sum", terms=(Term(1.0, ONE),) * answers[number])
        if register.kind != "choice" or (test := register.terms[0].gate.test) not in answers:
            return register
        chosen = (term for term in register.terms if term.gate.holds == answers[test])
        terms = tuple(term._replace(gate=term.gate._replace(test=ONE, holds=True)) for term in chosen)
        return register._replace(kind="sum", terms=terms)

    return replace(network, registers=[decided(*each) for each in enumerate(network.registers)])


def tests_in_loops(network: Network) -> set[int]:
    """Those that a loop goes through, or whose choices it does."""
    looped = in_loops(network)
    choosing = (network.registers[number].terms[0].gate.test for number in looped & {*network.of_kind("choice")})
    return {*choosing, *looped.intersection(network.of_kind("test"))}


def rest_pieces(network: Network, outputs: list[int], sizes: Array, errors: Array) -> list[Answers]:
    """In each such piece, the answers of the tests in loops that the outputs need. Empty if there are too many."""
    if not can_rest(network):
        return []
    tests, found, pending = tests_in_loops(network), list[Answers](), list[Answers]([{}])
    for _ in range(MOST_PROGRAMS):
        answers = pending.pop()
        if _is_feasible(network, answers, sizes, errors):
            if open_tests := tests & needed(network, outputs, answers) - answers.keys():
                pending += [{**answers, min(open_tests): holds} for holds in (True, False)]
            else:
                found.append(answers)
        if not pending:
            return found
    return []


def needed(network: Network, outputs: list[int], answers: Answers) -> set[int]:
    """The registers that some outputs need, but for the sides of choices that are not taken."""
    written = {line.read: [line.written] for line in network.lines}

    def needs(number: int) -> list[int]:
        terms = network.registers[number].terms
        taken = (term for term in terms if answers.get(term.gate.test, term.gate.holds) == term.gate.holds)
        return written.get(number) or [*(term.gate.test for term in terms), *(term.source for term in taken)]

    return set(ancestry(outputs, needs))


def _is_feasible(network: Network, answers: Answers, sizes: Array, errors: Array) -> bool:
    """Each register is a variable, in units of its bound. One that waits for an answer is free within that."""
    from scipy.optimize import linprog
    from scipy.sparse import diags_array, eye_array, vstack

    piece, units = with_answers(network, answers), np.where(sizes > 0, sizes, 1)
    linear = piece.of_kind("sum", "floor", "round", "state")
    misses = (diags_array(1 / units) @ (eye_array(len(units)) - links(piece)) @ diags_array(units)).tocsr()[linear]
    slack = np.where(errors > 0, np.maximum(errors / units, LEAST_ERROR), 0)[linear]
    tested, holds = list(answers), np.array(list(answers.values()), float)
    signs = (1 - 2 * holds) / np.maximum(term_sizes(network, sizes)[tested], 1e-300)
    conditions = diags_array(signs) @ weights(network)[tested] @ diags_array(units)
    bounds = np.tile([-HEADROOM, HEADROOM], (len(units), 1))
    bounds[network.entering], bounds[network.of_kind("test")], bounds[ONE] = (-1, 1), (0, 1), 1
    result = linprog(
        np.zeros(len(units)),
        vstack([misses, -misses, conditions]),
        np.concatenate([slack, slack, -POSITIVE * holds]),
        bounds=bounds.tolist(),
        options={"primal_feasibility_tolerance": TOLERANCE},
    )
    return bool(result.status != INFEASIBLE)
