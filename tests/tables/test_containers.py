"""Compressed files, archives and workbooks."""

import bz2
import datetime
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from lagflow import DataError, read_table
from lagflow.tables import compression, open_table
from lagflow.tables.text import lines

TEXT = ("t;x\n" + "".join(f"{k};{k % 7},250\n" for k in range(3000)) + "3000;0,5\n").encode()
VALUES = [*(k % 7 + 0.25 for k in range(3000)), 0.5]


def zipped(data, **others):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {"logs/": b"", "logs/a.csv": data, "__MACOSX/logs/._a.csv": b"\0", **others}.items():
            archive.writestr(name, content)
    return file.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_packed_table_is_known_by_its_content(saved, monkeypatch, pack):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 2**10)  # The decimal mark shows only in a second pass over the file.
    assert read_table(saved(pack(TEXT)), time="t").values[:, 0].tolist() == VALUES


@pytest.mark.parametrize("pack", PACKERS[:3])
def test_joined_parts_on_standard_input(monkeypatch, pack):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pack(TEXT[:100]) + pack(TEXT[100:]))))
    assert read_table("-", time="t", decimal="comma").values[:, 0].tolist() == VALUES


@pytest.mark.parametrize("pack", PACKERS)
@pytest.mark.parametrize("spoil", [lambda data: data[:-30], lambda data: data[:200] + bytes(50) + data[250:]])
def test_damage_is_refused(saved, pack, spoil):
    with pytest.raises(DataError, match=r"Cannot unpack .*log\.csv"):
        read_table(saved(spoil(pack(TEXT))))


def test_an_archive_of_several_files(saved):
    path = saved(zipped(TEXT, notes=b"x\n5\n"))
    with pytest.raises(DataError, match=r"2 files: logs/a\.csv, notes\. Choose one with --sheet"):
        read_table(path)
    assert read_table(path, sheet="notes").values.tolist() == read_table(path, sheet=2).values.tolist() == [[5]]


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_a_file_past_the_limit_is_refused_before_its_rows_are_read(saved, monkeypatch, pack):
    monkeypatch.setattr(compression, "UNPACKED_BYTES", 2**23)
    rows, path = [], saved(pack(b"1.25000000000000000000\n" * 2**19))
    with pytest.raises(DataError, match=r"the limit: .* 100 times its own size"), open_table(path) as reader:
        rows += map(len, reader.chunks())
    assert sum(rows) < 2**16


def test_a_file_of_ordinary_density_has_no_limit(saved, monkeypatch):
    monkeypatch.setattr(compression, "UNPACKED_BYTES", 100)
    assert len(read_table(saved(gzip.compress(TEXT)))) == 3001


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return workbook


def test_a_sheet_is_read_as_any_table(workbook, attempt):
    days = [datetime.datetime(2024, 2, 1, 12 * k) for k in range(2)] + [datetime.datetime(2024, 2, 2, 0, 0, 0, 500_000)]
    rows = [[None, day, value, 'a, "b"\nc', "1,5"] for day, value in zip(days, [1.234, None, 1e-20], strict=True)]
    top = [[], [None, "Weir 7, 2024"], [None, "when", "flow", "note", "typed"], [None, None, "m3/s"]]
    table, said = attempt(
        workbook(About=[["Read me"]], Empty=[], Data=[*top, *rows, [None, "Max", 1.234]]), time="when"
    )
    assert "row 8: the footer" in said
    assert (table.names, table.t.tolist(), table.lines.tolist()) == (("flow", "typed"), days, [5, 6, 7])
    assert_array_equal(table.values, [[1.234, 1.5], [np.nan, 1.5], [1e-20, 1.5]])


@pytest.mark.parametrize(
    "times", [[datetime.time(10), datetime.time(10, 1)], [datetime.timedelta(hours=30, minutes=k) for k in (0, 1)]]
)
def test_clock_times_and_durations_in_a_sheet(workbook, times):
    path = workbook(A=[["t", "x"], *([time, 1.234] for time in times)])
    table = read_table(path, time="t", decimal="comma")
    assert (table.time.tolist(), table.values[0, 0]) == ([0, 60], 1.234)


def test_a_choice_of_sheets_is_pointed_out(workbook, attempt):
    path = workbook(One=[["x"], [1]], Two=[["x"], [2]])
    table, said = attempt(path)
    assert table.values.tolist() == [[1]]
    assert "'Two' holds numbers too. Choose with --sheet" in said
    assert [read_table(path, sheet=sheet).values[0, 0] for sheet in ("two", 2, "One")] == [2, 2, 1]
    assert "no sheet 'Tw'. Did you mean 'Two'" in attempt(path, sheet="Tw")[1]
    assert "--sheet is for a workbook" in attempt("x\n1\n", sheet="1")[1]


@pytest.mark.parametrize(("first", "taken"), [([["x"], [1]], "'One'"), ([["Notes"]], "'Two'")])
def test_the_choice_of_a_sheet_is_a_guess(workbook, attempt, first, taken):
    path = workbook(One=first, Two=[["x"], [2]])
    (guess,) = attempt(path)[0].guesses
    assert (f"the sheet {taken} is read" in guess, "--sheet" in guess) == (True, True)
    assert read_table(path, sheet="Two").guesses == ()


def test_a_sheet_too_wide_to_hold_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(DataError, match=r"as a workbook: .*limit"):
        read_table(tmp_path / "far.xlsx")


def test_a_missing_extra_is_named(workbook, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(DataError, match="its formats extra, or pip install python-calamine"):
        read_table(workbook(A=[[1]]))
