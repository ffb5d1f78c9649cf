"""A fixed-point network as a program. Its integers are held in float64, and no step of it rounds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from lagflow.blocks import State
from lagflow.blocks.symbolic.elementary import nearest_whole
from lagflow.blocks.symbolic.functions import equal, floor, largest, modulo, vcat
from lagflow.blocks.symbolic.values import STEP, Value, apply, constant, select, zeros
from lagflow.graphs.netlist import Node
from lagflow.runtime.planner import plan
from lagflow.runtime.program import Guard, Memory, Program, Write

from .fixed_point_scaling import FixedPoint
from .sum_networks import ALWAYS, ONE, ZERO, Gate

GROUP = 32
"""The most registers that are worked out as one vector."""
LIMB = 16
"""A multiplier is split at this bit, so that the product of either part with a word fits float64's significand."""

OVERFLOWED = (
    "a fixed-point number overflowed: an input is beyond its range, a gap was too long, or the diagram is unstable "
    "in this precision"
)


class _Vectors:
    """The registers that have been worked out, each an entry of some vector."""

    def __init__(self, realization: FixedPoint) -> None:
        self.realization = realization
        self.places: dict[int, tuple[Value, int]] = {}
        self.present: dict[int, Value] = {}
        self.keep([ZERO, ONE], constant([0, 1]))

    def keep(self, registers: Sequence[int], vector: Value) -> None:
        self.places.update((register, (vector, row)) for row, register in enumerate(registers))

    def gather(self, registers: Sequence[int]) -> Value:
        pieces = []
        for chunk in (registers[first : first + 4 * GROUP] for first in range(0, len(registers), 4 * GROUP)):
            picks: dict[Value, list[tuple[int, int]]] = {}
            for row, (vector, position) in enumerate(self.places[register] for register in chunk):
                picks.setdefault(vector, []).append((row, position))
            total = zeros(len(chunk))
            for vector, pairs in picks.items():
                rows, positions = np.array(pairs).T
                picking = np.zeros((len(chunk), np.ptp(positions) + 1))
                picking[rows, positions - positions.min()] = 1
                total = total + picking @ vector[int(positions.min()) : int(positions.max()) + 1, :]
            pieces.append(total)
        return vcat(zeros(0), *pieces)

    def is_open(self, gate: Gate) -> Value:
        there = math.prod((self.present[register] for register in gate.inputs), start=constant(1))
        begun = gate.first <= STEP if gate.first else 1
        return (1 - there if gate.gap else there) * begun * (gate.stop > STEP if gate.stop < math.inf else 1)

    def accumulate(self, registers: Sequence[int]) -> Value:
        sums = [self.realization.sums[register] for register in registers]
        products = [product for each in sums for product in each.products]
        words = self.gather([product.source for product in products])
        gates = list(dict.fromkeys(product.gate for product in products))
        if gates != [ALWAYS]:
            which = np.eye(len(gates))[[gates.index(product.gate) for product in products]]
            words = words * (which @ vcat(*map(self.is_open, gates)))
        shifts = np.array([product.shift for product in products])
        high, low = np.divmod([product.multiplier for product in products], 2**LIMB)
        first = np.minimum(shifts, LIMB)
        terms = words * np.ldexp(high, LIMB - first) + floor(words * np.ldexp(low, -first))
        adding = np.repeat(np.eye(len(sums)), [len(each.products) for each in sums], axis=1)
        totals = adding @ floor(terms * np.ldexp(1.0, first - shifts))
        return nearest_whole(totals * np.ldexp(1.0, [-each.shift for each in sums]))


def _levels(realization: FixedPoint) -> list[list[int]]:
    """The sums in groups, each of which needs only earlier groups."""
    depths: dict[int, int] = {}
    for register, (products, _) in realization.sums.items():
        depths[register] = 1 + max(depths.get(product.source, 0) for product in products)
    levels = (list(level) for _, level in itertools.groupby(sorted(depths, key=depths.__getitem__), depths.get))
    return [level[first : first + GROUP] for level in levels for first in range(0, len(level), GROUP)]


def integer_program(realization: FixedPoint, original: Program) -> Program:
    """It takes and gives the numbers that the integers stand for, with NaN for a gap."""
    network, vectors, limit = realization.network, _Vectors(realization), realization.largest
    units, checks = np.ldexp(1.0, realization.exponents), list[tuple[Value, str]]()
    for name, symbol in original.inputs.items():
        registers, given = network.inputs[name].ravel().tolist(), symbol.reshape(symbol.size, 1)
        there = equal(given, given)
        vectors.keep(registers, words := select(there, nearest_whole(given / units[registers]), 0))
        vectors.present.update(zip(registers, there, strict=True))
        checks.append((largest(abs(words)) <= limit, f"{name} is too far beyond its range for a fixed-point word"))
        if needed := network.required.intersection(registers):
            message = (
                f"{name} is missing, and in fixed point no NaN can pass that on; fill it in, as present({name}) does"
            )
            checks.append((vectors.is_open(Gate(inputs=needed)), message))
    reads = {}
    for depth in sorted({line.depth for line in network.lines}):
        lines = [line for line in network.lines if line.depth == depth]
        initial = constant([realization.integer(line.read, line.initial) for line in lines])
        memory = Memory(Node(f"{realization.bits}-bit words", "block"), f"delayed by {depth}", State(initial, depth))
        read = apply("read", initial.shape, *([modulo(STEP, depth)] if depth > 1 else []), attr=memory)
        vectors.keep([line.read for line in lines], read)
        reads[read] = [line.written for line in lines]
    sizes = [zeros(1)]
    for registers in _levels(realization):
        vectors.keep(registers, words := vectors.accumulate(registers))
        sizes.append(largest(abs(words)))
    checks.append((largest(vcat(*sizes)) <= limit, OVERFLOWED))
    outputs = {
        name: (vectors.gather(entries.ravel().tolist()) * units[entries.ravel()]).reshape(*entries.shape)
        for name, entries in network.outputs.items()
    }
    writes = [Write(read, vectors.gather(written)) for read, written in reads.items()]
    return plan(original.inputs, outputs, writes, [Guard(*check, i) for i, check in enumerate(checks)], {}, {})
