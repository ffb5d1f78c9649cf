"""A loop cut at one wire, and closed again through any factor."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable

import numpy as np

from lagflow.analysis.discretisation.periodic_systems import Overflows
from lagflow.analysis.linear.poles import EPSILON, Complex, Numbers, is_too_slow, strong_components
from lagflow.analysis.linear.signal_flow import Unanalysable
from lagflow.analysis.linear.slow_poles import with_digits_kept
from lagflow.analysis.linear.step_matrices import CANCELLED
from lagflow.analysis.stability.continuous_loops import side_of_axis
from lagflow.analysis.stability.dead_time import continuous_poles, faithful_up_to
from lagflow.blocks.symbolic.operations import Array
from lagflow.support.messages import warn

from .transfer import Transfer

LoopGain = Callable[[Array], Complex]

MOST_ALIASES = 1000
TRIALS = 100
"""The frequencies at which a loop is tried for whether one transfer function describes it."""


class OpenLoop:
    """Made from the transfer from a signal that is added to the wire, to the sum."""

    def __init__(self, closed: Transfer) -> None:
        self.closed, self.opened = closed, closed.changed(_opened)

    def with_factor(self, factor: complex) -> Transfer:
        return self.opened.changed(lambda matrices, count: _closed(matrices, count, factor))

    def transition(self, factor: complex) -> Numbers:
        """Over a period, of a loop that is not one differential equation."""
        return self.with_factor(factor).transition()

    def is_stable(self, factor: float) -> bool:
        loop = self.with_factor(factor)
        if loop.rates is not None and loop.delays is not None:
            found = continuous_poles(loop.rates[:-1, :-1], loop.delays, rightmost=False)
            if found is not None:
                return bool(not found[1].size or side_of_axis(found[1]) < 0)
            if (loop.delays == 0).any():
                return False  # Its gain exceeds one where dead time gives it every phase.
        try:
            A = loop.transition()
        except Overflows:
            return False
        parts = strong_components(A)
        if is_too_slow(parts) and all((np.abs(part.poles) <= 1 + part.doubts).all() for part in parts):
            warn(f"rounding hides whether the loop is stable with the factor {factor:.4g}, so stable_gains may lack it")
        return all((np.abs(part.poles) < 1 - part.doubts).all() for part in parts)

    def lacks_pole(self, factor: float, w: float, within: float) -> bool:
        """Whether the poles show that, with this factor, none lies within a distance of ``j w``."""
        try:
            loop = self.with_factor(factor)
            if loop.rates is not None and loop.delays is not None:
                if (A := faithful_up_to(loop.rates[:-1, :-1], loop.delays, w)) is None:
                    return False
                parts, edge = strong_components(A, continuous=True), 1j * w
            else:
                parts, edge = strong_components(loop.transition()), cmath.exp(1j * w * loop.interval)
                within *= loop.interval
        except (Unanalysable, np.linalg.LinAlgError):
            return False
        return bool(parts) and all((np.abs(each.poles - edge) > within + each.errors).all() for each in parts)

    def loop_gain(self, w: Array) -> LoopGain | None:
        """L, such that a factor k gives the poles ``1 + k L = 0``. None if no L does so at these frequencies.

        If all that goes round passes one sampler once in each period, L is the pulse transfer function. Closing the
        loop then divides whatever comes round by ``1 + k L``, whichever signal was put in.
        """
        if self.closed.is_time_invariant:
            return lambda w: -self.opened.response(w)[:, 0, 0]
        returns = {factor: self._coming_round(factor) for factor in (0.0, 0.5, 1.0)}

        def loop_gain(w: Array, factor: float = 1.0) -> Complex:
            opened, closed = returns[0.0](w), returns[factor](w)
            weights = (closed / np.abs(closed).max(axis=1, keepdims=True)).conj()
            return np.asarray((weights * (opened - closed)).sum(axis=1) / (weights * closed).sum(axis=1) / factor)

        if not np.abs(returns[0.0](w[:: 1 + len(w) // 5])).any():
            return lambda w: np.zeros(len(w), complex)
        whole, half = loop_gain(trials := w[:: 1 + len(w) // TRIALS]), loop_gain(trials, 0.5)
        # Rounding spoils a few frequencies, beside a pole or a zero. A second sampler shows wherever L is not small.
        differs = ~np.isclose(whole, half, rtol=1e-5, atol=1e-9, equal_nan=True) & (np.abs(whole) < 1e6)
        return None if differs.sum() > 1 else loop_gain

    def _coming_round(self, factor: float) -> LoopGain:
        """At a few instants of a period, for one pattern that is put in again, turned in phase, in every period."""
        system = self.with_factor(factor).held(moving_outputs=False).in_ticks()
        ticks = len(system.matrices)
        pattern = np.random.default_rng(0).uniform(0.5, 1.5, (ticks, 1, 1))
        lifted, instants = system.lifted(pattern), slice(None, None, 1 + ticks // 8)
        C = system.over_a_period(lifted.states)[1][instants, 0]
        D = system.run(pattern)[instants, 0]
        return lambda w: lifted.response(lifted.B, C, D, w * system.period)[:, :, 0]

    def measured_gain(self, w: Array) -> Complex:
        """``1 / S - 1``, where S is how much of a sine that is added to the wire is found in the sum."""
        return 1 / self.closed.fundamental(w) - 1

    def frequency_on_edge(self, factor: complex) -> float:
        """Of the pole that this factor puts on the unit circle: among its aliases, the strongest on the wire."""
        system = self.with_factor(factor).held().in_ticks()
        lifted = system.lifted()
        poles = with_digits_kept(A := lifted.transition())
        nearest = np.abs(np.abs(poles) - 1).argmin()
        # Inverse iteration, from just beside the pole.
        pencil, mode = A - poles[nearest] * (1 + 16 * EPSILON) * np.eye(len(A)), np.ones((len(A), 1))
        mode = np.linalg.solve(pencil, np.linalg.solve(pencil, mode))
        oldest = np.cumsum(lifted.depths) - lifted.depths
        outputs = system.over_a_period(lifted.states @ mode[oldest])[1]
        count = len(system.matrices) * (system.cells.size if system.cells else 1) // 2 + 1
        aliases = (np.angle(poles[nearest]) + 2 * math.pi * np.arange(-count, count + 1)) / system.period
        aliases = aliases[np.argsort(np.abs(aliases), kind="stable")][:MOST_ALIASES]
        strengths = np.abs(system.harmonics(outputs, aliases))
        return float(aliases[(strengths >= (1 - 1e-6) * strengths.max()).argmax()])


def _opened(matrices: Array, count: int) -> Array:
    """From "what is added to the wire gives the sum" to "what the wire's readers get gives what its block puts out"."""
    A, B = matrices[..., :-count, :-count], matrices[..., :-count, -count:]
    inverse = np.linalg.inv(matrices[..., -count:, -count:])
    C = inverse @ matrices[..., -count:, :-count]
    # What rounding leaves of the way round the loop would pass for a weak connection.
    apart = np.where(np.abs(A - B @ C) < 4 * CANCELLED * np.abs(B) @ np.abs(C), 0.0, A - B @ C)
    return np.block([[apart, B @ inverse], [C, np.eye(count) - inverse]])


def _closed(matrices: Array, count: int, factor: complex) -> Numbers:
    """The wire's readers get the factor times what its block puts out, and the inputs besides."""
    leaving = np.linalg.solve(np.eye(count) - factor * matrices[..., -count:, -count:], matrices[..., -count:, :])
    return np.concatenate([matrices[..., :-count, :] + factor * matrices[..., :-count, -count:] @ leaving, leaving], -2)
