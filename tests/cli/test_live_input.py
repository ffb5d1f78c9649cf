"""``smooth -``: rows as they come, late rows, signals, and resuming."""

import io
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

WALK = "{format: 1, F: 0, H: 1, Q: 1, R: 1, x0: 0, P0: 1, states: [x]}"
OPTIONS = ("--model", "walk.yaml", "--time", "t", "--lag", "2", "--backend", "numpy")
SAVING = ("--checkpoint", "state.npz", "-o", "out.csv")
SAMPLE = Path(__file__).parents[1] / "samples" / "smooth-command-1.npz"
ROWS = [f"{k - 1.5 * (k % 7 == 6)},{k * k % 5}\n" for k in range(400)]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("walk.yaml").write_text(WALK)


@pytest.fixture
def piped(lagflow, monkeypatch):
    def run(rows, *options, header="t,z\n", code=0):
        monkeypatch.setattr(
            sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO("".join([header, *rows]).encode())))
        )
        found, out, err = lagflow("smooth", "-", *options)
        assert found == code, err
        return out, err

    return run


@pytest.fixture
def start():
    started = []

    def run(*options):
        command, pipe = [sys.executable, "-m", "lagflow.cli", "smooth", "-", *options], subprocess.PIPE
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True, bufsize=1)
        started.append((process, watchdog := threading.Timer(120, process.kill)))
        watchdog.start()
        return process

    yield run
    for process, watchdog in started:
        watchdog.cancel()
        process.kill()
        process.wait()


def test_a_late_sample_takes_its_place_and_an_older_one_is_reported(piped):
    out, err = piped(["0,2\n", "2,4\n", "1,0\n", "-1,9\n"], *OPTIONS)
    table = np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, :2], np.column_stack([[0, 1, 2], np.array([14, 16, 34]) / 13]))
    assert "standard input, line 5: -1 is too late for lag 2" in err
    assert "3 rows, 0 gaps, 1 late, 1 too late" in err


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_rows_leave_at_once_and_a_signal_flushes_the_rest(start, name):
    process = start(*OPTIONS)
    process.stdin.write("t,z\n0,2\n1,0\n2,4\n")
    assert process.stdout.readline() == "t,x,x_std\n"
    assert float(process.stdout.readline().split(",")[1]) == pytest.approx(14 / 13)
    process.send_signal(getattr(signal, name))
    assert [line[0] for line in process.stdout] == ["1", "2"]
    assert process.wait() == 130
    assert process.stderr.read().startswith("3 rows, 0 gaps, lag 2;")


@pytest.mark.slow
def test_a_closed_pipe_ends_it_quietly(start):
    process = start(*OPTIONS)
    process.stdout.close()
    process.stdin.write("t,z\n" + "".join(ROWS[:5]))
    assert (process.wait(), process.stderr.read()) == (0, "")


@pytest.mark.slow
def test_a_killed_process_resumes_with_the_same_rows(start, piped):
    unbroken, _ = piped(ROWS, *OPTIONS)
    Path("out.csv").write_text("earlier")
    process = start(*OPTIONS, *SAVING)
    process.stdin.write("t,z\n" + "".join(ROWS[:20]))
    while not Path("state.npz").exists() and process.poll() is None:
        time.sleep(0.01)
    process.stdin.write("".join(ROWS[20:300]))
    process.kill()
    process.wait()
    assert Path("out.csv").read_text() == "earlier"
    with Path("out.csv.partial").open("a") as partial:
        partial.write("half a ro")
    assert "resuming from state.npz" in piped(ROWS, *OPTIONS, *SAVING)[1]
    assert Path("out.csv").read_text() == unbroken
    assert not Path("out.csv.partial").exists()


@pytest.mark.slow
@pytest.mark.sweep(4)
@pytest.mark.parametrize("again", [0, 20, 290, 300])
def test_the_input_may_go_back_any_distance(piped, again):
    unbroken, summary = piped(ROWS, *OPTIONS)
    piped(ROWS[:300], *OPTIONS, *SAVING)
    assert piped(ROWS[again:], *OPTIONS, *SAVING)[1].endswith(summary)
    assert Path("out.csv").read_text() == unbroken


def test_a_clock_resumes_after_midnight(piped):
    rows = [f"{clock},{k}\n" for k, clock in enumerate(["23:59:58", "23:59:59", "00:00:01", "00:00:02", "00:00:05"])]
    piped(rows[:3], *OPTIONS, *SAVING), piped(rows[3:], *OPTIONS, *SAVING)
    assert Path("out.csv").read_text() == piped(rows, *OPTIONS)[0]


