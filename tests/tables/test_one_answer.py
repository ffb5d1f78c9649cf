"""Generated tables read back as they were written: from a file, its gzip, a pipe cut anywhere, and a checkpoint."""

import gzip
import io
import random
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from reference.written_tables import odd, ordinary

from lagflow import read_table
from lagflow.tables import TableOptions, join_chunks, open_table

pytestmark = pytest.mark.filterwarnings("ignore::lagflow.LagflowWarning")

VELOCITY = "--model", "velocity", "--measurement-std", 1, "--process-std", 0.01, "--backend", "numpy", "--lag", 2


class CutPipe(io.BufferedIOBase):
    def __init__(self, data, rng):
        self.data, self.rng, self.most = data, rng, rng.choice([3, 12, 60, 400])

    def read1(self, size=-1):
        count = self.rng.randint(1, self.most)
        piece, self.data = self.data[:count], self.data[count:]
        return piece


@pytest.fixture
def pipe(monkeypatch):
    def pipe(text, seed=0):
        monkeypatch.setattr(sys, "stdin", types.SimpleNamespace(buffer=CutPipe(text.encode(), random.Random(seed))))
        return "-"

    return pipe


def check(table, written, seed):
    assert (table.names, table.values.tolist()) == (written.names, written.values), seed
    assert written.keys is None or table.keys.tolist() == written.keys, seed
    assert written.times is None or np.diff(table.time).tolist() == np.diff(written.times).tolist(), seed


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 2000), marks=pytest.mark.slow)])
@pytest.mark.parametrize("write", [ordinary, odd])
def test_by_file_and_by_pipe(saved, pipe, write, seeds):
    remarked = 0
    for seed in seeds:
        written = write(seed)
        data = written.text().encode()
        check(table := read_table(saved(gzip.compress(data) if seed % 2 else data), **written.options), written, seed)
        remarked += bool(table.guesses)
        with open_table(pipe(written.text(), seed), TableOptions(**written.options)) as reader:
            check(join_chunks(reader.measurements()), written, seed)
    assert write is odd or remarked <= len(seeds) / 200


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 100), marks=pytest.mark.slow)])
@pytest.mark.parametrize("write", [ordinary, odd])
def test_by_checkpoint(lagflow, saved, tmp_path, write, seeds):
    """A clock that has not yet carried cannot be known for one. Only then may the answer differ, and it says so."""
    for seed in seeds:
        written, state = write(seed), tmp_path / f"{seed}.npz"
        if written.keys:
            continue
        time = written.options.get("time")
        flags = *VELOCITY, *(["--time", time] if time else ["--dt", 1])
        assert lagflow("smooth", saved(written.text()), *flags, "-o", tmp_path / "whole.csv")[0] == 0
        for rows in (random.Random(seed).randint(1, len(written.rows)), None):
            code, _, said = lagflow(
                "smooth", saved(written.text(rows)), *flags, "--checkpoint", state, "-o", tmp_path / f"{seed}.csv"
            )
            assert code == 0, (seed, said)
        if not (time in ("utc", "date") and "the times are read as plain numbers" in said):
            whole, resumed = (
                np.genfromtxt(tmp_path / f"{name}.csv", delimiter=",", skip_header=1) for name in ("whole", seed)
            )
            np.testing.assert_allclose(resumed, whole, rtol=1e-6, atol=1e-9, err_msg=str(seed))


def test_a_log_whose_first_value_is_missing_resumes(lagflow, saved, tmp_path):
    lines = (Path(__file__).with_name("files") / "first-na.csv").read_text().splitlines(keepends=True)
    resumed = "--checkpoint", tmp_path / "state.npz", "-o", tmp_path / "out.csv"
    for count in (2, len(lines)):
        assert lagflow("smooth", saved("".join(lines[:count])), *VELOCITY, *resumed)[0] == 0
    assert (tmp_path / "out.csv").read_text() == lagflow("smooth", saved("".join(lines)), *VELOCITY)[1]


def test_a_column_that_was_empty_at_the_checkpoint_is_named(lagflow, saved, tmp_path):
    resumed = "--checkpoint", tmp_path / "state.npz"
    assert "(a): left out" in lagflow("smooth", saved("a,b\n,1\n"), *VELOCITY, *resumed)[2]
    code, _, said = lagflow("smooth", saved("a,b\n,1\n2,2\n"), *VELOCITY, *resumed)
    assert (code, "(a): left out, since the checkpoint was made without it" in said) == (0, True)


def test_a_job_that_waits_for_the_end_sees_a_pipe_as_its_file(pipe):
    table = read_table(pipe("time,late,x\n100058,,1\n100059,,2\n100100,,3\n100101,,4\n"), time="time")
    assert (table.names, table.time.tolist(), table.header.file) == (("x",), [0, 1, 2, 3], "standard input")


def test_a_live_stream_says_what_it_assumed(feed):
    feed("time,late,x\n100058,,1\n100059,,2\n100100,,3\n100101,,4\n")
    with open_table("-", TableOptions(time="time")) as reader:
        said = " ".join(join_chunks(reader.measurements()).guesses)
    assert "(late): it has no value yet" in said
    assert "--date-format %H%M%S" in said


def test_a_checkpoint_of_plain_numbers_does_not_go_on_with_dates(lagflow, saved, tmp_path):
    flags = *VELOCITY, "--time", "month", "--checkpoint", tmp_path / "state.npz"
    assert "--date-format %Y%m" in lagflow("smooth", saved("month,v\n202310,1\n202311,2\n"), *flags)[2]
    code, _, said = lagflow("smooth", saved("month,v\n202312,3\n202401,4\n"), *flags, "--date-format", "%Y%m")
    assert (code, "saved with a different reading of the times" in said) == (2, True)
