"""The options of the commands that read a table."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, Self

import typer

from lagflow.estimation.inputs.options import PATIENCE
from lagflow.models.linear import StateModel
from lagflow.support.errors import DataError
from lagflow.tables import Table, TableOptions, TableReader, open_table
from lagflow.tables.options import SECONDS

from .model_flags import BackendOption, ModelChoice, option

_RANGES = {"deg": (0, 360), "rad": (-math.pi, math.pi)}

DataArgument = Annotated[
    str, typer.Argument(metavar="DATA", help="Text, a workbook, GPX, NMEA, Parquet or .npy; - is standard input.")
]


@dataclass(frozen=True)
class ReaderFlags:
    """Each is the field of `TableOptions` with its name."""

    columns: Annotated[str | None, option("A,B", "The columns to use, by name or position from 1.")] = None
    time: Annotated[str | None, option("COLUMN", "The times: numbers or dates. A,B joins columns.")] = None
    sort: Annotated[bool, typer.Option("--sort", help="Put the rows in time order first.")] = False
    delimiter: Annotated[str | None, option("MARK", "comma, semicolon, tab, space, pipe or one character.")] = None
    decimal: Annotated[str | None, option("MARK", "point or comma.")] = None
    encoding: Annotated[str | None, option("CODEC", "The text's encoding, such as cp1251.")] = None
    date_format: Annotated[str | None, option("FORMAT", "dmy, mdy, ymd, number or a strptime pattern.")] = None
    timezone: Annotated[str | None, option("ZONE", "That of times that state none, such as Europe/Berlin.")] = None
    stamp_unit: Annotated[str | None, option("s|ms|us|ns", "What numeric times count; time is then in seconds.")] = None
    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook, or the file in a zip archive.")] = None
    header: Annotated[
        bool | None, typer.Option("--header/--no-header", help="Whether the first row holds names.", show_default=False)
    ] = None
    skip: Annotated[int, option("N", "Lines to pass over at the top.")] = 0
    missing: Annotated[list[str] | None, option("TEXT", "Another spelling of a missing value. Repeatable.")] = None
    empty_rows: Annotated[str | None, option("gap|skip", "What an empty row is, in a table without times.")] = None
    ragged: Annotated[bool, typer.Option("--ragged", help="Fill rows of the wrong length from the left.")] = False
    leave_out: Annotated[str | None, option("A,B|none", "The labels of lines that are no rows; none keeps all.")] = None

    @contextlib.contextmanager
    def open(self, data: str, **job: Any) -> Iterator[TableReader]:
        """``job`` holds the fields of `TableOptions` that follow from the command. A flag that is given comes first."""
        names = {field.name for field in fields(TableOptions)}
        given = {name: value for name, value in vars(self).items() if name in names and value is not None}
        with open_table(data, TableOptions(**job | given)) as reader:
            reader.live |= data == "-"  # A redirected file gives the same rows as a pipe would.
            yield reader


@dataclass(frozen=True)
class DataFlags(ReaderFlags):
    """Those of ``smooth`` and ``fit``."""

    gate: Annotated[float | None, option("SIGMAS", "Reject values this far from their forecast.")] = None
    patience: Annotated[int, typer.Option(metavar="N", help="The most rejections in a row.")] = PATIENCE
    robust: Annotated[
        bool, typer.Option("--robust", help="Leave out wild values and follow jumps, with no threshold.")
    ] = False
    robust_dof: Annotated[
        float | None, option("N", "--robust with these degrees of freedom, in place of 4. More leave less out.")
    ] = None
    angle: Annotated[
        list[str] | None, option("COLUMN[=RANGE]", "A column that wraps: deg (0:360), rad or LOW:HIGH. Repeatable.")
    ] = None
    std_columns: Annotated[str | None, option("A,B", "Each row's measurement noise, as standard deviations.")] = None
    track: Annotated[str | None, option("LAT,LON", "Smooth these columns of degrees in metres east and north.")] = None
    control: Annotated[str | None, option("A,B", "The control inputs.")] = None
    dt: Annotated[float | None, option("STEP", "A fixed time between rows, in place of the time column's.")] = None
    time_unit: Annotated[str | None, option("|".join(SECONDS), "The unit that dates count in; s unless given.")] = None
    backend: BackendOption = "compiled"
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only errors and warnings.")] = False

    def for_model(self, model: StateModel | None) -> Self:
        """With the control inputs that the model names, unless ``--control`` names others."""
        return replace(self, control=self.control or ",".join(model.control_names if model else ()) or None)

    @property
    def robustness(self) -> bool | float:
        return self.robust if self.robust_dof is None else self.robust_dof

    def angles(self, reader: TableReader) -> dict[str, Any] | None:
        angles: dict[str, Any] = {}
        for text in self.angle or ():
            name, _, span = text.rpartition("=") if "=" in text and text not in reader.names else (text, "", "deg")
            ends = angle_range(span, f"--angle {text}")
            angles |= dict.fromkeys(reader.find_all(name), ends)
        return angles or None


def angle_range(span: str, flag: str) -> tuple[float, float]:
    """Its two ends. ``flag`` is what the user wrote."""
    try:
        low, high = _RANGES.get(span) or map(float, span.split(":") if ":" in span else ("0", span))
    except ValueError:
        raise DataError(f"{flag}: the range must be deg, rad, a period or LOW:HIGH") from None
    return low, high


def model_and_rows(
    choice: ModelChoice, reader: TableReader, time_origin: str | None = None
) -> tuple[StateModel, Iterator[Table]]:
    """A model file chooses the columns, and a ready-made model follows them."""
    if model := choice.loaded:
        return model, reader.measurements(model.measurements, model.m, time_origin)
    chunks, header = reader.measurements(time_origin=time_origin), reader.header
    return choice.ready_made(
        header.measurements, header.unit if reader.times and reader.times.in_seconds else None, bool(header.controls)
    ), chunks
