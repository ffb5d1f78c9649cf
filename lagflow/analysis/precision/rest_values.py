"""Where constant inputs leave the registers of a network.

Values at rest have a row for each register. They have a column for each entry of the inputs, alone and at its range,
and a last one for the constants. So the sum of the sizes in a row is the most that its register can rest at.
"""

from __future__ import annotations

import math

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
