"""Writing a diagram as C, once its stability has been checked."""

import os
from collections.abc import Iterable
from pathlib import Path

from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import main_outputs
from lagflow.runtime.c import Code, generate, identifier
from lagflow.runtime.integrator import too_long
from lagflow.runtime.precision import default_outputs
from lagflow.runtime.precision.formats import WORD_BITS, Ranges, check_precision, input_ranges
from lagflow.runtime.simulation import program_for
from lagflow.support.errors import DataError, DiagramError, LagflowError
from lagflow.support.messages import warn
from lagflow.support.safe_writing import atomic_write
from lagflow.support.version import __version__

from .linear.converged_gains import runnable
from .precision.rounding_report import ENOUGH_DIGITS
from .stability.continuous_loops import digits_warning, is_stiff
from .stability.linearised_model import report_on_linearised
from .stability.report import StabilityReport
from .stability.report_text import opening
from .stability_check import built_report, loops_report

DOUBTS = {
    "marginal": "rounding errors will not die away in this realization",
    "unknown": "its stability could not be checked",
    "unstable": "a loop is unstable near its equilibrium, as only an oscillator should be",
}


def _check(diagram: Diagram, precision: str, ranges: Ranges, outputs: list[str]) -> None:
    """Refuse what is unstable in the precision, and warn of what may be."""

    def judge(linear: Diagram, _: object) -> StabilityReport:
        if precision == "double":
            return loops_report(linear, precision)
        return built_report(linear, precision, ranges, outputs=outputs)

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
    force = "force=True, or --force"
    # A loop that is unstable only near a point may be an oscillator, and meant to be.
    if any(loop.verdict == "unstable" and loop.point is None for loop in report.loops):
        check = (
            f"lagflow check --precision {precision} --fix OUT" if precision != "double" else "lagflow check --fix OUT"
        )
        raise DiagramError(
            f"{report}\nAn unstable realization is exported only with {force}. '{check}' looks for a stable one."
        )
    if stiff := next(filter(is_stiff, report.loops), None):
        raise DiagramError(f"{too_long(stiff.time_step or 1.0, stiff.fastest)}. It is exported only with {force}")


def _warn_of_doubts(report: StabilityReport) -> None:
    for found in (loop.linearisation for loop in report.loops):
        if found and found.opened and found.closed_verdict != "stable" and report.verdict not in DOUBTS:
            warn(opening(found))
    if report.verdict in DOUBTS:
        warn(f"{DOUBTS[report.verdict]}:\n{report}")
    elif not report.usable:
        warn(f"the header is not usable, since too few digits are left:\n{report}")
    elif report.rounding and report.rounding.digits < ENOUGH_DIGITS:
        warn(f"few digits are left. {' '.join(report.rounding.sentences())}")
    elif lost := digits_warning(report.loops):
        warn(lost)


def export_c(
    diagram: Diagram,
    path: str | os.PathLike[str] | None = None,
    *,
    name: str | None = None,
    precision: str = "double",
    ranges: Ranges = None,
    outputs: Iterable[str] | None = None,
    force: bool = False,
) -> str:
    """Write a diagram as one C99 header.

    Parameters
    ----------
    diagram : Diagram
        It must call no Python function.
    path : str or path-like, optional
        The file to write.
    name : str, optional
        Starts every name in the header. By default it is that of the file, or else of the diagram.
    precision : {"double", "float", "fixed32", "fixed16"}
        The type of the numbers. Fixed point uses integers only, and needs a linear diagram with constant gains.
    ranges : mapping of str to number or array, optional
        The largest size of each input. Fixed point needs it to scale the wires.
    outputs : iterable of str, optional
        Limits the code to some of the diagram's outputs.
    force : bool
        Skips the check, which refuses what is unstable in the precision, and warns if few digits are left.

    Returns
    -------
    str
        The text of the header.

    Examples
    --------
    >>> text = lf.export_c(lf.load("innovation_ladder", lag=3), name="smoother")
    >>> "int smoother_step(" in text
    True
    """
    return export(diagram, path, name=name, precision=precision, ranges=ranges, outputs=outputs, force=force).text


def export(
    diagram: Diagram,
    path: str | os.PathLike[str] | None,
    *,
    name: str | None,
    precision: str,
    ranges: Ranges,
    outputs: Iterable[str] | None,
    force: bool,
) -> Code:
    """`export_c`, with the header's cost."""
    check_precision(precision, ranges)
    if name is not None and name != identifier(str(name)):
        raise DataError(f"name must be a C identifier such as {identifier(str(name))!r}, but it is {name!r}")
    program = program_for(diagram, default_outputs(diagram, precision) if outputs is None else outputs)
    prefix = name or identifier((Path(path).stem if path else diagram.name or diagram.title) or "diagram")
    notes = [diagram.title, diagram.spec.description, f"Written by lagflow {__version__}."]
    if precision in WORD_BITS:
        input_ranges({key: value for key, value in program.inputs.items() if key not in program.feeds}, ranges)
    if not force:
        estimates = [output for output in main_outputs(diagram) if output in program.outputs]
        _check(diagram, precision, ranges, estimates or list(program.outputs))
    code = generate(program, precision, ranges, prefix, notes)
    if path is not None:
        with atomic_write(Path(path)) as file:
            file.write(code.text)
    return code
