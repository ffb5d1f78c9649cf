"""The difference of two diagrams' impulse responses, as far as rounding cannot explain it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lagflow.analysis.linear.poles import Indices
from lagflow.analysis.linear.signal_flow import Unanalysable
from lagflow.blocks.symbolic.operations import Array

from .free_response import FreeResponse
from .impulse_responses import ImpulseResponses
from .joined_systems import System, difference
from .mean_squares import GAIN_ROUNDING, MARGIN, MeanSquares, Squares, variances
from .settled_equations import SettledEquations, Ticks
from .two_sided import past_and_future

RESOLVED = 1e-5
"""Two responses are called the same only if rounding could hide no larger share of them."""


class Place(NamedTuple):
    """An entry of the difference. Places compare by their distance from the impulse."""

    distance: int
    age: int
    """The ticks from the impulse to the output. In continuous time, those to the start of the difference."""
    step: int
    period: int
    """The output is at that step of a period of so many."""
    output: int
    input: int
    size: float
    is_clear: bool
    """Whether it is beyond rounding by itself."""


class ResponseDifference:
    def __init__(self, a: SettledEquations, b: SettledEquations, ticks: Ticks | None, counts_start: bool) -> None:
        first, second = a.system(ticks), b.system(ticks)
        self._entries = sum(each.size for each in a.inputs)
        self._steps = round(ticks.duration / (a.flow.netlist.time_step or 1)) if ticks else 1
        moving = self._entries * ticks.cells.size if ticks else 0
        self._moving = list(np.arange(moving).reshape(self._entries, -1)) if moving else []
        """For each entry of the inputs, its coefficients."""
        groups = [*self._moving, *np.arange(moving, first.inputs)[:, None]]
        source = _source(first.inputs, bool(a.offsets or b.offsets))
        whole = difference(source, first, second)
        start = whole.layout.initial() * counts_start
        start[: source.ports] = 1
        # Sequences of the periods p and q that agree in p + q places agree in all (Fine and Wilf's theorem).
        enough = len(first.matrices) + len(second.matrices)
        with np.errstate(all="ignore"):
            self._found = MeanSquares(past_and_future, whole, groups, first_ticks=enough)
            sizes = _sizes(source, first, groups)
            self._floor = GAIN_ROUNDING**2 * sizes
            self._differs, self._keeps = self._found.decaying(self._floor, MARGIN), self._found.lasting(self._floor)
            self.offset_outputs = np.flatnonzero(FreeResponse.of(self._found, start[None], self._floor[-1, 0]).lasts)
            """The entries of the outputs in which constants and initial values leave a lasting difference."""
        is_resolved = (self._found.rounding <= RESOLVED**2 * sizes) | (sizes == 0)
        if not (
            is_resolved[:-1].all() or self._differs[:-1].any() or self._keeps[:-1].any() or len(self.offset_outputs)
        ):
            raise Unanalysable("their terms cancel so closely that rounding would hide a difference")

    def first(self) -> Place | None:
        """The entry nearest to its impulse, or None if they respond alike to their inputs."""
        if not (self._differs | self._keeps)[:-1].any():
            return None
        with np.errstate(all="ignore"):
            places = [place for part in range(len(self._found.parts)) for place in self._places(part)]
        # A slow mode can differ in sum though none of its terms does by itself.
        return min((place for place in places if place.is_clear), default=max(places, key=lambda place: place.size))

    def _places(self, part: int) -> Iterator[Place]:
        """In the past or the future, for each group of inputs and few ticks: the first clear one, or the largest."""
        exact, direction = self._found.parts[part], -1 if part else 1
        period, faintest = len(exact.system.matrices), np.sqrt(self._found.lasting_rounding(self._floor))
        for response, change in self._found.responses(part):
            lasting = exact.left_out(response)
            for number, group in enumerate(exact.groups[:-1]):
                keeps, differs = self._keeps[number, response.ticks], self._differs[number, response.ticks]
                terms = response.head[:, group] + np.where(keeps, lasting[:, group], 0)
                sizes = np.abs(terms).max(axis=1) * (keeps | differs)
                doubts = np.abs(change.head[:, group]).max(axis=(0, 1))
                is_clear = sizes > MARGIN * doubts + np.sqrt(self._floor[number])
                if not is_clear.any():  # A faint mode that lasts shows from where nothing else cancels it.
                    own = np.abs(lasting[:, group]).max(axis=1)
                    is_clear = (own > faintest[number]) & (2 * sizes > own)
                where = np.unravel_index((is_clear if is_clear.any() else sizes).argmax(), sizes.shape)
                age, column, output = map(int, where)
                start = direction * (age - (number < len(self._moving)))
                when = int(response.ticks[column]) * self._steps, period * self._steps if period > 1 else 1
                entry, size = number % self._entries, float(sizes[where])
                yield Place(abs(start), start, *when, output, entry, size, bool(is_clear[where]))


def _source(inputs: int, has_offset: bool) -> System:
    """It gives both sides the same inputs. The last is for their constants, so an impulse there becomes a step."""
    if not has_offset:
        return System.copying(inputs)
    last = np.eye(inputs)[-1:]
    return System.constant(np.ones((1, 1)), last, np.vstack([last.T, last.T]), np.vstack([np.eye(inputs)] * 2))


def _sizes(source: System, system: System, groups: Sequence[Indices]) -> Array:
    """Of a response: each group's size times each output's, so that a pair joined only by rounding has one too."""
    alone = difference(source, system, System([], [np.zeros((system.outputs, system.inputs))]))
    parts = [ImpulseResponses(part, groups) for part in past_and_future(alone)]
    squares = Squares.joined([[Squares.of(part.response(ticks), groups) for ticks in part.batches] for part in parts])
    sizes = variances(squares.cov + squares.lasting).max(axis=1)
    outputs = sizes.max(axis=0)
    return np.outer((sizes / np.where(outputs > 0, outputs, 1)).max(axis=1), outputs)[:, None]
