"""The verdict on one feedback loop by itself."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lagflow.analysis.linear.converged_gains import GainRecord
from lagflow.analysis.linear.poles import (
    EPSILON,
    ON_CIRCLE,
    UNRESOLVED,
    StrongComponent,
    all_poles,
    is_too_slow,
    strong_components,
)
from lagflow.analysis.linear.signal_flow import Unanalysable
from lagflow.analysis.linear.step_matrices import StepEquations
from lagflow.analysis.linear.transition_matrices import (
    MOST_STATES,
    StateLayout,
    Transition,
    growth_between_resets,
    transition,
)
from lagflow.blocks import SampleHold
from lagflow.blocks.symbolic.loops import everything
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs.netlist import Node
from lagflow.runtime.gain_periods import stages

from .feedback_loop import SEVERITY, FeedbackLoop, Method, Verdict
from .hidden_modes import modes_at

HARMLESS_PEAK = 2.0
DRIFT = 8.0
"""Gains that still drift at step k and change an error by less than this over k steps, in logarithms, are marginal."""


def method_and_steps(record: GainRecord, gains: Sequence[Value], layout: StateLayout) -> tuple[Method, int]:
    """How some gains are to be judged, and over how many steps."""
    varying = any(value.op in ("step", "read", "symbol") for value in everything(gains))
    if (period := record.period(gains)) is None:
        return "run", max(record.count - record.count % layout.period, layout.period)
    steps = math.lcm(period, layout.period)
    return ("periodic" if steps > 1 else "converged" if varying else "constant"), steps


def matrices_over(linear: StepEquations, record: GainRecord, method: Method, steps: int) -> Array:
    known = record.count if method == "run" else record.period(linear.gains) or 1
    matrices = linear.matrices(record, min(known, steps))
    return matrices if len(matrices) == steps else matrices[np.arange(steps) % len(matrices)]


def doubt_of_gains(record: GainRecord) -> float:
    """The least doubt of a pole. Gains that only approach their limits leave it near the circle and not on it."""
    return ON_CIRCLE if record.is_recursive or record.timing.irregular else 0.0


def lasting_poles(
    parts: Sequence[StrongComponent], steps: int, least_doubt: float = 0.0
) -> list[tuple[complex, float, bool]]:
    """Each pole that does not decay, the outermost first, with its doubt and whether it is on the unit circle."""
    lasting: list[tuple[complex, float, bool]] = []
    every = {(complex(pole), doubt) for part in parts for pole, doubt in zip(part.poles, part.doubts, strict=True)}
    for pole, own in sorted(every, key=lambda each: -abs(each[0])):
        doubt = float(max(own, least_doubt) + 4 * steps * EPSILON) * max(abs(pole), 1)
        if abs(pole) >= 1 - doubt and pole.imag >= -doubt and all(abs(pole - each[0]) > doubt for each in lasting):
            lasting.append((pole, doubt, abs(pole) <= 1 + doubt))
    return lasting


def is_repeated(parts: Sequence[StrongComponent], pole: complex, doubt: float) -> bool:
    return sum(part.near(pole, doubt) for part in parts) > 1


def judge(loop: FeedbackLoop, linear: StepEquations, record: GainRecord) -> FeedbackLoop | None:
    """The loop with its findings, or None if it is a single block with no feedback after all, as a FIR filter is."""
    if len({memory.state.order == "backward" for memory in linear.memories}) > 1:
        raise Unanalysable("it both delays and advances a signal")
    layout = StateLayout(linear.memories, linear.per_stage)
    method, steps = method_and_steps(record, linear.gains, layout)
    matrices, loop = matrices_over(linear, record, method, steps), replace(loop, method=method, steps=steps)
    if len(loop.blocks) == 1 and not linear.per_stage and not strong_components(np.abs(matrices).sum(axis=0)):
        return None
    kinds = _by_stage(linear, matrices) if linear.per_stage else [(matrices, [0])]
    kinds_judged = [(_from_transition(loop, layout, each, record), numbers) for each, numbers in kinds]
    poles = np.concatenate([np.tile(each.poles, len(numbers)) for each, numbers in kinds_judged])
    worst = max((each for each, _ in kinds_judged), key=lambda each: (SEVERITY.index(each.verdict), each.growth))
    if (
        len(loop.blocks) == 1
        and not poles.any()
        and all(_is_zero_order_hold(memory.node) for memory in linear.memories)
    ):
        return None
    at_fault = sorted(number for each, numbers in kinds_judged if each.verdict == worst.verdict for number in numbers)
    if any(each.verdict != worst.verdict for each, _ in kinds_judged):
        worst = replace(worst, at_fault=_in_stages(loop.blocks, linear.memories[0].node, at_fault))
    return replace(worst, poles=poles[np.argsort(-np.abs(poles), kind="stable")])


def _is_zero_order_hold(node: Node) -> bool:
    """Whether a block keeps its values between its runs, which looks like feedback from one step to the next."""
    return node.every > 1 or isinstance(node.block, SampleHold)


def _in_stages(paths: Sequence[str], node: Node, numbers: Sequence[int]) -> tuple[str, ...]:
    """The paths as they are written in some stages of the repeats around a node."""
    named = []
    for number in numbers:
        positions = np.unravel_index(number, [repeat.count for repeat in node.stages])
        for path in paths:
            for repeat, position in reversed(list(zip(node.stages, positions, strict=True))):
                if path.startswith(f"{repeat.path}."):
                    path = f"{repeat.path}[{repeat.start + position}]{path.removeprefix(repeat.path)}"
            named.append(path)
    return tuple(named)


def _by_stage(linear: StepEquations, matrices: Array) -> list[tuple[Array, list[int]]]:
    """The different matrices among the stages, each with the stages that have it."""
    count, (steps, _, width) = stages(linear.memories[0]), matrices.shape
    pieces = np.split(matrices, list(linear.rows.values())[1:], axis=1)
    every = np.concatenate([piece.reshape(steps, count, -1, width) for piece in pieces], axis=2)
    kinds: dict[bytes, list[int]] = {}
    for stage in range(count):
        kinds.setdefault(every[:, stage].tobytes(), []).append(stage)
    return [(np.frombuffer(data).reshape(steps, width, width), numbers) for data, numbers in kinds.items()]


def _from_transition(loop: FeedbackLoop, layout: StateLayout, matrices: Array, record: GainRecord) -> FeedbackLoop:
    if layout.size > MOST_STATES:
        raise Unanalysable(f"it has {layout.size:,} states, and the limit for one loop is {MOST_STATES:,}")
    system = transition(layout, matrices, record.first)
    if loop.method == "run" and not system.A.nnz and (half := len(matrices) // 2):
        # One gain of zero wipes the whole product, but says nothing of what follows it.
        later = transition(layout, matrices[-half:], record.first + len(matrices) - half)
        system, loop = (later, replace(loop, steps=half)) if later.A.nnz else (system, loop)
    parts = strong_components(system.A)
    poles = all_poles(parts, layout.size)
    if system.steps > 1:
        # The root of what rounding leaves of a zero would pass for a pole.
        poles[np.abs(poles) < UNRESOLVED * np.abs(poles[0])] = 0
        sizes = np.abs(poles) ** (1 / system.steps) * math.exp(system.log_scale / system.steps)
        poles = np.asarray(sizes * np.exp(1j * np.angle(poles) / system.steps), complex)
    loop = replace(loop, poles=poles, growth=float(abs(poles[0])))
    verdict, degree = from_poles(system, parts, loop.growth, doubt_of_gains(record))
    drifting = loop.method == "run" and not record.whole_run and loop.growth > 0
    if drifting and not degree and abs(math.log(loop.growth)) * (record.first + record.count) < DRIFT:
        verdict = "marginal"
    if loop.method == "periodic" and not system.A.nnz:
        loop = replace(loop, peak=(peak := growth_between_resets(layout, matrices, record.first)))
        verdict = "bounded" if peak > HARMLESS_PEAK else verdict
    return replace(loop, verdict=verdict, degree=degree)


def from_poles(
    system: Transition,
    parts: Sequence[StrongComponent],
    growth: float,
    least_doubt: float = 0.0,
    slowest: float = math.inf,
) -> tuple[Verdict, int]:
    """The verdict and the degree. ``slowest`` is the least change in a period that a motion is known to make."""
    if system.log_scale:
        return ("unstable" if growth > 1 else "stable"), 0
    lasting = lasting_poles(parts, system.steps, least_doubt)
    if not all(on_circle for _, _, on_circle in lasting):
        return "unstable", 0
    if is_too_slow(parts, slowest):
        raise Unanalysable("it changes so little from one sample to the next that rounding hides whether errors grow")
    repeated = [(pole, doubt) for pole, doubt, _ in lasting if is_repeated(parts, pole, doubt)]
    degree = max((modes_at(system, parts, pole, doubt).degree for pole, doubt in repeated), default=0)
    return ("unstable" if degree else "marginal" if lasting else "stable"), degree


def judge_gains(loop: FeedbackLoop, written: Sequence[Value], record: GainRecord, used: bool) -> FeedbackLoop | None:
    """A loop of the gain computation, if it runs away. One ``used`` as a gain may grow slowly, as a count does."""
    loop = replace(loop, method="gain computation")
    if record.overflowed.intersection(written):
        return replace(loop, verdict="unstable", reason="this part of the gain computation overflows")
    if used or record.settled or not record.earlier:
        return None
    before, after = (max(np.abs(rows[each]).max() for each in written) for rows in (record.earlier, record.window))
    if after <= 1.3 * before:
        return None
    verdict: Verdict = "unstable" if after > 3 * before else "marginal"
    return replace(loop, verdict=verdict, reason="this part of the gain computation keeps growing")
