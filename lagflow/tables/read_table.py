"""Reading a whole measurement file, as the commands do."""

import os
from collections.abc import Iterable, Sequence
from numbers import Integral

from lagflow.support.errors import DataError, TableOptionError

from .column_choice import Names
from .opening import open_table
from .options import TableOptions
from .table import Table, join_chunks

Columns = str | int | Iterable[str | int] | None
"""By name or by position. One text may hold several, with commas between them."""


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Columns = None,
    time: Columns = None,
    by: str | int | None = None,
    control: Columns = None,
    std_columns: Columns = None,
    track: Columns = None,
    time_unit: str | None = None,
    stamp_unit: str | None = None,
    timezone: str | None = None,
    sheet: str | int | None = None,
    sort: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_format: str | None = None,
    header: bool | None = None,
    skip: int = 0,
    missing: Sequence[str | float] = (),
    empty_rows: str | None = None,
    ragged: bool = False,
    leave_out: str | Iterable[str] | None = None,
) -> Table:
    """Read a file of measurements: text, a workbook, GPX, NMEA, Parquet or NumPy.

    This is the reader of the commands, and each keyword is their flag of the same name. What is not given is
    detected. A column is named in any case and spacing, or by its position from 1.

    Parameters
    ----------
    path : str or path
        The file, or ``"-"`` for standard input. Text may be packed with gzip, bzip2, xz or zip.
    columns : list of str, optional
        The measurements. By default they are those that the model names, or else all columns of numbers.
    time : str or int, optional
        The column of times, numbers or dates. ``"date,clock"`` or ``"year,month,day"`` joins several.
    by : str or int, optional
        A column whose values tell several series apart, which `smooth` then takes one by one.
    control, std_columns : list of str, optional
        The control inputs, and each row's measurement noise as standard deviations.
    track : list of str, optional
        The columns of latitude and longitude in degrees, and perhaps of elevation. The measurements are then ``east``
        and ``north`` in metres, and any `columns`. GPX and NMEA files are tracks unless `columns` chooses otherwise.
    time_unit : {"s", "min", "h", "d", "w", "y"}, optional
        The unit in which a model counts dates; seconds unless given.
    stamp_unit : {"s", "ms", "us", "ns"}, optional
        What times that are numbers count. The table's times are then in seconds.
    timezone : str, optional
        The zone of times that state none, such as ``"Europe/Berlin"``.
    sheet : str or int, optional
        The sheet of a workbook or the file in a zip archive, by name or by position from 1.
    sort : bool
        Put the rows in time order. Otherwise a time that runs backwards is refused.
    delimiter : str, optional
        One character, or comma, semicolon, tab, pipe or space. A space stands for any run of spaces.
    decimal : {"point", "comma"}, optional
        The decimal mark.
    encoding : str, optional
        The text's encoding, such as ``"cp1251"``.
    date_format : str, optional
        dmy, mdy, ymd, number, or a ``strptime`` pattern.
    header : bool, optional
        Whether the first row holds names.
    skip : int
        Lines to pass over at the top.
    missing : list
        Further spellings of a missing value, such as ``-999``.
    empty_rows : {"gap", "skip"}, optional
        What an empty row is, in a table without times.
    ragged : bool
        Fill the columns from the left, even where a row's length suggests that its cells have moved.
    leave_out : list of str, optional
        The labels of lines that are no rows, such as ``"Total"``. With ``"none"``, no line is left out by a guess.

    Returns
    -------
    Table
        Its ``values`` have the shape (rows, columns). It can stand for ``z`` wherever measurements are taken.
        Its ``guesses`` say what was passed over or assumed.

    Examples
    --------
    >>> _ = open("log.csv", "w").write("t;x\\n0;1,5\\n1;2,5\\n3;4,5\\n")
    >>> table = lf.read_table("log.csv", time="t")
    >>> lf.smooth(lf.models.velocity(measurement_std=1, process_std=1), table).mean.round(6).tolist()
    [[1.5, 1.0], [2.5, 1.0], [4.5, 1.0]]
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_table takes the path of a file, but this is a {type(path).__name__}")
    try:
        options = TableOptions(
            columns=_names("columns", columns), time=_joined_name("time", time), by=_joined_name("by", by),
            control=_names("control", control), std_columns=_names("std_columns", std_columns),
            track=_names("track", track), time_unit=time_unit, stamp_unit=stamp_unit, timezone=timezone,
            sheet=None if sheet is None else str(sheet), sort=sort, delimiter=delimiter, decimal=decimal,
            encoding=encoding, date_format=date_format, header=header, skip=skip, missing=missing,
            empty_rows=empty_rows, ragged=ragged, leave_out=_names("leave_out", leave_out), whole=True,
        )  # fmt: skip
        with open_table(os.fspath(path), options) as reader:
            return join_chunks(reader.ordered(reader.measurements()))
    except TableOptionError as error:
        error.add_note("Each flag is a keyword of read_table: --date-format dmy is date_format='dmy'.")
        raise


def _names(argument: str, given: object) -> Names:
    """As text, which is how a flag gives a position too."""
    if given is None or isinstance(given, str):
        return given
    if isinstance(given, Iterable):
        return [str(name) for name in given]
    if isinstance(given, Integral) and not isinstance(given, bool):
        return str(given)
    raise DataError(f"{argument} takes columns by name or by position from 1, but it is {given!r}")


def _joined_name(argument: str, given: object) -> str | None:
    names = _names(argument, given)
    return names if names is None or isinstance(names, str) else ",".join(names)
