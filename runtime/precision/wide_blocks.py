"""Which blocks compute in words of twice the length: those of a slow loop, those asked for, and what feeds them.

A loop with a time constant of n steps piles up n rounding errors, and so loses log2(n) bits. A comparison or a choice
must see every bit of a wide wire, or a counter would never equal its end. So all on the way there is wide too.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.traversal import ancestry

from .impulse_responses import dense, within_step
from .linear_pieces import all_pieces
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
    for piece in all_pieces(network, ranges) if network.loops() else ():
        for loop, memory in _memories(piece):
            piled[loop] = np.maximum(piled[loop], memory)
    own = (i for i, register in enumerate(network.registers) if register.terms or register.kind == "state")
    named = [i for i in own if any(is_within(network.registers[i].block, name) for name in asked)]
    for members in [named, *(loop for loop in network.loops() if not set(named).isdisjoint(loop))]:
        piled[members] = LONGEST_MEMORY
    piled *= piled > SLOW
    while True:
        blocks = {network.registers[number].block for number in (*_with_what_feeds_them(network, piled), *named)}
        if not (deciding := _on_the_way_to_a_decision(network, blocks)):
            return blocks
        piled[deciding] = LONGEST_MEMORY
        named += deciding


def _with_what_feeds_them(network: Network, piled: Array) -> list[int]:
    """The sums and the states whose errors pile up, once ``piled`` has been passed back through the terms."""
    for number in reversed(range(len(piled))):
        for coefficient, source, _ in network.registers[number].terms:
            piled[source] = max(piled[source], piled[number] * min(abs(coefficient), 1))
    sums = [number for number in np.flatnonzero(piled > SLOW).tolist() if network.registers[number].terms]
    return sums + [line.read for line in network.lines if piled[[line.read, line.written]].min() > SLOW]


def _on_the_way_to_a_decision(network: Network, blocks: Collection[str]) -> list[int]:
    """The registers of other blocks through which a signal of these reaches a test, a choice or a whole number."""
    registers, sources, users = network.registers, defaultdict(list), defaultdict(list)
    for source, user in network.links():
        if registers[source].kind != "test":  # Its answer needs only one bit.
            sources[user].append(source)
            users[source].append(user)
    wide = [i for i, each in enumerate(registers) if each.block in blocks and (each.terms or each.kind == "state")]
    before = ancestry(network.of_kind("test", "choice", "floor", "round"), sources.__getitem__)
    return sorted(set(before).intersection(ancestry(wide, users.__getitem__)).difference(wide))


def _memories(piece: Network) -> Iterator[tuple[Sequence[int], float]]:
    """The registers of each loop that rounds, and the trips round it for which an error stays."""
    effects = None
    for loop in piece.loops():
        members, terms = set(loop), [piece.registers[number].terms for number in loop]
        only_holds = all(len(own) <= 1 and all(abs(term.coefficient) == 1 for term in own) for own in terms)
        lines = [line for line in piece.lines if line.read in members]
        if only_holds or len(lines) > LARGEST_LOOP:
            continue
        effects = within_step(piece, np.inf) if effects is None else effects
        trip = dense(effects[[line.written for line in lines]][:, [line.read for line in lines]])
        yield loop, 1 / max(np.abs(np.abs(np.linalg.eigvals(trip)) - 1).min(), 1 / LONGEST_MEMORY)
