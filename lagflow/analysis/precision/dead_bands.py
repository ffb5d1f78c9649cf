"""A bound on the error that a constant input leaves for ever: a state that sticks, or a limit cycle.

Under a constant input, rounding errors are not noise. Each may take the sign that does most harm at every step, so it
counts with the sum of the sizes of its impulse response. An error that no loop feeds is itself constant, and counts
with the plain sum. So does that of a rounded coefficient, which multiplies a signal at rest.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.precision.fixed_point_scaling import HEADROOM, MARGIN, FixedPoint, rounding_errors
from lagflow.runtime.precision.formats import SIGNIFICANT_BITS
from lagflow.runtime.precision.impulse_responses import ImpulseResponses
from lagflow.runtime.precision.piecewise_bounds import PiecewiseBounds
from lagflow.runtime.precision.sum_networks import Network

from .float_errors import errors_within, float_errors
from .jumps import Borders, borders
from .piecewise_dead_bands import piecewise_dead_band
from .rest_pieces import needed
from .rest_values import in_loops, lasting_terms, links, rest_sizes, rest_values
from .worst_cases import known_bounds

FAR_BEYOND = 100
"""A bound of so many times the largest output says only that none was found."""


class DeadBand(NamedTuple):
    """For each entry of the outputs."""

    total: Array
    from_coefficients: Array
    drift: Array
    needs_rest: bool = False
    """Whether it holds only once a loop with a limit has come to rest."""

    @classmethod
    def without_bound(cls, count: int) -> DeadBand:
        return cls(np.full(count, math.inf), np.zeros(count), np.full(count, math.inf))


def in_fixed_point(exact: Network, words: FixedPoint, response: ImpulseResponses | None) -> DeadBand:
    """``response`` is that of the network with its coefficients rounded, if it is linear and that dies away."""
    if not words.is_safe:
        return DeadBand.without_bound(len(exact.leaving))
    errors = rounding_errors(words.network, words.exponents, words.sums)
    errors[exact.of_kind("state")] = 0  # An initial value is rounded only once.
    errors[exact.entering] = np.maximum(errors[exact.entering], words.ranges - words.full_scales(exact.entering))
    if response:
        on_paper, misfit = rest_values(exact, words.network, words.ranges)
        band, sizes = _summed(exact, response, errors, misfit), np.abs(on_paper).sum(axis=1)
    else:
        sizes = PiecewiseBounds(exact, words.ranges).signals
        band = _in_pieces(exact, words.network, sizes, errors, borders(exact, sizes))
    full_scale, on_outputs = words.full_scales(exact.leaving), sizes[exact.leaving]
    has_point = [exact.registers[number].exponent is not None for number in exact.leaving]
    cut_off = np.where(has_point, on_outputs - full_scale, 0)
    return band._replace(total=band.total.clip(cut_off, on_outputs + full_scale))


def in_floats(
    exact: Network, precision: str, divides: bool, ranges: Array, response: ImpulseResponses | None
) -> DeadBand:
    rounded = exact.with_bits(SIGNIFICANT_BITS[precision])
    if response is None:
        return _in_pieces_of_floats(exact, rounded, precision, divides, ranges)
    on_paper, misfit = rest_values(exact, rounded, ranges)
    if not np.isfinite(misfit).all():
        return DeadBand.without_bound(len(exact.leaving))
    errors = float_errors(rounded, precision, divides, on_paper + misfit, MARGIN * response.absolute)
    return _summed(exact, response, errors, misfit)


def _in_pieces_of_floats(exact: Network, rounded: Network, precision: str, divides: bool, ranges: Array) -> DeadBand:
    """A float's error is a share of its signal, so that needs a bound, and one that the errors do not upset."""
    if (sizes := known_bounds(exact, ranges)) is None:
        return DeadBand.without_bound(len(exact.leaving))
    found = borders(exact, sizes)
    errors = errors_within(rounded, precision, divides, HEADROOM * rest_sizes(exact, sizes), found.tables)
    band = _in_pieces(exact, rounded, sizes, errors, found)
    return band._replace(total=np.where(band.total > FAR_BEYOND * sizes[exact.leaving], math.inf, band.total))


def _in_pieces(exact: Network, rounded: Network, sizes: Array, errors: Array, found: Borders) -> DeadBand:
    # float64 rounds to whole numbers too, so the two may end up a whole step further apart.
    downwards, nearest = exact.of_kind("floor"), exact.of_kind("round")
    errors[downwards], errors[nearest] = np.maximum(errors[downwards], 1), np.maximum(errors[nearest], 0.5) + 0.5
    total, drift, needs_rest = piecewise_dead_band(exact, rounded, sizes, errors, found)
    return DeadBand(total, 0 * total, drift, needs_rest)


def _summed(network: Network, response: ImpulseResponses, errors: Array, misfit: Array) -> DeadBand:
    if not (np.isfinite(errors).all() and np.isfinite(misfit).all()):
        return DeadBand.without_bound(len(network.leaving))
    from_coefficients, is_constant = np.abs(misfit[network.leaving]).sum(axis=1), ~_fed_by_a_loop(network)
    # What is cut off a response is within the margin of the sum of its sizes, however small its plain sum is.
    moving = (response.absolute @ (errors * (MARGIN - is_constant)))[network.leaving]
    total = moving + np.abs(response.plain) @ (errors * is_constant) + MARGIN * from_coefficients
    return DeadBand(total, from_coefficients, 0 * total)


def can_stick(network: Network, registers: list[int]) -> bool:
    """Whether a loop feeds one of them. One that only holds a sample until the next does not count."""
    lasting = [each._replace(terms=tuple(lasting_terms(each))) for each in network.registers]
    running = replace(network, registers=lasting)
    return not in_loops(running).isdisjoint(needed(running, registers, {}))


def _fed_by_a_loop(network: Network) -> NDArray[np.bool_]:
    import networkx as nx

    graph: nx.DiGraph[int] = nx.DiGraph(list(zip(*links(network).T.nonzero(), strict=True)))
    fed = [each for layer in nx.bfs_layers(graph, [*in_loops(network) & graph.nodes]) for each in layer]
    return np.isin(range(len(network.registers)), fed)
