"""The figures of one structure: on paper, then in its precision, then as C."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lagflow.analysis import stability
from lagflow.analysis.precision.rounding_report import Rounding
from lagflow.analysis.stability.continuous_loops import is_stiff
from lagflow.analysis.stability.report import StabilityReport
from lagflow.analysis.stability.report_text import cycle
from lagflow.analysis.verification.report import Verification
from lagflow.analysis.verification.verify import verify
from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.options import Options
from lagflow.export.c_export import export
from lagflow.export.estimator import estimator_around
from lagflow.graphs import Diagram
from lagflow.runtime.c.cost import Cost
from lagflow.runtime.c.fixed_point import fixed_header
from lagflow.runtime.integrator import too_long
from lagflow.runtime.precision.formats import WORD_BITS, Scaling
from lagflow.support.errors import DataError

from .builds import Build, Requirements
from .results import Candidate


def assess(build: Build) -> Candidate:
    """What fails on paper is taken no further, since no precision can mend it. A refusal is raised."""
    entry, needs, diagram = build.entry, build.needs, _fixed_lag_diagram(build)
    found = verify(diagram, lag=needs.lag, truth=build.truth)
    signal = entry.structure.estimand.signal
    on_paper = Candidate(entry.name, found.verdict, error=float(found.cov.trace()), signal=signal, diagram=diagram)
    if found.verdict not in ("optimal", "suboptimal") or np.isnan(found.cov).any():
        return replace(on_paper, reason=_fault_on_paper(found))
    report = _as_built(diagram, needs)
    if unstable := [loop for loop in report.loops if loop.verdict == "unstable"]:
        reason = f"in {needs.precision}, errors grow in the loop {cycle(unstable[0])}"
        return replace(on_paper, verdict="unstable", reason=reason)
    assert report.rounding is not None
    rounded = replace(on_paper, digits=max(report.rounding.digits, 0.0))
    if not report.usable:
        return replace(rounded, verdict="not usable", reason=f"{needs.precision} leaves it less than one digit")
    if stiff := next(filter(is_stiff, report.loops), None):
        return replace(rounded, verdict="not usable", reason=too_long(stiff.time_step or 1.0, stiff.fastest))
    cost = _cost(diagram, needs, report.rounding)
    return replace(
        rounded,
        excess=_excess_with_rounding(found, report.rounding.noise["x"]),
        state_bytes=cost.state_bytes,
        table_bytes=cost.table_bytes,
        multiplications=cost.multiplications,
        command=build.command(),
    )


def _fixed_lag_diagram(build: Build) -> Diagram:
    if build.entry.structure.estimand.row:
        raise DataError("it estimates the state at one row only")
    if (diagram := build.diagram()).netlist.backward:
        raise DataError("it smooths the whole interval, and has no fixed lag")
    return diagram


def _fault_on_paper(found: Verification) -> str:
    if not found.loops:
        return " ".join(found.notes)
    loop = found.loops[0]
    effect = {"unstable": "grow", "marginal": "do not die away"}.get(loop.verdict, "may not die away")
    return f"errors {effect} in the loop {cycle(loop)}"


def _as_built(diagram: Diagram, needs: Requirements) -> StabilityReport:
    """For a diffuse start, export runs the structure from a moderate prior, which keeps more digits than a wide one."""
    estimator = None if needs.precision in WORD_BITS else estimator_around(diagram, Options(), needs.precision)
    return stability(estimator.structure if estimator else diagram, precision=needs.precision, ranges=needs.ranges)


def _cost(diagram: Diagram, needs: Requirements, rounding: Rounding) -> Cost:
    """An export's check, and its search for the scales, would only repeat what found the ``rounding``."""
    if rounding._words:
        return fixed_header(rounding._words, "smoother").cost
    scaling = Scaling.of(needs.precision, needs.ranges)
    return export(diagram, None, None, needs.precision, scaling, ["x"], Options(), force=True).cost


def _excess_with_rounding(found: Verification, noise: Array) -> float:
    """Of the worst entry. One that an exact sensor leaves no error is judged against the largest error."""
    least = found.optimal_cov.diagonal()
    least = np.where(least > np.finfo(float).eps * least.max(), least, least.max())
    return float((found.excesses + np.divide(noise**2, least, out=np.zeros_like(noise), where=least > 0)).max())
