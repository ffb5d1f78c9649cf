"""Measurement files and live streams, read and written in chunks and in constant memory.

::

    with open_table(path, TableOptions(decimal=",")) as table:         # "-" is standard input
        time = table.find("Time")                                      # the file's own spelling of a name
        columns = table.numeric_columns(exclude=[time])                # the default choice
        chunks = table.chunks(columns, time=time)
        chunks = sort_by_time(chunks) if sort else require_time_order(chunks)
        with write_table(output, [time, *columns], time=time) as out:  # None or "-" is standard output
            for chunk in chunks:
                out.write(chunk.time_text, chunk.values)
                show_progress(table.bytes_read, table.size)

`TableOptions` has one field for each flag that a message may name. A `Chunk` holds ``values``, ``lines``, ``time``,
``time_text`` and ``keys``, and ``chunk.place(row)`` opens a message about a row. On a pipe (``table.live``) a chunk is
whatever has arrived, down to one row. Bad input raises `DataError`; a guess that the user should know of is a
`LagflowWarning`. `BrokenPipeError` and `KeyboardInterrupt` pass through.
"""

from .chunks import Chunk, join_chunks, require_time_order, sort_by_time
from .options import TableOptions
from .table import Table, open_table
from .writer import TableWriter, write_table

__all__ = [
    "Chunk",
    "Table",
    "TableOptions",
    "TableWriter",
    "join_chunks",
    "open_table",
    "require_time_order",
    "sort_by_time",
    "write_table",
]
