import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import lagflow as lf

EXAMPLES = Path(__file__).parents[2] / "examples"
MIXER = """format: 1
params: {k: 1}
inputs: {a: 1, b: 2}
blocks:
  mixed: {type: sum, in: [a, "k * (b[0] - b[1])"]}
  lagged: {type: filter, in: mixed, b: [1], a: [1, -0.5]}
outputs: {y: lagged, twice: 2 * b}
"""


@pytest.fixture
def run(lagflow, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mixer.yaml").write_text(MIXER)
    Path("log.csv").write_text("t;p;A;q\n0;1,5;10;1\n1;2,5;20;1\n2;3,5;30;1\n")

    def run(*arguments, code=0):
        found, out, err = lagflow("run", *arguments, "--backend", "numpy")
        assert found == code, err
        return err if code else pd.read_csv(io.StringIO(out))

    return run


def test_inputs_take_columns_by_name_and_then_in_order(run):
    table = run("mixer.yaml", "log.csv", "--time", "t", "--set", "k=2", "--probe", "mixed")
    assert list(table.columns) == ["t", "y", "twice[0]", "twice[1]", "mixed"]
    np.testing.assert_allclose(table["y"], lfilter([1], [1, -0.5], [11, 23, 35]))


def test_inputs_can_be_given_their_columns(run):
    table = run("mixer.yaml", "log.csv", "--input", "b=q,t", "--input", "a=p", "--outputs", "twice")
    assert table.to_numpy().tolist() == [[2, 0], [2, 2], [2, 4]]


def test_a_backward_pass_sees_the_whole_table(run):
    table = run("rts", EXAMPLES / "nile.csv", "--model", EXAMPLES / "nile.yaml")
    z = pd.read_csv(EXAMPLES / "nile.csv")["volume"].to_numpy()
    np.testing.assert_allclose(
        table["x"], lf.smooth(lf.load_model(EXAMPLES / "nile.yaml"), z, backend="numpy").mean[:, 0]
    )


def test_a_diagram_without_inputs_takes_a_number_of_steps(run):
    Path("count.yaml").write_text("{format: 1, blocks: {n: {type: delay, in: n + 1}}, outputs: {n: n}}")
    assert run("count.yaml", "--steps", 4)["n"].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give DATA for the input 'a'"),
        (("log.csv",), "2 columns are needed, but log.csv gives 3"),
        (("log.csv", "--input", "c=p"), "no input 'c'"),
        (("log.csv", "--input", "b=p"), "takes 2 column"),
        (("log.csv", "--outputs", "twise"), "Did you mean 'twice'"),
        (("log.csv", "-o", "mixer.yaml"), "would overwrite"),
    ],
)
def test_refusals_name_the_cause(run, arguments, message):
    assert message in run("mixer.yaml", *arguments, code=2)


def test_a_ready_made_model_takes_its_options_here_too(run):
    noise = ("--measurement-std", 2, "--process-std", 0)
    table = run("kalman_filter", "log.csv", "--columns", "A", "--model", "level", *noise, "--outputs", "x,P")
    np.testing.assert_allclose(table, [[10, 4], [15, 2], [20, 4 / 3]], rtol=1e-5)
