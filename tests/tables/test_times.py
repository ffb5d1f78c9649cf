from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lagflow.support.errors import DataError
from lagflow.tables import open_table, require_time_order, sort_by_time


@pytest.fixture
def times(read):
    def times(*cells, **options):
        return read("t;x\n" + "".join(f"{cell};1\n" for cell in cells), time="t", **options).time.tolist()

    return times


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d",
        "%Y%m%d",
        "%Y%m%d.0",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%SZ",
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y-%m-%d %H:%M:%S,%f",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
    ],
)
def test_dates_agree_with_the_standard_library(read, pattern):
    offsets = np.random.default_rng(1).uniform(0, 2e9, 300)
    cells = [(datetime(1970, 1, 1) + timedelta(seconds=offset)).strftime(pattern) for offset in offsets]
    moments = [datetime.strptime(cell, pattern) for cell in cells]
    chunk = read("t;x\n" + "".join(f"{cell};1\n" for cell in cells), time="t")
    expected = [(moment - moments[0].replace(microsecond=0)).total_seconds() for moment in moments]
    np.testing.assert_allclose(chunk.time, expected, rtol=3e-16)
    assert chunk.time_text.tolist() == cells


def test_offsets(times):
    start = datetime(2024, 3, 31, tzinfo=UTC)
    zones = [timezone(timedelta(minutes=minutes)) for minutes in (0, 60, -210, 345)]
    cells = [(start + timedelta(seconds=k)).astimezone(zone).isoformat() for k, zone in enumerate(zones)]
    assert times(*cells) == [0, 1, 2, 3]
    assert times("2024-03-31 01:59 CET", "2024-03-31 03:00 CEST", "2024-03-31 03:01 GMT+2") == [0, 60, 120]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["-0.7", "2"], [-0.7, 2]),
        (["1700000000.000000001", "1700000000.1"], [1e-9, 0.1]),
        (["1700000000000000001", "1700000000000000004"], [0, 3]),
        (["2024-01-31T00:00:00.000000001", "2024-01-31T00:00:00.000000003"], [1e-9, 3e-9]),
        (["1/9/2024 9:05", "1/13/2024 10:05"], [0, 4 * 86400 + 3600]),
        (["1. März 2024", "2 avril 2024"], [0, 32 * 86400]),
        (["2024-01", "2024-03"], [0, 60 * 86400]),
        (["23:59:59.5", "00:00:01", "23:59:58", "00:00:02"], [0.5, 2, -1, 3]),
        (["59:59.5", "60:00.0"], [0.5, 1]),
        (["01/02/2024 10:00", "01/02/2024 10:01"], [0, 60]),
    ],
)
def test_values(times, cells, expected):
    assert times(*cells) == expected


@pytest.mark.parametrize(
    ("cells", "date_format", "step"),
    [
        (["01/02/2024", "01/03/2024"], "dmy", 29 * 86400),
        (["01/02/2024", "01/03/2024"], "mdy", 86400),
        (["24/01/13", "24/01/14"], "ymd", 86400),
        (["12:30", "12:31"], "%M:%S", 1),
        (["2024 day 31", "2024 day 33"], "%Y day %j", 2 * 86400),
    ],
)
def test_unclear_times_ask_for_a_format(times, cells, date_format, step):
    with pytest.raises(DataError, match=r"line \d, column 1 \(t\): .*--date-format"):
        times(*cells)
    assert times(*cells, date_format=date_format) == [0, step]


def test_numbers_that_look_like_dates(times):
    assert times(20240131, 20240201) == [0, 86400]
    assert times(20240131, 20240201, date_format="number") == [0, 70]


def test_a_late_row_settles_the_order(times):
    assert times(*["01/02/2024"] * 45_000, "01/03/2024", "01/13/2024")[-2:] == [86400, 11 * 86400]


def test_a_stream_never_changes_its_reading_of_dates(feed):
    feed("t,x\n01/12/2024 23:59,1\n01/13/2024 00:00,2\n")
    with open_table("-") as table, pytest.raises(DataError, match=r"line 3.*--date-format mdy"):
        list(table.chunks(time="t"))


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["2023-02-28", "2023-02-29"], "no such date"),
        (["20230227", "20230230", "20230301"], "no such date"),
        (["2023-02-28 10:00", "2023-02-28 25:00"], "no such date or time"),
        (["2023-02-28 10:00Z", "2023-02-28 11:00"], "time zone"),
        (["2023-02-28 10:00 CST", "2023-02-28 11:00 CDT"], "time zone"),
        (["2023-02-28 10:00:00", "10:00:01"], "no date"),
        (["2023-02-28", ""], "time is missing"),
        (["1", "NaN"], "time is missing"),
        (["1", "inf"], "not finite"),
        (["1", "soon"], "not a number"),
    ],
)
def test_bad_times_are_placed(times, cells, cause):
    with pytest.raises(DataError, match=rf"line 3, column 1 \(t\): .*{cause}"):
        times(*cells)


def test_date_and_clock_in_two_columns(read):
    chunk = read("Date,Clock,x\n31.01.2024,23:59:59,1\n01.02.2024,00:00:01,2\n", time="date,clock")
    assert chunk.time.tolist() == [0, 2]
    assert chunk.time_text[1] == "01.02.2024 00:00:01"


@pytest.mark.parametrize(
    "cells", [("1700000000.25", "1700000007.5"), ("2024-01-31 10:00:00.25", "2024-01-31 10:00:07.5")]
)
def test_a_resumed_run_keeps_its_origin(saved, cells):
    with open_table(saved(f"t,x\n{cells[0]},1\n")) as first:
        list(first.chunks(time="t"))
    with open_table(saved(f"t,x\n{cells[1]},1\n")) as rest:
        assert next(rest.chunks(time="t", time_origin=first.times.origin)).time.tolist() == [7.5]
        assert rest.times.in_seconds == (":" in cells[0])


@pytest.mark.parametrize("cut", [1, 2, 3])
def test_time_running_backwards(read, cut):
    chunk = read("t,x\n0,1\n0.20,2\n0.20,3\n-0.7,4\n", time="t")
    with pytest.raises(DataError, match=r"log\.csv, line 5: time runs backwards, from 0\.20 to -0\.7\. Add --sort"):
        list(require_time_order([chunk[:cut], chunk[cut:]]))


def test_each_key_has_its_own_order(read):
    chunk = read("id,t,x\na,5,1\nb,0,1\na,6,1\nb,1,1\na,2,1\n", time="t", key="id")
    assert len(list(require_time_order([chunk[:2], chunk[2:4]]))) == 2
    with pytest.raises(DataError, match="line 6: time runs backwards, from 6 to 2"):
        list(require_time_order([chunk]))


def test_sorting_is_stable(read):
    rows = [(time, k) for k, time in enumerate(np.random.default_rng(2).integers(0, 5, 200).tolist())]
    chunk = read("t,k\n" + "".join(f"{time},{k}\n" for time, k in rows), time="t")
    (result,) = sort_by_time([chunk[:70], chunk[70:]])
    assert_array_equal(np.column_stack([result.time, result.values]), sorted(rows))
    assert_array_equal(result.lines, result.values[:, 0] + 2)
    with pytest.raises(DataError, match="--sort needs a time column"):
        list(sort_by_time([read("x\n1\n")]))
