"""What the machine can do to a command: a full disk, too little memory, a narrow code page, a closed pipe."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import lagflow as lf


def command(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "lagflow.cli", *map(str, arguments)], stderr=subprocess.PIPE, **options
    )


@pytest.mark.sweep(2)
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("arguments", [("check", "kalman_filter"), ("schema",), ("--version",)])
def test_a_full_disk(arguments):
    with open("/dev/full", "w") as full:
        done = command(*arguments, stdout=full, text=True)
    assert (done.returncode, done.stderr) == (2, "error: cannot write to standard output: No space left on device\n")


def test_a_name_outside_the_code_page_is_printed(tmp_path):
    lf.Model(0.5, 1, 1, 1, states=["θ"]).save(model := tmp_path / "model.yaml")
    done = command("lag", "--model", model, stdout=subprocess.PIPE, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (done.returncode, "θ_std" in done.stdout.decode()) == (0, True)


@pytest.mark.parametrize(
    ("error", "system", "expected"),
    [
        (MemoryError(), "Linux", (2, "error: out of memory.")),
        (KeyError("x"), "Linux", (70, "KeyError: 'x'")),
        (OSError(errno.EINVAL, "Invalid argument"), "Windows", (0, "")),
    ],
)
def test_no_failure_exits_as_if_the_diagram_were_unstable(error, system, expected, lagflow, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr("lagflow.cli.commands.check.open_diagram", fail)
    monkeypatch.setattr("platform.system", lambda: system)
    code, _, err = lagflow("check", "kalman_filter")
    assert (code, err.strip().rpartition("\n")[2]) == expected


def test_the_model_is_no_param(lagflow):
    code, _, err = lagflow("check", "kalman_filter", "--set", "model=x")
    assert (code, err.count("\n"), "--model" in err) == (2, 1, True)


def test_numbers_and_names_suit_both_versions_of_yaml(tmp_path):
    (path := tmp_path / "model.yaml").write_text(
        "{format: 1, A: 1, H: -.5e3, Q: 1e-6, R: 1e22, states: ['no'], measurements: ['.5e3']}"
    )
    (model := lf.load_model(path)).save(path)
    assert (model.H.item(), lf.load_model(path)) == (-500, model)
    older = yaml.safe_load(path.read_text())
    assert (older["Q"], older["R"], older["states"]) == ([[1e-6]], [[1e22]], ["no"])
