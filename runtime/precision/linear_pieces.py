"""The linear pieces that a network's signals reach, found by trying one step of it on seeded random numbers."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lagflow.blocks.symbolic.operations import Array

from .sum_networks import ONE, Network

TRIALS, MOST_PIECES = 2000, 64
DECADES = (-6, 2)
"""The sizes that are tried, as powers of ten times the largest range. Small signals find the piece in which no limit
acts, however many limits there are."""


def linear_pieces(network: Network, ranges: Array) -> list[Network]:
    """The commonest first, for inputs within their ``ranges``. A piece that few signals reach may be left out."""
    if network.is_linear:
        return [network.piece(())]
    random, states, tests = np.random.default_rng(0), network.of_kind("state"), network.of_kind("test")
    steps = np.resize(network.distinct_steps(), TRIALS)
    values = np.zeros((len(network.registers), TRIALS))
    values[ONE] = 1
    sizes = 10 ** random.uniform(*DECADES, TRIALS)
    values[states] = random.uniform(-1, 1, (len(states), TRIALS)) * sizes * (ranges.max(initial=0) or 1)
    values[network.entering] = random.uniform(-1, 1, (len(ranges), TRIALS)) * np.minimum(sizes, 1) * ranges[:, None]
    take_step(network, values, steps)
    answers = (tuple(np.compress(column, tests).tolist()) for column in values[tests].T)
    found = Counter(zip(answers, steps.tolist(), strict=True))
    return [network.piece(set(holding), step) for (holding, step), _ in found.most_common(MOST_PIECES)]


def all_pieces(network: Network, ranges: Array) -> Iterator[Network]:
    """Those, and the ones between the jumps of its roundings to whole numbers, which there pass nothing on."""
    yield from linear_pieces(network, ranges)
    if whole := set(network.of_kind("floor", "round")):
        level = [each._replace(terms=()) if i in whole else each for i, each in enumerate(network.registers)]
        yield from linear_pieces(replace(network, registers=level), ranges)


def take_step(network: Network, values: Array, steps: Array) -> None:
    """Fill in the other registers from the inputs and the states. Each column is a trial, at a step of its own."""
    distinct, which = np.unique(steps, return_inverse=True)
    is_open = {gate: np.array([gate.is_open(step) for step in distinct])[which] for gate in network.gates}
    for number, register in enumerate(network.registers):
        for coefficient, source, gate in register.terms:
            values[number] += coefficient * values[source] * (is_open[gate] & (values[gate.test] == gate.holds))
        if register.kind == "test":
            values[number] = values[number] > 0
        elif register.kind in ("floor", "round"):
            values[number] = np.floor(values[number] + 0.5 * (register.kind == "round"))
