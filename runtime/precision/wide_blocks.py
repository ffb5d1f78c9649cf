"""Which blocks compute in words of twice the length: those of a slow loop, those asked for, and what feeds them.

A loop with a time constant of n steps piles up n rounding errors, and so loses log2(n) bits.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array

from .impulse_responses import dense, within_step
from .linear_pieces import linear_pieces
from .named_wires import is_within
from .sum_networks import Network

SLOW = 32
"""A loop is slow if it piles up more errors than this, which would leave a 16-bit word three digits."""
LONGEST_MEMORY = 1024
"""The errors that an integrator is taken to pile up, in judging what feeds it."""
LARGEST_LOOP = 600
"""The most states of a loop whose poles are found, since that takes a dense matrix."""


def wide_blocks(network: Network, ranges: Array, asked: Collection[str]) -> set[str]:
    """Their paths. A name that is ``asked`` for stands for a block, or for all within a sub-diagram."""
    piled = np.zeros(len(network.registers))
    """For each register, how many times over its rounding error ends up in a state."""
    for piece in _pieces(network, ranges) if _loops(network) else ():
        for loop, memory in _memories(piece):
            piled[loop] = np.maximum(piled[loop], memory)
    own = (i for i, register in enumerate(network.registers) if register.terms or register.kind == "state")
    named = [i for i in own if any(is_within(network.registers[i].block, name) for name in asked)]
    for members in [named, *(loop for loop in _loops(network) if not set(named).isdisjoint(loop))]:
        piled[members] = LONGEST_MEMORY
    piled *= piled > SLOW
    for number in reversed(range(len(piled))):
        for coefficient, source, _ in network.registers[number].terms:
            piled[source] = max(piled[source], piled[number] * min(abs(coefficient), 1))
    sums = [number for number in np.flatnonzero(piled > SLOW).tolist() if network.registers[number].terms]
    states = [line.read for line in network.lines if piled[[line.read, line.written]].min() > SLOW]
    return {network.registers[number].block for number in (*sums, *states, *named)}


def _pieces(network: Network, ranges: Array) -> Iterator[Network]:
    yield from linear_pieces(network, ranges)
    if whole := set(network.of_kind("floor", "round")):  # Between its jumps, a rounding passes nothing on.
        level = [each._replace(terms=()) if i in whole else each for i, each in enumerate(network.registers)]
        yield from linear_pieces(replace(network, registers=level), ranges)


def _loops(network: Network) -> list[list[int]]:
    import networkx as nx

    return [sorted(part) for part in nx.strongly_connected_components(nx.DiGraph(network.links())) if len(part) > 1]


def _memories(piece: Network) -> Iterator[tuple[Sequence[int], float]]:
    """The registers of each loop that rounds, and the trips round it for which an error stays."""
    effects = None
    for loop in _loops(piece):
        members, terms = set(loop), [piece.registers[number].terms for number in loop]
        only_holds = all(len(own) <= 1 and all(abs(term.coefficient) == 1 for term in own) for own in terms)
        lines = [line for line in piece.lines if line.read in members]
        if only_holds or len(lines) > LARGEST_LOOP:
            continue
        effects = within_step(piece, np.inf) if effects is None else effects
        trip = dense(effects[[line.written for line in lines]][:, [line.read for line in lines]])
        yield loop, 1 / max(np.abs(np.abs(np.linalg.eigvals(trip)) - 1).min(), 1 / LONGEST_MEMORY)
