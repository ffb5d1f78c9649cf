import datetime
import decimal
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from lagflow.support.errors import DataError
from lagflow.tables import open_table
from lagflow.tables.formats import parquet_and_numpy

MATRIX = np.random.default_rng(0).normal(size=(50, 3))


@pytest.fixture
def npy(tmp_path):
    def npy(array):
        np.save(tmp_path / "log.npy", array)
        return tmp_path / "log.npy"

    return npy


@pytest.fixture
def parquet(tmp_path):
    def parquet(**columns):
        pq.write_table(pa.table(columns), tmp_path / "log.parquet", row_group_size=20)
        return tmp_path / "log.parquet"

    return parquet


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(parquet_and_numpy, "_BATCH_CELLS", 28)


@pytest.mark.parametrize(
    "array", [MATRIX, np.asfortranarray(MATRIX), MATRIX.astype(">f4"), MATRIX[:, 0], MATRIX.astype(int), MATRIX > 0]
)
def test_arrays(read, npy, array):
    chunk = read(npy(array))
    assert_array_equal(chunk.values, array.reshape(50, -1))
    assert_array_equal(chunk.lines, np.arange(1, 51))


def test_missing_value_codes(read, npy):
    chunk = read(npy(np.array([1, -999.9, np.inf], dtype=np.float32)), missing=("-999.9", "inf"))
    assert_array_equal(chunk.values[:, 0], [1, np.nan, np.nan])


def test_records(read, npy):
    dtype = [("t", "M8[ms]"), ("id", "S2"), ("x", "f8")]
    chunk = read(npy(np.array([("2024-01-31", "a", 1), ("2024-01-31T00:00:01.5", "b", 2)], dtype)), time="t", key="id")
    assert (chunk.time.tolist(), chunk.keys.tolist(), chunk.values.tolist()) == ([0, 1.5], ["a", "b"], [[1], [2]])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}, 1]), "Python objects"),
        (np.zeros((2, 2, 2)), r"shape \(2, 2, 2\)"),
        (np.zeros(2, complex), "complex"),
        (np.zeros((0, 2)), "no rows"),
        (np.array([[1, 2], [3, np.inf]]), r"row 2, column 2 \(column2\): 'inf' is infinite"),
    ],
)
def test_unusable_arrays(read, npy, array, message):
    with pytest.raises(DataError, match=message):
        read(npy(array))


def test_parquet_columns(read, parquet):
    path = parquet(
        t=1_700_000_000_000_000_001 + np.arange(50),
        x=MATRIX[:, 0],
        n=[None, *range(49)],
        d=[decimal.Decimal("1.250")] * 50,
        id=pa.array(["a", "b"] * 25).dictionary_encode(),
        nested=[[1]] * 50,
    )
    chunk = read(path, time="t", key="id")
    assert_array_equal(chunk.values, np.column_stack([MATRIX[:, 0], [np.nan, *range(49)], np.full(50, 1.25)]))
    assert_array_equal(chunk.time, np.arange(50))
    assert chunk.keys.tolist() == ["a", "b"] * 25
    with open_table(path) as table:
        progress = [table.source.bytes_read for _ in table.chunks(["x"])]
    assert progress[0] < progress[-1] == table.size


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (pa.array([1711846799 * 10**9, 1711846800 * 10**9 + 1], pa.timestamp("ns", "Europe/Berlin")), 1.000000001),
        ([datetime.date(2024, 2, 28), datetime.date(2024, 3, 1)], 2 * 86400),
        (pa.array([0, 1500], pa.duration("ms")), 1.5),
    ],
)
def test_parquet_times(read, parquet, times, step):
    assert read(parquet(t=times, x=[1, 2]), time="t").time.tolist() == [0, step]


def test_files_cut_short(read, npy, parquet):
    for path in npy(MATRIX), parquet(x=MATRIX[:, 0]):
        path.write_bytes(path.read_bytes()[:-20])
        with pytest.raises(DataError, match=f"Cannot read .*{path.name}"):
            read(path)


def test_parquet_without_pyarrow(read, parquet, monkeypatch):
    path = parquet(x=[1])
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(DataError, match="its parquet extra, or pip install pyarrow"):
        read(path)


def test_times_of_a_zone_that_arrow_cannot_look_up(read, parquet):
    chunk = read(parquet(t=pa.array([86_400_000, 86_401_500], pa.timestamp("ms", "No/Database")), x=[1, 2]), time="t")
    assert chunk.t.tolist() == [datetime.datetime(1970, 1, 2), datetime.datetime(1970, 1, 2, 0, 0, 1, 500_000)]


def test_integer_keys_with_a_null_stay_as_they_are(read, parquet):
    ids = [1, 2**60, 2**60 + 1, None] + [1] * 10
    chunk = read(parquet(id=ids, x=range(14)), key="id")
    assert chunk.keys.tolist() == ["" if each is None else str(each) for each in ids]


@pytest.mark.parametrize("frequency", ["M", "Q", "Q-MAR", "Y", "D", "W", "h", "min"])
def test_the_periods_of_pandas(read, tmp_path, frequency):
    index = pd.period_range("2020-11-02", periods=9, freq=frequency, name="when")
    pd.DataFrame({"x": np.arange(9.0)}, index).to_parquet(tmp_path / "log.parquet")
    assert_array_equal(read(tmp_path / "log.parquet", time="when").t, index.start_time.to_numpy())


@pytest.mark.parametrize("index", [pd.Index(np.arange(9) ** 2), pd.RangeIndex(5, 95, 10, name="t")])
def test_the_index_of_pandas_is_no_measurement_but_may_be_the_time(read, tmp_path, index):
    pd.DataFrame({"x": np.arange(9.0)}, index).to_parquet(path := tmp_path / "log.parquet")
    assert read(path).names == ("x",)
    assert read(path, time=index.name or "index").time.tolist() == list(index)


def test_the_levels_of_pandas_columns_are_joined(read, tmp_path):
    columns = pd.MultiIndex.from_product([["nose", "tail"], ["x", "y"]])
    pd.DataFrame(np.eye(4), columns=columns).to_parquet(path := tmp_path / "log.parquet")
    assert read(path).names == ("nose_x", "nose_y", "tail_x", "tail_y")
