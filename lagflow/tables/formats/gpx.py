"""GPX files: the points of their tracks, or else of their routes, or else their waypoints."""

import datetime
import re
from collections.abc import Iterator
from xml.etree import ElementTree

from lagflow.support.errors import DataError
from lagflow.support.messages import counted, option
from lagflow.support.text_encodings import TextDecoder
from lagflow.tables.calendar.time_order_advice import is_stuck
from lagflow.tables.compression import Input
from lagflow.tables.options import TableOptions
from lagflow.tables.text.lines import BLOCK_BYTES, Lines

from .position_fixes import FixSource, csv_line

GPX_BYTES = 2**27
_MOTION = {"ele": "elevation", "speed": "speed", "course": "course"}
_QUALITY = {"hdop": "hdop", "sat": "satellites"}
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_MOST_COLUMNS = 54


class GpxSource(FixSource):
    row_word = "point"

    def __init__(self, data: Input, options: TableOptions) -> None:
        points = [(segment, point) for segment, each in enumerate(_segments(data, options), 1) for point in each]
        rows = _timed(data, {number: _cells(*point) for number, point in enumerate(points, 1)})
        names = dict.fromkeys(name for row in rows.values() for name in row)
        if len({row["segment"] for row in rows.values()}) == 1:
            del names["segment"]
        hundredths = [re.sub(r"(?<=\.\d\d)\d+", "", row["time"]) for row in rows.values() if "time" in row]
        if options.time is None and is_stuck(hundredths):
            del names["time"]
            if options.dt is None:
                text = f"its clock stands still, so its times are set aside. Give {option('dt')}, the step."
                data.guesses.doubt(data.name, text)
        self.fields = list(names)[:_MOST_COLUMNS]
        self._rows = Lines(list(rows), [csv_line(map(row.get, self.fields)) for row in rows.values()])
        super().__init__(data, options)
        self.live, self.sees_all = False, True

    def _lines(self, data: Input) -> Iterator[Lines]:
        yield self._rows


def _segments(data: Input, options: TableOptions) -> list[list[ElementTree.Element]]:
    decoder, pieces, size = TextDecoder(data.name, options.encoding), [], 0
    while not data.ended:
        pieces.append(decoder.decode(block := data.read(BLOCK_BYTES), final=not block))
        if (size := size + len(block)) > GPX_BYTES:
            raise DataError(f"{data.name} is larger than {GPX_BYTES >> 20} MiB, the limit for a GPX file.")
    if "<!ENTITY" in (text := "".join(pieces)):
        raise DataError(f"{data.name} declares XML entities, which are not expanded. Remove its <!DOCTYPE>.")
    try:
        root = ElementTree.fromstring(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text))  # It names an encoding that is gone.
    except ElementTree.ParseError as error:
        raise DataError(f"Cannot read {data.name} as GPX: {error}.") from None
    for segment, point in ("{*}trk/{*}trkseg", "{*}trkpt"), ("{*}rte", "{*}rtept"), (".", "{*}wpt"):
        if segments := [points for each in root.iterfind(segment) if (points := each.findall(point))]:
            return segments
    raise DataError(f"{data.name} holds no GPX points.")


def _cells(segment: int, point: ElementTree.Element) -> dict[str, str]:
    """Extensions, such as a heart rate, go by their own names. A point without a fix keeps only those and its time."""
    own = dict(map(_name_and_text, point))
    cells = {"segment": str(segment)} | ({"time": own["time"]} if own.get("time") else {})
    measured = {"latitude": point.get("lat", ""), "longitude": point.get("lon", "")}
    measured |= {name: own[tag] for tag, name in _MOTION.items() if own.get(tag)}
    cells |= {name: "" if own.get("fix", "").lower() == "none" else text for name, text in measured.items()}
    cells |= {name: own[tag] for tag, name in _QUALITY.items() if own.get(tag)}
    for name, text in map(_name_and_text, point.iterfind("{*}extensions//*")):
        if _NUMBER.fullmatch(text):
            cells.setdefault(name, text)
    return cells


def _name_and_text(element: ElementTree.Element) -> tuple[str, str]:
    return element.tag.rpartition("}")[2], (element.text or "").strip()


def _timed(data: Input, rows: dict[int, dict[str, str]]) -> dict[int, dict[str, str]]:
    """If any row has a time, then those that have, all spelled alike."""
    unread = ""
    for row in rows.values():
        if text := row.get("time"):
            try:
                padded = re.sub(r"(?<![\d.])(\d)(?!\d)", r"0\1", text.replace("−", "-"))
                row["time"] = datetime.datetime.fromisoformat(padded).isoformat().replace("+00:00", "Z")
            except ValueError:
                unread = unread or f" {row['time'][:60]!r} is no ISO date."
                del row["time"]
    timed = {number: row for number, row in rows.items() if "time" in row}
    if timed and (others := rows.keys() - timed.keys()):
        points = counted(len(others), "point")
        data.guesses.doubt(data.name, f"left out {points} with no time, from point {min(others)}.{unread}")
    elif unread:
        data.guesses.doubt(data.name, f"it is read without times.{unread}")
    return timed or rows
