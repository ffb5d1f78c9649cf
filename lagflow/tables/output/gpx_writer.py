"""A smoothed track as a GPX file."""

import datetime
import math
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from lagflow.support.errors import DataError
from lagflow.support.messages import warn
from lagflow.support.safe_writing import atomic_write
from lagflow.tables.column_source import Column
from lagflow.tables.optional_imports import import_extra
from lagflow.tables.table import Table, series_rows


def is_gpx_name(path: os.PathLike[str] | str | None) -> bool:
    return Path(path or "").suffix.lower() == ".gpx"


def not_a_track(path: Path | str) -> DataError:
    return DataError(f"Cannot write {path}: GPX needs a track. Name its columns with --track LAT,LON.")


def write_gpx(path: Path | str, table: Table, columns: Mapping[str, Column]) -> None:
    """``columns`` hold the latitude, longitude and any elevation. Series other than segments become tracks."""
    gpx = import_extra("gpxpy.gpx", "formats", f"{path}: GPX files").gpx
    times: list[datetime.datetime | None] = [None] * len(table)
    if table.header.has_dates and (stamps := table.t) is not None:
        times = [moment.replace(tzinfo=datetime.UTC) for moment in stamps.tolist()]
    elif table.header.time:
        warn(f"{path} gets no times, since GPX needs dates and {table.header.time!r} holds none.")
    elevation = columns.get("elevation", np.full(len(table), np.nan))
    points = np.column_stack([columns["latitude"], columns["longitude"], elevation]).tolist()
    document = gpx.GPX()
    document.creator = "lagflow"
    for key, rows in series_rows(table):
        name = None if key is None or table.header.key == "segment" else "".join(filter(str.isprintable, key))
        if name is not None or not document.tracks:
            document.tracks.append(gpx.GPXTrack(name))
        document.tracks[-1].segments.append(segment := gpx.GPXTrackSegment())
        for (latitude, longitude, height), time in ((points[row], times[row]) for row in rows):
            if math.isfinite(latitude + longitude):  # Ten decimals are a hundredth of a millimetre.
                place = round(latitude, 10), round(math.remainder(longitude, 360), 10)
                segment.points.append(gpx.GPXTrackPoint(*place, None if math.isnan(height) else height, time))
    with atomic_write(path) as file:
        file.write(document.to_xml("1.1") + "\n")
