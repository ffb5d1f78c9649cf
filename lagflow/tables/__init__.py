"""Measurement files and live streams, read and written in chunks and in constant memory.

``opening`` has ``compression`` unpack the bytes, and ``formats/`` or ``text/`` make a ``column_source`` of them. The
``chunked_reader`` takes a ``column_choice`` or the ``default_columns``, and converts the ``cells`` by ``number_column``
and ``time/``. It watches for ``missing_markers``, and keeps the ``row_statistics`` that a footer must match. Each chunk
is a ``table``, and ``read_table`` joins them. On a pipe, a chunk is whatever has arrived, down to one row.
``track_coordinates`` turns degrees into metres, and ``output/`` writes the results.

All ``guesses`` are reported. Bad input raises `DataError`, with any ``remedies`` that have been seen to work.
"""

from .chunked_reader import TableReader
from .opening import open_table
from .options import TableOptions
from .output.writer import TableWriter, write_table
from .table import Table, join_chunks, require_time_order, sort_by_time

__all__ = [
    "Table", "TableOptions", "TableReader", "TableWriter", "join_chunks", "open_table", "require_time_order",
    "sort_by_time", "write_table",
]  # fmt: skip
