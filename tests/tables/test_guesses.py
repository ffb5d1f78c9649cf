"""A guess needs evidence in the numbers, is reported, and can be undone. Advice leads to the right table."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lagflow import DataError, read_table
from lagflow.tables import TableOptions, join_chunks, open_table, row_statistics

FILES = Path(__file__).with_name("files")
LEVEL = "--model", "level", "--measurement-std", 1, "--process-std", 1, "--backend", "numpy"
ROWS = "name,v\na,12.5\nb,13.25\nc,11.75\nd,10.5\n"


def column(name, cells):
    return f"{name},v\n" + "".join(f"{cell},1.5\n" for cell in cells)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("time_ms", range(100, 500, 50)),
        ("time", range(1000, 1600, 50)),
        ("timestamp", [105, 130, 155, 215, 240, 305, 320, 345]),
        ("time_s", [1015, 1030, 1045, 1100, 1115, 1130, 1145, 1200, 1215]),
        ("TimeUS", [100057, 100058, 100059, 100100, 100101]),
        ("t [ms]", range(20240101, 20240109)),
        ("time", range(20240101, 20240141)),
        ("time", range(21364, 21420, 7)),
    ],
)
def test_a_counter_stays_a_number(attempt, name, cells):
    table, said = attempt(column(name, cells), time=name)
    assert (said, table.guesses, table.t.tolist()) == ("", (), list(cells))


@pytest.mark.parametrize(
    ("file", "options", "names", "rows"),
    [
        ("grouped-header-counts.csv", {}, ("left_count", "left_y", "right_count", "right_y"), 8),
        ("last-state-sd.csv", {}, ("v",), 8),
        ("last-name-max.csv", {}, ("score",), 8),
        ("first-row-label.csv", {"columns": "v"}, ("v",), 9),
        ("by-total.csv", {"by": "region", "time": "t"}, ("v",), 8),
        ("rating-average.csv", {}, ("v",), 8),
    ],
)
def test_nothing_is_dropped_without_evidence(attempt, feed, file, options, names, rows):
    table, said = attempt(file, **options)
    assert (said, table.guesses, table.names, len(table)) == ("", (), names, rows)
    feed((FILES / file).read_text())
    with open_table("-", TableOptions(**options)) as reader:
        assert_array_equal(join_chunks(reader.measurements()).values, table.values)


@pytest.mark.parametrize("file", ["footer-total-kwh.csv", "footer-max-value.csv"])
def test_a_footer_has_the_numbers_that_it_names(attempt, file):
    table, said = attempt(file)
    assert table.values[:, 0].tolist() == [12.5, 13.25, 11.75, 10.5]
    assert table.guesses == (said,)
    assert "--leave-out none" in said
    assert len(attempt(file, leave_out="none")[0]) == len((FILES / file).read_text().splitlines()) - 1


@pytest.mark.parametrize(
    ("line", "is_footer"),
    [
        *[(line, True) for line in ("Mean,12", "SD,1.17", "SD,1.02", "Median,12.1", "Count,4", "Range,2.75")],
        *[(line, False) for line in ("Mean,12.1", "SD,1.2000", "Median,12.5", "Count,5", "Max,13.2000", "Min,")],
    ],
)
def test_each_statistic_is_checked_to_the_digits_shown(attempt, line, is_footer):
    assert len(attempt(f"{ROWS}{line}\n")[0]) == 5 - is_footer


def test_a_total_counts_a_row_that_looked_like_a_statistic(attempt):
    assert attempt(f"{ROWS}Max,13.25\nTotal,61.25\n")[0].values[:, 0].tolist() == [12.5, 13.25, 11.75, 10.5, 13.25]


def test_subtotals_among_the_rows(attempt):
    text = "name,v\n" + "".join("".join(f"r,{k + v}\n" for v in range(5)) + f"Total,{5 * k + 10}\n" for k in (1, 11))
    assert attempt(text)[0].values[:, 0].tolist() == [1, 2, 3, 4, 5, 11, 12, 13, 14, 15]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"{ROWS}Total,48\n", {"by": "name"}),
        ("name,t,v\na,1,2\nb,2,4\nMax,2,4\n", {"time": "t"}),
        ("name,day,v\na,2024-01-01,2\nb,2024-01-02,4\nMax,2024-01-03,4\n", {}),
    ],
)
def test_a_key_or_a_time_makes_a_row(attempt, text, options):
    table, said = attempt(text, **options)
    assert (said, len(table)) == ("", text.count("\n") - 1)


@pytest.mark.parametrize("text", [f"{ROWS}Total,50\n", f"{ROWS}\nTotal,9\n", ROWS.replace("\n", "\nTotal,48\n", 1)])
def test_a_total_that_does_not_add_up_is_kept_aloud(attempt, advised, text):
    assert len(attempt(text)[0]) == 5
    assert advised(text).values[:, 0].tolist() == [12.5, 13.25, 11.75, 10.5]


def test_a_footer_of_a_table_too_long_to_check_is_kept_aloud(attempt, monkeypatch):
    monkeypatch.setattr(row_statistics, "_KEPT_NUMBERS", 3)
    assert "'Max,13.25' is read as a row" in attempt(f"{ROWS}Max,13.25\n")[1]


def test_the_row_names_of_r(attempt):
    table, _ = attempt("r-write-table-one-column.txt")
    assert (table.names, table.values[:2].tolist()) == (("x",), [[3.1], [3.4]])
    table, _ = attempt('"t" "v"\n"1" 0 1.0\n"2" 5 2.0\n', time="t")
    assert (table.names, table.time.tolist(), table.values.tolist()) == (("v",), [0, 5], [[1], [2]])


def test_weeks_and_a_sensors_error_code_are_named(advised):
    assert set(np.diff(advised("yearweek.csv", time="yearweek").time)) == {7 * 86400}
    assert_array_equal(advised("ds18b20.csv").values[:, 0], [21.5, 21.6, np.nan, 21.4, 21.5])


def test_names_over_two_rows_or_in_a_comment(attempt):
    assert attempt("markers.trc")[0].names[:3] == ("Frame#", "Time", "X1")
    assert "'Hip' fits the columns 'X1' and 'Y1' and 'Z1'" in attempt("markers.trc", columns="Hip")[1]
    assert attempt("commented-header.txt", time="Year,Month")[0].names == ("Anomaly", "Unc.")
    assert attempt("%time,field.x\n5,1.5\n7,2.5\n", time="%time")[0].time.tolist() == [5, 7]
    table, _ = attempt("padded-settings.csv", columns="Frame,S1:RTOE_Z")
    assert (table.values[0].tolist(), len(table)) == ([1, 101.269], 9)


@pytest.mark.parametrize(
    ("text", "time", "words", "undo"),
    [
        ("Log\n\nt,v\ns,m\n0,1\n1,2\n", "t", "line 1 and 1 more: passed over", "--skip"),
        (",v\n0,1\n1,2\n", None, "column 1 (column1): left out", "--columns"),
        ("day,v\n20240131,1\n20240201,2\n", None, "column 1 (day): left out", "--columns"),
        ("day,v\n20240131,1\n20240201,2\n", "day", "read as yyyymmdd", "--date-format number"),
        (column("utc", [100058, 100059, 100100]), "utc", "read as hhmmss", "--date-format number"),
        (column("day", ["01/11/2024", "01/12/2024", "02/01/2024"]), "day", "read as mdy", "--date-format dmy"),
    ],
)
def test_a_guess_is_one_line_of_the_summary(lagflow, saved, text, time, words, undo):
    (guess,) = read_table(path := saved(text), time=time).guesses
    assert words in guess
    assert undo in guess
    flags = [*LEVEL, *(["--time", time] if time else ["--dt", 1])]
    assert lagflow("smooth", path, *flags)[2].splitlines()[:-1] == [guess]
    assert lagflow("smooth", path, *flags, "--quiet")[2] == ""


def test_a_clean_file_prints_only_the_summary(lagflow, saved):
    path = saved("# a comment\nday,site,v\n2024-01-31,weir,1.5\n2024-02-01,weir,\n")
    assert read_table(path, time="day").guesses == ()
    assert len(lagflow("smooth", path, *LEVEL, "--time", "day")[2].splitlines()) == 1


@pytest.mark.parametrize(("unit", "scale"), [("s", 1), ("ms", 10**3), ("us", 10**6), ("µs", 10**6), ("ns", 10**9)])
def test_stamps_in_a_given_unit(lagflow, saved, unit, scale):
    stamps = [(1_700_000_000 + 2 * k) * scale for k in range(4)]
    path = saved("t,x\n" + "".join(f"{stamp},{6 * k}\n" for k, stamp in enumerate(stamps)))
    table = read_table(path, time="t", stamp_unit=unit)
    assert (table.time.tolist(), table.t[1], table.guesses) == ([0, 2, 4, 6], 1_700_000_002, ())
    assert read_table(path, time="t").time[1] == 2 * scale
    flags = "--model", "velocity", *LEVEL[2:], "--time", "t", "--stamp-unit", unit
    for more, last in (("--forecast", 1), stamps[-1] + 2 * scale), (("--every", 3), stamps[-1]):
        time, _, _, speed, *_ = lagflow("smooth", path, *flags, *more)[1].splitlines()[-1].split(",")
        assert (int(time), float(speed)) == (last, pytest.approx(3))


@pytest.mark.parametrize(
    ("name", "start", "step"),
    [("#timestamp [ns]", 5, 10**9), ("TimeUS", 5, 10**6), ("t_ms", 0, 1000), ("t", 16 * 10**11, 1000), ("t", 0, 1)],
)
def test_a_track_finds_its_unit(attempt, name, start, step):
    text = f"{name},lat,lon\n" + "".join(f"{start + k * step},48.000{k},11\n" for k in range(3))
    table, said = attempt(text, time=1, track="lat,lon")
    assert_allclose(np.diff(table.time), 1)
    assert (said, ["--stamp-unit" in guess for guess in table.guesses]) == ("", [True] * (step > 1))


def test_a_track_with_long_steps_in_no_known_unit_says_so(attempt):
    text = "t,lat,lon\n" + "".join(f"{5_000_000 + k * 200_000},48.000{k},11\n" for k in range(3))
    assert "taken to count seconds" in attempt(text, time="t", track="lat,lon")[0].guesses[0]


@pytest.mark.parametrize("options", [{"stamp_unit": "ms"}, {"time": "d", "stamp_unit": "ms"}, {"stamp_unit": "min"}])
def test_a_stamp_unit_needs_times_that_are_numbers(saved, options):
    with pytest.raises(DataError, match="--stamp-unit"):
        read_table(saved("d,v\n2024-01-31,1\n"), **options)


@pytest.mark.parametrize(
    ("content", "first", "rows"),
    [
        ("light-logger.csv", [1, 257, 257], 5),
        ("fused-stars.txt", [1901, -31, -25, -20, np.nan, np.nan, -27, -12], 13),
        ("x\n1\nERR\n2\nOVF\n3\n4\n", [1], 6),
        ("t;x\n0;ERR\n1;5\n2;6\n3;1,234\n", [0, np.nan], 4),
    ],
)
def test_all_advice_reads_the_file(lagflow, saved, attempt, content, first, rows):
    path = saved(content) if "\n" in content else FILES / content
    advice = re.findall(r"add (--.*?)\.(?: |$)", attempt(path)[1], re.IGNORECASE)
    results = [lagflow("smooth", path, *LEVEL, *shlex.split(flags)) for flags in advice]
    assert {(code, len(out.splitlines()) - 1) for code, out, _ in results} == {(0, rows)}
    options = dict(re.findall(r"--(skip|decimal) (\w+)", advice[0]))
    options |= {"skip": int(options["skip"]), "header": False} if "skip" in options else {}
    table = read_table(path, missing=re.findall(r"--missing='?([^' ]+)", advice[0]), **options)
    assert_array_equal(table.values[0], first)


def test_an_option_that_cannot_help_is_not_advised(attempt):
    said = attempt("x\n1\nERR\n2\n3 m\n4\n5\n")[1]
    assert "add --" not in said
    assert "line 3, column 1 (x): 'ERR' is not a number" in said
    assert "line 5, column 1 (x): '3 m' is not a plain number" in said


def test_a_label_may_follow_the_number_of_its_row(attempt):
    rows = [f"{k},{line}" for k, line in enumerate(f"{ROWS}Mean,12\nTotal,48".splitlines()[1:])]
    assert attempt(",v\n0,1.5\n1,2.5\n2,4\nTotal,8\n")[0].values[:, 0].tolist() == [1.5, 2.5, 4]
    assert attempt("\n".join([",name,v", *rows, ""]))[0].values[:, 0].tolist() == [12.5, 13.25, 11.75, 10.5]


def test_a_label_to_leave_out_may_stand_in_any_column_of_text(attempt):
    text = "v,site\n1,weir\n2,All\n3,weir\n"
    table, said = attempt(text, leave_out="all")
    assert (said, table.values.tolist()) == ("", [[1], [3]])
    assert "no line up to here has the label 'al'" in attempt(text, leave_out="al")[1]


@pytest.mark.parametrize("label", ["Razem", "All", ""])
def test_totals_under_any_label_are_pointed_out(attempt, label):
    table, said = attempt(f"{ROWS}e,2\n{label},50\n")
    assert (len(table), "line 7: this is read as a row, but holds the totals" in said) == (6, True)


def test_a_workbooks_numbers_do_not_follow_the_decimal_mark_of_its_text(advised, tmp_path):
    pd.DataFrame({"v": [1.234, "2,5", 2.125]}).to_excel(tmp_path / "log.xlsx", index=False)
    assert advised(tmp_path / "log.xlsx").values[:, 0].tolist() == [1.234, 2.5, 2.125]


def test_the_parts_of_a_time_go_by_their_names_or_are_reported(attempt):
    rows = "2023,1,1.5\n2023,2,2.5\n"
    for name, days in ("week", 7), ("Quartal", 90):
        table, _ = attempt(f"year,{name},v\n{rows}", time=f"year,{name}")
        assert (table.time[1], table.guesses) == (days * 86400, ())
    assert "Period as the month" in attempt(f"year,Period,v\n{rows}", time="year,Period")[0].guesses[0]


@pytest.mark.parametrize(
    ("form", "parts"), [("{:02}{:02}", 12), ("20{:02}{}", 4), ("20{:02}{:02}", 4), ("19{}.{:02}", 12)]
)
def test_a_form_that_is_not_known_shows_by_its_carries(attempt, form, parts):
    cells = [form.format(year, part + 1) for year in range(15, 24) for part in range(parts)]
    table, said = attempt(column("time", cells), time="time")
    assert table.t.tolist() == list(map(float, cells))
    assert f"leap from {cells[parts - 1]} to {cells[parts]} as dates would" in said


def test_a_track_in_minutes_says_that_its_speeds_are_not_in_seconds(attempt):
    assert "not in seconds" in attempt("Time (min),lat,lon\n0,47,8\n1,47.0006,8\n", time=1, track="lat,lon")[1]


def test_first_rows_of_marks_are_no_header(advised):
    table = advised("site,a,b\nweir,**,**\nmill,**,**\nford,1,2\nlock,3,4\n")
    assert table.names == ("a", "b")
    assert_array_equal(table.values[:, 0], [np.nan, np.nan, 1, 3])


def test_labels_that_all_name_a_statistic_are_not_each_checked(attempt, monkeypatch):
    checked, confirm = [], row_statistics.RowStatistics.confirm
    monkeypatch.setattr(row_statistics.RowStatistics, "confirm", lambda *given: checked.append(1) or confirm(*given))
    table, _ = attempt("name,v\n" + "".join(f"count {k},0.25\n" for k in range(1000)) + "Total,250\n")
    assert table.values[:, 0].tolist() == [0.25] * 1000
    assert len(checked) < 250
