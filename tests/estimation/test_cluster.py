"""smooth_parquet, on worker processes that listen on loopback only, and on this process's threads."""

import os
import signal
import socket

import numpy as np
import pytest
from reference import random_problem

import lagflow as lf

distributed = pytest.importorskip("distributed")
pd = pytest.importorskip("pandas")

MODEL = lf.Model(**random_problem(0, 2, 1, controls=1).model, states=["a", "b"])
COLUMNS = {"by": "id", "t": "time", "u": "push"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path_factory.mktemp("workers"),
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def table(series=12):
    rng = np.random.default_rng(0)
    ids = np.repeat([f"s{i}" for i in range(series)], rng.integers(5, 40, series))
    frame = pd.DataFrame({"id": ids, "z": rng.normal(size=len(ids)), "push": rng.normal(size=len(ids))})
    frame.loc[rng.random(len(ids)) < 0.1, "z"] = np.nan
    return frame.assign(time=np.cumsum(rng.integers(1, 4, len(ids))))


def scatter(frame, folder, parts=4):
    """Every series is spread over all the files, out of order."""
    folder.mkdir()
    mixed = frame.sample(frac=1, random_state=0)
    for part in range(parts):
        mixed[part::parts].to_parquet(folder / f"{part}.parquet", index=False)
    return folder


def assert_as_single_series(path, frame, lag):
    found = pd.read_parquet(path)
    assert list(found.columns) == ["id", "time", "a", "a_std", "b", "b_std"]
    assert len(found) == len(frame)
    for key, rows in frame.groupby("id"):
        expected, own = lf.smooth(MODEL, rows.z.to_numpy(), lag, u=rows.push.to_numpy()), found[found.id == key]
        assert own.time.tolist() == rows.time.tolist()
        np.testing.assert_allclose(own[["a", "b"]].to_numpy(float), expected.mean, rtol=1e-12, atol=1e-14)
        np.testing.assert_allclose(own[["a_std", "b_std"]].to_numpy(float), expected.std, rtol=1e-12)


@pytest.mark.slow
def test_by_address_with_bad_series(client, tmp_path):
    frame = table()
    frame.loc[frame.index[frame.id == "s3"][2], "z"] = np.inf
    frame.loc[frame.index[frame.id == "s7"][1], "push"] = np.nan
    frame.loc[frame.id == "s9", "id"] = None
    source = scatter(frame, tmp_path / "in")
    with pytest.warns(lf.LagflowWarning, match=r"3 of 12 series(.|\n)*'s3': z is infinite at row 2"):
        done = lf.smooth_parquet(MODEL, source, tmp_path / "out", 3, client=client.scheduler.address, **COLUMNS)
    good = frame[frame.id.notna() & ~frame.id.isin(["s3", "s7"])]
    assert (done.series, done.rows, set(done.failures)) == (9, len(good), {"s3", "s7", None})
    assert_as_single_series(done.path, good, 3)


@pytest.mark.slow
def test_a_worker_killed_in_mid_run(client, tmp_path):
    marker = tmp_path / "killed"

    class DieOnce(distributed.WorkerPlugin):
        """The first worker to finish a part dies with its shuffled pieces, and with a file half written."""

        def transition(self, key, start, finish, **_):
            if "smooth_partition" in str(key) and (start, finish) == ("executing", "memory"):
                try:
                    marker.open("x").close()
                except FileExistsError:
                    return
                marker.write_text(str(os.getpid()))
                (next(marker.parent.glob(".out.*")) / ".part.tmp").write_text("PAR1")
                os.kill(os.getpid(), signal.SIGKILL)

    before, frame = set(client.run(os.getpid).values()), table(30)
    client.register_plugin(DieOnce(), name="die")
    source = scatter(frame, tmp_path / "in")
    done = lf.smooth_parquet(MODEL, source, tmp_path / "out", 3, client=client, partitions=8, **COLUMNS)
    assert int(marker.read_text()) in before - {os.getpid()}
    assert (done.series, done.failures, client.status) == (30, {}, "running")
    assert_as_single_series(done.path, frame, 3)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "killed", "out"]
    assert all(path.suffix == ".parquet" for path in done.path.iterdir())
    client.wait_for_workers(2, timeout=60)


