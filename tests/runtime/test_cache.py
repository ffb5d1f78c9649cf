import os
import subprocess
import sys

import pytest

import lagflow as lf
from lagflow.runtime.llvm import native


def compile_and_run():
    native._load.cache_clear()
    assert lf.Simulation(lf.Diagram(inputs={"u": 2}, outputs={"y": "u * u"})).step(u=[2, 3])["y"].tolist() == [4, 9]


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    monkeypatch.setenv("LAGFLOW_CACHE", str(tmp_path))
    calls, compile_text = [], native._compile
    monkeypatch.setattr(native, "_compile", lambda text: calls.append(text) or compile_text(text))
    return calls


def test_code_is_compiled_once(compilations):
    compile_and_run()
    compile_and_run()
    assert len(compilations) == 1


@pytest.mark.parametrize(
    "damage", [lambda code: b"", lambda code: code[:-9], lambda code: code[:200] + b"\xcc" * 8 + code[208:]]
)
def test_a_corrupt_file_is_replaced(damage, compilations, tmp_path):
    compile_and_run()
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    compile_and_run()
    compile_and_run()
    assert len(compilations) == 2


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_file_that_others_could_write_is_not_trusted(compilations, tmp_path):
    compile_and_run()
    next(tmp_path.iterdir()).chmod(0o666)
    compile_and_run()
    assert len(compilations) == 2


def test_a_folder_that_cannot_be_written_is_no_error(compilations, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("LAGFLOW_CACHE", str(tmp_path / "file" / "cache"))
    compile_and_run()
    compile_and_run()
    assert len(compilations) == 2


@pytest.mark.slow
def test_two_processes_share_a_folder(tmp_path):
    script = (
        "import lagflow as lf\n"
        "for n in range(1, 9):\n"
        "    assert lf.Simulation(lf.Diagram(inputs={'u': n}, outputs={'y': 'total(u)'})).step(u=[1] * n)['y'] == n\n"
    )
    environment = os.environ | {"LAGFLOW_CACHE": str(tmp_path)}
    processes = [subprocess.Popen([sys.executable, "-c", script], env=environment, cwd=tmp_path) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    assert [path.suffix for path in tmp_path.iterdir()] == [".o"] * 8
