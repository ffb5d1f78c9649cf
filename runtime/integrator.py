"""The classical Runge-Kutta rule, on symbols, and the test that a step is short enough for it to be stable."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from fractions import Fraction
from typing import TypeVar

import numpy as np

from lagflow.blocks.base import Block, methods
from lagflow.blocks.symbolic.derivatives import gain_positions, linear_slopes
from lagflow.blocks.symbolic.loops import everything
from lagflow.blocks.symbolic.operations import COMPARISONS, Array
from lagflow.blocks.symbolic.values import STEP, Value, entries_of
from lagflow.graphs.netlist import Node

OFFSETS = (0.0, 0.5, 0.5, 1.0)
"""Where in a step each stage lies. It moves that far along the slope of the stage before."""
INWARDS = 2.0**-46
"""How far the first and last stages move into the step, as a share of the time: a little more than its rounding."""
REACH = 2.6
"""The rule damps every decaying mode whose pole, times the step, is no larger than this."""
LARGEST_CHECK = 600
"""The most scalar states whose poles are worked out before a run."""

Key = TypeVar("Key", bound=Hashable)


def reads_time(block: Block) -> bool:
    return any("time" in arguments for arguments in methods(type(block)).values())


def time_at(time_step: float, offset: float | Value = 0.0) -> Value:
    """The time at a share of this step. It is rounded once, so that three steps of 0.3 reach 0.9."""
    ratio = Fraction(time_step).limit_denominator(10**9)
    if float(ratio) != time_step or ratio.numerator > 10**6:
        return (STEP + offset) * time_step
    return (STEP + offset) * ratio.numerator / ratio.denominator


def time_within(time_step: float, stage: int, substep: int | Value = 0, substeps: int = 1) -> Value:
    """The time of a stage, strictly inside the step: a signal that jumps between two steps must not leak across."""
    time = time_at(time_step, (substep + OFFSETS[stage]) / substeps)
    if OFFSETS[stage] == 0:
        return time + INWARDS * time_at(time_step, 1)
    return time * (1 - INWARDS) if OFFSETS[stage] == 1 else time


def runge_kutta(
    start: Mapping[Key, Value], slopes: Callable[[int, Mapping[Key, Value]], Mapping[Key, Value]], time_step: float
) -> dict[Key, Value]:
    """The states after one step. ``slopes(stage, states)`` is called for each of the four stages in turn."""
    rates = [slopes(0, start)]
    for stage, offset in enumerate(OFFSETS[1:], 1):
        rates.append(slopes(stage, {key: start[key] + offset * time_step * k for key, k in rates[-1].items()}))
    k1, k2, k3, k4 = rates
    return {key: start[key] + time_step / 6 * (k1[key] + k4[key] + 2 * (k2[key] + k3[key])) for key in k1}


def _constant_slopes(value: Value, known: Mapping[Value, Array], count: int) -> Array:
    """How a value moves with each of ``count`` numbers, given that for some operands. NaN means at no fixed rate."""
    args, shape = value.args, (count, *value.shape)
    slopes = [known[arg] if arg in known else np.zeros((count, *arg.shape)) for arg in args]
    if value.op == "select" and args[2].is_zero and args[0].op == "equal" and args[0].args[0] is args[0].args[1]:
        return np.broadcast_to(slopes[1], shape)  # A measurement counts as being there.
    gains = gain_positions(value.op, [not arg.is_constant for arg in args])
    if gains is None:
        moved = np.any([slope.any(axis=(1, 2)) for slope in slopes], axis=0)
        return np.broadcast_to(np.where(moved, np.nan, 0.0)[:, None, None], shape)
    for position in gains:
        slopes[position] = entries_of(args[position])[None]
    return linear_slopes(value, slopes)


def _jacobian(states: Sequence[Value], slopes: Sequence[Value]) -> Array:
    sizes = [state.size for state in states]
    count = sum(sizes)
    seeds = np.split(np.eye(count), np.cumsum(sizes)[:-1], axis=1)
    tangents = {state: seed.reshape(count, *state.shape) for state, seed in zip(states, seeds, strict=True)}
    for value in everything(slopes):
        if value not in tangents and value.op not in COMPARISONS and any(arg in tangents for arg in value.args):
            tangents[value] = _constant_slopes(value, tangents, count)
    rows = [tangents.get(slope, np.zeros((count, slope.size))).reshape(count, slope.size) for slope in slopes]
    return np.hstack(rows).T


def check_step(moving: Sequence[tuple[Node, Value, Value]], time_step: float) -> None:
    """Refuse a step too long for a loop with constant gains. ``moving`` holds each state with its block and slope."""
    import networkx as nx

    moving = [each for each in moving if each[1].data is None and not each[0].in_gains]
    owners = [node for node, state, _ in moving for _ in range(state.size)]
    if not 0 < len(owners) <= LARGEST_CHECK:
        return
    with np.errstate(all="ignore"):
        jacobian = _jacobian([state for _, state, _ in moving], [slope for _, _, slope in moving])
    for group in map(sorted, nx.strongly_connected_components(nx.DiGraph(jacobian != 0))):
        loop = jacobian[np.ix_(group, group)]
        rate = float(np.abs(np.linalg.eigvals(loop)).max()) if np.isfinite(loop).all() else 0.0
        if rate * time_step > REACH:
            raise owners[group[0]].error(too_long(time_step, rate))


def too_long(time_step: float, rate: float) -> str:
    return (
        f"the step {time_step:g} is too long for the fastest pole, whose magnitude is {rate:.4g}. The integration "
        f"needs a step below {REACH / rate:.3g} to be stable, and below about {0.1 / rate:.2g} to be accurate"
    )
