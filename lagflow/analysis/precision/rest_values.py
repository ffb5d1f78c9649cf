"""Where constant inputs leave the registers of a network.

Values at rest have a row for each register. They have a column for each entry of the inputs, alone and at its range,
and a last one for the constants. So the sum of the sizes in a row is the most that its register can rest at.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.precision.impulse_responses import Matrix
from lagflow.runtime.precision.sum_networks import ONE, Network, Register, Term


def lasting_terms(register: Register) -> list[Term]:
    """Those that count after the start-up, with no input missing."""
    return [term for term in register.terms if term.gate.is_open(math.inf)]


def _square(entries: list[tuple[float, int, int]], size: int) -> Matrix:
    from scipy.sparse import coo_array

    values, rows, columns = np.array(entries, float).reshape(-1, 3).T
    return coo_array((values, (rows.astype(int), columns.astype(int))), shape=(size, size)).tocsr()


def weights(network: Network) -> Matrix:
    """The coefficient of each register in each sum."""
    terms = ((row, term) for row, register in enumerate(network.registers) for term in lasting_terms(register))
    return _square([(term.coefficient, row, term.source) for row, term in terms], len(network.registers))


def term_sizes(network: Network, sizes: Array) -> Array:
    """The most that the terms of each register can add up to, given a bound on each register."""
    return np.array([sum(abs(c) * sizes[source] for c, source, _ in each.terms) for each in network.registers], float)


def links(network: Network) -> Matrix:
    """The weights, and the delays too, which pass their signal once nothing moves."""
    delays = [(1.0, line.read, line.written) for line in network.lines]
    return weights(network) + _square(delays, len(network.registers))


def _settled(network: Network, added: Array) -> Array:
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    try:
        return np.asarray(splu((eye_array(len(added)) - links(network)).tocsc()).solve(added))
    except RuntimeError:  # A pole at one leaves it no single place to rest.
        return np.full(added.shape, math.inf)


def rest_values(exact: Network, rounded: Network, ranges: Array) -> tuple[Array, Array]:
    """The values on paper, and what the rounded coefficients add to them."""
    added = np.zeros((len(exact.registers), len(ranges) + 1))
    added[[*exact.entering, ONE], range(len(ranges) + 1)] = [*ranges, 1]
    on_paper = _settled(exact, added)
    # The difference of the coefficients keeps digits that the difference of two solutions would lose.
    return on_paper, _settled(rounded, (weights(rounded) - weights(exact)) @ on_paper)


def can_rest(network: Network) -> bool:
    """Whether the clock only holds signals. Then the rest is that of the step at which every block runs."""
    terms = (term for register in network.registers for term in register.terms)
    between = (term for term in terms if term.gate.period > 1 and term.gate.phases != range(1))
    return all(term.coefficient == 1 and network.registers[term.source].kind == "state" for term in between)


def in_loops(network: Network) -> set[int]:
    """The registers that feed back on themselves, through terms, delays or tests."""
    import networkx as nx

    needs = [(source, number) for number, each in enumerate(network.registers) for source in each.needs()]
    graph = nx.DiGraph([*network.links(), *needs])
    parts = (part for part in nx.strongly_connected_components(graph) if len(part) > 1)
    return set(nx.nodes_with_selfloops(graph)).union(*parts)


def sides(choice: Register) -> list[list[Term]]:
    return [[term for term in choice.terms if term.gate.holds == holds] for holds in (True, False)]


def rest_sizes(network: Network, sizes: Array) -> Array:
    """A bound on each register at rest, from those for any input. They stay if a loop is not linear, or lasts."""
    bent = network.of_kind("choice", "test", "floor", "round")
    if not (can_rest(network) and in_loops(network).isdisjoint(bent)):
        return sizes
    sources, resting = [*network.entering, ONE, *bent], sizes.copy()
    cut = [each._replace(terms=()) if i in bent else each for i, each in enumerate(network.registers)]
    units = np.zeros((len(sizes), len(sources)))
    units[sources, range(len(sources))] = 1
    gains = np.abs(_settled(replace(network, registers=cut), units))
    if not np.isfinite(gains).all():
        return sizes
    for number in network.of_kind("choice"):
        each_side = (sum(abs(c) * gains[source] for c, source, _ in side) for side in sides(network.registers[number]))
        resting[number] = min(sizes[number], max(np.sum(side * resting[sources]) for side in each_side))
    return np.minimum(sizes, gains @ resting[sources])
