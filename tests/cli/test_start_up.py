"""A command imports and works out only what it needs."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.slow
def test_a_second_run_neither_traces_nor_compiles(tmp_path):
    def imported():
        data, model = EXAMPLES / "nile.csv", EXAMPLES / "nile.yaml"
        command = [sys.executable, "-X", "importtime", "-m", "lagflow.cli", "smooth", data, "--model", model]
        environment = os.environ | {"LAGFLOW_CACHE": str(tmp_path)}
        done = subprocess.run([*command, "--time", "year"], env=environment, capture_output=True, text=True, check=True)
        return done.stdout, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}

    (first, cold), (second, warm) = imported(), imported()
    assert first == second
    assert cold >= {"networkx", "lagflow.runtime.llvm.generator"}
    assert not warm & {"networkx", "lagflow.runtime.llvm.generator", "scipy", "pandas", "matplotlib"}
