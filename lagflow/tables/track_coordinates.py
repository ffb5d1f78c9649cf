"""Latitude and longitude as metres east and north, and back.

No flat map is true to scale along a long track, so the track is unrolled: each step from one fix to the next is
measured on the WGS 84 ellipsoid where it is taken, and the steps are summed. An estimate goes back to degrees from the
fix of its own row.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from lagflow.support.arrays import first_true
from lagflow.support.errors import TableOptionError

from .optional_imports import import_extra
from .table import Table, place, series_rows

Floats = NDArray[np.float64]

AXES = ("east", "north")
LATITUDE, LONGITUDE, EAST, NORTH, ELEVATION = range(5)
"""The columns of `Table.fixes`, of which the last may be absent."""
_POLAR = 89.9


def _geodesy() -> ModuleType:
    for module in ("latitude", "rcurve", "rsphere"):
        library = import_extra(f"pymap3d.{module}", "formats", "Tracks")
    return library


def _from_equator(latitude: Floats) -> Floats:
    """In metres along a meridian."""
    geodesy = _geodesy()
    return np.asarray(np.radians(geodesy.latitude.geodetic2rectifying(latitude)) * geodesy.rsphere.rectifying())


def _degree_east(start: Floats, end: Floats) -> Floats:
    """The metres in a degree of longitude, on the way between two latitudes."""
    return np.asarray(np.radians(_geodesy().rcurve.parallel((start + end) / 2)))


def _step(start: Floats, end: Floats) -> Floats:
    """The metres east and north between positions of shape (rows, 2), the short way round the Earth."""
    turn = end[:, LONGITUDE] - start[:, LONGITUDE]
    turn -= 360 * np.round(turn / 360)
    here, there = start[:, LATITUDE], end[:, LATITUDE]
    return np.column_stack([turn * _degree_east(here, there), _from_equator(there) - _from_equator(here)])


def positions(fixes: Floats, metres: Floats) -> Floats:
    """The latitude and longitude, of shape (rows, 2), of points that are given as east and north."""
    geodesy, (east, north) = _geodesy(), (metres - fixes[:, EAST : NORTH + 1]).T
    arc = (_from_equator(fixes[:, LATITUDE]) + north) / geodesy.rsphere.rectifying()
    latitude = np.clip(geodesy.latitude.rectifying2geodetic(np.degrees(arc)), -90, 90)
    longitude = fixes[:, LONGITUDE] + east / _degree_east(fixes[:, LATITUDE], latitude)
    west_end = np.where(fixes[:, LONGITUDE] > 180, 0, -180)  # Some files count from 0 to 360.
    return np.column_stack([latitude, longitude - 360 * np.floor((longitude - west_end) / 360)])


def unrolled(chunks: Iterable[Table], has_elevation: bool, first: Floats | None = None) -> Iterator[Table]:
    """The chunks come with latitude and longitude as their first columns, and any elevation as their last.

    They leave with east and north, which count from zero or from the fix ``first``. A gap takes the fix before it.
    """
    last: dict[str | None, Floats] = {}
    for chunk, degrees in _with_degrees(chunks):
        values, elevation = np.hsplit(chunk.values.copy(), [chunk.values.shape[1] - has_elevation])
        known, fixes = ~np.isnan(degrees.sum(axis=1)), np.full((len(chunk), ELEVATION), np.nan)
        if first is None and known.any():
            first = np.append(degrees[known.argmax()], [0, 0])
        for key, rows in series_rows(chunk):
            if (start := last.get(key, first)) is not None:
                path = np.vstack([start[:EAST], degrees[rows[known[rows]]]])
                path = np.hstack([path, np.cumsum(np.vstack([start[EAST:], _step(path[:-1], path[1:])]), axis=0)])
                if key not in last and len(path) > 1:  # Rows before a series' first fix go back from that one.
                    path[0] = path[1]
                fixes[rows], last[key] = path[np.cumsum(known[rows])], path[-1]
        values[:, :2] = np.where(known[:, None], fixes[:, EAST:], np.nan)
        yield replace(chunk, values=values, fixes=np.hstack([fixes, elevation]))


def _with_degrees(chunks: Iterable[Table]) -> Iterator[tuple[Table, Floats]]:
    scale, nearest = 0.0, np.inf
    for chunk in chunks:
        degrees = chunk.values[:, :2] / ((scale := scale or _scale(chunk)) or 1)
        if where := first_true(np.abs(degrees) > (90, 360)):
            raise TableOptionError(
                f"{place(chunk, where[0])}: {chunk.values[where]:.12g} is no {('latitude', 'longitude')[where[1]]} in "
                "degrees. --track takes the latitude first, and --missing takes a number that marks a missing fix. "
                "Divide a column that counts parts of a degree, such as 1e-7."
            )
        from_zero = np.hypot(*degrees.T)  # Receivers give 0, 0 when they have no fix.
        nearest = np.fmin.reduce(from_zero[from_zero > 0], initial=nearest)
        doubt = chunk.header.guesses.doubt
        if 1 < nearest < np.inf and (row := first_true(from_zero == 0)) is not None:
            doubt(place(chunk, row), "0, 0 lies far from the track. If it marks a missing fix, add --missing=0.")
        if (row := first_true(np.abs(degrees[:, LATITUDE]) > _POLAR)) is not None:
            doubt(place(chunk, row), "so near a pole, east and north turn, so that a straight track looks bent.")
        yield chunk, degrees


def _scale(chunk: Table) -> float:
    """The counts in a degree, as the first fix other than 0, 0 shows them. Before that fix, it is 0."""
    if (row := first_true(np.hypot(*chunk.values[:, :2].T) > 0)) is None:
        return 0
    fix = chunk.values[row, :2]
    if (fix % 1).any() or (np.abs(fix) <= (90e6, 180e6)).all() or (np.abs(fix) > (90e7, 180e7)).any():
        return 1  # Smaller whole numbers may as well be millionths of a degree, or metres.
    text = f"positions are read as degrees times 1e7, from {fix[0] / 1e7:.9g}, {fix[1] / 1e7:.9g}."
    chunk.header.guesses.doubt(place(chunk, row), text)
    return 1e7


def continued(chunks: Iterable[Table], last: Floats) -> Iterator[Table]:
    """Chunks of a track, with their metres counted on from the fix ``last`` of an earlier run."""
    as_read = (
        replace(chunk, values=np.hstack([degrees_of(chunk), chunk.values[:, 2:], chunk.fixes[:, ELEVATION:]]))
        for chunk in chunks
        if chunk.fixes is not None
    )
    return unrolled(as_read, len(last) > ELEVATION, None if np.isnan(last[0]) else last[:ELEVATION])


def degrees_of(table: Table) -> Floats:
    """The latitude and longitude as the file has them."""
    assert table.fixes is not None
    return np.where(np.isnan(table.values[:, :2]), np.nan, table.fixes[:, :2])
