"""Loops of continuous states and transport delays, judged from their delay-differential equation.

A Padé network stands in for each delay. Like the delay it passes all frequencies at full size, and up to a frequency
that grows with its order it has the same phase, to rounding. If the loop's gain is below one from there on, the phase
no longer matters, and the two loops have the same verdict.
"""

from __future__ import annotations

import math

import numpy as np

from lagflow.analysis.linear.poles import Complex, rightmost_first, s_plane_poles
from lagflow.analysis.linear.transfer_matrices import partitioned, transfer_matrix
from lagflow.blocks.design.pade import pade_network
from lagflow.blocks.symbolic.operations import Array

ORDERS = (24, 48, 96, 192, 384, 768)
FAITHFUL = 0.8
"""A network equals its delay while the delay times the frequency is below this share of its order."""
MOST_STATES = 1600


def continuous_poles(matrix: Array, delays: Array, rightmost: bool = True) -> tuple[Array, Complex] | None:
    """Of ``rate_equations``: a matrix that has the slow poles, and those. None with too much gain at high frequencies.

    Unless the ``rightmost`` is wanted, any unstable pole ends the search.
    """
    if not delays.any():
        return matrix, s_plane_poles(matrix)
    size = int((delays == 0).sum())
    if not size or _worst_case_gain(matrix[size:, size:]) >= 1:
        return None
    unstable = None
    for order in (order for order in ORDERS if size + order * (len(delays) - size) <= MOST_STATES):
        A, limit = _with_pade_networks(matrix, delays[size:], order), FAITHFUL * order / delays.max()
        poles = rightmost_first(np.linalg.eigvals(A).astype(complex))
        faithful = np.abs(poles) <= limit
        rate = poles.real[faithful].max(initial=-np.inf)
        if faithful.any() and _has_small_gain_beyond(matrix, size, limit):
            return A, poles[faithful | (poles.real > rate)]
        if rate > 1e-9 * limit:
            unstable = A, poles[faithful]
            if not rightmost:
                break
    return unstable


def faithful_up_to(matrix: Array, delays: Array, frequency: float) -> Array | None:
    """Of ``rate_equations``: a matrix that has its poles up to a frequency, or None if that is too high."""
    size = int((delays == 0).sum())
    for order in (order for order in ORDERS if size + order * (len(delays) - size) <= MOST_STATES):
        if frequency < math.inf and frequency * delays.max(initial=0.0) <= FAITHFUL * order:
            return _with_pade_networks(matrix, delays[size:], order) if delays.any() else matrix
    return None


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
