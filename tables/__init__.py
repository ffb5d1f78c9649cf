"""Measurement files and live streams, read and written in chunks and in constant memory.

`open_table` gives a `TableReader`, whose chunks are each a `Table`. On a pipe, a chunk is whatever has arrived, down to
one row. Bad input raises `DataError`, and a guess that the user should know of is a `LagflowWarning`.
"""

from .options import TableOptions
from .reader import TableReader, open_table
from .table import Table, join_chunks, require_time_order, sort_by_time
from .writer import TableWriter, write_table

__all__ = [
    "Table", "TableOptions", "TableReader", "TableWriter", "join_chunks", "open_table", "require_time_order",
    "sort_by_time", "write_table",
]  # fmt: skip
