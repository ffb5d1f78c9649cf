"""A verification in words."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence

from lagflow.analysis.stability.feedback_loop import FeedbackLoop
from lagflow.analysis.stability.report_text import WIDTH, cycle, listed, sentences
from lagflow.blocks.symbolic.operations import Array
from lagflow.support.messages import spelled

from .excess_error import ExcessError
from .mean_squares import Flags

START_UP = (
    "Its first steps differ from the later ones. What they and the initial values leave in a mode that does not decay "
    "is not counted."
)


def report(
    name: str,
    verdict: str,
    entries: Sequence[str],
    variances: Mapping[str, Array | None],
    excesses: Array,
    notes: Sequence[str],
) -> str:
    columns = [["", *entries]]
    columns += [[title, *(_variance(each) for each in row)] for title, row in variances.items() if row is not None]
    columns += [["excess", *("unknown" if math.isnan(each) else f"{each:.3g}" for each in excesses)]]
    widths = [max(map(len, column)) for column in columns]
    rows = [
        "  ".join(["", entry.ljust(widths[0]), *map(str.rjust, figures, widths[1:])])
        for entry, *figures in zip(*columns, strict=True)
    ]
    return "\n".join([f"{name}: {verdict if verdict == 'optimal' else verdict.upper()}", *rows, *paragraphs(notes)])


def paragraphs(notes: Sequence[str]) -> list[str]:
    return [line for note in notes for line in textwrap.wrap(note, WIDTH, initial_indent="  ", subsequent_indent="  ")]


def _variance(value: float) -> str:
    return "no bound" if value == math.inf else "unknown" if math.isnan(value) else f"{value:.6g}"


def faults(entries: Sequence[str], excess: ExcessError, has_lasting_loop: bool) -> Iterator[str]:
    def named(flags: Flags) -> str:
        return listed([entry for entry, flag in zip(entries, flags, strict=True) if flag])

    if excess.grows.any():
        cause = "a loop of its own does not settle, or " * has_lasting_loop
        yield (
            f"The error in {named(excess.grows)} grows without bound: {cause}the model has a mode that does not "
            "decay, and the diagram does not follow it exactly."
        )
    if excess.follows_control.any():
        effect = "It adds up without bound" if excess.sums_control.any() else "The figures are for u = 0"
        yield f"The control input u leaves an error in {named(excess.follows_control)}, unlike the optimum. {effect}."
    unfollowed = "The model has a mode that neither decays nor is driven, and the diagram does not follow it."
    if (is_unknown := excess.is_unknown & ~excess.grows).any():
        yield (
            f"{unfollowed} The error in {named(is_unknown)} is bounded, but depends on the initial state, whose prior "
            "is diffuse. Give the model x0 and a finite P0 for a figure."
        )
    is_biased = excess.is_biased & ~(excess.is_unknown | excess.grows)
    if (by_model := is_biased & excess.follows_start).any():
        yield f"{unfollowed} From x0 and P0, that biases {named(by_model)}, and the error includes that."
    if (by_diagram := is_biased & ~excess.follows_start).any():
        yield f"A constant or an initial value in the diagram biases {named(by_diagram)}, and the error includes that."


def optimal_on_paper(counts_start: bool) -> str:
    proviso = "" if counts_start else ", its start aside"
    return f"On paper it is the optimal smoother{proviso}, but rounding errors do not die away in it."


def lasting_loop(loop: FeedbackLoop) -> str:
    return " ".join([f"The loop {cycle(loop)} is {loop.verdict}.", *sentences(loop)])


def unresolved(hidden: float) -> str:
    effect = f"would change its excess by {hidden:.1g}" if hidden < 1 else "would change its output entirely"
    return f"Its terms cancel so closely that the last three digits of its gains {effect}, so it cannot be judged."


def swing(excesses: Array) -> str:
    """Given the largest excess at each tick of a period."""
    return (
        f"These are means over {len(excesses):,} instants of its period, through which the largest excess swings from "
        f"{excesses.min():.3g} to {excesses.max():.3g}."
    )


def assumed_signal(output: str) -> str:
    return (
        f"The output {output} is taken to estimate the measured signal H x. If it does not, say what it estimates "
        f"with {spelled('signal=', '--signal')}."
    )
