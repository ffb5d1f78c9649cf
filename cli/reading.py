"""The options of every command that reads a table.

A command takes them all with one parameter, ``reading: Reading``::

    with reading.open(data) as table:
        columns = reading.choose(table, model.measurements, model.m)
        whole = join_chunks(reading.chunks(table, columns))
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any

import typer

from ..support.errors import DataError
from ..tables import Chunk, Table, TableOptions, open_table, require_time_order, sort_by_time
from ..tables.source import warn
from .options import option

DataArgument = Annotated[
    str, typer.Argument(metavar="DATA", help="A text, Parquet or .npy table, or - for standard input.")
]


def find_columns(table: Table, text: str | None) -> list[str]:
    """The file's spelling of names with commas between them. A name may itself hold commas."""
    parts, found = [] if text is None else text.split(","), []
    while parts:
        count = next((n for n in range(len(parts), 1, -1) if ",".join(parts[:n]) in table.names), 1)
        found.append(table.find(",".join(parts[:count])))
        del parts[:count]
    return found


@dataclass(frozen=True)
class Reading:
    columns: Annotated[str | None, option("A,B", "The columns to use, by name or position from 1.")] = None
    time: Annotated[str | None, option("COLUMN", "The column of times: numbers or dates.")] = None
    sort: Annotated[bool, typer.Option("--sort", help="Put the rows in time order first.")] = False
    delimiter: Annotated[str | None, option("MARK", "comma, semicolon, tab, space, pipe or one character.")] = None
    decimal: Annotated[str | None, option("MARK", "point or comma.")] = None
    encoding: Annotated[str | None, option("CODEC", "The text's encoding, such as cp1251.")] = None
    date_format: Annotated[str | None, option("FORMAT", "dmy, mdy, ymd, number or a strptime pattern.")] = None
    header: Annotated[
        bool | None, typer.Option("--header/--no-header", help="Whether the first row holds names.", show_default=False)
    ] = None
    skip: Annotated[int, option("N", "Lines to pass over at the top.")] = 0
    missing: Annotated[list[str] | None, option("TEXT", "Another spelling of a missing value. Repeatable.")] = None
    empty_rows: Annotated[str | None, option("gap|skip", "What an empty row is, in a table without times.")] = None
    ragged: Annotated[bool, typer.Option("--ragged", help="Fill rows of the wrong length from the left.")] = False

    @contextlib.contextmanager
    def open(self, data: str) -> Iterator[Table]:
        given: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(TableOptions)}
        given["missing"] = tuple(self.missing or ())
        with open_table(data, TableOptions(**given)) as table:
            table.live |= data == "-"  # A redirected file gives the same rows as a pipe would.
            yield table

    def time_name(self, table: Table) -> str | None:
        """The heading of the time column in an output."""
        return " ".join(find_columns(table, self.time)) or None

    def choose(
        self, table: Table, names: Sequence[str] | None = None, count: int | None = None, others: Sequence[str] = ()
    ) -> list[str]:
        """Those of ``--columns``, else those with the ``names`` if all are there, else all that hold numbers.

        There must be ``count`` of them. ``others`` are columns that serve another purpose.
        """
        absent = ""
        if self.columns is not None:
            chosen = find_columns(table, self.columns)
        else:
            chosen = []
            for name in names or ():
                try:
                    chosen.append(table.find(name))
                except DataError as error:
                    absent = absent or f" {error}"
            # Some names without the rest suggest a wrong file, whose columns must not be taken by position.
            if chosen and absent:
                raise DataError(f"{absent.strip()} Name the columns with --columns.")
            chosen = chosen or table.numeric_columns(exclude=[self.time, *others])
        if count is not None and len(chosen) != count:
            hint = "" if self.time or self.columns else ", and any column of times with --time"
            raise DataError(
                f"{count} column{'s are' if count != 1 else ' is'} needed, but {table.name} gives {len(chosen)}: "
                f"{', '.join(chosen)}.{absent} Choose with --columns{hint}."
            )
        if absent and names and table.names[0] != "column1":
            warn(f"{table.name} has no column named {' or '.join(names)}, so using {', '.join(chosen)}; see --columns")
        return chosen

    def ordered(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        return sort_by_time(chunks) if self.sort else require_time_order(chunks)

    def chunks(self, table: Table, columns: Sequence[str], key: str | None = None) -> Iterator[Chunk]:
        """The rows in time order."""
        return self.ordered(table.chunks(columns, time=self.time, key=key))
