"""The check before an export: refuse what is unstable in the precision, and warn of what may be."""

import numpy as np

from lagflow.analysis.linear.converged_gains import runnable
from lagflow.analysis.linear.poles import ON_CIRCLE
from lagflow.analysis.precision.rounding import is_bounded_by_limits
from lagflow.analysis.precision.rounding_report import ENOUGH_DIGITS
from lagflow.analysis.stability.continuous_loops import digits_warning, is_stiff
from lagflow.analysis.stability.feedback_loop import FeedbackLoop
from lagflow.analysis.stability.linearised_model import report_on_linearised
from lagflow.analysis.stability.report import StabilityReport
from lagflow.analysis.stability.report_text import opening
from lagflow.analysis.stability_check import built_report, loops_report
from lagflow.graphs import Diagram
from lagflow.runtime.integrator import too_long
from lagflow.runtime.precision.formats import WORD_BITS, Scaling
from lagflow.support.errors import DataError, DiagramError, LagflowError
from lagflow.support.messages import warn

FORCE = "force=True, or --force"
DOUBTS = {
    "marginal": "rounding errors will not die away in this realization",
    "unknown": "its stability could not be checked",
    "unstable": "a loop is unstable near its equilibrium, as only an oscillator should be",
}


def check_stability(diagram: Diagram, precision: str, scaling: Scaling, outputs: list[str]) -> None:
    """``outputs`` are those whose digits count."""

    def judge(linear: Diagram, _: object) -> StabilityReport:
        if precision == "double":
            return loops_report(linear, precision)
        return built_report(linear, precision, scaling, outputs=outputs)

    try:
        report = report_on_linearised(runnable(diagram), None, judge)
    except LagflowError as error:
        if precision in WORD_BITS or isinstance(error, DataError):
            raise
        warn(f"its stability could not be checked: {error}")
        return
    _refuse_unstable(report, precision)
    # An integrator between limits is meant to hold its value, until a plant closes its loop.
    is_meant = _has_only_integrators(report) and is_bounded_by_limits(diagram, scaling, outputs)
    if report.verdict in DOUBTS and not is_meant:
        warn(f"{DOUBTS[report.verdict]}:\n{report}")
    else:
        _warn_of_errors(report)


def _has_only_integrators(report: StabilityReport) -> bool:
    """Whether it is marginal, and only by poles that do not oscillate, in loops that are not linear."""

    def integrates(loop: FeedbackLoop) -> bool:
        per_step = np.exp(loop.poles * loop.time_step) if loop.time_step else loop.poles
        return loop.point is not None and not np.angle(per_step[np.abs(per_step) > 1 - ON_CIRCLE]).any()

    return report.verdict == "marginal" and all(integrates(loop) for loop in report.loops if loop.verdict == "marginal")


def _refuse_unstable(report: StabilityReport, precision: str) -> None:
    # A loop that is unstable only near a point may be an oscillator, and meant to be.
    if any(loop.verdict == "unstable" and loop.point is None for loop in report.loops):
        flag = "" if precision == "double" else f" --precision {precision}"
        raise DiagramError(
            f"{report}\nAn unstable realization is exported only with {FORCE}. "
            f"'lagflow check{flag} --fix OUT' looks for a stable one."
        )
    if stiff := next(filter(is_stiff, report.loops), None):
        raise DiagramError(f"{too_long(stiff.time_step or 1.0, stiff.fastest)}. It is exported only with {FORCE}")


def _warn_of_errors(report: StabilityReport) -> None:
    for found in (loop.linearisation for loop in report.loops):
        if found and found.opened and found.closed_verdict != "stable":
            warn(opening(found))
    if not report.usable:
        warn(f"the header is not usable, since too few digits are left:\n{report}")
    elif report.rounding and report.rounding.digits < ENOUGH_DIGITS:
        warn(f"few digits are left. {' '.join(report.rounding.sentences())}")
    elif report.rounding and report.rounding._short:
        warn(" ".join(map(str, report.rounding._short)))
    elif lost := digits_warning(report.loops):
        warn(lost)
