"""The most that bounded sources can put in each register, through a linear network whose gains repeat with a period.

The states that the sources can reach form a zonotope: all sums of some columns, the generators, each times a number
from -1 to 1. A linear step maps it exactly. Where the generators grow too many, the smallest give way to a box around
them (Girard, 2005), so the result is always a bound.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array

from .impulse_responses import Matrix, dense, within_step
from .sum_networks import Network, Register

LASTING = 1e-9
"""A pole this near the unit circle is on it. Over as many steps as that takes, no signal is followed."""
GONE = 1e-9
FEWEST_GENERATORS, GENERATORS_IN_A_PERIOD = 256, 8192
"""So many are kept at each step, or over the steps of a period if that is more."""
SAMPLES = 128
"""Those of a transient at each stride."""


class _Step(NamedTuple):
    """``x = A x + B w``, and the registers hold ``C x + D w``. ``w`` is what is put into each register."""

    A: Array
    B: Array
    C: Array
    D: Matrix
    rounds: NDArray[np.bool_]
    """False for a register that only holds a state's word at this step."""


class Reach:
    """The registers that are ``cut`` forget where their signals come from, and so are sources, as the inputs are."""

    def __init__(self, network: Network, cut: Collection[int]) -> None:
        self.network, self.cut = network, cut
        self.lines = [line for line in network.lines if line.read not in cut]
        depths = np.array([line.depth for line in self.lines], int)
        self.newest = depths.cumsum() - 1
        self.oldest = self.newest - depths + 1
        self.reads = np.repeat([line.read for line in self.lines], depths).astype(int)
        """For each state, the register that reads its line."""
        self.initial = np.repeat([line.initial for line in self.lines], depths).reshape(-1, 1)
        gates, made = network.gates, dict[tuple[bool, ...], _Step]()
        steps = []
        for step in range(network.start + network.period):
            pattern = tuple(gate.is_open(step) for gate in gates)
            steps.append(made[pattern] if pattern in made else made.setdefault(pattern, self._step(step)))
        self.start_up, self.cycle = steps[: network.start], steps[network.start :]
        self.most = max(FEWEST_GENERATORS, 2 * len(self.reads), GENERATORS_IN_A_PERIOD // len(self.cycle))

    def _step(self, step: int) -> _Step:
        registers = [
            each._replace(terms=()) if i in self.cut else each for i, each in enumerate(self.network.registers)
        ]
        D, written = within_step(replace(self.network, registers=registers), step), [e.written for e in self.lines]
        size = len(self.reads)
        A, B, C = np.eye(size, k=1), np.zeros((size, len(registers))), np.zeros((len(registers), size))
        C[:, self.oldest] = dense(D[:, [line.read for line in self.lines]])
        A[self.newest], B[self.newest] = C[written], dense(D[written])

        delays = {(line.read, line.written) for line in self.network.lines}

        def only_holds(number: int, register: Register) -> bool:
            terms = [term for term in register.terms if term.gate.is_open(step)]
            is_copy = register.kind == "sum" and len(terms) == 1 and terms[0].coefficient == 1
            return is_copy and (terms[0].source, number) in delays

        return _Step(A, B, C, D, ~np.array([only_holds(*each) for each in enumerate(registers)]))

    def _round_trip(self) -> Array:
        product = np.eye(len(self.reads))
        with np.errstate(all="ignore"):
            for step in self.cycle:
                product = step.A @ product
        return np.nan_to_num(product, nan=1e100).clip(-1e100, 1e100)

    def lasting(self) -> set[int]:
        """The registers that read the states of the loops whose response does not die away."""
        import networkx as nx

        trip, found = self._round_trip(), set[int]()
        for loop in map(list, nx.strongly_connected_components(nx.DiGraph(trip != 0))):
            if np.abs(np.linalg.eigvals(trip[np.ix_(loop, loop)])).max() > 1 - LASTING:
                found.update(self.reads[loop].tolist())
        return found

    def observe(self, wires: list[int], lasting: Collection[int]) -> None:
        """Let the ranges of some wires, which are cut, bound the lasting states that they show.

        Each wire less the sum of its terms is zero, so any multiple of that may be added to the states. With the gains
        of a Kalman filter for an exact sensor, the sum has a response that dies away wherever one can.
        """
        unknown = np.diag(np.isin(self.reads, list(lasting)) * 1.0)
        P, observed = unknown, list[_Step]()
        for _ in range(math.ceil(max(4 * len(unknown), 64) / len(self.cycle)) + 1):
            observed = []
            for number, step in enumerate(self.cycle, self.network.start):
                residual = np.zeros((len(wires), len(step.C)))
                for row, wire in enumerate(wires):
                    residual[row, wire] = 1
                    for coefficient, source, gate in self.network.registers[wire].terms:
                        residual[row, source] -= coefficient * gate.is_open(number)
                H = residual @ step.C
                gain = step.A @ P @ H.T @ np.linalg.pinv(H @ P @ H.T, 1e-12, hermitian=True)
                A = step.A - gain @ H
                P = (A @ P @ A.T + unknown).clip(-1e100, 1e100)
                observed.append(step._replace(A=A, B=step.B - gain @ (residual @ step.D)))
        self.cycle = observed

    def of(self, sizes: Array, from_start: bool = False) -> Array:
        """The most that each register holds, if up to its size is put into each at every step.

        ``from_start`` adds what the initial values do.
        """
        early, generators = self._swept(self.start_up, self.initial * from_start, sizes)
        trip = self._round_trip()
        transient = np.diag(_peaks(trip, generators))
        steady = self._swept(self.cycle, self.initial[:, :0], sizes)[1]
        # Each round doubles the periods that are summed.
        while steady.size and np.abs(later := trip @ steady).max() > GONE * np.abs(steady).max():
            steady, trip = self._fewer(np.hstack([steady, later])), trip @ trip
        return np.maximum(early, self._swept(self.cycle, np.hstack([steady, transient]), sizes)[0])

    def _swept(self, steps: Iterable[_Step], generators: Array, sizes: Array) -> tuple[Array, Array]:
        """The most that each register holds during some steps, and the generators after them."""
        peaks, sources = np.zeros(len(sizes)), np.flatnonzero(sizes)
        direct: dict[int, Array] = {}
        for step in steps:
            entering = sizes * step.rounds
            if id(step.D) not in direct:
                direct[id(step.D)] = abs(step.D) @ entering
            peaks = np.maximum(peaks, np.abs(step.C @ generators).sum(axis=1) + direct[id(step.D)])
            generators = self._fewer(np.hstack([step.A @ generators, step.B[:, sources] * entering[sources]]))
        return peaks, generators

    def _fewer(self, generators: Array) -> Array:
        generators = generators[:, generators.any(axis=0)]
        if generators.shape[1] <= self.most:
            return generators
        scales = np.abs(generators).sum(axis=1, keepdims=True)
        alike = generators / np.where(scales > 0, scales, 1)
        by_size, kept = np.argsort(-np.abs(alike).sum(axis=0)), self.most // 2
        small = alike[:, by_size[kept:]]
        axes = np.linalg.eigh(small @ small.T)[1]
        return np.hstack([generators[:, by_size[:kept]], scales * axes * np.abs(axes.T @ small).sum(axis=1)])


def _peaks(trip: Array, generators: Array) -> Array:
    """The most that each state holds as a zonotope dies away, from samples that lie ever further apart."""
    peaks, stride = np.abs(generators).sum(axis=1), 1
    while generators.size and np.abs(generators).max() > GONE * peaks.max():
        leap = np.linalg.matrix_power(trip, stride)
        for _ in range(SAMPLES):
            generators = leap @ generators
            peaks = np.maximum(peaks, np.abs(generators).sum(axis=1))
        stride = 2 * stride + 1  # An odd one is unlikely to keep one phase of an oscillation.
    return np.asarray(peaks)
