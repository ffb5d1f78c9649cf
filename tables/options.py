"""What a user can state about a measurement file, where the file does not show it."""

from dataclasses import dataclass

from ..support.errors import DataError

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "pipe": "|"}
_DECIMALS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """Each field is the flag of the same name. ``None`` leaves the matter to detection."""

    delimiter: str | None = None
    """One character, or comma, semicolon, tab, pipe or space. A space stands for any run of spaces."""
    decimal: str | None = None
    """point or comma, as a word or as the character."""
    encoding: str | None = None
    date_format: str | None = None
    """dmy, mdy, ymd, number, or a `strptime` pattern."""
    header: bool | None = None
    skip: int = 0
    """Lines to pass over at the top."""
    missing: tuple[str, ...] = ()
    """Further spellings of a missing value, such as -999."""
    empty_rows: str | None = None
    """gap or skip: whether an empty row is a sample with every value missing, in a table without times."""
    ragged: bool = False
    """Fill the columns from the left, even where a row's length suggests that its cells have moved."""

    def __post_init__(self) -> None:
        if self.delimiter is not None:
            delimiter = _DELIMITERS.get(self.delimiter.lower(), self.delimiter)
            if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0.+-':
                raise DataError(
                    f"--delimiter is {self.delimiter!r}. Give comma, semicolon, tab, space, pipe or one character "
                    "that is no part of a number."
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal is not None:
            decimal = _DECIMALS.get(self.decimal.lower(), self.decimal)
            if decimal not in _DECIMALS.values():
                raise DataError(f"--decimal is {self.decimal!r}. Give point or comma.")
            object.__setattr__(self, "decimal", decimal)
        if self.date_format not in (None, "number", *DATE_ORDERS) and "%" not in str(self.date_format):
            raise DataError(
                f"--date-format is {self.date_format!r}. "
                "Give dmy, mdy, ymd, number or a pattern such as '%d/%m/%Y %H:%M'."
            )
        if self.empty_rows not in (None, "gap", "skip"):
            raise DataError(f"--empty-rows is {self.empty_rows!r}. Give gap or skip.")
        if self.skip < 0:
            raise DataError(f"--skip is {self.skip}, but a number of lines cannot be negative.")
