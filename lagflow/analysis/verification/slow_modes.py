"""The slow modes of a large periodic system, found without the matrix of its period.

Few states are in feedback loops. The rest only hand their values on, as those of delay lines do. So a mode is found in
its own loop by a Schur decomposition, and then followed downstream by running the system.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsyl
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from lagflow.analysis.discretisation.periodic_systems import Overflows
from lagflow.analysis.linear.detectability import DECAYING
from lagflow.analysis.linear.poles import Indices, StrongComponent, strong_components
from lagflow.analysis.linear.signal_flow import Unanalysable
from lagflow.analysis.linear.transition_matrices import MOST_STATES
from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.time_response import time_response

from .joined_systems import Matrix, System, different, for_each

SLOW = 1e-3, 1e-1
"""A mode is slow if more than a share between these is left of it once the delay lines have been passed. A faster one
would be far larger at the end of a line than at its start, and is soon run to its end instead."""
FEWEST_PERIODS = 3
CONVERGED = 1e-13
"""Each correction is exact but for rounding, so one as small as this was the last."""

Band = tuple[float, float]
"""Of the sizes of poles."""


@dataclass(frozen=True, eq=False)
class Period:
    """A system's run through one period."""

    matrices: Sequence[Matrix]
    slots: Indices
    aged: Indices

    @classmethod
    def of(cls, system: System) -> Period:
        layout, ticks = system.layout, len(system.matrices)
        return cls(system.matrices, layout.slots(0, ticks), layout.aged(ticks))

    def adjoint(self) -> Period:
        """The transpose: it runs backwards in time, from the outputs to the inputs."""
        places = np.argsort(self.aged)
        transposes = for_each(self.matrices, lambda matrix: cast("Matrix", matrix.T))
        return Period(transposes[::-1], places[self.slots[::-1]], places)

    @property
    def inputs(self) -> int:
        return int(self.matrices[0].shape[1] - self.slots.shape[1])

    def run(self, state: Array, inputs: Array | None = None) -> tuple[Array, Array]:
        """The next state, and the outputs on the way. States and inputs have a column for each trial."""
        if inputs is None:
            inputs = np.broadcast_to(0.0, (len(self.matrices), self.inputs, state.shape[1]))
        state, slots = state.copy(), ([each] for each in self.slots)
        outputs = np.array(list(time_response(cast("Sequence[Array]", self.matrices), inputs, [state], slots)))
        return state[self.aged], outputs

    def within(self, states: Indices) -> Array:
        """The part of its matrix that takes these states to themselves."""
        units = (np.arange(len(self.aged))[:, None] == states).astype(float)
        if not np.isfinite(block := self.run(units)[0][states]).all():
            raise Overflows("its signals overflow within one period")
        return block


@dataclass(frozen=True, eq=False)
class Modes:
    """An invariant subspace: a period takes ``basis`` to ``basis @ transition``, and ``dual @ basis`` is one."""

    basis: Array
    dual: Array
    transition: Array


