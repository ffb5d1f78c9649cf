"""Live input, and long files."""

import gzip
import os
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lagflow.support.errors import DataError
from lagflow.tables import join_chunks, open_table
from lagflow.tables.text import lines


@pytest.mark.parametrize(
    ("text", "first_line", "values"),
    [
        ("1\n2\n", 1, [[1], [2]]),
        ("z\nNaN\n2\n", 2, [[np.nan], [2]]),
        ("0,1.5\r1,2.5\r", 1, [[0, 1.5], [1, 2.5]]),
        ("t,x\n0,\n1,2\n", 2, [[0, np.nan], [1, 2]]),
        ("t,x\n0\n1,2\n", 2, [[0, np.nan], [1, 2]]),
        ("t;x\n0;1\n1;2,5\n", 2, [[0, 1], [1, 2.5]]),
        ("id,x\na,1\nb,2\n", 2, [[1], [2]]),
        ("Sensor v 1.2 ready\n# note\nt x\n0 1\n1 2\n", 4, [[0, 1], [1, 2]]),
    ],
)
def test_each_row_is_handed_over_before_the_next_is_asked_for(feed, text, first_line, values):
    stream = feed(text)
    with open_table("-") as table:
        assert table.live
        assert table.size is None
        seen = [(stream.given, chunk) for chunk in table.chunks()]
    assert [(given, *chunk.lines) for given, chunk in seen] == [(first_line,) * 2, (first_line + 1,) * 2]
    assert_array_equal(join_chunks(chunk for _, chunk in seen).values, values)


def test_settings_taken_for_the_table_do_not_swallow_a_stream(feed):
    feed("Device,X\nRate,100\nheight\n1.5\n")
    with open_table("-") as table, pytest.raises(DataError, match=r"line 4: .*--skip"):
        list(table.chunks())


def test_a_row_comes_back_through_real_pipes_while_they_are_open():
    code = """if True:
        from lagflow.tables import open_table, write_table
        with open_table("-") as table, write_table(None, table.names) as out:
            for chunk in table.chunks(time="t"):
                out.write(chunk.time_text, 2 * chunk.values)
    """
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        (watchdog := threading.Timer(60, process.kill)).start()
        try:
            for sent, expected in [(b"t,x\n0,1\n", [b"t,x\n", b"0,2.0\n"]), (b"1,2.5\n", [b"1,5.0\n"])]:
                process.stdin.write(sent)
                process.stdin.flush()
                assert [process.stdout.readline() for _ in expected] == expected
        finally:
            watchdog.cancel()
    assert process.returncode == 0


@pytest.mark.parametrize("bad", ["2,oops", "2,3,4"])
def test_rows_that_arrive_with_a_bad_one_are_not_lost(monkeypatch, bad):
    source, sink = os.pipe()
    os.write(sink, f"t,x\n0,1\n1,2\n{bad}\n3,4\n".encode())
    os.close(sink)
    with open(source) as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        with open_table("-") as table:
            chunks = table.chunks(time="t")
            assert next(chunks).values.tolist() == [[1], [2]]
            with pytest.raises(DataError, match="standard input, line 4"):
                next(chunks)


@pytest.mark.parametrize("block", [1, 7, 64])
def test_blocks_may_end_anywhere(read, monkeypatch, block):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block)
    rows = "".join(f'{k};"é\r\nb";{k},5\r\n' + "# note\r\n" * (k % 2) for k in range(230))
    chunk = read(f"t;id;x\r\n{rows}".encode("utf-16"), time="t", key="id")
    assert_array_equal(chunk.values[:, 0], np.arange(230) + 0.5)
    assert chunk.lines.tolist() == [2 + 2 * k + k // 2 for k in range(230)]
    assert set(chunk.keys) == {"é\nb"}


def test_a_late_column_of_a_file_on_standard_input_is_kept(saved, monkeypatch):
    with saved("x,y\n" + "1.5,\n" * 120_000 + "1.5,2\n").open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        with open_table("-") as table:
            assert not table.live
            assert join_chunks(table.chunks()).values[-1].tolist() == [1.5, 2]


def test_an_endless_line_is_refused(read, monkeypatch):
    monkeypatch.setattr(lines, "LINE_LENGTH", 1000)
    with pytest.raises(DataError, match="line 3: longer than 1,000 characters"):
        read("x\n1\n" + "1" * 2000)


def test_a_line_that_ends_just_past_the_limit_is_refused(read):
    with pytest.raises(DataError, match="line 2: longer than 16,777,216 characters, the limit"):
        read("x\n" + "1," * 2**23 + "1\n1\n")
    with pytest.raises(DataError, match="line 2: more than 1,000,000 cells, the limit"):
        read("x\n" + "1," * 10**6 + "1\n1\n")


@pytest.mark.parametrize(
    ("cell", "limit"), [("a\n" * 100, "100 lines"), ("a" * 140_000, "131,072 characters")], ids=["lines", "characters"]
)
def test_a_long_quoted_cell_names_the_limit(read, cell, limit):
    assert read(f'x,note\n1,"{cell[:198]}"\n2,b\n3,c\n').values.tolist() == [[1], [2], [3]]
    with pytest.raises(DataError, match=f"line 2: .*{limit}, the limit"):
        read(f'x,note\n1,"{cell}"\n2,b\n3,c\n')


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_memory_does_not_grow_and_progress_does(saved, monkeypatch, pack):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 2**13)
    peaks = []
    for rows in (5_000, 5_000, 50_000):
        path = saved(pack(("t,x\n" + "".join(f"{k:06},{k % 10}.5\n" for k in range(rows))).encode()))
        tracemalloc.start()
        with open_table(path) as table:
            progress = [table.source.bytes_read for _ in table.chunks(time="t")]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
    assert progress == sorted(set(progress) if pack is bytes else progress)
    assert progress[0] < progress[-1] == table.size == path.stat().st_size


@pytest.mark.parametrize(
    "rows",
    [
        "0.5,1.25,a\n1,,b\n",
        "0,5;1,25;a\n1;NA;b\n",
        "0.5  1.25 a\n1 -2e3 b\n",
        '"0.5","1.25","a"\n',
        "0.5, 1.25, a\n",
        "2024-01-31T10:00:00.5Z,1.25,a\n",
        "1700000000.5,1.25,a\n",
    ],
)
def test_usual_files_run_no_python_function_for_each_row(saved, monkeypatch, rows):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 2**16)
    with open_table(saved(rows * 20_000)) as table:
        chunks = table.chunks(["2"], time="1", key="3")
        next(chunks)
        events = []
        sys.setprofile(lambda frame, event, argument: events.append(event))
        try:
            count = len(next(chunks))
        finally:
            sys.setprofile(None)
    assert events.count("call") < count / 10
