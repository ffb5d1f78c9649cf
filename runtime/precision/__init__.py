"""Programs in the arithmetic of a target. Each is rewritten as one in float64 that gives exactly the same numbers."""

from ...graphs import Diagram
from ...graphs.smoothers import main_outputs
from ..program import Program
from .formats import WORD_BITS, Ranges, check_precision
from .integers import integer_program
from .scaling import fixed_point
from .single import in_float


def default_outputs(diagram: Diagram, precision: str) -> list[str] | None:
    """All, but that a smoother's covariance and likelihood have no form in fixed point."""
    return main_outputs(diagram) if isinstance(diagram, Diagram) and precision in tuple(WORD_BITS) else None


def in_precision(program: Program, precision: str, ranges: Ranges) -> Program:
    check_precision(precision, ranges)
    if precision in WORD_BITS:
        return integer_program(fixed_point(program, precision, ranges), program)
    return in_float(program) if precision == "float" else program
