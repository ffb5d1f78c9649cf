import csv
import datetime
import errno
import os

import numpy as np
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from lagflow.support.errors import DataError
from lagflow.tables import write_table
from lagflow.tables.output import writer


def write(path, names, *chunks, time=None):
    with write_table(path, names, time=time) as out:
        for parts in chunks:
            out.write(*parts)
    return path


def cells(path, **dialect):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file, **dialect))


def test_every_float_comes_back(tmp_path, read):
    values = np.frombuffer(np.random.default_rng(0).bytes(8 * 80_000)).copy()
    values[~np.isfinite(values)] = np.nan
    values[:6] = -0.0, 5e-324, np.finfo(float).max, 0.1, 1e22, 1e-7
    values = values.reshape(-1, 2)
    path = write(tmp_path / "out.csv", ["a", "b"], [values[:1]], [values[1:]])
    assert np.array([list(map(float, row)) for row in cells(path)[1:]]).tobytes() == values.tobytes()
    assert read(path).values.tobytes() == values.tobytes()


def test_standard_output(capsys):
    parts = [["-0.7", "1"], None, np.array([[0.1, np.nan], [-2, -np.inf]]), np.empty((2, 0)), [True, False]]
    write(None, ["t", "x", "y", "rejected"], parts)
    assert capsys.readouterr().out == "t,x,y,rejected\n-0.7,0.1,NaN,1\n1,-2.0,-inf,0\n"


def test_tabs_by_suffix(tmp_path):
    path = write(tmp_path / "out.TSV", ["id", "x", "y"], [["a\tb"], [[1.5, 2.5]]])
    assert cells(path, delimiter="\t") == [["id", "x", "y"], ["a\tb", "1.5", "2.5"]]


@pytest.mark.parametrize(
    ("text", "written"),
    [(text, "'" + text) for text in ("=1+1", "+A1", "-1+2", "@SUM(A1)", " =1", "\tx", "＝1", "-1-1")]
    + [(text, text) for text in ("-1.5e-3", "+2", "a-b", 'a,"b"\nc', "#1", "", "höhe", "2024-01-31 10:00-05:00")]
    + [("a;=1", "a;'=1")],
)
def test_text_stays_text(tmp_path, text, written):
    path = write(tmp_path / "out.csv", [text, "x"], [["1", text], [1.0, 2.0]])
    assert cells(path) == [[written, "x"], ["1", "1.0"], [written, "2.0"]]


def test_npy(tmp_path):
    path = write(tmp_path / "out.npy", ["t", "x", "y"], [["0.5"], [[1, 2]]], [["1", "2"], [[3, 4], [5, np.nan]]])
    assert_array_equal(np.load(path), [[0.5, 1, 2], [1, 3, 4], [2, 5, np.nan]])
    with pytest.raises(DataError, match="only numbers, and '2024-01-31' is not"):
        write(path, ["t"], [["2024-01-31"]])


@pytest.mark.parametrize(
    ("text", "stored"),
    [
        ("0.5", 0.5),
        ("1700000000000000001", 1700000000000000001),
        ("2024-01-31 10:00:00", datetime.datetime(2024, 1, 31, 10)),
        ("2024-01-31T10:00:00+01:00", datetime.datetime(2024, 1, 31, 9, tzinfo=datetime.UTC)),
        ("31.01.2024", "31.01.2024"),
    ],
)
def test_parquet(tmp_path, monkeypatch, text, stored):
    monkeypatch.setattr(writer, "_ROW_GROUP_CELLS", 6)
    chunks = [[np.array([text], dtype=object), ["007"], [k / 3]] for k in range(5)]
    path = write(tmp_path / "out.parquet", ["t", "id", "=x"], *chunks, time="t")
    assert pq.read_table(path).to_pydict() == {"t": [stored] * 5, "id": ["007"] * 5, "=x": [k / 3 for k in range(5)]}


def test_tables_without_rows(tmp_path):
    assert write(tmp_path / "out.csv", ["x"]).read_text() == "x\n"
    assert np.load(write(tmp_path / "out.npy", ["x"])).shape == (0, 1)
    assert pq.read_table(write(tmp_path / "out.parquet", ["x"])).to_pydict() == {"x": []}


@pytest.mark.parametrize("suffix", [".csv", ".npy", ".parquet"])
def test_an_earlier_file_survives(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(writer, "_ROW_GROUP_CELLS", 1)
    (path := tmp_path / f"out{suffix}").write_text("earlier")
    with pytest.raises(ValueError, match="do not fill"):
        write(path, ["x"], [[1.0]], [[1.0], [2.0]])
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_csv_is_not_passed_off_as_another_format(tmp_path):
    with pytest.raises(DataError, match="the formats for tables are"):
        write(tmp_path / "out.xlsx", ["x"])


def test_a_name_may_not_stand_twice(tmp_path):
    with pytest.raises(DataError, match="two columns named 'x_std'"):
        write(tmp_path / "out.csv", ["x", "x_std", "x_std"])


@pytest.mark.parametrize("cause", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_checkpoint_on_a_share_without_locks(lagflow, saved, tmp_path, monkeypatch, cause):
    def refuse(descriptor, operation):
        raise OSError(cause, os.strerror(cause))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    flags = "--model", "level", "--measurement-std", 1, "--process-std", 1, "--lag", 1, "--backend", "numpy"
    for text in "x\n1\n2\n", "x\n1\n2\n7\n":
        saving = "--checkpoint", tmp_path / "state.npz", "-o", tmp_path / "out.csv"
        code, _, err = lagflow("smooth", saved(text), *flags, *saving)
        assert (code, "state.npz cannot be locked" in err) == (0, True), err
    assert (tmp_path / "out.csv").read_text() == lagflow("smooth", saved(text), *flags)[1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "out.csv", "state.npz"]
