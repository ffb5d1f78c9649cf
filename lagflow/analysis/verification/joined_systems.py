"""Periodic linear systems at the ports of their memories, and the difference of two that share a source."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from lagflow.analysis.linear.poles import EPSILON, Indices
from lagflow.analysis.linear.transition_matrices import StateLayout
from lagflow.blocks import State
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import zeros
from lagflow.graphs.netlist import Node
from lagflow.runtime.program import Memory

Matrix: TypeAlias = "Array | csr_array[np.float64]"

DENSE = 200
"""The most ports at which a dense product is quicker than a sparse one."""
NUDGE = 64 * EPSILON


@dataclass(frozen=True, eq=False)
class System:
    """Each matrix takes what the memories give and the inputs to what the memories are given and the outputs."""

    memories: Sequence[Memory]
    matrices: Sequence[Matrix]
    """One for each tick of the period. Those that are equal are one object, so that each is worked on once."""

    @classmethod
    def of(cls, memories: Sequence[Memory], matrices: Sequence[Array]) -> System:
        known: dict[bytes, Array] = {}
        if len(matrices) > 1:
            matrices = [known.setdefault(matrix.tobytes(), matrix) for matrix in matrices]
        return cls(memories, matrices)

    @classmethod
    def constant(cls, A: Array, B: Array, C: Array, D: Array) -> System:
        return cls(_lines(len(A), 1), [np.block([[A, B], [C, D]])])

    @classmethod
    def copying(cls, width: int) -> System:
        """A source that gives its inputs to both sides of a `difference`."""
        return cls([], [np.vstack([np.eye(width)] * 2)])

    @classmethod
    def delay(cls, width: int, ticks: int) -> System:
        if not ticks:
            return cls([], [np.eye(width)])
        return cls(_lines(width, ticks), [np.roll(np.eye(2 * width), width, axis=0)])

    @property
    def layout(self) -> StateLayout:
        return StateLayout(self.memories)

    @property
    def ports(self) -> int:
        return sum(memory.size // memory.state.depth for memory in self.memories)

    @property
    def inputs(self) -> int:
        return int(self.matrices[0].shape[1]) - self.ports

    @property
    def outputs(self) -> int:
        return int(self.matrices[0].shape[0]) - self.ports

    @property
    def looks_ahead(self) -> bool:
        return any(memory.state.order == "backward" for memory in self.memories)

    @property
    def backward_states(self) -> NDArray[np.bool_]:
        return np.array([memory.state.order == "backward" for memory in self.memories], bool)[self.layout.owners]

    def nudged(self) -> System:
        """With each number changed in its last digits. What that changes in a result, rounding has made doubtful."""

        def nudge(matrix: Matrix) -> Matrix:
            entries = csr_array(matrix, copy=True)
            # The sine of a square has no pattern that a diagram's own could cancel.
            waves = np.sin(np.arange(1.0, entries.nnz + 1) ** 2)
            entries.data *= 1 + NUDGE * (waves + np.sign(waves))
            return entries.toarray() if isinstance(matrix, np.ndarray) else entries

        return replace(self, matrices=for_each(self.matrices, nudge))


def different(matrices: Sequence[Matrix]) -> list[Matrix]:
    return list({id(matrix): matrix for matrix in matrices}.values())


def for_each(matrices: Sequence[Matrix], change: Callable[[Matrix], Matrix]) -> list[Matrix]:
    """Those that are one object stay so."""
    changed = {id(matrix): change(matrix) for matrix in different(matrices)}
    return [changed[id(matrix)] for matrix in matrices]


def _picking(entries: Indices, size: int) -> csr_array[np.float64]:
    return csr_array((np.ones(len(entries)), (np.arange(len(entries)), entries)), shape=(len(entries), size))


def _lines(width: int, depth: int) -> list[Memory]:
    return [Memory(Node("", "block"), "", State(zeros(width), depth))] if width else []


def difference(source: System, a: System, b: System) -> System:
    """The output of ``a`` less that of ``b``. The constant ``source`` gives the inputs of each in turn."""
    ports = source.ports + a.ports + b.ports
    rows, columns = ports + a.outputs, ports + source.inputs
    moved = csr_array(source.matrices[0]) @ _picking(np.r_[: source.ports, ports:columns], columns)

    def in_place(part: System, first_port: int, first_input: int, sign: int) -> list[Matrix]:
        """Its matrices, as terms of those of the whole."""
        own = np.arange(first_port, first_port + part.ports)
        given = _picking(source.ports + first_input + np.arange(part.inputs), moved.shape[0]) @ moved
        reads = stored(vstack([_picking(own, columns), given]))
        writes = stored(vstack([_picking(own, rows), sign * _picking(np.arange(ports, rows), rows)]).T)
        return for_each(part.matrices, lambda matrix: stored(writes @ stored(matrix) @ reads))

    def stored(matrix: object) -> Matrix:
        if ports <= DENSE and isinstance(matrix, np.ndarray):
            return matrix
        sparse = csr_array(cast("Matrix", matrix))
        return sparse if ports > DENSE else sparse.toarray()

    states = np.arange(source.ports)
    shared = stored(_picking(states, rows).T @ _picking(states, moved.shape[0]) @ moved)
    firsts, seconds = in_place(a, source.ports, 0, 1), in_place(b, source.ports + a.ports, a.inputs, -1)
    sums: dict[tuple[int, int], Matrix] = {}
    matrices = []
    for tick in range(math.lcm(len(firsts), len(seconds))):
        first, second = firsts[tick % len(firsts)], seconds[tick % len(seconds)]
        if (key := (id(first), id(second))) not in sums:
            sums[key] = stored(shared + first + second)
        matrices.append(sums[key])
    return System([*source.memories, *a.memories, *b.memories], matrices)


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
