"""Tells the formats apart by their content."""

import itertools
import re
from dataclasses import replace

from lagflow.support.errors import DataError, TableOptionError
from lagflow.tables.column_choice import find_columns
from lagflow.tables.column_source import Source
from lagflow.tables.compression import Input
from lagflow.tables.options import TableOptions
from lagflow.tables.text.csv_source import DelimitedSource

from .gpx import GpxSource
from .nmea import NmeaSource
from .parquet_and_numpy import NumpySource, ParquetSource
from .position_fixes import POSITION, FixSource
from .signatures import is_gpx, is_nmea, refuse_unread, shows_format
from .workbooks import WorkbookSource


def open_source(data: Input, options: TableOptions) -> Source:
    if data.is_workbook:
        return WorkbookSource(data, options)
    if options.sheet is not None and data.member is None:
        raise TableOptionError(f"--sheet is for a workbook or a zip archive, and {data.name} is neither.")
    head = data.head(shows_format)
    if (is_numpy := head.startswith(b"\x93NUMPY")) or re.match(rb"PAR1[\0-\x08\x0e-\x1f]", head):
        if data.outer or data.path is None:
            kind = "a NumPy array" if is_numpy else "Parquet"
            raise DataError(f"{data.name} is not a text file: it is {kind}, which is read only from a file of its own.")
        if options.left_out - {"none"}:
            raise TableOptionError(f"--leave-out is for text and workbooks, and {data.name} is neither.")
        return NumpySource(data.path) if is_numpy else ParquetSource(data.path)
    if options.delimiter is None and is_gpx(head):
        return GpxSource(data, options)
    if options.delimiter is None and is_nmea(head, options):
        return NmeaSource(data, options)
    refuse_unread(data.name, head, is_table=bool(options.delimiter or options.skip))
    return DelimitedSource(data, options)


def with_implied(options: TableOptions, source: Source) -> TableOptions:
    """A file of fixes is a track with times, unless the options choose other columns, or a step for bad times."""
    if not isinstance(source, FixSource):
        return options
    names = source.names
    chosen = POSITION if options.columns is None else find_columns(source.name, names, options.columns)
    is_track = set(POSITION[:2]) <= set(chosen)
    is_timed = "time" in names
    if is_timed and options.dt and not (options.sort or options.time) and _runs_backwards(source):
        is_timed = False
        source.guesses.note(source.name, "its times run backwards, so --dt stands in for them.")
    return replace(
        options,
        time=options.time or ("time" if is_timed else None),
        by=options.by or ("segment" if "segment" in names else None),
        track=options.track or ([name for name in POSITION if name in names] if is_track else None),
    )


def _runs_backwards(source: Source) -> bool:
    """Within a segment. ISO dates are in order as text, and clock times may pass midnight."""
    columns = [source.look_ahead(source.names.index(name)) for name in ("segment", "time") if name in source.names]
    rows = zip(*map(itertools.chain.from_iterable, columns), strict=True)
    dates = ((*map(int, segment), time.removesuffix("Z")) for *segment, time in rows if "T" in time)
    return any(after < before for before, after in itertools.pairwise(dates))
