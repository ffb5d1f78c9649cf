"""What the first bytes of a file show of its format."""

import re

from lagflow.support.errors import DataError
from lagflow.tables.options import TableOptions

_BABEL = "Convert it with gpsbabel -i {} -f FILE -o gpx -F track.gpx"
_MAVLINK = "Convert it with mavlogdump.py --format csv --types GPS FILE, from pymavlink"
_ROOT = rb"(?:\s|<[?!].*?>(?=\s*<))*+<(?:\w+:)?"
"""All that may stand before the name of an XML document's root."""
_JSON = rb'\s*(?:\{\s*"|\[\s*[\[{]|\[[-+\d.eE]+, ?[-\d][^\n\]]*+\]?\s*?(?:\n|\Z))'
_UNREAD = (
    (rb"[\x0c\x0e].{7}\.FIT", "a FIT file", _BABEL.format("garmin_fit")),
    (_ROOT + rb"TrainingCenterDatabase\b", "a TCX file", _BABEL.format("gtrnctr")),
    (_ROOT + rb"kml\b", "a KML file", _BABEL.format("kml")),
    (rb"A.*?\n(?:H[FOPS]DTE|B\d{13}[NS]\d{8}[EW][AV])", "an IGC flight log", _BABEL.format("igc")),
    (rb"\xb5b[\x01-\x29]..[\0-\x08]", "a UBX log", "Have the receiver send NMEA, or convert it with pyubx2"),
    (rb"ULog\x01\x12\x35", "a PX4 ULog file", "Convert it with ulog2csv FILE, from pyulog"),
    (rb"\xa3\x95\x80|FMT, ?128, ?89, ?FMT,", "an ArduPilot log", _MAVLINK),
    (rb"\0[\x04-\x07].{6}[\xfd\xfe]", "a MAVLink telemetry log", _MAVLINK.replace("GPS", "GPS_RAW_INT")),
    (rb"#ROSBAG V\d", "a ROS bag", "Convert a topic with rostopic echo -b FILE -p TOPIC"),
    (rb"\x89MCAP", "an MCAP file", "Export a topic as CSV from PlotJuggler or Foxglove"),
    (rb"SQLite format 3\0", "an SQLite database", "Convert it with sqlite3 -header -csv FILE 'select * from TABLE'"),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB MAT file", "Save it as CSV with writematrix, or load it with scipy.io"),
    (rb"\x89HDF\r\n", "an HDF5 or NetCDF file", "Load it with h5py or xarray, and save the columns as CSV"),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", "Convert it with xarray.open_dataset(FILE).to_dataframe().to_csv(CSV)"),
    (rb"TDSm.{1,3}\0", "a LabVIEW TDMS file", "Convert it with nptdms.TdmsFile(FILE).as_dataframe().to_csv(CSV)"),
    (rb"MDF {5}[234]\.\d", "an ASAM MDF file", "Convert it with asammdf.MDF(FILE).to_dataframe().to_csv(CSV)"),
    (rb"ARROW1\0", "an Arrow or Feather file", "Convert it with pandas.read_feather(FILE).to_parquet(PARQUET)"),
    (rb"RIFF.{4}WAVE", "a WAV file", "Load it with scipy.io.wavfile.read, and save it with numpy.save"),
    (rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|.{257}ustar[\0 ]", "a zstd, 7z or tar archive", "Unpack it first"),
    # A table may have JSON or XML above it. Then a line follows that neither of them could go on with.
    (_JSON + rb"(?!.*[}\]]\s*?\n\s*+[^{}\[\],])", "JSON", "Convert it with pandas.read_json(FILE).to_csv(CSV)"),
    (rb"\s*<\?xml(?!.*\n[ \t]*[-+.]?\d)", "XML but not GPX", "Convert it with pandas.read_xml(FILE).to_csv(CSV)"),
)
_SENTENCE = re.compile(rb"(?<![^\r\n])([^\r\n]*?)\$[A-Z]{2}(?:GGA|RMC|GLL|GNS|GSV|GSA|VTG|ZDA|TXT),[^\r\n]*")
_NUMBER = re.compile(rb"(?<!\w)(?:\d|(?i:nan?|null|none)\b)")
_NO_ROW = re.compile(rb'^\s*(?:#|<[?!/a-zA-Z])|":|\*[0-9A-F]{2}$|[\x01-\x08]')
"""Comments, XML, JSON, other sentences of a receiver and binary messages."""
_AWAITED_LINES = 50


def _plain(head: bytes) -> bytes:
    """Without a byte-order mark, or the zeros that UTF-16 and UTF-32 put into ASCII."""
    return head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")


def _is_row(line: bytes) -> bool:
    return bool(_NUMBER.search(line)) and not _NO_ROW.search(line)


def shows_format(head: bytes) -> bool:
    """Whether a stream has given a row or a sentence, so that what follows cannot change what it is taken for."""
    lines = re.split(rb"\r\n?|\n", _plain(head))[:-1]
    is_titled = _plain(head)[:1].isalpha()  # A first line of words shows no table, whatever numbers it holds.
    return len(lines) >= _AWAITED_LINES or any(map(_is_row, lines[is_titled:])) or any(map(_SENTENCE.match, lines))


def is_gpx(head: bytes) -> bool:
    return bool(re.match(rb"\s*(?=<).*<(?:\w+:)?gpx[\s>]", _plain(head), re.DOTALL))


def is_nmea(head: bytes, options: TableOptions) -> bool:
    """A sentence may follow a logger's prefix, unless it is a cell of a table: quoted, or below a header that fits."""
    head = _plain(head)
    if not (first := re.search(rb"\$[A-Z]{5},", head) and _SENTENCE.search(head)):
        return False
    above = head[: first.start()].splitlines()
    if not (marks := re.findall(rb"[,;\t]", first[1])) or re.search(rb"[\x01-\x08]", first[1]):
        return sum(map(_is_row, above)) < _AWAITED_LINES
    headers = (line for line in above if not (line.startswith(b"#") or _is_row(line)))
    is_cell = first[1].endswith(b'"') or any(line.count(marks[-1]) == first[0].count(marks[-1]) for line in headers)
    by_position = re.search(r"\d", f"{options.columns} {options.time} {options.track}")
    return not (is_cell or by_position)


def refuse_unread(name: str, head: bytes, is_table: bool) -> None:
    """``is_table`` says that the user has described a text table, which no text then overrules."""
    for signature, kind, remedy in _UNREAD if b"\0" in head or not is_table else ():
        if re.match(signature, head.removeprefix(b"\xef\xbb\xbf"), re.DOTALL):
            raise DataError(f"{name} is {kind}, which lagflow does not read. {remedy}.")