def test_without_times_it_asks_whether_the_input_starts_again(piped):
    options, rows = (*OPTIONS[:2], *OPTIONS[4:], "--dt", 1), [f"{k % 3}\n" for k in range(12)]
    piped(rows[:3], *options, *SAVING, header="z\n")
    assert "Add --replay" in piped(rows, *options, *SAVING, header="z\n", code=2)[1]
    assert "line 3 differs" in piped(rows[::2], *options, *SAVING, "--replay", header="z\n", code=2)[1]
    piped(rows[3:7], *options, *SAVING, "--no-replay", header="z\n")
    piped(rows[7:8], *options, *SAVING, header="z\n")
    piped(rows, *options, *SAVING, "--replay", header="z\n")
    assert Path("out.csv").read_text() == piped(rows, *options, header="z\n")[0]


def test_a_bad_cell_keeps_both_the_earlier_output_and_the_rows_so_far(piped):
    Path("out.csv").write_text("earlier")
    _, err = piped([*ROWS[:5], "5,oops\n"], *OPTIONS, "-o", "out.csv", code=2)
    assert "line 7, column 2 (z)" in err
    assert Path("out.csv").read_text() == "earlier"
    assert len(Path("out.csv.partial").read_text().splitlines()) == 4


def test_resuming_refuses_another_model_or_a_changed_output(piped):
    piped(ROWS[:9], *OPTIONS, *SAVING)
    Path("out.csv").write_text("edited")
    assert "no longer holds the rows" in piped(ROWS, *OPTIONS, *SAVING, code=2)[1]
    Path("walk.yaml").write_text(WALK.replace("Q: 1", "Q: 2"))
    assert "state.npz: it was saved with a different model" in piped(ROWS, *OPTIONS, *SAVING, code=2)[1]
    assert Path("out.csv").read_text() == "edited"


def test_format_1_still_resumes(piped):
    Path("state.npz").write_bytes(SAMPLE.read_bytes())  # After (0, 2) and (2, 4).
    out, _ = piped(["1,0\n"], *OPTIONS, "--checkpoint", "state.npz")
    np.testing.assert_allclose(np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)[:, 1] * 13, [14, 16, 34])


def test_a_stream_chooses_its_lag_and_says_so(piped):
    # Each row of lag leaves 1/phi^4 of the gain for a unit random walk, and 1% needs three of those.
    out, err = piped([f"{k},1\n" for k in range(9)], *OPTIONS[:4], *OPTIONS[-2:])
    assert err.startswith("chose --lag 3, the shortest with 99% of the possible gain\n9 rows, 0 gaps, lag 3")
    assert len(out.splitlines()) == 10


def test_a_resumed_stream_keeps_the_noise_and_the_lag_that_it_chose(piped):
    rng = np.random.default_rng(0)
    rows = [f"{k},{z}\n" for k, z in enumerate(np.cumsum(rng.normal(size=300)) + rng.normal(0, 3, 300))]
    options = ("--model", "level", "--time", "t")
    unbroken, err = piped(rows, *options)
    assert "fitted to the first 200 rows: --measurement-std" in err
    piped(rows[:250], *options, *SAVING)
    assert "fitted" not in piped(rows[250:], *options, *SAVING)[1]
    assert Path("out.csv").read_text() == unbroken


def test_a_stream_recovers_from_a_wild_time(piped):
    rows = [f"{t},{z}\n" for t, z in zip([0, 1, 2, 99999, 4, 5, 6], [1, 2, 3, 50, 5, 6, 7], strict=True)]
    out, err = piped(rows, *OPTIONS[:5], "0", *OPTIONS[6:])
    assert (
        out.splitlines()[:4] + out.splitlines()[5:]
        == piped(rows[:3] + rows[4:], *OPTIONS[:5], "0", *OPTIONS[6:])[0].splitlines()
    )
    assert "line 6: time runs backwards, to 4; the time of the last 1 row(s) is far ahead" in err


def test_a_stream_goes_on_when_its_clock_is_set_back(piped):
    out, err = piped([f"{t},1\n" for t in (*range(500, 550), *range(20))], *OPTIONS)
    assert [line.split(",")[0] for line in out.splitlines()[49:53]] == ["548", "549", "4", "5"]
    assert "the clock is taken to have been set back" in err
    assert "66 rows, 0 gaps, 4 too late" in err
