"""The check before an export: refuse what is unstable in the precision, and warn of what may be."""

from lagflow.analysis.linear.converged_gains import runnable
from lagflow.analysis.precision.rounding_report import ENOUGH_DIGITS
from lagflow.analysis.stability.continuous_loops import digits_warning, is_stiff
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
        for name, node in linear.netlist.inputs.items():
            if node.feed is not None and not len(node.feed):
                raise DiagramError(f"{name} varies in time, but has no rows to try it on")
        return built_report(linear, precision, scaling, outputs=outputs)

    try:
        report = report_on_linearised(runnable(diagram), None, judge)
    except LagflowError as error:
        if precision in WORD_BITS or isinstance(error, DataError):
            raise
        warn(f"its stability could not be checked: {error}")
        return
    _refuse_unstable(report, precision)
    _warn_of_doubts(report)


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


def _warn_of_doubts(report: StabilityReport) -> None:
    if report.verdict in DOUBTS:
        warn(f"{DOUBTS[report.verdict]}:\n{report}")
        return
    for found in (loop.linearisation for loop in report.loops):
        if found and found.opened and found.closed_verdict != "stable":
            warn(opening(found))
    if not report.usable:
        warn(f"the header is not usable, since too few digits are left:\n{report}")
    elif report.rounding and report.rounding.digits < ENOUGH_DIGITS:
        warn(f"few digits are left. {' '.join(report.rounding.sentences())}")
    elif lost := digits_warning(report.loops):
        warn(lost)
