"""Which files and keys of a Parquet folder are read, and clusters that cannot do the work."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client

import lagflow as lf

CONSTANT = lf.Model(1, 1, 0, 1)
NUMPY = {"backend": "numpy"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(files):
    for name, values in files.items():
        (path := Path("in", name)).parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame({"z": values}, index=np.arange(len(values)) ** 2 + 5).to_parquet(path)


def means():
    return pd.read_parquet("out").groupby("id")["x0"].agg(["mean", "size"]).round(9).T.to_dict("list")


def test_the_files_are_those_of_a_pyarrow_dataset():
    hidden = {"_temporary/id=1/a.parquet": [90.0], ".trash/id=1/a.parquet": [90.0], "id=1/_a.parquet": [90.0]}
    write({"id=1/a.parquet": [1.0, 2, 3], "id=1/000000_0": [6.0, 6, 6], "id=2/b.parquet": [5.0, 5, 5], **hidden})
    lf.smooth_parquet(CONSTANT, "in", "out", by="id", **NUMPY)
    assert means() == {1: [4, 6], 2: [5, 3]}


def test_keys_that_differ_only_by_zeros_stay_apart(monkeypatch):
    write({"id=007/a.parquet": [1.0], "id=7/a.parquet": [5.0]})
    Path("out").mkdir()
    rename = Path.rename

    def as_on_windows(path, target):
        if Path(target).is_dir():
            raise FileExistsError(17, "Cannot create a file when that file already exists")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", as_on_windows)
    monkeypatch.setattr(
        Path,
        "replace",
        lambda path, target, move=Path.replace: (as_on_windows if path.is_dir() else move)(path, target),
    )
    lf.smooth_parquet(CONSTANT, "in", "out", by="id", **NUMPY)
    assert means() == {"007": [1, 1], "7": [5, 1]}


def test_row_noise_and_an_automatic_lag():
    frame = pd.DataFrame({"id": 1, "z": np.arange(9.0) ** 2, "v": [1, 1, 1, 1, 1, 1, 4, 1, 1]})
    frame.to_parquet("in.parquet")
    lf.smooth_parquet(lf.Model(1, 1, 1, 9), "in.parquet", "out", "auto", by="id", R="v", **NUMPY)
    expected = lf.smooth(lf.Model(1, 1, 1, frame["v"].to_numpy().reshape(-1, 1, 1)), frame["z"].to_numpy(), 3, **NUMPY)
    np.testing.assert_allclose(pd.read_parquet("out")["x0"], expected.mean[:, 0])


def test_a_worker_without_lagflow_is_refused_at_the_start():
    write({"id=1/a.parquet": [1.0]})
    with Client(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, set_as_default=False
    ) as client:
        client.run(exec, "import sys; sys.modules['lagflow'] = None", {})
        with pytest.raises(lf.DataError, match=r"tcp://127.0.0.1:\d+ cannot import lagflow"):
            lf.smooth_parquet(CONSTANT, "in", "out", by="id", client=client)
    assert [path.name for path in Path().iterdir()] == ["in"]
