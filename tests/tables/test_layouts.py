"""One small table, saved in the ways that loggers, spreadsheets and people save it."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from lagflow.support.errors import DataError, LagflowWarning
from lagflow.tables import TableOptions, open_table
from lagflow.tables.table import place

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "time,x,y\n0,1.5,-2\n0.5,1234.25,3\n1,4,5.75\n"
HEADER, BODY = CLEAN.split("\n", 1)
VALUES = [[1.5, -2], [1234.25, 3], [4, 5.75]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


def quoted(line, delimiter=","):
    return ",".join(f'"{cell}"' for cell in line.split(delimiter))


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": f"# 20 °C\n{CLEAN}".encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "no last line end": CLEAN.rstrip(),
    "zero bytes at the end": CLEAN + "\0" * 500,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", " "),
    "aligned": each_line(lambda line: "".join(cell.rjust(10) for cell in line.split(","))),
    "aligned with tabs": "time\tx\t\ty\n0\t1.5\t\t-2\n0.5\t1234.25\t3\n1\t4\t\t5.75\n",
    "padded": CLEAN.replace(",", " , "),
    "quoted": each_line(quoted),
    "decimal commas": EUROPEAN,
    "decimal commas with tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas with spaces": EUROPEAN.replace(";", " "),
    "decimal commas in quotes": each_line(lambda line: quoted(line, ";"), EUROPEAN),
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "exponents": CLEAN.replace("1.5", "+15E-1").replace("5.75", "0.575D+01"),
    "typographic": CLEAN.replace("-2", "−２"),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "title": "Flight 7, second try\n\n" + CLEAN,
    "padded title": "Flight 7,,\n,,\n" + CLEAN,
    "title over semicolons": "Flight 7, second try\n" + EUROPEAN,
    "title over spaces": "Flight 7\n" + CLEAN.replace(",", " "),
    "export details": "Device,Baro 2\nRate,100\nExported,2024-01-31\n\n" + CLEAN,
    "numbers above the header": "3\n100,200\n" + CLEAN,
    "long preamble": "".join(f"setting {k},{k}\n" for k in range(300)) + CLEAN,
    "group names": ",position,\n" + CLEAN,
    "units": f"{HEADER}\ns,m,m/s\n{BODY}",
    "dashes for units": f"{HEADER}\n-,,-\n{BODY}",
    "units in brackets": f"{HEADER}\n[s],[furlong],[-]\n{BODY}",
    "comments": "# it's 5\" long, 1,2\n" + CLEAN.replace("\n1,", "\n% 9,9,9\n// note\n#0.7,1,1\n1,"),
    "comment after a row": CLEAN.replace(",3\n", ",3 # checked, 2\n"),
    "commented header": "# " + CLEAN.replace(",", " "),
    "code fence": f"```csv\n{CLEAN}```\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n  \n,,\n") + "\n",
    "header again": CLEAN.replace("\n1,", f"\n{HEADER}\n1,"),
    "names in capitals": " TIME , X,Y \n" + BODY,
    "delimiter ends each row": each_line(lambda line: line + ","),
    "delimiter ends data rows": f"{HEADER}\n" + each_line(lambda line: line + ",", BODY),
    "text column": 'time,note,x,y\n0,ok; fine,1.5,-2\n0.5,"a, ""b""\nc",1234.25,3\n1,5" nail,4,5.75\n',
    "text with spaces": "My flight log\n"
    + each_line(lambda line: line + ",at 5 m", CLEAN).replace("at 5 m", "note", 1),
    "text with spaces and tabs": f"{HEADER},what we saw\n{each_line(lambda line: line + ',at 5 m', BODY)}".replace(
        ",", "\t"
    ),
    "settings above spaces": "Device,Baro\nRate,100\n" + CLEAN.replace(",", " "),
    "labels like comments": "run,time,x,y\n" + each_line(lambda line: "#a," + line, BODY),
    "ragged notes": "time,x,y,note\n0,1.5,-2\n0.5,1234.25,3,one, two\n1,4,5.75,\n",
}


@pytest.mark.parametrize("way", SAME)
def test_each_way_gives_the_clean_result(saved, way):
    with open_table(saved(SAME[way])) as table:
        assert [name.lower() for name in table.numeric_columns(exclude=["time"])] == ["x", "y"]
        (chunk, *more) = table.chunks(time="time")
    assert [row for part in (chunk, *more) for row in part.values.tolist()] == VALUES
    assert [time for part in (chunk, *more) for time in part.time_text] == ["0", "0.5", "1"]


@pytest.mark.parametrize("title", ["", "Flight\n", "# a note\n\n", "Flight 7\n"])
@pytest.mark.parametrize("body", [BODY, BODY.replace(",", " "), EUROPEAN.split("\n", 1)[1]])
def test_no_header(read, title, body):
    assert_array_equal(read(title + body, ["column2", "3"]).values, VALUES)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("t  air speed  h\n0  1  2\n", ("t", "air speed", "h")),
        ("t (s) h (m)\n0 1\n", ("t (s)", "h (m)")),
        ('t "air speed"\n0 1\n', ("t", "air speed")),
        ("altitude (m)\n1.5\n", ("altitude (m)",)),
        ("when x\n2024-01-31 10:00:00 1\n", ("when", "x")),
        ("date clock x\n2024-01-31 10:00:00 1\n", ("date", "clock", "x")),
        ('t,"h\n(m)"\n0,1\n', ("t", "h (m)")),
        (",x,x\n0,1,2\n", ("column1", "x", "x_3")),
        ("#,x\n0,1\n", ("#", "x")),
        ("t;h, m\n0;1,5\n", ("t", "h, m")),
    ],
)
def test_names(saved, text, names):
    with open_table(saved(text)) as table:
        assert table.names == names


def test_names_are_found_loosely_but_never_by_guess(saved):
    with open_table(saved("groupNb,h（m）,v,V,ab,AB\n1,2,3,4,5,6\n")) as table:
        assert list(map(table.find, ["Group nb", " H(m)", "V", "2"])) == ["groupNb", "h（m）", "V", "h（m）"]
        with pytest.raises(DataError, match="'Ab' fits the columns 'ab' and 'AB'"):
            table.find("Ab")
        with pytest.raises(DataError, match=r"no column 'grupNb'\. Did you mean 'groupNb'"):
            table.find("grupNb")


@pytest.mark.parametrize("cell", ["", " ", "NaN", "-nan", "NA", "n/a", "#N/A", "NULL", "None", " -", "?", '""'])
def test_missing_values(read, cell):
    assert_array_equal(read(f"x,y\n{cell},1\n2,{cell}\n3,4\n").values, [[nan, 1], [2, nan], [3, 4]])


def test_missing_values_of_the_users_own(read):
    chunk = read("x\n-999.0\nERR\n1\n-inf\n", ["x"], missing=("-999", "err", "-inf"))
    assert_array_equal(chunk.values[:, 0], [nan, nan, 1, nan])


def test_a_missing_value_code_does_not_apply_to_times(read):
    chunk = read("t,x\n0,0\n−1,5\n", time="t", missing=("0",))
    assert_array_equal(np.column_stack([chunk.time, chunk.values]), [[0, nan], [-1, 5]])


def test_short_rows_end_in_gaps(read):
    assert_array_equal(read("t,x,y\n0\n1,2\n2,3,4\n").values, [[0, nan, nan], [1, 2, nan], [2, 3, 4]])


AMBIGUOUS = [
    ("t;x\n0;1,234\n", r"line 2, column 2 .*--decimal", {"decimal": "comma"}, [[0, 1.234]]),
    ("t;x\n0;1.234\n", r"line 2, column 2 .*--decimal", {"decimal": "comma"}, [[0, 1234]]),
    ('t,x\n0,"1,234"\n', r"line 2, column 2 .*--decimal", {"decimal": "point"}, [[0, 1234]]),
    ("t\tx\n0\t999\n1\t1.000\n", r"line 3, column 2 .*--decimal", {"decimal": ","}, [[0, 999], [1, 1000]]),
    ("x\n1,5\n2,25\n", r"one number or several.*--decimal", {"decimal": ","}, [[1.5], [2.25]]),
    ("log\n1,5\n2,25\n", r"one number or several.*--delimiter comma", {"delimiter": ","}, [[1, 5], [2, 25]]),
    ("1,05\n2,25\n", r"one number or several", {"decimal": ","}, [[1.05], [2.25]]),
    ("t,1,2\n0,5,6\n1,7,8\n", r"line 1: .*--header", {"header": True}, [[0, 5, 6], [1, 7, 8]]),
    (",0\n0,5\n1,-7\n", r"line 1: .*--no-header", {"header": False}, [[nan, 0], [0, 5], [1, -7]]),
    ("Rate,100\n0,5\n1,-7\n", r"line 1: .*--skip 1", {"skip": 1}, [[0, 5], [1, -7]]),
    ("t,x\n0,1.5\n1,2,5\n", r"line 3: the row has 3 cells.*--ragged", {"ragged": True}, [[0, 1.5], [1, 2]]),
    ("t,x\n0,1,5\n1,2,5\n", r"line 2: the row has 3 cells", {"ragged": True}, [[0, 1], [1, 2]]),
    ("t x y\n0 1 2\n1   3\n2 4 5\n", r"line 3: .*--ragged", {"ragged": True}, [[0, 1, 2], [1, 3, nan], [2, 4, 5]]),
    ("Flight, first day\n0,1,2\n", r"line 2: .*--no-header", {"header": False}, [[0, 1, 2]]),
    ("t air speed\n0 1\n", r"3 words.*--skip 1 --no-header", {"skip": 1, "header": False}, [[0, 1]]),
]


@pytest.mark.parametrize(("text", "message", "options", "values"), AMBIGUOUS)
def test_ambiguity_names_the_option_that_settles_it(read, text, message, options, values):
    with pytest.raises(DataError, match=message):
        read(text)
    assert_array_equal(read(text, **options).values, values)


def test_other_cells_settle_the_decimal_mark(read):
    assert read("t;x\n0,5;1,234\n").values.tolist() == [[0.5, 1.234]]
    assert read("t,x\n0,1.234\n").values.tolist() == [[0, 1.234]]
    assert read("t;x\n" + "0;1,234\n" * 70_000 + "0;1,5\n").values[0, 1] == 1.234


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("abc", "not a number"),
        ("1_000", "not a number"),
        ("1.2.3", "not a number"),
        ("2²", "not a"),
        ("#DIV/0!", "not a number.*--missing"),
        ("-Infinity", "infinite"),
        ("1e999", "too large"),
        ("12 m", "not a plain number"),
        ("(3.5)", "not a plain number"),
        ('"2,5"', "decimal comma"),
        ("2024-01-31", "a date"),
    ],
)
@pytest.mark.parametrize("line", [3, 4, 5])
def test_a_bad_cell_is_placed(read, cell, cause, line):
    rows = ["# note", "t,x", "0,1.5", "1,2.5", "2,3.5"]
    rows[line - 1] = f"9,{cell}"
    with pytest.raises(DataError, match=rf"log\.csv, line {line}, column 2 \(x\): .*{cause}"):
        read("\n".join(rows) + "\n")


def test_the_first_bad_cell_is_the_one_reported(read):
    with pytest.raises(DataError, match="line 3, column 2"):
        read("x,y\n1,1\n2,bad\nbad,3\n4,4\n5,5\n")


def test_a_column_with_units_is_not_overlooked(read):
    with pytest.raises(DataError, match=r"line 2, column 2 \(h\): '708.0 m' is not a plain number"):
        read("t,h\n0,708.0 m\n1,709.5 m\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("t,x\n", "no rows of numbers"),
        ("Dear reader,\nhello\n", "no rows of numbers"),
        ('t,x,note\n0,1,"open\n1,2,b\n', "line 2: a quotation mark is opened"),
        ('t,x,note\n0,1,"open\n1,2,5"\n2,3,c\n', "line 2: a quotation mark is not closed"),
    ],
)
def test_files_without_a_table(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "warning", "options", "values"),
    [
        ("x\n1\n\n2\n\n", "line 3: .*--empty-rows gap", {"empty_rows": "gap"}, ([1, 2], [1, nan, 2, nan])),
        ("x,y\n1,1\n,\n2,2\n,\n", "line 3: .*--empty-rows skip", {"empty_rows": "skip"}, ([1, nan, 2], [1, 2])),
    ],
)
def test_empty_rows_without_times_are_never_settled_silently(read, text, warning, options, values):
    with pytest.warns(LagflowWarning, match=warning):
        assert_array_equal(read(text).values[:, 0], values[0])
    assert_array_equal(read(text, **options).values[:, 0], values[1])


def test_a_quoted_empty_cell_is_a_gap(read):
    assert_array_equal(read('x\n1\n""\n2\n').values[:, 0], [1, nan, 2])


@pytest.mark.parametrize(("line", "warning"), [("Total,1239.75,6.75", "totals"), ("End of log", "plain text")])
def test_footers_are_skipped_aloud(read, line, warning):
    with pytest.warns(LagflowWarning, match=f"line 5: .*{warning}"):
        assert read(f"{CLEAN}{line}\n", ["x", "y"]).values.tolist() == VALUES


def test_pairs_of_whole_numbers_without_a_header_are_pointed_out(read):
    with pytest.warns(LagflowWarning, match="read as several.*--decimal"):
        assert read("0,5\n1,7\n").values.tolist() == [[0, 5], [1, 7]]


def test_a_second_possible_header_is_pointed_out(read):
    with pytest.warns(LagflowWarning, match="line 2 is taken as the header"):
        read("z\noops\n1\n2\n")


def test_a_guessed_code_page_is_pointed_out(read):
    data = "t,высота\n0,1\n".encode("cp1251")
    with pytest.warns(LagflowWarning, match="--encoding"):
        read(data)
    assert read(data, ["Высота"], encoding="cp1251").values.tolist() == [[1]]


def test_default_columns(saved):
    rows = "0,20240131,a,-,,wait,1\n" * 30_000 + "1,20240131,b,Drogue,7,wait,2\n"
    with open_table(saved("t,day,id,event,rare,state,x\n" + rows)) as table:
        assert table.numeric_columns(exclude=["T", None]) == ["rare", "x"]


def test_keys_stay_text_and_lines_are_the_files(read):
    chunk = read('Title\nid,x\n007,1\n\n# note\n" a\nb",2\nNA,3\n', key="id")
    assert chunk.keys.tolist() == ["007", "a\nb", "NA"]
    assert chunk.lines.tolist() == [3, 6, 8]
    assert place(chunk, 1).endswith("log.csv, line 6")


@pytest.mark.parametrize(
    "option", [{"delimiter": "ab"}, {"decimal": ";"}, {"date_format": "iso"}, {"skip": -1}, {"empty_rows": "keep"}]
)
def test_bad_options_name_their_flag(option):
    with pytest.raises(DataError, match="--" + next(iter(option)).replace("_", "-")):
        TableOptions(**option)
