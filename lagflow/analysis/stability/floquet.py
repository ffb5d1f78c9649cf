"""A differential equation whose gains are periodic in time, judged by what one period does to an error.

The period is cut into pieces of its own, so the diagram's step plays no part. Each piece is solved by two matrix
exponentials, in the commutator-free Magnus rule of fourth order, which stays stable however fast a mode is.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from lagflow.analysis.discretisation.hybrid_systems import END, MIDWAY
from lagflow.analysis.discretisation.matrix_exponential import exponentials
from lagflow.analysis.linear.periodic_gains import Cycle, GainsAt, cycle_of, sines
from lagflow.analysis.linear.poles import ON_CIRCLE, resolved_poles, rightmost_first, strong_components
from lagflow.analysis.linear.signal_flow import Feedback, SignalFlow
from lagflow.analysis.linear.step_matrices import StepEquations
from lagflow.analysis.linear.transition_matrices import Transition
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.traversal import ancestry

from .continuous_loops import growth_in_a_step
from .feedback_loop import FeedbackLoop
from .loop_verdict import from_poles

NODES = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
WEIGHTS = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6
"""Of the gains at Gauss's two nodes, in the first exponential and in the second."""
PIECES = (2**10, 2**12, 2**14, 2**16)
MODERATE = 200
"""The logarithm of a growth that float64 holds with room to spare."""
MOST_NUMBERS = 2**23
AGREED, ENOUGH = 1e-7, 1e-2
"""Pieces shrink until the growth changes by the first share of itself. A gain that jumps may reach only the second."""


def by_floquet(loop: FeedbackLoop, flow: SignalFlow, key: Feedback) -> FeedbackLoop | None:
    """None if the loop is of another kind, or if the pieces have not come to agree."""
    if (linear := _rates(flow, key)) is None or (cycle := cycle_of(linear.gains)) is None:
        return None
    time_step, before, change = flow.netlist.time_step or 1.0, math.inf, math.inf
    period = cycle.period * time_step
    for pieces in (each for each in PIECES if each * math.prod(linear.shape) <= MOST_NUMBERS):
        monodromy, fastest = _monodromy(_over_a_period(linear, cycle, pieces), period)
        if not np.isfinite(monodromy.A.data).all():
            continue
        parts = strong_components(monodromy.A)
        exponents = rightmost_first(np.log(resolved_poles(parts)) + monodromy.log_scale)
        if not exponents.size:
            continue
        now = float(exponents[0].real)
        change, before = _change(before, now), now
        if change < AGREED:
            break
    if change > ENOUGH:
        return None
    poles = exponents / period
    verdict, degree = from_poles(monodromy, parts, math.exp(min(before, 1.0)), ON_CIRCLE)
    loop = replace(loop, method="periodic", steps=math.ceil(cycle.period - 1e-6), period=period, time_step=time_step)
    growth = growth_in_a_step(poles, time_step)
    return replace(loop, verdict=verdict, degree=degree, poles=poles, growth=growth, fastest=fastest)


def _change(before: float, now: float) -> float:
    """As a share of the growth. Two that are both on the edge of stability agree."""
    return 0.0 if max(abs(now), abs(before)) < ON_CIRCLE else abs(now - before) / max(abs(now), ON_CIRCLE)


def _rates(flow: SignalFlow, key: Feedback) -> StepEquations | None:
    """From the states within a step to their rates. None if the loop has a delay, a reset or a hold."""
    states = key.memories
    if key.per_stage or not all(each in flow.slopes and flow.integration[each, 0][0].op == "read" for each in states):
        return None
    values, rates = zip(*(flow.integration[each, MIDWAY] for each in states), strict=True)
    needed = ancestry(rates, lambda value: () if value in values else value.args)
    if any(value.op == "read" and value in key.values for value in needed):
        return None
    linear = StepEquations(flow, key.values, [], values, rates)
    last_values, last_rates = zip(*(flow.integration[each, END] for each in states), strict=True)
    at_the_end = StepEquations(flow, key.values, [], last_values, last_rates)
    # A sine that is the same value at both stages is held through the step.
    return linear if set(sines(linear.gains)).isdisjoint(sines(at_the_end.gains)) else None


def _over_a_period(linear: StepEquations, cycle: Cycle, pieces: int) -> Array:
    """The matrices whose exponentials, in turn, take the state through a period that lasts one."""
    steps = cycle.start + 1 + cycle.period / pieces * (np.arange(pieces)[:, None] + NODES).ravel()
    at_nodes = linear.matrices(GainsAt(linear.gains, steps), len(steps)).reshape(pieces, 2, *linear.shape)
    return np.asarray(np.einsum("en,pnij->peij", WEIGHTS, at_nodes).reshape(-1, *linear.shape) / pieces)


def _monodromy(rates: Array, period: float) -> tuple[Transition, float]:
    """With the magnitude of the fastest pole. Growth is kept apart as a logarithm, so that nothing overflows."""
    from scipy.sparse import csr_array

    poles = np.linalg.eigvals(rates)
    shifts = poles.real.max(axis=1)
    factors = exponentials(rates - shifts[:, None, None] * np.eye(rates.shape[1]), np.array([period]))
    log_scale = period * math.fsum(shifts)
    with np.errstate(all="ignore"):
        while len(factors) > 1:
            factors = factors[1::2] @ factors[::2]
            sizes = np.abs(factors).max(axis=(1, 2))
            factors, log_scale = factors / sizes[:, None, None], log_scale + math.fsum(np.log(sizes))
    (A,) = factors
    if abs(log_scale) < MODERATE:
        A, log_scale = A * math.exp(log_scale), 0.0
    return Transition(csr_array(A), A[:, :0], A[:0], len(rates), log_scale), float(np.abs(poles).max() * len(rates))
