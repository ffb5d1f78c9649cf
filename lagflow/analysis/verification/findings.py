"""From the figures of a diagram's error and loops to the verdict on it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lagflow.analysis.stability.feedback_loop import FeedbackLoop
from lagflow.blocks.symbolic.operations import Array

from . import report_text
from .excess_error import ExcessError
from .mean_squares import Flags, variances
from .report import Verdict, Verification
from .smoothing_problem import LinearModel, SmoothingProblem

RESOLVED = 1e-9
"""A diagram is called optimal only if rounding could hide no larger excess than this."""
KNOWN_EXACTLY = 1e6
"""An optimal variance within this factor of the floor of rounding is what a subtraction has left of zero."""


@dataclass(frozen=True, eq=False)
class Findings:
    problem: SmoothingProblem
    optimal: Array
    claim: Array | None
    excess: ExcessError
    loops: Sequence[FeedbackLoop]
    tolerance: float
    counts_start: bool
    """Whether the excess has what initial values leave for good."""

    def _shares(self, added: Array) -> Array:
        """Of the optimal variances. Beside one that is zero, only what exceeds rounding counts."""
        least, is_real = variances(self.optimal), ~(added <= self.excess.rounding)
        is_zero = least <= KNOWN_EXACTLY * self.excess.floor
        return np.where(is_zero, np.where(is_real, np.inf, 0), added / np.where(is_zero, 1, least))

    @property
    def worst(self) -> float:
        """The largest excess of any entry, at any tick."""
        return float(self._shares(variances(self.excess.cov)).max())

    @property
    def _is_worse(self) -> bool:
        allowed = np.maximum(self.excess.rounding, self.tolerance * variances(self.optimal))
        is_left_out = self.excess.follows_control | self.excess.is_unknown
        return bool((variances(self.excess.cov) > allowed).any() or is_left_out.any())

    @property
    def _hidden_by_rounding(self) -> float:
        """The excess that could not be told from none. It is NaN if rounding has left nothing."""
        return float(self._shares(self.excess.rounding - self.excess.floor).max())

    @property
    def _has_no_bound(self) -> Flags:
        return self.excess.grows | self.excess.sums_control

    @property
    def verdict(self) -> Verdict:
        loops = {loop.verdict for loop in self.loops}
        faults: dict[Verdict, bool] = {
            "unbounded": bool(self._has_no_bound.any()),
            "unstable": "unstable" in loops,
            "suboptimal": self._is_worse,
            "unresolved": "unknown" in loops or not self._hidden_by_rounding <= max(RESOLVED, self.tolerance),
            "marginal": "marginal" in loops,
        }
        return next((verdict for verdict, holds in faults.items() if holds), "optimal")

    def _notes(self) -> Iterator[str]:
        problem, excess = self.problem, self.excess
        yield from report_text.faults(problem.entries, excess, bool(self.loops))
        is_exact = not (self._is_worse or self._has_no_bound.any())
        if is_exact and not self._hidden_by_rounding <= max(RESOLVED, self.tolerance):
            yield report_text.unresolved(self._hidden_by_rounding)
        elif is_exact and self.loops:
            yield report_text.optimal_on_paper(self.counts_start)
        if not self.counts_start and self.verdict in ("suboptimal", "marginal"):
            yield report_text.START_UP
        yield from map(report_text.lasting_loop, self.loops)
        if self.verdict == "suboptimal" and excess.swings:
            yield report_text.swing(self._shares(variances(excess.cov)).max(axis=1))
        if problem.assumes_signal:
            yield report_text.assumed_signal(problem.output)

    def verification(self, name: str, under: Callable[[LinearModel], Verification]) -> Verification:
        problem, is_unknown = self.problem, self.excess.is_unknown
        added = np.where(is_unknown | is_unknown[:, None], np.nan, self.excess.cov.mean(axis=0))
        is_unstable = any(loop.verdict == "unstable" for loop in self.loops)
        has_no_bound = self._has_no_bound | is_unstable
        excesses = np.where(has_no_bound, np.inf, self._shares(variances(added)))
        least = float(self.optimal.trace())
        return Verification(
            name=name,
            verdict=self.verdict,
            cov=_without_bound(self.optimal + added, has_no_bound),
            optimal_cov=self.optimal,
            claimed_cov=self.claim,
            excess=float(
                added.trace() / least
                if least > KNOWN_EXACTLY * self.excess.floor.sum() and not has_no_bound.any()
                else excesses.max()
            ),
            excesses=excesses,
            paper_cov=_without_bound(self.optimal + added, self.excess.grows),
            entries=problem.entries,
            lag=problem.horizon,
            loops=tuple(self.loops),
            notes=tuple(self._notes()),
            _truth=problem.truth,
            _under=under,
        )


def _without_bound(cov: Array, entries: Flags) -> Array:
    return np.where(entries | entries[:, None], np.inf, cov)
