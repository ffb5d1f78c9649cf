"""Writing a diagram as C, once its stability has been checked."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from ..graphs import Diagram
from ..runtime.c import header, identifier
from ..runtime.simulation import program_for
from ..support.errors import DataError, DiagramError, LagflowError, LagflowWarning, suggest
from ..support.files import atomic_write
from ..support.version import __version__
from .stability.checking import stability

PRECISIONS = ("double", "float")


def _check_stability(diagram: Diagram) -> None:
    try:
        report = stability(diagram)
    except LagflowError as error:
        warnings.warn(f"its stability could not be checked: {error}", LagflowWarning, stacklevel=3)
        return
    if report.verdict == "unstable":
        raise DiagramError(f"{report}\nAn unstable realization is exported only with force=True, or --force.")
    if report.verdict == "marginal":
        warnings.warn(f"rounding errors will not die away in this realization:\n{report}", LagflowWarning, stacklevel=3)


def export_c(
    diagram: Diagram,
    path: str | os.PathLike[str] | None = None,
    *,
    name: str | None = None,
    precision: str = "double",
    outputs: Iterable[str] | None = None,
    force: bool = False,
) -> str:
    """Return a diagram as one C99 header, and write it to ``path`` if that is given.

    ``name`` starts every name in the header. By default it is that of the file, or else of the diagram. ``precision``
    is ``"double"`` or ``"float"``. ``outputs`` limits the code to some of the diagram's outputs. An unstable
    realization is refused, unless ``force`` skips that check.
    """
    if precision not in PRECISIONS:
        raise DataError(f"unknown precision {precision!r}.{suggest(str(precision), PRECISIONS)}")
    if name is not None and name != identifier(str(name)):
        raise DataError(f"name must be a C identifier such as {identifier(str(name))!r}, but it is {name!r}")
    program = program_for(diagram, outputs)
    prefix = name or identifier((Path(path).stem if path else diagram.name or diagram.title) or "diagram")
    notes = [diagram.title, diagram.spec.description, f"Written by lagflow {__version__}."]
    text = header(program, prefix, precision, notes)
    if not force:
        _check_stability(diagram)
    if path is not None:
        with atomic_write(Path(path)) as file:
            file.write(text)
    return text
