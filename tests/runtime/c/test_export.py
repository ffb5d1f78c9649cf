"""export_c and lagflow export, as a user meets them."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import lagflow as lf

ROOT = Path(__file__).parents[3]
OBSERVER, NILE = ROOT / "examples" / "observer.yaml", ROOT / "examples" / "nile.yaml"
SAMPLE = ROOT / "tests" / "samples" / "export-format-1.c"


def printed(program):
    return subprocess.run([program], capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("precision", ["double", "float"])
def test_a_caller_of_the_first_format(lagflow, gcc, tool, tmp_path, precision):
    assert lagflow("export", OBSERVER, "--precision", precision, "-o", tmp_path / "observer.h")[::2] == (0, "")
    source = Path(shutil.copy(SAMPLE, tmp_path / "main.c"))
    # x(k) = 0.54 x(k-1) + 0.4 z(k), for z = 1, 1, 2
    expected = "0.40000 1.13264 0.87432 no error\n"
    assert printed(gcc(source, "-O2")) == expected
    tool("g++", "-Wall", "-Werror", "-x", "c++", source, "-o", tmp_path / "plus")
    assert printed(tmp_path / "plus") == expected
    hasty = subprocess.run(["gcc", "-ffast-math", "-fsyntax-only", source], capture_output=True, text=True)
    assert "compile without -ffast-math" in hasty.stderr


def test_the_size_of_the_code_does_not_grow_with_the_lag():
    short, long = (lf.export_c(lf.load("innovation_ladder", lag=lag), force=True) for lag in (10, 1000))
    assert short.count("\n") == long.count("\n")
    assert not re.search(r"alloc|^ +static", long, re.MULTILINE)


def test_an_unstable_realization_needs_force(lagflow, tmp_path):
    (path := tmp_path / "earlier.h").write_text("kept")
    code, _, errors = lagflow("export", "meditch", "--model", NILE, "-o", path)
    assert (code, path.read_text()) == (2, "kept")
    assert re.search("UNSTABLE(.|\n)*--force", errors)
    assert lagflow("export", "meditch", "--model", NILE, "-o", path, "--force")[0] == 0
    assert "int earlier_step(" in path.read_text()


def test_a_marginal_realization_gets_a_warning():
    total = lf.Diagram(inputs={"u": 1}, blocks={"y": {"type": "delay", "in": "y + u"}}, outputs={"y": "y"})
    with pytest.warns(lf.LagflowWarning, match="will not die away"):
        assert "diagram_step" in lf.export_c(total)


@pytest.mark.slow
def test_a_param_with_no_rows_gets_a_warning():
    with pytest.warns(lf.LagflowWarning, match="R varies in time, but has no rows"):
        assert "float R[1];" in lf.export_c(lf.load("kalman_filter", R=np.zeros((0, 1, 1))), precision="float")


def test_standard_output_with_a_name_and_some_outputs(lagflow):
    code, text, _ = lagflow("export", "kalman_filter", "--name", "tracker", "--outputs", "x, loglik")
    fields = re.search(r"{([^{]*)} tracker_outputs;", text)[1]
    assert (code, re.findall(r"double (\w+)", fields)) == (0, ["x", "loglik"])


def test_a_python_function_is_refused():
    model = lf.NonlinearModel(f=np.sin, h=np.cos, Q=1, R=1, x0=[0], P0=1)
    with pytest.raises(lf.DiagramError, match=r"block .* calls a Python function"):
        lf.export_c(lf.load("kalman_filter", model=model), force=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--precision", "half"], "double, float"),
        (["--name", "a b; int c"], "such as 'a_b_int_c'"),
        (["--outputs", "y"], "no output 'y'"),
        (["--gate", "0"], "positive number of standard deviations"),
        (["--gate", "5", "--precision", "fixed16"], "in float or double"),
        (["--angle", "heading"], "none of the 1 measurement"),
        (["--angles", "north"], "the range must be"),
        (["--set", "P0=[[1e50]]", "--precision", "float"], "too large for float"),
    ],
)
def test_bad_options(lagflow, arguments, message):
    code, text, errors = lagflow("export", "kalman_filter", *arguments)
    assert (code, text) == (2, "")
    assert message in errors


def test_the_diagram_is_not_overwritten(lagflow, tmp_path):
    path = Path(shutil.copy(OBSERVER, tmp_path))
    assert lagflow("export", path, "-o", path)[0] == 2
    assert path.read_text() == OBSERVER.read_text()
