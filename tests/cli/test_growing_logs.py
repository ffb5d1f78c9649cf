"""A checkpoint on a log that is still being written, and two runs at once."""

import subprocess
import sys
import time

import pytest

FLAGS = "--model", "level", "--measurement-std", 1, "--process-std", 1, "--lag", 1, "--backend", "numpy"


@pytest.mark.sweep(2)
@pytest.mark.parametrize("timed", [True, False])
def test_a_log_may_be_cut_anywhere_in_its_last_line(lagflow, tmp_path, timed):
    top, rest = 't,x,note\n10,1000,a\n11,1001,b\n12,1002,"c"\n', '13,1.003e3,"é"\n14,1004,d\n'
    log, flags = tmp_path / "log.csv", (*FLAGS, "--columns", "x", *(("--time", "t") if timed else ()))
    log.write_text(top + rest, encoding="utf-8")
    unbroken = lagflow("smooth", log, *flags)[1]
    for cut in 1, 3, 6, 9, 12, 13, 15:
        saving = "--checkpoint", tmp_path / f"{cut}.npz", "-o", tmp_path / f"{cut}.csv"
        log.write_bytes(top.encode() + rest.encode()[:cut])
        code, _, err = lagflow("smooth", log, *flags, *saving)
        assert (code, "line 5 has no line end" in err) == (0, True), err
        log.write_text(top + rest, encoding="utf-8")
        assert lagflow("smooth", log, *flags, *saving)[0] == 0
        assert saving[-1].read_text() == unbroken


def test_a_whole_file_without_a_last_line_end_keeps_its_last_row(lagflow, tmp_path):
    (log := tmp_path / "log.csv").write_text("x\n1\n2\n7")
    unbroken = lagflow("smooth", log, *FLAGS)[1]
    for _ in range(2):
        lagflow("smooth", log, *FLAGS, "--checkpoint", tmp_path / "state.npz", "-o", tmp_path / "out.csv")
        assert (tmp_path / "out.csv").read_text() == unbroken


def test_half_a_line_never_goes_to_standard_output(lagflow, tmp_path):
    (log := tmp_path / "log.csv").write_text("t,x\n1,1001\n2,1002\n3,10")
    _, out, err = lagflow("smooth", log, *FLAGS, "--time", "t", "--checkpoint", tmp_path / "state.npz")
    assert ([line[0] for line in out.splitlines()], "left for the next run" in err) == (["t", "1", "2"], True)


def test_a_second_run_is_refused_until_the_first_is_killed(lagflow, tmp_path):
    (log := tmp_path / "log.csv").write_text("t,x\n1,1\n2,2\n3,3\n")
    state, out, flags = tmp_path / "state.npz", tmp_path / "out.csv", (*FLAGS, "--time", "t")
    command = [sys.executable, "-m", "lagflow.cli", "smooth", "-", *flags, "--checkpoint", state, "-o", out]
    with subprocess.Popen(list(map(str, command)), stdin=subprocess.PIPE) as first:
        try:
            first.stdin.write(b"t,x\n1,1\n2,2\n")
            first.stdin.flush()
            deadline = time.monotonic() + 120
            while not state.exists() and first.poll() is None and time.monotonic() < deadline:
                time.sleep(0.02)
            for shared, other in (
                (state, ("-o", tmp_path / "other.csv")),
                (out, ("--checkpoint", tmp_path / "other.npz")),
            ):
                code, _, err = lagflow(
                    "smooth", log, *flags, "--checkpoint" if shared == state else "-o", shared, *other
                )
                assert (code, f"{shared} is in use by another run" in err) == (2, True)
        finally:
            first.kill()
    assert lagflow("smooth", log, *flags, "--checkpoint", state, "-o", out)[0] == 0
    assert out.read_text() == lagflow("smooth", log, *flags)[1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "out.csv", "state.npz"]
