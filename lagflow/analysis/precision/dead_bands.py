"""A bound on the error that a constant input leaves for ever: a state that sticks, or a limit cycle.

Under a constant input, rounding errors are not noise. Each may take the sign that does most harm at every step, so it
counts with the sum of the sizes of its impulse response. An error that no loop feeds is itself constant, and counts
with the plain sum. So does that of a rounded coefficient, which multiplies a signal at rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.precision.fixed_point_scaling import MARGIN, FixedPoint, rounding_errors
from lagflow.runtime.precision.formats import SIGNIFICANT_BITS
from lagflow.runtime.precision.impulse_responses import ImpulseResponses
from lagflow.runtime.precision.sum_networks import Network

from .float_errors import float_errors
from .rest_values import links, rest_values


class DeadBand(NamedTuple):
    """For each entry of the outputs."""

    total: Array
    from_coefficients: Array

    @classmethod
    def without_bound(cls, count: int) -> DeadBand:
        return cls(np.full(count, math.inf), np.zeros(count))


def in_fixed_point(exact: Network, words: FixedPoint, response: ImpulseResponses) -> DeadBand:
    """``response`` is that of the network with its coefficients rounded."""
    if not words.is_safe:
        return DeadBand.without_bound(len(exact.leaving))
    errors = rounding_errors(words.network, words.exponents, words.sums)
    return _summed(exact, response, errors, rest_values(exact, words.network, words.ranges)[1])


def in_floats(exact: Network, precision: str, divides: bool, ranges: Array, response: ImpulseResponses) -> DeadBand:
    rounded = exact.with_bits(SIGNIFICANT_BITS[precision])
    on_paper, misfit = rest_values(exact, rounded, ranges)
    if not np.isfinite(misfit).all():
        return DeadBand.without_bound(len(exact.leaving))
    errors = float_errors(rounded, precision, divides, on_paper + misfit, MARGIN * response.absolute)
    return _summed(exact, response, errors, misfit)


def _summed(network: Network, response: ImpulseResponses, errors: Array, misfit: Array) -> DeadBand:
    if not (np.isfinite(errors).all() and np.isfinite(misfit).all()):
        return DeadBand.without_bound(len(network.leaving))
    from_coefficients, is_constant = np.abs(misfit[network.leaving]).sum(axis=1), ~_fed_by_a_loop(network)
    # What is cut off a response is within the margin of the sum of its sizes, however small its plain sum is.
    moving = (response.absolute @ (errors * (MARGIN - is_constant)))[network.leaving]
    return DeadBand(moving + np.abs(response.plain) @ (errors * is_constant) + from_coefficients, from_coefficients)


def _fed_by_a_loop(network: Network) -> NDArray[np.bool_]:
    import networkx as nx

    graph: nx.DiGraph[int] = nx.DiGraph(list(zip(*links(network).T.nonzero(), strict=True)))
    looped = {each for part in nx.strongly_connected_components(graph) if len(part) > 1 for each in part}
    fed = [each for layer in nx.bfs_layers(graph, [*looped, *nx.nodes_with_selfloops(graph)]) for each in layer]
    return np.isin(range(len(network.registers)), fed)
