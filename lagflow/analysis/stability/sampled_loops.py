"""Loops in continuous time with holds or resets, judged by what one whole period does to an error."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from lagflow.analysis.discretisation.hybrid_systems import HybridSystem
from lagflow.analysis.discretisation.periodic_systems import Overflows, PeriodicSystem
from lagflow.analysis.linear.differential_equations import is_transport
from lagflow.analysis.linear.poles import resolved_poles, rightmost_first, s_plane_poles, strong_components
from lagflow.analysis.linear.transition_matrices import Transition, growth_between_resets, transition

from .continuous_loops import ON_AXIS, growth_in_a_step
from .feedback_loop import FeedbackLoop
from .loop_verdict import HARMLESS_PEAK, from_poles


def over_a_period(loop: FeedbackLoop, hybrid: HybridSystem) -> FeedbackLoop:
    """Its poles are the logarithms of those over a period, so their frequencies lie below the Nyquist frequency."""
    system = hybrid.discretised()
    try:
        monodromy = _monodromy(system)
    except Overflows as error:
        return replace(loop, verdict="unstable", growth=math.inf, reason=str(error))
    parts = strong_components(monodromy.A)
    poles = rightmost_first((np.log(resolved_poles(parts)) + monodromy.log_scale) / system.period)
    loop = replace(loop, poles=poles, growth=growth_in_a_step(poles, hybrid.time_step))
    verdict, degree = from_poles(monodromy, parts, loop.growth, slowest=hybrid.slowest * system.period)
    loop = replace(loop, verdict=verdict, degree=degree)
    if loop.method == "periodic" and not monodromy.A.nnz:
        steps = hybrid.discretised(1)
        peak = growth_between_resets(steps.layout, steps.matrices, 0)
        loop = replace(loop, peak=peak, verdict="bounded" if peak > HARMLESS_PEAK else verdict)
    return _between_resets(loop, hybrid)


def _monodromy(system: PeriodicSystem) -> Transition:
    from scipy.sparse import csr_array

    if not any(map(is_transport, system.layout.memories)):
        return transition(system.layout, system.matrices, 0)
    A = system.transition()
    return Transition(csr_array(A), A[:, :0], A[:0], len(system.matrices))


def _between_resets(loop: FeedbackLoop, hybrid: HybridSystem) -> FeedbackLoop:
    """If nothing but resets disturbs one differential equation, the loop is given the poles of that."""
    first, *others = (hybrid.equations(matrix)[0] for matrix in hybrid.matrices)
    if hybrid.is_sampled or loop.delayed or not all(np.allclose(each, first, rtol=1e-6, atol=0) for each in others):
        return loop
    poles = s_plane_poles(first)
    grows = loop.peak is not None and poles[0].real > ON_AXIS * np.abs(poles).max()
    return replace(loop, poles=poles, verdict="bounded" if grows else loop.verdict)
