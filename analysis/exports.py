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
    """Write a diagram as one C99 header.

    Parameters
    ----------
    diagram : Diagram
        It must call no Python function.
    path : str or path-like, optional
        The file to write.
    name : str, optional
        Starts every name in the header. By default it is that of the file, or else of the diagram.
    precision : {"double", "float"}
        The type of the numbers.
    outputs : iterable of str, optional
        Limits the code to some of the diagram's outputs.
    force : bool
        Skips the check that refuses an unstable realization.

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
