"""A stability report in words."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence

from lagflow.analysis.linear.detectability import Condition
from lagflow.blocks.symbolic.operations import Array

from .feedback_loop import FeedbackLoop
from .linearisation_notes import Linearisation

INDENT, WIDTH, MOST_BLOCKS = " " * 12, 110, 8


def report(
    name: str,
    verdict: str,
    loops: Sequence[FeedbackLoop],
    conditions: Sequence[Condition],
    delay_channels: int,
    remarks: Sequence[str],
) -> str:
    lines = [f"{name}: {_verdict(verdict)}"]
    for loop in loops:
        lines.append(f"  {_verdict(loop.verdict):10}{cycle(loop)}")
        lines += [line for text in sentences(loop) for line in _wrapped(text, INDENT)]
    if not loops:
        lines.append("  There is no feedback loop.")
    notes = [_sentence(str(condition)) for condition in conditions if not condition.holds]
    if conditions and not notes:
        notes = [f"The model is {' and '.join(condition.name for condition in conditions)}."]
    if delay_channels:
        notes.append(f"It delays {delay_channels} channel{'s' * (delay_channels > 1)}.")
    return "\n".join([*lines, *(line for text in [*notes, *remarks] for line in _wrapped(text, "  "))])


def tolerated(gain: str, error: float, measure: str) -> str:
    effect = "changes the output by its own size" if measure == "output" else "doubles the mean squared error"
    return f"It tolerates gain errors well below {100 * error:.2g}%: that much in {gain} {effect}."


def cycle(loop: FeedbackLoop) -> str:
    """Its blocks in order, with the sub-diagram that they share named once."""
    in_stage = dict(zip(loop.blocks, loop.at_fault, strict=False))
    paths = [in_stage.get(path, path) for path in loop.cycle]
    prefix = paths[0].rpartition(".")[0]
    while prefix and not all(path.startswith(prefix + ".") for path in paths):
        prefix = prefix.rpartition(".")[0]
    names = [path.removeprefix(prefix + ".") for path in paths]
    if len(names) > MOST_BLOCKS:
        names = [*names[: MOST_BLOCKS - 2], f"({len(names) - MOST_BLOCKS + 1} more)", names[-1]]
    return f"{prefix}: " * bool(prefix) + " -> ".join(names)


def listed(items: Sequence[str]) -> str:
    shown = [*items[: MOST_BLOCKS - 1], f"{len(items) - MOST_BLOCKS + 1} more"] if len(items) > MOST_BLOCKS else items
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else shown[0]


def described(point: Mapping[str, Array]) -> str:
    def text(entries: Array) -> str:
        numbers = ", ".join(f"{entry + 0.0:.6g}" for entry in entries.flat[:MOST_BLOCKS])
        return numbers if entries.size == 1 else f"[{numbers}{', ...' if entries.size > MOST_BLOCKS else ''}]"

    return listed([f"{name} = {text(entries)}" for name, entries in point.items()])


def opening(found: Linearisation) -> str:
    """What is said of limits that have opened a loop, or nothing."""
    if found.closed_verdict is None:
        return ""
    closed = f"With the loop closed, so that every limit passes its signal, it is {found.closed_verdict}."
    if not found.opened:
        return f"It rests on the edge of a limit, beyond which the loop is open. {closed}"
    causes = listed([f"block {path!r} {state}" for path, state in found.opened.items()])
    effect = "" if found.verdict == "unknown" else f" and leaves it {found.verdict}"
    return f"{_sentence(f'{causes}, which opens the loop{effect}')} {closed}"


def caveats(point: Mapping[str, Array] | None, found: Linearisation | None, subject: str = "It") -> Iterator[str]:
    """What a linear result leaves out."""
    if point is not None:
        yield f"{subject} is not linear, so this holds only near the equilibrium {described(point)}."
    if found is None:
        return
    if point is not None and not found.is_reached:
        yield "A run from the start was not seen to come to rest there."
    if text := opening(found):
        yield text
    if found.others:
        others = "; ".join(f"{described(states)} ({verdict})" for states, verdict in found.others)
        yield f"Other equilibria were found: {others}." if found.others[1:] else f"Another equilibrium is {others}."
    if found.rounded:
        yield (
            f"The rounding in {listed(list(map(repr, found.rounded)))} is taken to pass its signal with a slope of "
            "one, so a limit cycle or an error of about one of its steps may remain."
        )


def sentences(loop: FeedbackLoop) -> Iterator[str]:
    if loop.reason:
        yield _sentence(f"cannot be analysed: {loop.reason}" if loop.verdict == "unknown" else loop.reason)
        yield from caveats(None, loop.linearisation)
        return
    yield _sentence(_figures_in_time(loop, loop.time_step) if loop.time_step else _figures(loop))
    if loop.at_fault:
        stages = [path[: path.rindex("]") + 1] for path in loop.at_fault[:: len(loop.blocks)]]
        yield f"The stages of the repeat differ. This verdict is that of {listed(stages)}."
    yield from caveats(loop.point, loop.linearisation, "The loop")
    if loop.point is not None and (loop.verdict == "marginal" or loop.degree):
        yield "On this edge of stability, what the linearisation leaves out can tip it either way."
    if loop.degree:
        edge = "imaginary axis" if loop.time_step else "unit circle"
        yield f"Poles on the {edge} are in series here, so errors grow without limit, as a power of the step."
    elif loop.verdict == "marginal":
        yield "Errors neither grow nor die away, so they add up."
    elif loop.verdict == "bounded":
        yield f"Errors grow by up to {loop.peak:.3g} times before a reset wipes them."
    if loop.hidden:
        causes = ["no input or source reaches it"] * loop.unreachable + ["the outputs do not show it"] * loop.unseen
        yield f"The mode is hidden: {' and '.join(causes)}. Its pole cancels, so the transfer function lacks it."
    elif loop.hidden is None:
        yield "Whether the mode is hidden could not be determined."
    if steps := loop.swamped_after:
        yield (
            f"Rounding errors swamp the signal after about {_count(steps['float64'])} steps in float64, "
            f"and {_count(steps['float32'])} in float32."
        )


def _figures_in_time(loop: FeedbackLoop, time_step: float) -> str:
    text = "no pole"
    if loop.poles.size:
        pole = complex(loop.poles[0])
        real = 0.0 if abs(pole.real) < 1e-11 * abs(pole) else pole.real
        text = f"rightmost pole {real:.4g}" + f" +- {abs(pole.imag):.4g}j" * bool(pole.imag)
    period = loop.period or loop.steps * time_step
    text += {
        "converged": " at the converged gains",
        "periodic": f", {'over a period of' if loop.peak is None else 'reset every'} {period:.6g}",
        "run": f", along a run of {loop.steps * time_step:.6g}",
    }.get(loop.method, "")
    if loop.doubling_time:
        return f"{text}; errors double in a time of {loop.doubling_time:.3g}"
    return f"{text}; time constant {loop.time_constant:.3g}" if loop.time_constant else text


def pole_size(size: float, digits: int = 4) -> str:
    """With more digits if it would otherwise read as one."""
    closeness = abs(size - 1)
    return f"{size:.{max(digits, 2 - math.floor(math.log10(closeness))) if 1e-13 <= closeness < 1 else digits}g}"


def _figures(loop: FeedbackLoop) -> str:
    size = pole_size(loop.growth)
    text = {
        "constant": f"largest pole {size}",
        "converged": f"largest pole {size} at the converged gains",
        "periodic": f"growth {size} a step, from the product over a period of {loop.steps:,} steps",
        "run": f"growth {size} a step, along a run of {loop.steps:,} steps",
    }[loop.method]
    if loop.doubling_time:
        return f"{text}; errors double every {_count(loop.doubling_time)} steps"
    if loop.time_constant:
        return f"{text}; time constant {_count(loop.time_constant)} steps"
    return f"{text}; it forgets an error completely" if loop.verdict == "stable" else text


def _count(steps: float) -> str:
    return f"{steps:.2g}" if steps < 10 or steps >= 1e7 else f"{float(f'{steps:.3g}'):,.0f}"


def _verdict(verdict: str) -> str:
    return verdict if verdict in ("stable", "bounded") else verdict.upper()


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(text, WIDTH, initial_indent=indent, subsequent_indent=indent)
