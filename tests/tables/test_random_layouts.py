"""Random tables in random layouts. Each is read back exactly, or refused with a cause whose advice reads it back."""

import bz2
import gzip
import lzma
import random
import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

NAMES = ["flow", "depth", "AirT_Avg", "x", "y", "Höhe", "ch1", "speed", "h", "V", "count"]
UNITS = ["m", "m/s", "degC", "[kPa]", "%", "W/m²", "mg/l"]
TOPS = [[], [], ["Station log"], ["# made by a logger, version 2"], ["Device|Baro", "Rate|100", ""], ["% a note", ""]]
FOOTERS = [[], [], ["Max|{}", "Min|{}"], ["Total|{}"], ["", "Source: our own survey"], ["", ""]]
DAY = timedelta(days=1)
# The names of the time's columns, their pattern, the step, and the order to give if it is asked for.
TIMES = [
    ("time", "%Y-%m-%dT%H:%M:%S", timedelta(seconds=7), None),
    ("time", "%Y-%m-%d %H:%M:%S.%f", timedelta(milliseconds=250), None),
    ("date", "%d.%m.%Y", DAY, "dmy"),
    ("date", "%d/%m/%y", 3 * DAY, "dmy"),
    ("date", "%m/%d/%Y", DAY, "mdy"),
    ("date", "%y%b%d", DAY, "ymd"),
    ("date", "%d-%b-%y", 7 * DAY, "dmy"),
    ("date", "%Y%m%d", DAY, None),
    ("yymmdd", "%y%m%d", DAY, None),
    ("hhmmss", "%H%M%S", timedelta(seconds=20), None),
    ("clock", "%H:%M:%S", timedelta(minutes=50), None),
    ("date|time", "%Y-%m-%d|%H:%M:%S", timedelta(hours=25), None),
    ("year|month|day|hour", "%Y|%m|%d|%H", timedelta(hours=5), None),
]
PACKERS = [
    bytes,
    bytes,
    bytes,
    gzip.compress,
    lambda data: bz2.compress(data, 1),
    lambda data: lzma.compress(data, preset=0),
]


def random_file(rng):
    """The bytes, the time's columns, the true names, values and times, and the true value of each flag."""
    count, names = rng.choice([2, 3, 5, 12, 60]), rng.sample(NAMES, rng.randint(1, 4))
    delimiter = rng.choice([",", ";", "\t", " ", "  "])
    decimal = "." if delimiter == "," else rng.choice("..,")
    digits, gap = rng.randint(1, 4), rng.choice(["NaN", "NA", "-9999"] + [""] * (delimiter in ",;"))
    values = np.array([[round(rng.uniform(-50, 900), digits) for _ in names] for _ in range(count)])
    if count > 3:
        values[rng.randrange(count), rng.randrange(len(names))] = np.nan
    time, pattern, step, order = rng.choice([each for each in TIMES if " " not in delimiter or " " not in each[1]])
    start = datetime(2000, 1, 1) + timedelta(
        days=rng.randrange(11_000), hours=rng.randrange(24) * (step < DAY or "%H" in pattern)
    )
    times = [start + k * step for k in range(count)]

    def cells(row):
        return "|".join(gap if np.isnan(value) else f"{value:.{digits}f}".replace(".", decimal) for value in row)

    def note(first, words):
        return "|".join([*[first] * len(time.split("|")), *(rng.choice(words) for _ in names)])

    notes = rng.sample([note("UTC", UNITS), note("20d", ["14n", "8n"]), note("Smp", ["Avg", "Max"])], rng.randint(0, 2))
    header = [f"{time}|{'|'.join(names)}", *notes]
    rng.shuffle(header)
    top, mark = rng.choice(TOPS), rng.choice(["", "", "", "# "])
    top = top if not mark or not top or top[0][0] in "#%" else []
    rows = [f"{moment.strftime(pattern)}|{cells(row)}" for moment, row in zip(times, values, strict=True)]
    footer = [line.format("|" * time.count("|") + cells(np.nanmax(values, 0))) for line in rng.choice(FOOTERS)]
    if rng.random() < 0.2 and not mark:
        header = ["|".join(f'"{cell}"' for cell in line.split("|")) for line in header]
    lines = [*top, *(mark + line for line in header), *rows, *footer]
    text = "".join(line.replace("|", delimiter) + "\n" for line in lines).replace("\n", rng.choice(["\n", "\r\n"]))
    data = rng.choice(PACKERS)(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    flags = {"date-format": order, "decimal": decimal, "missing": gap}
    return data, time.replace("|", ","), tuple(names), values, times, flags


def check(attempt, saved, seed):
    """Whether the file needed no option."""
    data, time, names, values, times, flags = random_file(random.Random(seed))
    options = {}
    for _ in range(4):
        table, said = attempt(saved(data), time=time, **options)
        asked = [
            flag
            for flag in re.findall(r"--([a-z-]+)", said)
            if flags.get(flag) and flag.replace("-", "_") not in options
        ]
        if not asked:
            break
        options[asked[0].replace("-", "_")] = flags[asked[0]]
    assert table is not None, (seed, said)
    assert table.names == names, seed
    assert_array_equal(table.values, values, str(seed))
    assert np.diff(table.time).tolist() == [each.total_seconds() for each in np.diff(times)], seed
    assert not table.header.has_dates or table.t.tolist() == times, seed
    return not options


@pytest.mark.parametrize("seeds", [range(100), pytest.param(range(100, 2000), marks=pytest.mark.slow)])
def test_each_is_read_back_exactly(attempt, saved, seeds):
    unaided = [check(attempt, saved, seed) for seed in seeds]
    assert sum(unaided) > len(unaided) / 2
