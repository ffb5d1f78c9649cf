"""Loops of continuous states and transport delays, judged from their delay-differential equation.

A Padé network stands in for each delay. Like the delay it passes all frequencies at full size, and up to a frequency
that grows with its order it has the same phase, to rounding. If the loop's gain is below one from there on, the phase
no longer matters, and the two loops have the same verdict.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lagflow.analysis.linear.converged_gains import GainRecord
from lagflow.analysis.linear.differential_equations import is_transport, rate_equations
from lagflow.analysis.linear.poles import Complex
from lagflow.analysis.linear.signal_flow import Feedback, SignalFlow
from lagflow.analysis.linear.step_matrices import StepEquations
from lagflow.analysis.linear.transfer_matrices import partitioned, transfer_matrix
from lagflow.analysis.linear.transition_matrices import StateLayout
from lagflow.blocks.pade import pade_network
from lagflow.blocks.symbolic.operations import Array

from .continuous_loops import fastest_pole, from_rates
from .feedback_loop import FeedbackLoop
from .loop_verdict import method_and_steps

ORDERS = (24, 48, 96, 192, 384, 768)
FAITHFUL = 0.8
"""A network equals its delay while the delay times the frequency is below this share of its order."""
MOST_STATES = 1600


def with_dead_time(
    loop: FeedbackLoop, flow: SignalFlow, key: Feedback, linear: StepEquations, record: GainRecord
) -> FeedbackLoop | None:
    """None if the loop is of another kind, or has too much gain at high frequencies."""
    method, steps = method_and_steps(record, linear.gains, StateLayout(key.memories))
    if steps > 1 or not any(map(is_transport, key.memories)):
        return None
    if (equations := rate_equations(flow, key.values, key.memories, record)) is None:
        return None
    matrix, delays = equations
    size = int((delays == 0).sum())
    if not size or _worst_case_gain(matrix[size:, size:]) >= 1:
        return None
    unstable = None
    loop = replace(loop, method=method, time_step=flow.netlist.time_step, delayed=True)
    loop = replace(loop, fastest=fastest_pole(flow, key, record, 1))
    for order in (order for order in ORDERS if size + order * (len(delays) - size) <= MOST_STATES):
        A, limit = _with_pade_networks(matrix, delays[size:], order), FAITHFUL * order / delays.max()
        poles = np.linalg.eigvals(A).astype(complex)
        poles = poles[np.lexsort((-poles.imag, -poles.real))]
        faithful = np.abs(poles) <= limit
        rightmost = poles.real[faithful].max(initial=-np.inf)
        if faithful.any() and _has_small_gain_beyond(matrix, size, limit):
            return from_rates(replace(loop, poles=poles[faithful | (poles.real > rightmost)]), A)
        if rightmost > 1e-9 * limit:
            unstable = from_rates(replace(loop, poles=poles[faithful]), A)
    return unstable


def _worst_case_gain(gains: Complex | Array) -> float:
    """The most that a loop with these gains can magnify, whatever their phases."""
    return float(np.abs(np.linalg.eigvals(np.abs(gains))).max())


def _has_small_gain_beyond(matrix: Array, size: int, limit: float) -> bool:
    A, B, C, D = partitioned(matrix, size)
    resonances = np.abs(np.linalg.eigvals(A).imag) * (1 + 1e-9)
    frequencies = np.concatenate([limit * np.logspace(0, 6, 200), resonances[resonances > limit]])
    return _worst_case_gain(transfer_matrix(A, B, C, D, 1j * frequencies)) < 1


def _with_pade_networks(matrix: Array, delays: Array, order: int) -> Array:
    """The matrix of the states and of the networks together."""
    from scipy.linalg import block_diag

    size = len(matrix) - len(delays)
    networks = [pade_network(order, delay) for delay in delays]
    Ad, Bd, Cd, Dd = (block_diag(*parts) for parts in zip(*networks, strict=True))
    direct, through = matrix[size:, :size], matrix[size:, size:]
    leaving = np.linalg.solve(np.eye(len(delays)) - Dd @ through, np.hstack([Dd @ direct, Cd]))
    entering = np.hstack([direct, 0 * Cd]) + through @ leaving
    return np.asarray(block_diag(matrix[:size, :size], Ad) + np.vstack([matrix[:size, size:] @ leaving, Bd @ entering]))
