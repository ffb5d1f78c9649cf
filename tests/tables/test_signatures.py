"""Formats that are refused by name, and tables that only start like them."""

import gzip
import io
import json
import sqlite3
import struct
import wave
from pathlib import Path

import pytest
import scipy.io

import lagflow as lf

DECLARATION = b'<?xml version="1.0" encoding="UTF-8"?>\n<!-- made by <b> 2 -->\n'
RECORDS = [{"t": k, "x": [k, 1.5]} for k in range(30)]


def made(write):
    write(file := io.BytesIO())
    return file.getvalue()


def sound(file):
    with wave.open(file, "wb") as out:
        out.setparams((1, 2, 8000, 0, "NONE", ""))


def database():
    (connection := sqlite3.connect(":memory:")).execute("create table log (x)")
    content = connection.serialize()
    connection.close()
    return content


UNREAD = [
    ("FIT", struct.pack("<BBHI4sH", 14, 16, 2093, 2570, b".FIT", 0) + bytes(40)),
    ("TCX", DECLARATION + b'<TrainingCenterDatabase xmlns="urn:a">\n<Time>1</Time>\n</TrainingCenterDatabase>'),
    ("KML", b"\xef\xbb\xbf" + DECLARATION + b"<kml>\n<coordinates>\n8.1,47.1,0\n8.2,47.2,0\n</coordinates>\n</kml>\n"),
    ("IGC", Path(__file__).with_name("files").joinpath("flight.igc").read_bytes()),
    ("IGC", b"ALXV6MSFLIGHT:1\r\nHFDTEDATE:010624,01\r\nB1200004800000N01100000EA0100001050\r\n"),
    ("ULog", b"ULog\x01\x12\x35\x01" + bytes(8)),
    ("UBX", b"\xb5b\x01\x07\x5c\0" + bytes(94)),
    ("ArduPilot", b"\xa3\x95\x80\x80\x59FMT\0BBnNZ"),
    ("ArduPilot", b"FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns\nGPS, 1, 2\n"),
    ("MAVLink", struct.pack(">Q", 1_700_000_000 * 10**6) + b"\xfd\x09\0\0"),
    ("ROS bag", b"#ROSBAG V2.0\nE\0\0\0"),
    ("MCAP", b"\x89MCAP0\r\n\x01"),
    ("HDF5", b"\x89HDF\r\n\x1a\n\0"),
    ("TDMS", struct.pack("<4sII", b"TDSm", 14, 4713)),
    ("SQLite", database()),
    ("MAT", made(lambda file: scipy.io.savemat(file, {"x": [1]}))),
    ("WAV", made(sound)),
    ("JSON", json.dumps(RECORDS).encode()),
    ("JSON", json.dumps({"log": RECORDS}, indent=2).encode()),
    ("JSON", "\n".join(map(json.dumps, RECORDS)).encode()),
    ("JSON", b"[1.5, 2.5, 3.5]\n"),
    ("XML", DECLARATION + b"<log>\n<x>1</x>\n</log>\n"),
]


@pytest.mark.parametrize(("name", "content"), UNREAD, ids=[name for name, _ in UNREAD])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_format_that_is_not_read_is_named(saved, trickle, name, content, pack):
    trickle(pack(content), 0)
    for path in saved(pack(content)), "-":
        with pytest.raises(lf.DataError, match=rf" is [^.]*{name}[^.]*, which lagflow does not read\. \w"):
            lf.read_table(path)


@pytest.mark.parametrize(
    "top",
    [
        '{"device": "a", "axes": [1,2]}\n',
        '{\n  "rate": 100,\n  "gain": 2\n}\n',
        '<?xml version="1.0"?>\n<settings rate="100"/>\n',
        "[Data]\n",
        "<HEADER>\n",
        "Altimeter\nHFDT test\n",
        "MATLAB export\n",
        "Sensor A.FIT\n",
        "TDSm export\n",
        "ULog export\n",
        "PAR1\n",
    ],
)
def test_a_table_that_starts_like_another_format_is_read(saved, trickle, top):
    trickle(text := f"{top}t,x\n0,1\n1,2\n2,4\n".encode(), 0)
    for path in saved(text), "-":
        assert lf.read_table(path, time="t").values.tolist() == [[1], [2], [4]]
