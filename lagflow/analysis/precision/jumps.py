"""Which tests of a network make its step jump, as a relay's does, and which only bend it, as a limit's do.

That does not show in one choice: each line of a table jumps to zero at its ends, though their sum does not. So one step
is tried on seeded random numbers, and each border between two answers is closed in on from both sides.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.precision.linear_pieces import take_step
from lagflow.runtime.precision.register_file import negated
from lagflow.runtime.precision.sum_networks import ONE, Network

from .rest_values import term_sizes

FEWEST_TRIALS, TRIALS_OF_A_TEST, HALVINGS = 2000, 10, 42
TIE = 1e-11
"""Where both ``a > b`` and ``b > a`` are tested, numbers within this share are equal, as two words often are."""
JUMP = 1e-7
"""The least change, as a share of a register's bound, that is more than a slope across a tie."""


class Borders(NamedTuple):
    jumping: frozenset[int]
    """The tests at whose border a state or an output jumps."""
    tables: frozenset[int]
    """The sums of several choices, of which only one at a time is other than zero."""


def borders(network: Network, sizes: Array) -> Borders:
    """``sizes`` has the bound of each register."""
    if not (tests := network.of_kind("test")):
        return Borders(frozenset(), frozenset())
    trials = _Trials(network, sizes, max(FEWEST_TRIALS, TRIALS_OF_A_TEST * len(tests)))
    near, far = trials.drawn(), trials.drawn()
    tables = _tables(network, near)
    sought = np.resize(tests, near.shape[1]), np.arange(near.shape[1])
    is_crossed = near[sought] != far[sought]
    for _ in range(HALVINGS):
        middle = trials.stepped((near + far) / 2)
        is_near = middle[sought] == near[sought]
        near, far = np.where(is_near, middle, near), np.where(is_near, far, middle)
    ends = [*network.leaving, *(line.written for line in network.lines)]
    jumps = is_crossed & (np.abs(near - far)[ends] > JUMP * sizes[ends, None]).any(axis=0)
    return Borders(frozenset(np.compress(((near != far) & jumps)[tests].any(axis=1), tests).tolist()), tables)


class _Trials:
    """Each is a column of registers. Rounding to a whole number only adds an error, which is its own in each trial."""

    def __init__(self, network: Network, sizes: Array, count: int) -> None:
        self.random, self.sizes, self.given = np.random.default_rng(0), sizes, network.of_kind("input", "state")
        whole, tests = network.of_kind("floor", "round"), _tested_both_ways(network)
        passing = [each._replace(kind="sum") if i in whole else each for i, each in enumerate(network.registers)]
        self.network, self.steps = (
            replace(network, registers=passing),
            self.random.choice(network.distinct_steps(), count),
        )
        self.offsets = np.zeros((len(sizes), count))
        self.offsets[ONE] = 1
        self.offsets[tests] = -TIE * term_sizes(network, sizes)[tests, None]
        self.offsets[whole] = self.random.uniform(-1, 0.5, (len(whole), count))

    def drawn(self) -> Array:
        """Half of them are far within the bounds, where the narrow pieces lie that a large signal would miss."""
        shrinking = np.minimum(10 ** self.random.uniform(-3, 3, self.offsets.shape[1]), 1)
        return self.stepped(self.random.uniform(-1.1, 1.1, self.offsets.shape) * self.sizes[:, None] * shrinking)

    def stepped(self, start: Array) -> Array:
        values = self.offsets.copy()
        values[self.given] = start[self.given]
        take_step(self.network, values, self.steps)
        return values


def _tested_both_ways(network: Network) -> list[int]:
    tests = {frozenset(network.registers[number].terms): number for number in network.of_kind("test")}
    return [number for terms, number in tests.items() if frozenset(negated(list(terms))) in tests]


def _tables(network: Network, values: Array) -> frozenset[int]:
    choices, tables = set(network.of_kind("choice")), set()
    for number in network.of_kind("sum"):
        sources = [term.source for term in network.registers[number].terms]
        if len(sources) > 1 and choices.issuperset(sources) and (values[sources] != 0).sum(axis=0).max() <= 1:
            tables.add(number)
    return frozenset(tables)
