"""Programs in the arithmetic of a target. Each is rewritten as one in float64 that gives exactly the same numbers.

``formats`` lists the targets. ``float32`` rounds each result, but for ``float32_counters``, once it has rewritten the
``float32_times`` and ``float32_tolerances``.

For fixed point, ``network_building`` turns a program into one of the ``sum_networks``, with a ``register_file`` for
what is piecewise linear and ``gate_timing`` for what follows the clock. ``word_layout`` adds the ranges of the
``named_wires``, the points of the ports, and the ``wide_blocks``, which are found from the ``linear_pieces``.
``fixed_point_scaling`` then places the binary points. A linear network is bounded by its ``impulse_responses``, with
``slow_tails`` for those too long to step through. Any other is by ``piecewise_bounds``, from ``linear_reach`` and
``case_analysis``. ``fixed_point_program`` does the integers' arithmetic, and ``fixed_point_runs`` watches it.
"""

from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import main_outputs
from lagflow.runtime.program import Program

from .fixed_point_program import integer_program
from .fixed_point_scaling import fixed_point
from .float32 import in_float
from .formats import WORD_BITS, Scaling


def default_outputs(diagram: Diagram, precision: str) -> list[str] | None:
    """All, but that a smoother's covariance and likelihood have no form in fixed point."""
    return main_outputs(diagram) if isinstance(diagram, Diagram) and precision in tuple(WORD_BITS) else None


def in_precision(program: Program, precision: str, scaling: Scaling) -> Program:
    if precision in WORD_BITS:
        return integer_program(fixed_point(program, precision, scaling), program)
    return in_float(program) if precision == "float" else program
