"""What a user can state about a measurement file, where the file does not show it."""

from collections.abc import Sequence
from dataclasses import dataclass

from lagflow.support.errors import TableOptionError

from .calendar.time_zones import find_zone
from .column_choice import Names

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "pipe": "|"}
_DECIMALS = {"point": ".", "comma": ","}
SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400, "y": 365.25 * 86400}
STAMPS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """The arguments of `read_table`, each of which is also a flag. ``None`` leaves the matter to detection."""

    columns: Names = None
    time: str | None = None
    by: str | None = None
    control: Names = None
    std_columns: Names = None
    track: Names = None
    time_unit: str | None = None
    stamp_unit: str | None = None
    timezone: str | None = None
    sheet: str | None = None
    sort: bool = False
    dt: float | None = None
    """With this flag a track can do without its own times."""
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    header: bool | None = None
    skip: int = 0
    missing: Sequence[str | float] = ()
    empty_rows: str | None = None
    ragged: bool = False
    leave_out: Names = None
    growing: bool = False
    """Whether a later run may go on with more rows of the same table. This and the rest are no flags."""
    saved_columns: Sequence[str] = ()
    """The measurements of the run that this one goes on from."""
    whole: bool = False
    """Whether the job waits for the last row, so that a stream can be read just as its file would be."""

    @property
    def left_out(self) -> frozenset[str]:
        labels = self.leave_out.split(",") if isinstance(self.leave_out, str) else self.leave_out or ()
        return frozenset(label.strip().casefold() for label in labels) - {""}

    @property
    def missing_texts(self) -> tuple[str, ...]:
        """One spelling may stand alone, and a number is taken as it is written."""
        given = self.missing if isinstance(self.missing, list | tuple | None) else [self.missing]
        return tuple(map(str, given or ()))

    def __post_init__(self) -> None:
        if self.timezone is not None:
            object.__setattr__(self, "timezone", find_zone(str(self.timezone)).key)
        if self.stamp_unit in ("µs", "μs"):
            object.__setattr__(self, "stamp_unit", "us")
        for name, choices in ("time_unit", SECONDS), ("stamp_unit", STAMPS_PER_SECOND), ("empty_rows", ("gap", "skip")):
            if (given := getattr(self, name)) not in (None, *choices):
                raise TableOptionError(f"--{name.replace('_', '-')} is {given!r}. Give one of {', '.join(choices)}.")
        if self.delimiter is not None:
            delimiter = _DELIMITERS.get(self.delimiter.lower(), self.delimiter)
            if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0.+-':
                raise TableOptionError(
                    f"--delimiter is {self.delimiter!r}. Give comma, semicolon, tab, space, pipe or one character "
                    "that is no part of a number."
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal is not None:
            decimal = _DECIMALS.get(self.decimal.lower(), self.decimal)
            if decimal not in _DECIMALS.values():
                raise TableOptionError(f"--decimal is {self.decimal!r}. Give point or comma.")
            object.__setattr__(self, "decimal", decimal)
        if self.date_format not in (None, "number", *DATE_ORDERS) and "%" not in str(self.date_format):
            raise TableOptionError(
                f"--date-format is {self.date_format!r}. "
                "Give dmy, mdy, ymd, number or a pattern such as '%d/%m/%Y %H:%M'."
            )
        if self.skip < 0:
            raise TableOptionError(f"--skip is {self.skip}, but a number of lines cannot be negative.")
