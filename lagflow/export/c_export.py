"""Writing a diagram as C, once its stability has been checked."""

import os
from collections.abc import Iterable
from pathlib import Path

from lagflow.estimation.inputs.angle_ranges import Angles
from lagflow.estimation.inputs.options import PATIENCE, Options
from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import main_outputs
from lagflow.runtime.c import Code, generate, identifier
from lagflow.runtime.diagram_programs import check_diagram, program_for
from lagflow.runtime.precision import default_outputs
from lagflow.runtime.precision.formats import WORD_BITS, Points, Ranges, Scaling, Wide
from lagflow.runtime.precision.named_wires import program_to_scale
from lagflow.support.errors import DataError
from lagflow.support.safe_writing import atomic_write
from lagflow.support.version import __version__

from .differences import estimator_notes
from .estimator import Estimator, estimator_around
from .stability_refusals import check_stability


def export_c(
    diagram: Diagram,
    path: str | os.PathLike[str] | None = None,
    *,
    name: str | None = None,
    precision: str = "double",
    ranges: Ranges = None,
    wide: Wide = None,
    fraction_bits: Points = None,
    outputs: Iterable[str] | None = None,
    gate: float | None = None,
    patience: int = PATIENCE,
    angles: Angles | None = None,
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
        The type of the numbers. Fixed point uses integers only, and needs a piecewise-linear diagram.
    ranges : mapping of str to number or array, optional
        The largest size of each input, and of any wire that nothing else bounds. Fixed point is scaled from them.
    wide : list of str or bool, optional
        In ``fixed16``, blocks that compute in 32 bits, besides those of slow loops. True is all, and False none at all.
    fraction_bits : mapping of str to int or array, optional
        In fixed point, the bits after the binary point of some inputs and outputs, as a converter has them.
    outputs : iterable of str, optional
        Limits the code to some of the diagram's outputs.
    gate, patience, angles
        As in `smooth`, for a structure in float or double. With a gate or angles, or if ``P0`` is diffuse, the header
        holds the diagram that `smooth` puts around the structure. A mapping of angles goes by the numbers of the
        measurements.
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
    screening = Options(gate=gate, patience=patience, angles=angles)
    scaling = Scaling.of(precision, ranges, wide, fraction_bits)
    return export(diagram, path, name, precision, scaling, outputs, screening, force).text


def export(
    diagram: Diagram,
    path: str | os.PathLike[str] | None,
    name: str | None,
    precision: str,
    scaling: Scaling,
    outputs: Iterable[str] | None,
    screening: Options,
    force: bool,
) -> Code:
    """`export_c`, with the header's cost."""
    check_diagram(diagram)
    prefix = _prefix(diagram, path, name)
    notes = [diagram.title, diagram.spec.description, f"Written by lagflow {__version__}."]
    if estimator := _estimator(diagram, screening, precision):
        program = program_for(estimator.whole, estimator.outputs if outputs is None else outputs)
        notes += estimator_notes(estimator, precision)
        checked, judged, unbounded = estimator.structure, ["x"], estimator.unbounded
    else:
        program = program_to_scale(
            diagram, scaling, default_outputs(diagram, precision) if outputs is None else outputs
        )
        estimates = [output for output in main_outputs(diagram) if output in program.outputs]
        checked, judged, unbounded = diagram, estimates or list(program.outputs), []
    if precision in WORD_BITS:
        scaling.input_ranges({key: value for key, value in program.inputs.items() if key not in program.feeds})
    if not force:
        check_stability(checked, precision, scaling, judged)
    code = generate(program, precision, scaling, prefix, notes, unbounded)
    if path is not None:
        with atomic_write(Path(path)) as file:
            file.write(code.text)
    return code


def _prefix(diagram: Diagram, path: str | os.PathLike[str] | None, name: str | None) -> str:
    if name is not None and name != identifier(str(name)):
        raise DataError(f"name must be a C identifier such as {identifier(str(name))!r}, but it is {name!r}")
    return name or identifier((Path(path).stem if path else diagram.name or diagram.title) or "diagram")


def _estimator(diagram: Diagram, screening: Options, precision: str) -> Estimator | None:
    if precision not in WORD_BITS:
        return estimator_around(diagram, screening, precision)
    if screening.gate is not None or screening.angles is not None:
        raise DataError(f"a gate and angles are exported in float or double, but the precision is {precision}")
    return None
