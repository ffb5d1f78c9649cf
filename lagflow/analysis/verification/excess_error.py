"""How far a linear smoother's output is from the optimal estimate.

The optimum's own error is uncorrelated with all the measurements that it has used. So any other estimate from those has
the optimum's covariance, plus that of its difference from the optimum, which is found here.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lagflow.analysis.linear.detectability import covariance_root
from lagflow.blocks.symbolic.operations import Array

from .free_response import FreeResponse
from .joined_systems import System, difference
from .mean_squares import GAIN_ROUNDING, Flags, MeanSquares, variances
from .optimal_smoother import CONTROL, INSTANT, NOISE, START, Innovations
from .settled_equations import DiagramEquations
from .two_sided import past_and_future

STEADY = 1e-6
"""An excess that changes by no more than this share of itself through a period is taken as constant."""


class Start(NamedTuple):
    """The truth's prior."""

    x0: Array
    P0: Array
    is_followed: bool
    """Whether ``x0`` and the diagram's initial values count. They cannot if its start-up changes what they leave."""


@dataclass(frozen=True, eq=False)
class Smoothing:
    """A diagram's equations, and a model's innovations in the same ticks."""

    equations: DiagramEquations
    system: System
    innovations: Innovations
    lag: int
    """In ticks."""
    start: Start
    lead: System | None = None
    """If the gains never repeat, the ticks up to the output that counts. ``system`` then holds before those."""
    gain_rounding: float = GAIN_ROUNDING


@dataclass(frozen=True, eq=False)
class ExcessError:
    cov: Array
    """At each tick of the period, the mean square of the difference, without what grows."""
    rounding: Array
    """For each entry, the part of that which could be rounding error."""
    floor: Array
    """For each entry, the least that ``rounding`` is taken to be."""
    grows: Flags
    """For each entry, whether a mode that does not decay is left in it."""
    follows_control: Flags
    """Whether the control input leaves an error in it, which ``cov`` does not include."""
    sums_control: Flags
    """Whether that error goes on adding up."""
    is_biased: Flags
    """Whether constants or initial values leave an error that lasts, which ``cov`` then includes."""
    follows_start: Flags
    """Whether the model's initial state can leave one."""
    is_unknown: Flags
    """Whether a state with a diffuse prior does. ``cov`` is then for that state at ``x0``."""
    samples_noise: bool
    """Whether it takes a continuous sensor's value at an instant."""

    @classmethod
    def unknown(cls, size: int) -> ExcessError:
        """Where rounding has left nothing of it."""
        nothing, none = np.full((1, size, size), np.nan), np.zeros(size, bool)
        return cls(nothing, nothing[0, 0], nothing[0, 0], none, none, none, none, none, none, False)

    @classmethod
    def of(cls, smoothing: Smoothing, signal: Array) -> ExcessError:
        innovations, lag = smoothing.innovations, smoothing.lag
        reads_control, has_offset = len(smoothing.equations.inputs) > 1, bool(smoothing.equations.offsets)
        source, groups = innovations.source(signal, reads_control, has_offset)
        taps, cross = innovations.taps(signal, lag)
        late, lead = System.delay(len(signal), lag), None
        if smoothing.lead:
            late, holding = _holding(len(signal), lag)
            lead = difference(source, holding, smoothing.lead)

        def parts(error: System) -> list[System]:
            past, *future = past_and_future(error)
            return [past, *(_with_optimal_future(each, innovations, cross) for each in future)]

        error = difference(source, late, smoothing.system)
        found = MeanSquares(parts, error, groups, lead, taps)
        floor = (smoothing.gain_rounding * np.abs(signal) @ innovations.deviations) ** 2
        is_passed, is_kept = (np.asarray(flags.any(axis=1)) for flags in (found.decaying(floor), found.lasting(floor)))
        starts, known = _starts(error, smoothing.start, has_offset, bool(is_kept[START].any()))
        free = FreeResponse.of(found, starts, floor)
        return cls(
            found.squares.cov[NOISE] + free.cov[:known].sum(axis=0),
            found.rounding[NOISE, 0] + floor,
            floor,
            is_kept[NOISE] | free.grows.any(axis=(0, 1)),
            is_passed[CONTROL] | is_kept[CONTROL],
            is_kept[CONTROL],
            np.asarray(free.lasts[:known].any(axis=0)),
            is_kept[START],
            np.asarray(free.lasts[known:].any(axis=0)),
            bool(is_passed[INSTANT].any()),
        )

    @property
    def swings(self) -> bool:
        """Whether it changes through the period by more than rounding."""
        added = variances(self.cov)
        return bool((np.ptp(added, axis=0) > self.rounding + STEADY * added.max(axis=0)).any())


def _starts(error: System, start: Start, has_offset: bool, is_prior_kept: bool) -> tuple[Array, int]:
    """States at step zero, and how many are of a known size: the mean, a root of ``P0``, and each diffuse state.

    In the end the optimum knows a mode that nothing drives exactly, so there ``xp`` has the prior of the state itself.
    """
    n, is_diffuse = len(start.x0), np.isinf(start.P0.diagonal())
    mean = error.layout.initial() * start.is_followed
    mean[n : n + has_offset] = 1
    if not is_prior_kept:
        return mean[None], 1
    mean[:n] = start.x0 * start.is_followed
    root = covariance_root(np.where(is_diffuse | is_diffuse[:, None], 0, start.P0)).T
    spread = np.vstack([root, np.eye(n)[is_diffuse]]) @ np.eye(n, len(mean))
    return np.vstack([mean, spread]), 1 + len(root)


def _holding(width: int, ticks: int) -> tuple[System, System]:
    """A register before it is loaded, and from the tick at which it is."""
    held, given = np.split(np.eye(2 * width), 2)
    empty, loading, keeping = (np.vstack([each, each]) for each in (0 * held, given, held))
    memories = System.delay(width, 1).memories
    return System(memories, [empty]), System(memories, [loading, *[keeping] * ticks])


def _with_optimal_future(future: System, innovations: Innovations, cross: Array) -> System:
    """The optimum over the whole interval has taps on later innovations too."""
    news = np.pad(innovations.news.T, [(0, 0), (0, future.inputs - len(innovations.news))])
    opposite = System.constant(innovations.loop.T, news, -cross, np.zeros((future.outputs, future.inputs)))
    return difference(System.copying(future.inputs), future, opposite)
