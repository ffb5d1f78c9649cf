"""Making and saving matplotlib figures, which need the ``plot`` extra."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import DataError
from .safe_writing import atomic_write

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

Target = str | os.PathLike[str] | None

BLUE, ORANGE, RED, GREY = "#0b62a4", "#e08a00", "#c4161c", "#555555"
FORMATS = ("png", "svg", "pdf")

_STYLE: Any = {
    "text.parse_math": False,  # A name with dollar signs stays as it was written.
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "svg.hashsalt": "lagflow",
    "agg.path.chunksize": 10_000,
}


def check_target(path: Target) -> None:
    """Refuse now what could not be drawn later."""
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise DataError(
            "plots need matplotlib: install lagflow with its plot extra, or pip install matplotlib"
        ) from None
    if path is not None and Path(path).suffix.lower()[1:] not in FORMATS:
        raise DataError(f"{path}: the name of a plot must end in .png, .svg or .pdf")


@contextmanager
def drawing(path: Target, size: tuple[float, float]) -> Iterator[Figure]:
    """A figure to draw in. With a path it is then saved, and without one pyplot knows it, so that it can be shown."""
    check_target(path)
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        if path is None:
            from matplotlib import pyplot

            yield pyplot.figure(figsize=size, layout="constrained")
            return
        yield (figure := Figure(figsize=size, layout="constrained"))
        with atomic_write(Path(path), binary=True) as file:
            figure.savefig(file, format=Path(path).suffix.lower()[1:], dpi=120)


def logarithmic(axis: Axis) -> None:
    """Label a logarithmic axis without the mathematical text that this style turns off."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
