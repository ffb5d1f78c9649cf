"""Linear equations in discrete time whose matrices repeat, run in time and in frequency."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lagflow.analysis.linear.poles import Complex, Numbers
from lagflow.analysis.linear.signal_flow import Unanalysable
from lagflow.analysis.linear.transfer_matrices import transfer_matrix
from lagflow.analysis.linear.transition_matrices import StateLayout
from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.time_response import time_response

from .lifting import Lifted, lift
from .piecewise_polynomials import Cells


class Overflows(Unanalysable):
    pass


@dataclass(frozen=True, eq=False)
class PeriodicSystem:
    """Each matrix takes what the memories give and the inputs to what the memories are given and the outputs.

    ``moving`` inputs and outputs have the coefficients of ``cells``, and come ahead of the values at an instant.
    """

    layout: StateLayout
    matrices: Sequence[Array]
    """One for each tick of the period, from time zero."""
    tick: float
    cells: Cells | None = None
    moving: tuple[int, int] = (0, 0)
    """How many of the inputs and of the outputs are."""

    @property
    def ports(self) -> int:
        return len(self.layout.depths)

    @property
    def period(self) -> float:
        return len(self.matrices) * self.tick

    def run(self, inputs: Numbers, state: Numbers | None = None) -> Numbers:
        """The outputs for inputs of shape (ticks, inputs, trials), from rest or from ``state``, which is moved on."""
        if any(memory.state.order == "backward" for memory in self.layout.memories):
            raise Unanalysable("it advances a signal, so it is not causal")
        kind = np.result_type(inputs, self.matrices[0])
        state = np.zeros((self.layout.size, inputs.shape[2]), kind) if state is None else state
        slots = ([each] for each in self.layout.slots(0, len(inputs)))
        outputs = np.empty((len(inputs), len(self.matrices[0]) - self.ports, inputs.shape[2]), state.dtype)
        with np.errstate(all="ignore"):
            for tick, leaving in enumerate(time_response(itertools.cycle(self.matrices), inputs, [state], slots)):
                outputs[tick] = leaving
        return outputs

    def over_a_period(self, state: Numbers, inputs: Numbers | None = None) -> tuple[Numbers, Numbers]:
        """The next state, and the outputs on the way."""
        if inputs is None:
            inputs = np.broadcast_to(0.0, (len(self.matrices), self.matrices[0].shape[1] - self.ports, state.shape[1]))
        outputs = self.run(inputs, state := state.astype(np.result_type(state, inputs, self.matrices[0])))
        if not np.isfinite(state).all():
            raise Overflows("errors overflow within one period")
        return state[self.layout.aged(len(self.matrices))], outputs

    def lifted(self, inputs: Numbers | None = None) -> Lifted:
        """With a column of ``B`` for each trial of the inputs."""
        driven = np.zeros((self.layout.size, 0 if inputs is None else inputs.shape[2]))
        if inputs is not None:
            driven = self.over_a_period(driven, inputs)[0]
        return lift(self.layout, len(self.matrices), lambda states: self.over_a_period(states)[0], driven)

    def transition(self) -> Numbers:
        """The matrix whose eigenvalues are the poles over a period."""
        return self.lifted().transition()

    def waves(self, w: Array) -> Complex:
        """Inputs of shape (ticks, inputs, frequencies, trials): ``exp(j w t)`` at each input in its own trial."""
        ticks, coefficients = len(self.matrices), self.cells.size * self.moving[0] if self.cells else 0
        count = self.matrices[0].shape[1] - self.ports - coefficients
        first = np.eye(count)[:, None] * np.ones((len(w), 1))
        if self.cells and coefficients:
            first = np.vstack(
                [np.einsum("ij,kf->ikfj", np.eye(count), self.cells.waves(w)).reshape(-1, len(w), count), first]
            )
        return np.asarray(np.exp(1j * w[:, None] * self.tick * np.arange(ticks).reshape(-1, 1, 1, 1)) * first)

    def steady_outputs(self, w: Array) -> Complex:
        """Of shape (ticks, outputs, frequencies, inputs), once the response to each of the ``waves`` has settled."""
        waves, ports = self.waves(w), self.ports
        if len(self.matrices) == 1:  # Solved at the ports, a long delay is one number and not many states.
            directions = np.array([-1 if each.state.order == "backward" else 1 for each in self.layout.memories], int)
            lengths = self.layout.depths * directions[self.layout.owners[self.layout.starts]]
            matrix, shifts = self.matrices[0], np.exp(1j * w[:, None] * self.tick * lengths)
            driven = matrix[:, ports:] @ waves[0].swapaxes(0, 1)
            A, C = matrix[:ports, :ports], matrix[ports:, :ports]
            return transfer_matrix(A, driven[:, :ports], C, driven[:, ports:], shifts).swapaxes(0, 1)[None]
        inputs = waves.reshape(*waves.shape[:2], -1)
        lifted = self.lifted(inputs)
        size, count = len(lifted.A), waves.shape[3]
        B = lifted.B.reshape(size, len(w), count).swapaxes(0, 1)
        settled = lifted.response(B, np.eye(size), np.zeros((size, count)), w * self.period)
        with np.errstate(all="ignore"):
            outputs = self.run(inputs, lifted.states @ settled.swapaxes(0, 1).reshape(size, inputs.shape[2]) + 0j)
        outputs = outputs.reshape(*outputs.shape[:2], len(w), count)
        return np.where(np.isinf(settled).any(axis=1), np.inf, outputs).astype(complex)

    def harmonics(self, outputs: Complex, w: Array) -> Complex:
        """How much of ``exp(j w t)`` the first output holds, given its (ticks, outputs, frequencies) over a period."""
        shapes = self.cells.waves(w) * self.cells.weights[:, None] if self.cells and self.moving[1] else np.ones((1, 1))
        turning = np.exp(-1j * w * self.tick * np.arange(len(outputs))[:, None])
        return np.asarray(((outputs[:, : len(shapes)] * shapes.conj()).sum(axis=1) * turning).mean(axis=0))
