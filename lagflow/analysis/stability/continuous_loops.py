"""Feedback loops in continuous time: their poles in the s-plane, and what resets leave of their growth.

A loop is first judged as it is stepped. If it holds only continuous states, its own differential equation then gives
the poles, free of the integration's error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lagflow.analysis.linear.converged_gains import GainRecord
from lagflow.analysis.linear.differential_equations import is_transport
from lagflow.analysis.linear.poles import Complex, all_poles, strong_components
from lagflow.analysis.linear.signal_flow import Feedback, SignalFlow, Unanalysable
from lagflow.analysis.linear.step_matrices import StepEquations
from lagflow.analysis.linear.transition_matrices import Transition
from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.integrator import REACH, too_long

from .feedback_loop import FeedbackLoop
from .loop_verdict import from_poles

FEWEST_DIGITS = 4
COARSE = 1.0
"""A pole this large, times the step, is integrated with an error of about 1% a step."""
ON_AXIS = 1e-11
DISCRETISED = "Use the discretised smoother, which smooth runs when no structure is named: it is stable at any lag."


def s_plane_poles(A: Array) -> Complex:
    """The rightmost first."""
    poles = all_poles(strong_components(A), len(A))
    return np.asarray(poles[np.lexsort((-poles.imag, -poles.real))])


def _between_resets(flow: SignalFlow, key: Feedback, record: GainRecord, steps: int) -> Array | None:
    """The matrix of the loop's differential equation, if it has one and only resets change it."""
    if not all(memory in flow.slopes for memory in key.memories):
        return None
    linear = StepEquations(flow, key.values, key.memories, outputs=[flow.slopes[memory] for memory in key.memories])
    both = linear.matrices(record, min(steps, record.count))
    # A reset takes away a state's whole column, from the step as well as from the slope.
    running = both[np.abs(both).max(axis=1).min(axis=1) > 0, linear.ports :]
    if not len(running) or np.abs(running - running[0]).max() > 1e-6 * np.abs(running).max():
        return None
    return np.asarray(running[0])


def _reset_interval(flow: SignalFlow, key: Feedback) -> int | None:
    """The period of a clock that replaces all of the loop's states at once, whatever its gains are."""
    clocks = set()
    for value in key.values:
        for position, read in enumerate(value.args):
            if read.op == "read" and read in key.values:
                if value.op != "select" or position != 2 or value.args[1] in key.values:
                    return None
                clocks.add(value.args[0])
    if len(clocks) != 1 or any(value.op in ("read", "symbol") for value in flow.behind(clocks)):
        return None
    record = GainRecord(flow, clocks)
    return record.period(clocks) if any(rows.any() for rows in record.window.values()) else None


