"""Headers of several rows, row names, footers and markers of missing values."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from lagflow import DataError, read_table

BODY = "0,1.5,7\n1,2.5,8\n2,3.5,9\n"
VALUES = [[1.5, 7], [2.5, 8], [3.5, 9]]


@pytest.mark.parametrize(
    ("file", "options", "names", "first", "rows"),
    [
        ("toa5.dat", {"time": "TIMESTAMP"}, ("RECORD", "AirT_Avg", "RH_Avg"), [0, 9.79, 50.6], 12),
        ("buoy.txt", {"time": "YY,MM,DD,hh,mm"}, ("ATMP", "WTMP"), [4.5, 9], 12),
        ("pose.csv", {}, ("nose_x", "nose_y", "tail_x", "tail_y"), [9, 19.3, 98.53, 201.2], 12),
        ("scope.lvm", {}, ("force", "accel"), [-0.744, -1.287], 12),
    ],
)
def test_the_files_of_instruments(attempt, file, options, names, first, rows):
    table, said = attempt(file, **options)
    assert (said, table.names, table.values[0].tolist(), len(table)) == ("", names, first, rows)


@pytest.mark.parametrize(
    "top",
    [
        "time,flow,depth\ns,m3/s,m\n,Avg,Smp\n",
        "time,flow,depth\n,Avg,\ns,m3/s,m\n",
        "s,m3/s,m\ntime,flow,depth\n",
        "time,flow,depth\n20d,14n,14n\n",
        "int,float,float\ntime,flow,depth\nsec,l/min,mm\n",
        "time,flow,depth\ns,cusec,fathom\n",
        "time,flow,depth\ns,1,m\n",
        "time,flow,depth\n----,----,-----\n",
        "# time,flow,depth\n# s,m3/s,m\n",
        "# Columns: time,flow,depth\n# Units: s,m3/s,m\n#\n# Data follow\n",
        "# time,flow,depth\ns,m3/s,m\n",
        "time,flow,depth\n# s,m3/s,m\n",
        "Site,North,weir\nChannels,2,2\nScale,0.5,0.5\n\ntime,flow,depth\n",
    ],
)
@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_the_names_among_other_rows(attempt, top, delimiter):
    table, said = attempt((top + BODY).replace(",", delimiter), time="time")
    assert (said, table.names, table.values.tolist()) == ("", ("flow", "depth"), VALUES)


@pytest.mark.parametrize("row", ["Serial,1041,1042", "Sequence,Volt,Volt,0.001"])
def test_settings_under_the_names_are_passed_over_aloud(attempt, row):
    table, said = attempt(f"time,a,b\n{row}\n{BODY}", time="time")
    assert table.values.tolist() == VALUES
    assert f"line 2: '{row}' is taken as a part of the header" in said


@pytest.mark.parametrize("index", [None, "frame"])
def test_the_levels_that_pandas_writes(attempt, index):
    columns = pd.MultiIndex.from_product([["net"], ["nose", "ear", "tail"], ["x", "y"]])
    frame = pd.DataFrame(np.arange(18).reshape(3, 6) / 4, pd.RangeIndex(3, name=index), columns)
    table, said = attempt(frame.to_csv())
    assert (said, table.names) == ("", tuple(f"{part}_{axis}" for _, part, axis in columns))
    assert_array_equal(table.values, frame)


def test_groups_over_merged_cells(attempt):
    text = ",left,,,right,\nt,x,y,z,x,y\n0,1,2,3,4,5\n"
    assert attempt(text, time="t")[0].names == ("left_x", "left_y", "left_z", "right_x", "right_y")
    assert attempt(text, columns="z,right x")[0].values.tolist() == [[3, 4]]


def test_a_name_of_several_columns_is_never_settled_silently(attempt):
    table, said = attempt("pose.csv", columns="x")
    assert table is None
    assert "'x' fits the columns 'nose_x' and 'tail_x'" in said
    assert "column 2 is taken. Choose by position, or as 'x_3'" in attempt("t,x,x\n" + BODY, columns="x")[1]
    for name, column in ("2", 0), ("x_3", 1):
        table, said = attempt("t,x,x\n" + BODY, columns=name)
        assert (said, table.values[0, 0]) == ("", VALUES[0][column])


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ('"a" "b"\n"1" 1.5 7\n"2" 2.5 8\n"3" 3.5 9\n', False),
        ('"a","b"\n"p",1.5,7\n"q",2.5,8\n"r",3.5,9\n', False),
        ('"","a","b"\n"1",1.5,7\n"2",2.5,8\n"4",3.5,9\n', False),
        (",a,b\n" + BODY, False),
        ("a\tb\n1\t1.5\t7\n2\t2.5\t8\n3\t3.5\t9\n", True),
        ("a b\n2024-01-01 1.5 7\n2024-01-02 2.5 8\n2024-01-03 3.5 9\n", True),
    ],
)
def test_row_names(attempt, text, warns):
    table, said = attempt(text)
    assert (table.names, table.values.tolist(), "name the rows" in said) == (("a", "b"), VALUES, warns)


def test_a_footer_of_statistics(attempt):
    table, said = attempt("footer.csv")
    assert table.values[:, 0].tolist() == [12.5, 13.25, 11.75, 10.5]
    assert "line 6: the footer from 'Max,13.25' on is skipped" in said


@pytest.mark.parametrize(
    "footer",
    [
        pd.read_csv(io.StringIO("t,a,b\n" + BODY), index_col=0).describe().to_csv(header=False),
        "\nMinimum,1.5,7\nMaximum,3.5,9\nStd Dev,1,1\n",
        "\na: flow, in m3/s\nSource: the weir, 2024\n",
        ",Max,9\n",
    ],
)
def test_other_footers(attempt, footer):
    table, said = attempt("t,a,b\n" + BODY + footer, time="t")
    assert table.values.tolist() == VALUES
    assert "footer" in said


@pytest.mark.parametrize(
    "names", [["Eva", "Max", "Min", "Ida"], ["Eva", "Eva", "Max", "Max"], ["Max", "Eva"] * 2 + ["Max"]]
)
def test_max_may_be_a_name(attempt, names):
    table, said = attempt("name,v\n" + "".join(f"{name},{k}.5\n" for k, name in enumerate(names)), by="name")
    assert (said, table.keys.tolist()) == ("", names)


def test_a_marker_is_named_and_kept(attempt, advised):
    table, said = attempt("marker.txt", time="year")
    assert "line 10, column 2 (ppm): -99.99 " in said
    assert table.values[7, 0] == -99.99
    assert_array_equal(advised("marker.txt", time="year").values, np.where(table.values < 0, np.nan, table.values))


@pytest.mark.parametrize(
    "marker", ["-999", "-9999.0", "9999.9", "999", "-32768", "65535", "9.96921e36", "-1e30", "-7777"]
)
def test_usual_markers(advised, marker):
    table = advised(f"x\n12.5\n{marker}\n14\n250\n{marker}\n")
    assert_array_equal(table.values[:, 0], [12.5, np.nan, 14, 250, np.nan])


def test_a_marker_of_32_bits(advised, tmp_path):
    np.save(tmp_path / "log.npy", np.array([1, 2, -999.9, 3], np.float32))
    assert_array_equal(advised(tmp_path / "log.npy").values[:, 0], [1, 2, np.nan, 3])


def test_a_marker_on_a_stream(feed, attempt, tmp_path):
    feed("x\n-999\n5\n6\n7\n")
    assert "line 2, column 1 (x): -999 " in attempt(type(tmp_path)("-"))[1]


@pytest.mark.parametrize(
    "values", [range(100), range(-999, 0, 37), [990, 1003, 999, 999], [99, 99, 99, 99], [1, 2, 5000]]
)
def test_nines_among_their_like_are_measurements(attempt, values):
    assert attempt("x\n" + "".join(f"{value}\n" for value in values))[1] == ""


@pytest.mark.parametrize("position", [int, np.int64, lambda number: [number], lambda number: np.array([number])])
def test_every_column_argument_takes_a_position(saved, position):
    path = saved("t,id,x,u,s\n0,a,1.5,7,0.1\n2,b,2.5,8,0.2\n")
    numbers = {"time": 1, "by": 2, "columns": 3, "control": 4, "std_columns": 5}
    table = read_table(path, **{name: position(number) for name, number in numbers.items()})
    assert (table.t.tolist(), table.keys.tolist(), table.names) == ([0, 2], ["a", "b"], ("x", "u", "s"))
    assert table.values.tolist() == [[1.5, 7, 0.1], [2.5, 8, 0.2]]


@pytest.mark.parametrize("argument", ["time", "by", "columns", "control", "std_columns", "track"])
@pytest.mark.parametrize(("given", "message"), [(1.5, "by position"), (True, "by position"), (0, "no column '0'")])
def test_what_is_no_column_is_refused(saved, argument, given, message):
    with pytest.raises(DataError, match=message):
        read_table(saved("t,x\n0,1\n"), **{argument: given})


def test_a_note_explains_flags_whatever_the_file_is_called(saved):
    with pytest.raises(DataError, match="--missing") as refusal:
        read_table(saved("t,x\n0,1\n1,2\n2,oops\n"))
    assert "keyword of read_table" in refusal.value.__notes__[0]
    with pytest.raises(DataError, match="no column") as refusal:
        read_table(saved("t,x\n0,1\n", "run--2.csv"), time="when")
    assert not hasattr(refusal.value, "__notes__")


@pytest.mark.parametrize(
    "text",
    [
        "id,z\n7,oops\na,2\nb,3\n",
        "z,note\noops,3\n2,ok\n3,ok\n",
        "day,z\n2024-01-01,oops\n2024-01-02,2\n2024-01-03,3\n",
        "y,z\n1,oops\n2,2\n3,3\n",
    ],
)
def test_one_bad_value_does_not_make_the_first_row_a_part_of_the_header(attempt, text):
    table, said = attempt(text, columns="z")
    assert table is None
    assert "(z): 'oops' is not a number" in said
    assert_array_equal(attempt(text, columns="z", missing="oops")[0].values[:, 0], [np.nan, 2, 3])
