"""A fixed-point network as a program. Its integers are held in float64, and no step of it rounds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from lagflow.blocks import State
from lagflow.blocks.symbolic.elementary import clip, nearest_whole
from lagflow.blocks.symbolic.functions import equal, floor, largest, modulo, vcat
from lagflow.blocks.symbolic.values import STEP, Value, apply, constant, select, zeros
from lagflow.graphs.netlist import Node
from lagflow.runtime.planner import plan
from lagflow.runtime.program import Guard, Memory, Program, Write

from .fixed_point_scaling import FixedPoint, largest_word
from .sum_networks import ALWAYS, ONE, ZERO, Gate, Line

GROUP = 32
"""The most registers that are worked out as one vector."""
LIMB = 16
"""A multiplier is split at this bit, so that the product of either part with a word fits float64's significand."""

TALLY = Node("saturation", "block")
OVERFLOWED = "an input is beyond its range, and a fixed-point number overflowed"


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
        timely = begun * (gate.stop > STEP if gate.stop < math.inf else 1)
        if gate.period > 1:
            phase = modulo(STEP, gate.period)
            timely = timely * (gate.phases.start <= phase) * (phase < gate.phases.stop)
        return (1 - there if gate.gap else there) * timely

    def accumulate(self, registers: Sequence[int]) -> Value:
        sums = [self.realization.sums[register] for register in registers]
        products = [product for each in sums for product in each.products]
        words = self.gather([product.source for product in products])
        untested = [product.gate._replace(test=ONE, holds=True) for product in products]
        if (gates := list(dict.fromkeys(untested))) != [ALWAYS]:
            which = np.eye(len(gates))[[gates.index(gate) for gate in untested]]
            words = words * (which @ vcat(*map(self.is_open, gates)))
        if any(product.gate.test != ONE for product in products):
            answers = self.gather([product.gate.test for product in products])
            words = words * equal(answers, [float(product.gate.holds) for product in products])
        shifts = np.array([product.shift for product in products])
        high, low = np.divmod([product.multiplier for product in products], 2**LIMB)
        first = np.minimum(shifts, LIMB)
        terms = words * np.ldexp(high, LIMB - first) + floor(words * np.ldexp(low, -first))
        adding = np.repeat(np.eye(len(sums)), [len(each.products) for each in sums], axis=1)
        totals = adding @ floor(terms * np.ldexp(1.0, first - shifts))
        is_test = [float(self.realization.network.registers[register].kind == "test") for register in registers]
        return select(is_test, totals > 0, nearest_whole(totals * np.ldexp(1.0, [-each.shift for each in sums])))


def _levels(realization: FixedPoint) -> list[list[int]]:
    """The sums in groups, each of which needs only earlier groups."""
    depths: dict[int, int] = {}
    for register in realization.sums:
        depths[register] = 1 + max(depths.get(each, 0) for each in realization.network.registers[register].needs())
    levels = (list(level) for _, level in itertools.groupby(sorted(depths, key=depths.__getitem__), depths.get))
    return [level[first : first + GROUP] for level in levels for first in range(0, len(level), GROUP)]


def delay_memories(realization: FixedPoint) -> dict[Memory, list[Line]]:
    """The lines of one depth share a memory, in which each has a row."""
    memories, node = {}, Node(f"{realization.bits}-bit words", "block")
    for depth in sorted({line.depth for line in realization.network.lines}):
        lines = [line for line in realization.network.lines if line.depth == depth]
        initial = constant([realization.integer(line.read, line.initial) for line in lines])
        memories[Memory(node, f"delayed by {depth}", State(initial, depth))] = lines
    return memories


def _take_inputs(vectors: _Vectors, inputs: Mapping[str, Value]) -> tuple[list[tuple[Value, str]], Value]:
    """What they must meet, each with its message, and whether one is beyond its range."""
    realization, checks, beyond = vectors.realization, [], [zeros(1)]
    network, units = realization.network, np.ldexp(1.0, realization.exponents)
    for name, symbol in inputs.items():
        registers, given = network.inputs[name].ravel().tolist(), symbol.reshape(symbol.size, 1)
        there, most = equal(given, given), largest_word(realization.bits)
        words = select(there, nearest_whole(given / units[registers]), 0)
        fits = largest(abs(words) - [float(realization.slack(register)) for register in registers]) <= most
        checks.append((fits, f"{name} is too far beyond its range for a fixed-point word"))
        vectors.keep(registers, words := clip(words, -most, most))
        vectors.present.update(zip(registers, there, strict=True))
        beyond.append(abs(words) > [float(realization.limit(register)) for register in registers])
        if needed := network.required.intersection(registers):
            message = (
                f"{name} is missing, and in fixed point no NaN can pass that on; fill it in, as present({name}) does"
            )
            checks.append((vectors.is_open(Gate(inputs=needed)), message))
    return checks, largest(vcat(*beyond))


def _take_sums(vectors: _Vectors) -> Value:
    """The number of the first register that saturates, counted back from the end. Zero if none does."""
    realization, saturated = vectors.realization, [zeros(1)]
    for registers in _levels(realization):
        words = vectors.accumulate(registers)
        limits, slacks = (
            np.array(list(map(each, registers)), float) for each in (realization.limit, realization.slack)
        )
        vectors.keep(registers, select(words > limits, limits, select(words < -limits, -limits, words)))
        saturated.append(largest((abs(words) > limits + slacks) * (len(realization.exponents) - np.array(registers))))
    return largest(vcat(*saturated))


def saturation_tally(program: Program) -> slice:
    """Where the tally of an ``integer_program`` is in its state. Any other program has none."""
    spans = (slice(each.offset, each.offset + each.size) for each in program.memories if each.node is TALLY)
    return next(spans, slice(0))


def integer_program(realization: FixedPoint, original: Program) -> Program:
    """It takes and gives the numbers that the integers stand for, with NaN for a gap.

    Its one tally holds what ``_take_sums`` gave at the first step at which that was not zero, and that step.
    """
    vectors, units, reads = _Vectors(realization), np.ldexp(1.0, realization.exponents), {}
    checks, is_beyond = _take_inputs(vectors, original.inputs)
    for memory, lines in delay_memories(realization).items():
        depth = memory.state.depth
        read = apply("read", memory.shape, *([modulo(STEP, depth)] if depth > 1 else []), attr=memory)
        vectors.keep([line.read for line in lines], read)
        reads[read] = [line.written for line in lines]
    saturated = _take_sums(vectors)
    checks.append((equal(saturated * is_beyond, 0), OVERFLOWED))
    outputs = {
        name: (vectors.gather(entries.ravel().tolist()) * units[entries.ravel()]).reshape(*entries.shape)
        for name, entries in realization.network.outputs.items()
    }
    writes = [Write(read, vectors.gather(written)) for read, written in reads.items()]
    tally = apply("read", (2, 1), attr=Memory(TALLY, "first", State(zeros(2)), is_tally=True))
    writes.append(Write(tally, select(tally[0], tally, vcat(saturated, STEP))))
    return plan(original.inputs, outputs, writes, [Guard(*check, i) for i, check in enumerate(checks)], {}, {})
