"""What a sheet has that a text file has not: merged cells, charts, empty space and typed times."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from openpyxl.chart import LineChart, Reference
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from lagflow import read_table
from lagflow.tables.formats import workbooks


@pytest.fixture
def written(tmp_path):
    """A workbook with these rows, after ``change`` has had its sheet."""

    def written(rows, change=lambda sheet: None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        change(book.active)
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return written


@pytest.mark.parametrize("seed", range(4))
def test_the_merged_keys_of_pandas_hold_for_all_their_rows(tmp_path, seed):
    rng = np.random.default_rng(seed)
    keys = [key for key in (["a", "b", "c"], [7, 8, 9])[seed % 2] for _ in range(rng.integers(1, 5))]
    index = pd.MultiIndex.from_arrays([keys, range(len(keys))], names=["id", "t"])
    frame = pd.DataFrame({"x": rng.integers(0, 99, len(keys)) / 4}, index)
    frame.to_excel(tmp_path / "log.xlsx", startrow=seed, startcol=seed)
    table = read_table(tmp_path / "log.xlsx", by="id", time="t")
    assert (table.keys.tolist(), table.values[:, 0].tolist()) == (list(map(str, keys)), frame.x.tolist())


def test_merged_headings_are_not_repeated(written):
    def merge(sheet):
        for cells in "A1:A2", "B1:C1", "D1:E1":
            sheet.merge_cells(cells)

    rows = [["t", "nose", None, "tail"], [None, "x", "y", "x", "y"], [0, 1, 2, 3, 4], [1, 5, 6, 7, 8]]
    assert read_table(written(rows, merge), time="t").names == ("nose_x", "nose_y", "tail_x", "tail_y")


def test_a_stray_cell_far_out_is_named(attempt):
    table, said = attempt("stray-cell.xlsx")
    assert table is None
    assert "'Sheet' reaches row 1048576 and column CL" in said


def test_a_long_run_of_empty_rows_is_cut(written, attempt, monkeypatch):
    monkeypatch.setattr(workbooks, "_LONGEST_GAP", 3)
    path = written([["t", "x"], [0, 1], [1, 2], *[[]] * 9, [2, 3]])
    table, said = attempt(path, time="t")
    assert (table.lines.tolist(), said) == ([2, 3, 13], "")
    table, said = attempt(path)
    assert (len(table), "cut to 3. To keep all, add --empty-rows gap" in said) == (6, True)
    assert len(read_table(path, empty_rows="gap")) == 12


def test_far_cells_cost_nothing_if_they_are_empty_or_on_another_sheet(written):
    def spread(sheet):
        sheet["XFD1048576"].number_format = "0.00"
        other = sheet.parent.create_sheet("Other")
        other["A1"] = other["CL1048576"] = 1

    assert read_table(written([["x"], [1], [2]], spread)).values.tolist() == [[1], [2]]


@pytest.mark.parametrize("position", [0, 1])
def test_a_chart_sheet_is_passed_over(written, attempt, position):
    def draw(sheet):
        (chart := LineChart()).add_data(Reference(sheet, 1, 1, 1, 3))
        sheet.parent.create_chartsheet("Plot", position).add_chart(chart)

    table, said = attempt(path := written([["x"], [1], [2]], draw))
    assert (table.values.tolist(), said) == ([[1], [2]], "")
    assert read_table(path, sheet=2 - position).values.tolist() == [[1], [2]]
    assert "holds a chart" in attempt(path, sheet="Plot")[1]


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("step", [0.5, 60, 6 * 3600, 86400])
def test_a_clock_goes_on_past_midnight(written, epoch, step):
    def as_clock(sheet):
        sheet.parent.epoch = epoch
        for cell in sheet["A"]:
            cell.number_format = "hh:mm:ss"

    seconds = 86400 + step * np.arange(-1, 9)
    table = read_table(written([["t", "x"], *([each / 86400, 1] for each in seconds)], as_clock), time="t")
    assert_allclose(np.diff(table.time), step)


def test_dates_of_1900_stay_dates(written):
    days = [datetime.datetime(1900, 1, day) for day in (1, 2, 3)]
    assert_array_equal(read_table(written([["t", "x"], *([day, 1] for day in days)]), time="t").t.tolist(), days)


@pytest.mark.parametrize(("step", "is_named"), [(50, True), (400, True), (2500, True), (1000, False), (20_000, False)])
def test_times_finer_than_a_millisecond_are_named(written, attempt, step, is_named):
    times = [datetime.datetime(2024, 5, 1, 10, 0, 0, step * k) for k in range(8)]
    said = attempt(written([["t", "x"], *([time, 1] for time in times)]), time="t")[1]
    assert ("times are read to 1 ms" in said) == is_named
