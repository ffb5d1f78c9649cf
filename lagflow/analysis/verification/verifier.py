"""A diagram held against the optimal smoother of one truth after another."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from lagflow.analysis.discretisation.periodic_systems import Overflows
from lagflow.analysis.linear.converged_gains import GainRecord
from lagflow.analysis.linear.signal_flow import Unanalysable
from lagflow.analysis.stability.continuous_loops import is_stiff
from lagflow.analysis.stability.diagram_verdict import judge_diagram
from lagflow.analysis.stability.feedback_loop import FeedbackLoop
from lagflow.blocks.symbolic.operations import Array
from lagflow.models.linear import Model
from lagflow.runtime.integrator import too_long
from lagflow.support.errors import DiagramError

from .excess_error import ExcessError, Smoothing, Start
from .findings import RESOLVED, Findings
from .fixed_points import FixedPoint
from .joined_systems import NUDGE
from .mean_squares import GAIN_ROUNDING
from .optimal_smoother import ContinuousOptimum, DiscreteOptimum
from .report import Verification
from .settled_equations import FEWEST_INSTANTS, DiagramEquations, Ports, SettledEquations, common_ticks
from .smoothing_problem import LinearModel, SmoothingProblem, holds_model

Optimum = DiscreteOptimum | ContinuousOptimum

MOST_INSTANTS = 500
"""The most steps of a period at each of which an error that swings is found. The work grows with their square."""
COARSEST_GAINS = 1e-6
"""The most that is put down to the integration of a gain, as a share of it."""
REPEATABLE = 0.01
"""An excess that a nudge of the model changes by more than this share is rounding in the gains. A structure that
inverts a nearly singular covariance left up to 2e-11 so, in 3 of 60 models with one noise and four to eight states."""


class Verifier:
    """Keeps what does not depend on the truth."""

    def __init__(self, problem: SmoothingProblem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        diagram, size = problem.diagram, len(problem.signal)
        is_claimed = problem.output == "x" and diagram.outputs.get("P") == (size, size)
        self._ports = Ports(problem.inputs, [problem.output], "P" if is_claimed else None)
        self._settled = None if problem.point else SettledEquations(diagram, self._ports)
        self._claim = _settled_claim(self._settled) if self._settled else None
        self._loops = [_as_run(loop) for loop in judge_diagram(diagram, None)[1].values()]

    def under(self, truth: LinearModel, is_other: bool = True) -> Verification:
        findings = self._findings(truth)
        if findings.verdict == "suboptimal" and findings.worst < RESOLVED and self._is_gain_rounding(findings):
            findings = replace(findings, tolerance=RESOLVED)
        return findings.verification(self._problem.name + ", under another truth" * is_other, self.under)

    def _is_gain_rounding(self, findings: Findings) -> bool:
        """Whether the excess is another once the diagram has worked its gains out again, from a nudged model."""
        diagram = self._problem.diagram
        sensor = "R_density" if "R_density" in diagram.params else "R"
        if not holds_model(diagram) or isinstance(noise := diagram.params[sensor], str):
            return False
        nudged = diagram.with_params(None, **{sensor: np.multiply(noise, 1 + NUDGE)})
        other = Verifier(replace(self._problem, diagram=nudged), self._tolerance)._findings(findings.problem.truth)
        return abs(other.worst - findings.worst) > REPEATABLE * findings.worst

    def _findings(self, truth: LinearModel) -> Findings:
        problem = replace(self._problem, truth=truth)
        optimum = DiscreteOptimum(truth) if isinstance(truth, Model) else ContinuousOptimum(truth, problem.time_step)
        start = Start(truth.x0, truth.P0, is_followed=True)
        equations: DiagramEquations
        if self._settled:
            start = start._replace(is_followed=not (self._settled.has_start_up and self._lasting_loops(self._settled)))
            equations, claim, excess = self._settled, self._claim, self._over_a_period(self._settled, optimum, start)
        else:
            assert problem.point
            equations = FixedPoint.settled(problem.diagram, problem.point, optimum.time_constant, self._ports)
            claim, excess = equations.claimed_cov, self._at_a_point(equations, optimum, start)
        optimal = problem.signal @ optimum.cov(problem.horizon) @ problem.signal.T
        loops = self._lasting_loops(equations)
        return Findings(problem, optimal, claim, excess, loops, self._tolerance, start.is_followed)

    def _lasting_loops(self, equations: DiagramEquations) -> list[FeedbackLoop]:
        # A fixed point's estimate is meant to be held.
        harmless = ("stable", "bounded", "marginal") if self._problem.point else ("stable", "bounded")
        return equations.own([loop for loop in self._loops if loop.verdict not in harmless])

    def _over_a_period(
        self, equations: SettledEquations, optimum: Optimum, start: Start, instants: int = FEWEST_INSTANTS
    ) -> ExcessError:
        problem = self._problem
        if isinstance(optimum, DiscreteOptimum):
            return self._excess(Smoothing(equations, equations.system(), optimum.innovations, problem.lag, start))
        ticks = common_ticks([equations], optimum.rates, problem.lag, instants)
        lag = round(problem.lag * problem.time_step / ticks.duration)
        excess = self._excess(Smoothing(equations, equations.system(ticks), optimum.in_ticks(ticks), lag, start))
        if excess.swings and len(excess.cov) < equations.steps and instants < MOST_INSTANTS:
            return self._over_a_period(equations, optimum, start, MOST_INSTANTS)
        return excess

    def _at_a_point(self, equations: FixedPoint, optimum: Optimum, start: Start) -> ExcessError:
        if isinstance(optimum, DiscreteOptimum):
            (before, after), innovations, doubt = equations.systems(None), optimum.innovations, GAIN_ROUNDING
        else:
            (before, after), innovations = equations.systems(equations.ticks), optimum.in_ticks(equations.ticks)
            # Its gains are known only as the Runge-Kutta rule gives them.
            radians = float(np.abs(optimum.rates).max()) * self._problem.time_step
            doubt = min(max(radians**4, GAIN_ROUNDING), COARSEST_GAINS)
        return self._excess(Smoothing(equations, before, innovations, len(after.matrices) - 1, start, after, doubt))

    def _excess(self, smoothing: Smoothing) -> ExcessError:
        try:
            with np.errstate(all="ignore"):
                excess = ExcessError.of(smoothing, self._problem.signal)
        except (Overflows, np.linalg.LinAlgError):
            return ExcessError.unknown(len(self._problem.signal))
        if excess.samples_noise:
            raise DiagramError(
                f"the diagram uses the value of {self._problem.inputs[0]} at an instant, where a continuous sensor's "
                "noise has none. Integrate it first, or give a model with a sampled sensor"
            )
        return excess


def _as_run(loop: FeedbackLoop) -> FeedbackLoop:
    if is_stiff(loop):
        return replace(loop, verdict="unstable", reason=too_long(loop.time_step or 1.0, loop.fastest))
    return loop


def _settled_claim(equations: SettledEquations) -> Array | None:
    """The mean of the diagram's own covariance over its period, unless that does not settle."""
    if (claim := equations.claim) is not None:
        with contextlib.suppress(Unanalysable):
            record = GainRecord(equations.flow, [claim])
            if period := record.period([claim]):
                return np.asarray(record.read(claim, {}, period).mean(axis=0))
    return None