@pytest.mark.slow
def test_folders_as_keys_dates_a_gate_and_a_ready_made_model(tmp_path):
    frame = table(3).drop(columns="push")
    frame["time"] = pd.to_datetime(frame.time, unit="s", utc=True)
    frame.loc[frame.index[frame.id == "s1"][4], "z"] = 1e3
    frame.to_parquet(tmp_path / "in", partition_cols=["id"], index=False)
    model, options = lf.models.level(measurement_std=1, process_std=0.3), {"t": "time", "gate": 5, "backend": "numpy"}
    lf.smooth_parquet(model, tmp_path / "in", tmp_path / "out", by="id", **options)
    found = pd.read_parquet(tmp_path / "out")
    assert found.z_rejected.sum() == 1
    for key, rows in frame.groupby("id"):
        expected = lf.smooth(model, rows[["time", "z"]].reset_index(drop=True), **options).to_frame()
        own = found[found.id == key].drop(columns="id").reset_index(drop=True)
        pd.testing.assert_frame_equal(own, expected, check_dtype=False, rtol=1e-12)


def test_without_times_rows_keep_the_order_of_the_files(tmp_path):
    (tmp_path / "in").mkdir()
    z, keys = np.random.default_rng(0).normal(size=(12, 2)), [2**60, 2**60 + 1]
    for part, pair in enumerate(z):
        pd.DataFrame({"id": keys, "z": pair}).to_parquet(tmp_path / "in" / f"part.{part}.parquet")
    model, options = lf.Model(A=0.9, H=1, Q=1, R=1), {"cov": False, "backend": "numpy"}
    lf.smooth_parquet(model, tmp_path / "in", tmp_path / "out", by="id", partitions=3, **options)
    found = pd.read_parquet(tmp_path / "out").pivot(index="row", columns="id", values="x0")
    assert found.columns.tolist() == keys
    np.testing.assert_allclose(found, np.hstack([lf.smooth(model, each, **options).mean for each in z.T]), rtol=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"destination": "in"}, "would change the input"),
        ({"destination": "link/inner"}, "would change the input"),
        ({"destination": "."}, "would change the input"),
        ({"destination": "taken"}, "exists already"),
        ({"destination": "absent/out"}, "cannot write"),
        ({"source": "absent"}, "does not exist"),
        ({"source": "taken"}, "holds no Parquet file"),
        ({"source": "broken"}, "cannot read"),
        ({"by": "idd"}, "Did you mean 'id'"),
        ({"t": None}, "1 measurement.*z, time"),
        ({"by": "z", "columns": "id"}, "'id' must hold numbers"),
        ({"columns": "time"}, "named twice"),
        ({"backend": "gpu"}, "unknown backend"),
        ({"structure": "rst"}, "Did you mean 'rts'"),
        ({"gate": -1}, "gate must be"),
        ({"partitions": 0}, "partitions must be"),
        ({"client": 8786}, "address or a Client"),
        ({"model": lf.models.level(control=True)}, "give measurement_std and process_std"),
        ({"model": MODEL.replace(states=["id", "b"]), "backend": "numpy"}, "two columns named 'id'"),
    ],
)
def test_a_refusal_leaves_every_file_as_it_was(changes, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link").symlink_to(scatter(table(2), tmp_path / "in", 1))
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken" / "notes.txt").write_text("mine")
    (scatter(table(2), tmp_path / "broken", 1) / "1.parquet").write_text("not Parquet")

    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before = files()
    with pytest.raises(lf.LagflowError, match=message):
        lf.smooth_parquet(**{"model": MODEL, "source": "in", "destination": "out", **COLUMNS} | changes)
    assert files() == before


def test_a_scheduler_that_does_not_answer(tmp_path):
    import dask

    source = scatter(table(2), tmp_path / "in", 1)
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(lf.DataError, match="cannot reach a scheduler"):
            lf.smooth_parquet(MODEL, source, tmp_path / "out", client=address, **COLUMNS)
    assert list(tmp_path.iterdir()) == [source]
