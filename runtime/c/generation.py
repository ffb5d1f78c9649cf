"""The header for any precision, and what it costs."""

from collections.abc import Collection, Iterable, Sequence

from lagflow.graphs import Diagram
from lagflow.runtime.precision import default_outputs
from lagflow.runtime.precision.fixed_point_scaling import fixed_point
from lagflow.runtime.precision.formats import WORD_BITS, Ranges, Scaling
from lagflow.runtime.precision.named_wires import program_to_scale
from lagflow.runtime.program import Program

from .cost import Code, Cost
from .fixed_point import fixed_header
from .header import header
from .macro_guards import guarded
from .text import members, paragraphs


def generate(
    program: Program,
    precision: str,
    scaling: Scaling,
    prefix: str,
    notes: Sequence[str] = (),
    unbounded: Collection[str] = (),
) -> Code:
    """``prefix`` starts every name in the header, and ``notes`` head it. ``unbounded`` outputs need not be finite."""
    if precision in WORD_BITS:
        text, cost = fixed_header(fixed_point(program, precision, scaling), prefix)
    else:
        text, cost = header(program, prefix, precision, unbounded)
    names = ([name for name, value in ports.items() if value.size] for ports in (program.inputs, program.outputs))
    lines = guarded(text, [member for texts in names for member in members(texts)])
    return Code("\n".join([*paragraphs([*notes, f"It needs {cost}."]), "", *lines]), cost)


def cost_of(diagram: Diagram, precision: str, ranges: Ranges = None, outputs: Iterable[str] | None = None) -> Cost:
    """That of the diagram's header, with no estimator around it. Its stability is not checked."""
    scaling = Scaling.of(precision, ranges)
    program = program_to_scale(diagram, scaling, default_outputs(diagram, precision) if outputs is None else outputs)
    return generate(program, precision, scaling, "diagram").cost
