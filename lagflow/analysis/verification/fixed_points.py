"""A fixed-point smoother's matrices, from its row until it has nothing more to learn."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from lagflow.analysis.linear.converged_gains import GainRecord
from lagflow.analysis.linear.signal_flow import SignalFlow, Unanalysable
from lagflow.analysis.linear.step_matrices import StepEquations
from lagflow.analysis.linear.transition_matrices import StateLayout
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs import Diagram

from .collocation import NODES, TERMS, EvenCells, collocate
from .joined_systems import System
from .settled_equations import DiagramEquations, Ports, Ticks

FADED = 36
"""Time constants after which a gain is below rounding."""
SHORTEST, LONGEST = 32, 2**16
SETTLED = 1e-7
"""Gains that fade geometrically are at rounding if they changed by no more than this in the second half of a run."""
STRIDE = 4
"""The steps in a tick of continuous time. A polynomial through their gains is as accurate as the gains' integration."""


class GainsFrom(GainRecord):
    """Some gains over given steps, settled or not."""

    def __init__(self, flow: SignalFlow, gains: Iterable[Value], first: int, count: int) -> None:
        self._wanted = first, count
        super().__init__(flow, gains)

    def _record(self, longest: int | None) -> None:
        self._take(*self._wanted)


class FixedPoint(DiagramEquations):
    """With a row so late that the filter has settled, and as many ``steps`` after it."""

    def __init__(self, diagram: Diagram, row: str, steps: int, ports: Ports) -> None:
        super().__init__(diagram.with_params(None, **{row: steps}), ports)
        flow, self.steps, count = self.flow, steps, steps + STRIDE + 2
        if StateLayout(self.memories).period > 1 or flow.netlist.backward:
            raise Unanalysable("it estimates one row, and also has a period or a backward pass")
        linear, *resets = self._rates_and_resets() if self.is_continuous else [self.linear]
        claims = [] if self.claim is None else [self.claim]
        record = GainsFrom(
            flow, [*(gain for each in (linear, *resets) for gain in each.gains), *claims], steps - 1, count
        )
        self.matrices = self.with_one_offset(linear.matrices(record, count))
        """From the step before its row."""
        self._resets = [each.matrices(record, count) for each in resets]
        self.claimed_cov = record.read(claims[0], {}, count)[-1] if claims else None

    def _rates_and_resets(self) -> list[StepEquations]:
        flow = self.flow
        if not flow.slopes.keys() >= set(self.memories):
            raise Unanalysable("it estimates one row, and has both integrators and other memories")
        starts, rates = zip(*(flow.integration[memory, 0] for memory in self.memories), strict=True)
        return [
            StepEquations(flow, flow.signals, [], [*starts, *self.inputs, *self.offsets], [*rates, *self.outputs]),
            StepEquations(flow, flow.signals, [], [flow.writes[memory].read for memory in self.memories], starts),
        ]

    @classmethod
    def settled(cls, diagram: Diagram, row: str, time_constant: float, ports: Ports) -> FixedPoint:
        """Followed until its own gains have faded, and those of an optimum with this time constant, in steps."""
        steps = max(FADED * time_constant, SHORTEST)
        while steps <= LONGEST:
            equations = cls(diagram, row, STRIDE * round(steps / STRIDE), ports)
            later = equations.matrices[len(equations.matrices) // 2 :]
            if (np.ptp(later, axis=0) <= SETTLED * np.abs(equations.matrices).max(axis=0)).all():
                return equations
            steps *= 2
        raise Unanalysable(f"its estimate is still improving {LONGEST:,} steps after the row that it is of")

    @property
    def ticks(self) -> Ticks:
        duration = (self.flow.netlist.time_step or 1.0) * (STRIDE if self.is_continuous else 1)
        return Ticks(duration, EvenCells((duration,), TERMS))

    def systems(self, ticks: Ticks | None) -> tuple[System, System]:
        """Before its row, and from then on."""
        if self.is_continuous != (ticks is not None):
            raise Unanalysable("it estimates one row, and is not in the same kind of time as the model")
        before, *after = self._collocated(ticks) if ticks else self.matrices[: self.steps + 2]
        return System.of(self.memories, [before]), System.of(self.memories, after)

    def _collocated(self, ticks: Ticks) -> Array:
        """The matrices of a tick before the row, and of those from it on."""
        (resets,) = self._resets
        n = resets.shape[1]
        is_reset = (resets[:2] != np.eye(n)).any(axis=(0, 2))
        if (resets[2:] != np.eye(n)).any() or self.matrices[0, :n, :n][np.ix_(~is_reset, is_reset)].any():
            raise Unanalysable("it estimates one row, and is reset in another way than to hold that row's estimate")
        steps = 1 + np.arange(0, self.steps + 1, STRIDE) + np.arange(STRIDE + 1)[:, None]
        steps = np.pad(steps, [(0, 0), (1, 0)])
        grid = np.linspace(0, 1, STRIDE + 1)
        weights = np.linalg.solve(np.vander(grid).T, np.vander(NODES, len(grid)).T).T
        first = self.matrices[steps[0]]
        rates = (first + np.tensordot(weights, self.matrices[steps] - first, 1))[:, :, :n]
        entries = first.shape[2] - n - 1
        moving = rates[..., n:-1] @ ticks.cells.at_nodes(0, entries)[:, None]
        driven = np.concatenate([0 * rates[..., :n], moving, 0 * rates[..., n:-1], rates[..., -1:]], axis=3)
        start = resets[steps[0]] @ np.eye(n, driven.shape[3])
        outputs = first[:, n:, :n] @ start
        outputs[:, :, -entries - 1 :] += first[:, n:, n:]
        return np.hstack([collocate(rates[..., :n], driven, start, ticks.duration)[1], outputs])
