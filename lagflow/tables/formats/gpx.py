"""GPX files: the points of their tracks, or else of their routes, or else their waypoints."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from lagflow.support.errors import DataError
from lagflow.support.messages import counted, warn
from lagflow.support.text_encodings import TextDecoder
from lagflow.tables.compression import Input
from lagflow.tables.optional_imports import import_extra
from lagflow.tables.options import TableOptions
from lagflow.tables.text.lines import BLOCK_BYTES, Lines

from .position_fixes import POSITION, FixSource

if TYPE_CHECKING:
    from gpxpy.gpx import GPX, GPXRoutePoint, GPXTrackPoint, GPXWaypoint

    Point = GPXTrackPoint | GPXRoutePoint | GPXWaypoint

GPX_BYTES = 2**27
_MEASURES = {"speed": "speed", "course": "course", "horizontal_dilution": "hdop", "satellites": "satellites"}
_NUMBER = re.compile(r"[+-]?\d+(?:\.\d*)?")
_MOST_EXTENSIONS = 50


def is_gpx(data: Input) -> bool:
    head = data.head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return head.startswith(b"<") and (
        bool(re.search(rb"<gpx\s|<gpx>|<!DOCTYPE\s+gpx", head)) or ".gpx" in data.name.lower()
    )


class GpxSource(FixSource):
    row_word = "point"

    def __init__(self, data: Input, options: TableOptions) -> None:
        segments = _segments(data.name, _parse(data, options.encoding))
        points = [
            (number, segment, point)
            for number, (segment, point) in enumerate(
                ((segment, point) for segment, each in enumerate(segments, 1) for point in each), 1
            )
        ]
        timed = [each for each in points if each[2].time]
        if timed and len(timed) < len(points):
            first = next(number for number, _, point in points if not point.time)
            warn(
                f"{data.name}: left out {counted(len(points) - len(timed), 'point')} with no time, from point {first}."
            )
            points = timed
        rows = [_cells(segment, point) for _, segment, point in points]
        names = dict.fromkeys(name for row in rows for name in row)
        if rows[0]["segment"] == rows[-1]["segment"]:
            del names["segment"]
        self.fields = list(names)[: len(_MEASURES) + _MOST_EXTENSIONS]
        texts = [",".join(row.get(name, "") for name in self.fields) for row in rows]
        self._rows = Lines([number for number, _, _ in points], texts)
        super().__init__(data, options)
        self.live, self.sees_all = False, True

    def _lines(self, data: Input) -> Iterator[Lines]:
        yield self._rows


def _parse(data: Input, encoding: str | None) -> GPX:
    gpxpy = import_extra("gpxpy.gpx", "formats", f"{data.name}: GPX files")
    decoder, pieces, size = TextDecoder(data.name, encoding), [], 0
    while block := data.read(BLOCK_BYTES):
        size += len(block)
        if max(size, 0 if data.is_packed else data.size or 0) > GPX_BYTES:
            raise DataError(f"{data.name} is larger than {GPX_BYTES >> 20} MiB, the limit for a GPX file.")
        pieces.append(decoder.decode(block))
    text = "".join(pieces) + decoder.decode(b"", final=True)
    if "<!ENTITY" in text:
        raise DataError(f"{data.name} declares XML entities, which are not expanded. Remove its <!DOCTYPE>.")
    try:
        # The declaration names an encoding that the text no longer has.
        document: GPX = gpxpy.parse(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text))
    except (gpxpy.gpx.GPXException, ValueError, RecursionError) as error:
        raise DataError(f"Cannot read {data.name} as GPX: {str(error).rstrip('.')}.") from None
    return document


def _segments(name: str, document: GPX) -> Sequence[Sequence[Point]]:
    tracks = [segment.points for track in document.tracks for segment in track.segments]
    routes = [route.points for route in document.routes]
    kinds: list[Sequence[Sequence[Point]]] = [tracks, routes, [document.waypoints]]
    for segments in kinds:
        if filled := list(filter(None, segments)):
            return filled
    raise DataError(f"{name} holds no GPX points.")


def _cells(segment: int, point: Point) -> dict[str, str]:
    """Extensions, such as a heart rate, go by their own names."""
    values = {"segment": segment, "time": point.time and point.time.isoformat().replace("+00:00", "Z")}
    values |= {name: getattr(point, name) for name in POSITION}
    values |= {name: getattr(point, field, None) for field, name in _MEASURES.items()}
    cells = {name: str(value) for name, value in values.items() if value is not None}
    for element in (inner for extension in point.extensions for inner in extension.iter()):
        if _NUMBER.fullmatch(text := (element.text or "").strip()):
            cells.setdefault(str(element.tag).rpartition("}")[2], text)
    return cells
