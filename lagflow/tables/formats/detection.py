"""Tells the formats apart by their content."""

from dataclasses import replace

from lagflow.support.errors import DataError, TableOptionError
from lagflow.tables.column_choice import find_columns
from lagflow.tables.column_source import Source
from lagflow.tables.compression import Input
from lagflow.tables.options import TableOptions
from lagflow.tables.text.csv_source import DelimitedSource

from .gpx import GpxSource, is_gpx
from .nmea import NmeaSource, is_nmea
from .parquet_and_numpy import NumpySource, ParquetSource
from .position_fixes import POSITION, FixSource
from .workbooks import WorkbookSource


def open_source(data: Input, options: TableOptions) -> Source:
    if data.is_workbook:
        return WorkbookSource(data, options)
    if options.sheet is not None and not data.is_archive:
        raise TableOptionError(f"--sheet is for a workbook or a zip archive, and {data.name} is neither.")
    is_numpy = data.head.startswith(b"\x93NUMPY")
    if is_numpy or (data.head.startswith(b"PAR1") and not data.head[4:5].decode("latin-1").isprintable()):
        if data.is_packed or data.path is None:
            kind = "a NumPy array" if is_numpy else "Parquet"
            raise DataError(f"{data.name} is not a text file: it is {kind}, which is read only from a file of its own.")
        return NumpySource(data.path) if is_numpy else ParquetSource(data.path)
    if options.delimiter is None and is_gpx(data):
        return GpxSource(data, options)
    if options.delimiter is None and is_nmea(data):
        return NmeaSource(data, options)
    return DelimitedSource(data, options)


def with_implied(options: TableOptions, source: Source) -> TableOptions:
    """A file of fixes is a track with times, unless the options choose other columns."""
    if not isinstance(source, FixSource):
        return options
    names = source.names
    chosen = POSITION if options.columns is None else find_columns(source.name, names, options.columns)
    is_track = set(POSITION[:2]) <= set(chosen)
    return replace(
        options,
        time=options.time or ("time" if "time" in names else None),
        by=options.by or ("segment" if "segment" in names else None),
        track=options.track or ([name for name in POSITION if name in names] if is_track else None),
    )