class Loops:
    """The feedback loops of a system over its period, with their poles sorted into fast, slow and lasting ones."""

    def __init__(self, system: System, period: Period) -> None:
        candidates = np.flatnonzero(_ports_in_loops(system)[system.layout.ports])
        if len(candidates) > MOST_STATES:
            raise Unanalysable(f"its loops hold {len(candidates):,} states, and the limit is {MOST_STATES:,}")
        self._parts = strong_components(period.within(candidates)) if len(candidates) else []
        self._states = candidates[np.concatenate([np.zeros(0, np.intp), *(part.states for part in self._parts)])]
        self._scales = np.concatenate([np.zeros(0), *(part.scales for part in self._parts)])
        self.flush = self._flush(period)
        """The periods after which the states outside the loops have handed on all that they held."""
        sizes = np.abs(np.concatenate([np.zeros(0), *(part.poles for part in self._parts)]))
        self.radius = float(sizes.max(initial=0.0))
        low, high = (share ** (1 / max(self.flush, FEWEST_PERIODS)) for share in SLOW)
        edges = np.sort([low, high, *sizes[(sizes > low) & (sizes < high)]])
        self._slow_from = float(edges[np.diff(edges).argmax() :][:2].mean())

    def _flush(self, period: Period) -> int:
        state, periods = np.sqrt(np.arange(1.0, len(period.aged) + 1))[:, None], 0
        state[self._states] = 0
        while state.any() and periods <= len(state):
            state, periods = period.run(state / np.abs(state).max())[0], periods + 1
            state[self._states] = 0
        return periods

    def lasting(self, period: Period) -> Modes:
        """The modes that do not decay. ``period`` may differ in its last digits from the one that was sorted."""
        return self._modes(period, [(_lasting_from(part), math.inf) for part in self._parts])

    def slow(self, period: Period) -> Modes:
        """The modes that decay, but slowly."""
        return self._modes(period, [(self._slow_from, _lasting_from(part)) for part in self._parts])

    def _modes(self, period: Period, bands: Sequence[Band]) -> Modes:
        block, size = period.within(self._states), len(period.aged)
        ends = np.cumsum([0, *(len(part.states) for part in self._parts)])
        parts = [slice(first, last) for first, last in itertools.pairwise(ends)]
        right = _SchurForms(block, self._scales, parts, bands)
        if not right.chosen.any():
            return Modes(np.zeros((size, 0)), np.zeros((0, size)), np.zeros((0, 0)))
        basis, transition = self._followed(period, right)
        left = _SchurForms(block.T, 1 / self._scales, parts, bands)
        if left.chosen.sum() != right.chosen.sum():
            raise Unanalysable("its poles lie too close together to tell those that decay from those that do not")
        dual = self._followed(period.adjoint(), left)[0].T
        return Modes(basis, np.asarray(np.linalg.solve(dual @ basis, dual), float), transition)

    def _followed(self, period: Period, form: _SchurForms) -> tuple[Array, Array]:
        """The chosen modes of each loop with all that they drive, and their transition."""
        basis, transition = np.zeros((len(period.aged), len(form.own))), form.own
        basis[self._states] = form.into[:, form.chosen]
        # Each round takes them through one more delay line between two loops.
        for number in range(len(self._parts) + 2):
            transition, change = self._through_loops(period, form, basis, transition)
            if number and change < CONVERGED:
                break
            inverse = np.linalg.inv(transition)
            for _ in range(self.flush):
                in_loops, basis = basis[self._states], period.run(basis)[0] @ inverse
                basis[self._states] = in_loops
        return basis, transition

    def _through_loops(self, period: Period, form: _SchurForms, basis: Array, transition: Array) -> tuple[Array, float]:
        """Correct the basis within the loops. The results are the transition, and the largest relative correction."""
        states, chosen, changes = self._states, form.chosen, [math.inf]
        for _ in range(2 * len(self._parts) + 2):
            moved = form.back @ period.run(basis)[0][states]
            before, transition = transition, moved[chosen]
            correction = form.solved(form.back[~chosen] @ basis[states] @ transition - moved[~chosen])
            basis[states] += correction
            changes.append(max(_share(correction, basis[states]), _share(transition - before, transition)))
            if max(changes[-2:]) < CONVERGED:
                break
        return transition, max(changes[1:])


class _SchurForms:
    """Of each loop by itself, in its own units. The poles of a size within its band are ``chosen``."""

    def __init__(self, block: Array, scales: Array, parts: Sequence[slice], bands: Sequence[Band]) -> None:
        balanced = block * scales / scales[:, None]
        form, vectors, self.chosen = np.zeros_like(block), np.zeros_like(block), np.zeros(len(block), bool)
        for part, band in zip(parts, bands, strict=True):
            form[part, part], vectors[part, part], count = schur(balanced[part, part], sort=partial(_is_within, band))
            self.chosen[part.start : part.start + count] = True
        self.into, self.back = scales[:, None] * vectors, vectors.T / scales
        self.own, self._others = form[np.ix_(self.chosen, self.chosen)], form[np.ix_(~self.chosen, ~self.chosen)]

    def solved(self, residual: Array) -> Array:
        """What the other modes must add to the chosen ones to remove a residual, by Sylvester's equation."""
        if not len(residual):
            return np.zeros_like(self.into)
        solution, scale, _ = dtrsyl(self._others, self.own, residual, isgn=-1)
        return np.asarray(self.into[:, ~self.chosen] @ solution / scale)


def _is_within(band: Band, real: float, imaginary: float = 0.0) -> bool:
    return band[0] < math.hypot(real, imaginary) <= band[1]


def _share(change: Array, whole: Array) -> float:
    """The largest change in a row, beside that row."""
    sizes = np.abs(whole).max(axis=1)
    return float((np.abs(change).max(axis=1) / np.where(sizes > 0, sizes, 1)).max())


def _ports_in_loops(system: System) -> NDArray[np.bool_]:
    ports = system.ports
    links = csr_array((ports, ports))
    for matrix in different(system.matrices):
        links = links + abs(csr_array(matrix)[:ports, :ports])
    links.eliminate_zeros()
    labels = connected_components(links, connection="strong")[1] if ports else np.zeros(0, int)
    return np.asarray((np.bincount(labels)[labels] > 1) | (links.diagonal() > 0))


def _lasting_from(part: StrongComponent) -> float:
    """A size midway between its poles that decay and the others, which rounding scatters if they are repeated."""
    sizes = np.abs(part.poles)
    lasts = sizes >= np.minimum(DECAYING, 1 - part.doubts)
    return float(sizes[~lasts].max(initial=0.0) + 1) / 2 if lasts.any() else math.inf