def _along_a_run(loop: FeedbackLoop, linear: StepEquations, record: GainRecord, interval: int) -> FeedbackLoop:
    """A loop that is reset and whose gains never repeat. The stretch that grows fastest stands for a whole interval."""
    matrices = linear.matrices(record, record.count)
    stretches = np.split(matrices, np.flatnonzero(~matrices.any(axis=(1, 2))))
    longest, by_stretch = max(map(len, stretches)), []
    for stretch in (each[1:] for each in stretches if len(each) > max(longest // 2, 1)):
        product, log_scale = np.eye(matrices.shape[1]), 0.0
        for matrix in stretch:
            size = float(np.abs(product := matrix @ product).max()) or 1.0
            product, log_scale = product / size, log_scale + math.log(size)
        poles = all_poles(strong_components(product), len(product))
        by_stretch.append((np.log(poles[poles != 0]) + log_scale) / len(stretch))
    exponents = max(by_stretch, key=lambda each: each.real.max(initial=-np.inf), default=np.zeros(0, complex))
    growth = float(exponents.real.max(initial=0.0)) * interval
    # A product over many steps leaves the frequencies ambiguous, so only the rates are given.
    poles = (exponents.real / (loop.time_step or 1.0)).astype(complex)
    return replace(loop, verdict="bounded", peak=math.exp(min(growth, 700)), poles=poles, growth=0.0, degree=0)


def fastest_pole(flow: SignalFlow, key: Feedback, record: GainRecord, steps: int) -> float:
    """Of the loop's continuous states, while its delays and discrete blocks hold still."""
    if not (moving := [memory for memory in key.memories if memory in flow.slopes]):
        return 0.0
    linear = StepEquations(flow, key.values, moving, outputs=[flow.slopes[memory] for memory in moving])
    rates = linear.matrices(record, min(steps, record.count))[:, linear.ports :]
    return float(np.abs(np.linalg.eigvals(rates[:: 1 + len(rates) // 32])).max())


def is_stiff(loop: FeedbackLoop) -> bool:
    """Whether the integration itself diverges at the diagram's step."""
    return loop.fastest * (loop.time_step or 0.0) > REACH


def in_s_plane(loop: FeedbackLoop, flow: SignalFlow, key: Feedback, record: GainRecord) -> FeedbackLoop:
    """A loop that was judged step by step, with its poles and its times in continuous time."""
    time_step = flow.netlist.time_step or 1.0
    loop = replace(loop, time_step=time_step, fastest=fastest_pole(flow, key, record, loop.steps))
    A = _between_resets(flow, key, record, loop.steps)
    if is_stiff(loop) and (A is None or loop.steps > 1):
        raise Unanalysable(f"it can be followed only step by step, and {too_long(time_step, loop.fastest)}")
    if loop.peak is None and (loop.method == "run" or record.whole_run) and (interval := _reset_interval(flow, key)):
        return _along_a_run(
            replace(loop, method="run", steps=record.count),
            StepEquations.of_loop(flow, key),
            record,
            interval,
        )
    if A is None:
        poles, delayed = np.log(loop.poles[loop.poles != 0]) / time_step, any(map(is_transport, key.memories))
        poles = poles.real.astype(complex) if loop.method == "run" else poles
        return replace(loop, poles=poles, delayed=delayed)
    loop = replace(loop, poles=(poles := s_plane_poles(A)))
    rate, fastest = float(poles[0].real), float(np.abs(poles).max())
    if loop.peak is not None:
        return replace(loop, verdict="bounded") if rate > ON_AXIS * fastest else loop
    if loop.steps > 1:
        return loop
    return from_rates(loop, A)


def from_rates(loop: FeedbackLoop, A: Array) -> FeedbackLoop:
    """The verdict on ``ds/dt = A s``, whose rightmost poles the loop already holds."""
    from scipy.linalg import expm
    from scipy.sparse import csr_array

    rate, fastest = float(loop.poles[0].real), float(np.abs(loop.poles).max())
    # Rounding leaves a slow pole uncertain by a share of the fastest, but a far smaller one than its own.
    if abs(rate) > ON_AXIS * max(abs(loop.poles[0]), 1e-3 * fastest):
        growth = math.exp(min(rate * (loop.time_step or 1.0), 700))
        return replace(loop, verdict="stable" if rate < 0 else "unstable", growth=growth, degree=0)
    exact = Transition(csr_array(expm(A / (fastest or 1.0))), A[:, :0], A[:0])
    degree = from_poles(exact, strong_components(exact.A), 1.0)[1]
    return replace(loop, verdict="unstable" if degree else "marginal", growth=1.0, degree=degree)


def undamped_poles(loop: FeedbackLoop) -> Complex:
    """What one Runge-Kutta step makes of the loop's oscillations on the imaginary axis. It damps them a little."""
    if loop.time_step is None or loop.steps > 1 or loop.delayed:
        return np.zeros(0, complex)
    on_axis = np.abs(loop.poles.real) <= ON_AXIS * np.abs(loop.poles).max(initial=0.0)
    moves = loop.poles[on_axis & (loop.poles.imag > 0)] * loop.time_step
    return np.asarray(np.polyval([1 / 24, 1 / 6, 1 / 2, 1, 1], moves), complex)


def digits_warning(loops: Sequence[FeedbackLoop]) -> str:
    """If errors grow so much between resets that few digits are left."""
    peak = max((loop.peak for loop in loops if loop.peak and loop.time_step), default=1.0)
    if (lost := math.log10(peak)) <= 16 - FEWEST_DIGITS:
        return ""
    return f"The growth between resets can use up {'all' if lost > 15.5 else f'{lost:.0f}'} of float64's 16 digits."


def continuous_advice(loops: Sequence[FeedbackLoop], time_step: float, is_smoother: bool) -> str:
    notes = []
    if warning := digits_warning(loops):
        notes += [warning, DISCRETISED if is_smoother else "Reset the loop more often."]
    elif is_smoother and any(loop.verdict == "unstable" for loop in loops):
        notes += ["The switched structures, such as switched_shared_delay, keep this growth bounded.", DISCRETISED]
    if (fastest := max((loop.fastest for loop in loops), default=0.0)) * time_step > COARSE:
        text = too_long(time_step, fastest)
        notes.append(f"{text[0].upper()}{text[1:]}.")
    return " ".join(notes)
