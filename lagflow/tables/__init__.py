"""Measurement files and live streams, read and written in chunks and in constant memory.

``compression`` unpacks the bytes, and ``formats/`` or ``text/`` makes a ``column_source`` of them. The
``chunked_reader`` makes its ``column_choice``, and converts the ``cells`` by ``number_column`` and ``time/``, with a
watch for ``missing_markers``. Each chunk is a ``table``, and ``read_table`` joins them. On a pipe, a chunk is whatever
has arrived, down to one row. ``track_coordinates`` turns degrees into metres, and ``output/`` writes the results.

Bad input raises `DataError`, and a guess that the user should know of is a `LagflowWarning`.
"""

from .chunked_reader import TableReader, open_table
from .options import TableOptions
from .output.writer import TableWriter, write_table
from .table import Table, join_chunks, require_time_order, sort_by_time

__all__ = [
    "Table", "TableOptions", "TableReader", "TableWriter", "join_chunks", "open_table", "require_time_order",
    "sort_by_time", "write_table",
]  # fmt: skip
