"""Programs in the arithmetic of a target. Each is rewritten as one in float64 that gives exactly the same numbers.

``formats`` lists the targets. ``float32`` rounds each result, but for ``float32_counters``. For fixed point, a program
becomes one of the ``sum_networks``, ``fixed_point_scaling`` places its binary points from ``impulse_responses``, and
``fixed_point_program`` runs it. ``slow_tails`` sums the responses that are too long to step through.
"""

from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import main_outputs
from lagflow.runtime.program import Program

from .fixed_point_program import integer_program
from .fixed_point_scaling import fixed_point
from .float32 import in_float
from .formats import WORD_BITS, Ranges, check_precision


def default_outputs(diagram: Diagram, precision: str) -> list[str] | None:
    """All, but that a smoother's covariance and likelihood have no form in fixed point."""
    return main_outputs(diagram) if isinstance(diagram, Diagram) and precision in tuple(WORD_BITS) else None


def in_precision(program: Program, precision: str, ranges: Ranges) -> Program:
    check_precision(precision, ranges)
    if precision in WORD_BITS:
        return integer_program(fixed_point(program, precision, ranges), program)
    return in_float(program) if precision == "float" else program
