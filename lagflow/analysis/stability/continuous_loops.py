"""Feedback loops in continuous time: their poles in the s-plane, and what resets leave of their growth.

A loop that holds only continuous states has the poles of its differential equation. One with no exact solution, and
which ``floquet`` cannot solve, is judged as it is integrated: over a period of its gains, between its resets, or along
all rows of its params. Any other run would last a time that the step sets, and so shows nothing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lagflow.analysis.discretisation.matrix_exponential import exponentials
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
UNSETTLED = "its gains were not seen to settle, or to repeat in a whole number of steps"
DISCRETISED = "Use the discretised smoother, which smooth runs when no structure is named: it is stable at any lag."


def reset_interval(flow: SignalFlow, key: Feedback) -> int | None:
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
    return record.period(clocks) if any(record.window[each].any() for each in clocks if each.data is None) else None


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


def _fastest_pole(flow: SignalFlow, key: Feedback, record: GainRecord, steps: int) -> float:
    """Of the loop's continuous states, while its delays and discrete blocks hold still."""
    if not (moving := [memory for memory in key.memories if memory in flow.slopes]):
        return 0.0
    linear = StepEquations(flow, key.values, moving, outputs=[flow.slopes[memory] for memory in moving])
    rates = linear.matrices(record, min(steps, record.count))[:, linear.ports :]
    return float(np.abs(np.linalg.eigvals(rates[:: 1 + len(rates) // 32])).max())


def is_stiff(loop: FeedbackLoop) -> bool:
    """Whether the integration itself diverges at the diagram's step."""
    return loop.fastest * (loop.time_step or 0.0) > REACH


def as_integrated(loop: FeedbackLoop, flow: SignalFlow, key: Feedback, record: GainRecord) -> FeedbackLoop:
    """A loop that was judged step by step, with its poles and its times in continuous time."""
    if loop.method == "run" and not (record.whole_run or reset_interval(flow, key)):
        raise Unanalysable(UNSETTLED)
    time_step = flow.netlist.time_step or 1.0
    loop = replace(loop, time_step=time_step, fastest=_fastest_pole(flow, key, record, loop.steps))
    if is_stiff(loop):
        raise Unanalysable(f"it can be followed only step by step, and {too_long(time_step, loop.fastest)}")
    if loop.peak is None and (loop.method == "run" or record.whole_run) and (interval := reset_interval(flow, key)):
        return _along_a_run(
            replace(loop, method="run", steps=record.count),
            StepEquations.of_loop(flow, key),
            record,
            interval,
        )
    poles = np.log(loop.poles[loop.poles != 0]) / time_step
    poles = poles.real.astype(complex) if loop.method == "run" else poles
    return replace(loop, poles=poles, delayed=any(map(is_transport, key.memories)))


def growth_in_a_step(poles: Complex, time_step: float) -> float:
    return math.exp(min(float(poles.real.max(initial=-np.inf)) * time_step, 700))


def side_of_axis(poles: Complex) -> int:
    """Where the first pole lies: -1 to the left, 1 to the right, and 0 on it."""
    # Rounding leaves a slow pole uncertain by a share of the fastest, but a far smaller one than its own.
    doubt = ON_AXIS * max(abs(poles[0]), 1e-3 * np.abs(poles).max())
    return int(np.sign(poles[0].real)) if abs(poles[0].real) > doubt else 0


def from_rates(loop: FeedbackLoop, A: Array, poles: Complex) -> FeedbackLoop:
    """The verdict on ``ds/dt = A s``, given its rightmost poles."""
    from scipy.sparse import csr_array

    if side := side_of_axis(poles):
        growth = growth_in_a_step(poles, loop.time_step or 1.0)
        return replace(loop, verdict="stable" if side < 0 else "unstable", poles=poles, growth=growth, degree=0)
    (step,) = exponentials(A, np.array([1 / (np.abs(poles).max() or 1.0)]))
    exact = Transition(csr_array(step), A[:, :0], A[:0])
    degree = from_poles(exact, strong_components(exact.A), 1.0)[1]
    return replace(loop, verdict="unstable" if degree else "marginal", poles=poles, growth=1.0, degree=degree)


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
