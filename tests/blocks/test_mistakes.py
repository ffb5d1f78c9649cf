"""Mistakes in blocks, and input at the edge of what blocks take."""

from typing import Literal

import numpy as np
import pytest
from scipy.signal import lfilter

import lagflow as lf
from lagflow.blocks import Block, Delay, State, call, select, zeros


def run(block, u, backend="numpy"):
    u = np.reshape(u, (len(u), -1))
    diagram = lf.Diagram(inputs={"u": u.shape[1]}, blocks={"y": block}, outputs={"y": "y"})
    return lf.Simulation(diagram, backend).run(u=u)["y"]


def own(**methods):
    namespace = {"__annotations__": {"type": Literal["own"]}, "type": "own", "__module__": __name__}
    return type("Own", (Block,), namespace | methods)(source="u")


HOLDING = {"states": lambda self: {"held": State(zeros(1))}, "output": lambda self, signal, held: held}


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"output": lambda self, signal: None}, "block 'y': output must give a signal or numbers, but it gave None"),
        ({"output": lambda self, signal: np.tanh(signal)}, "block 'y': output raised TypeError.*lagflow.blocks"),
        ({"output": lambda self, signal: select(signal == 1, 5, 7)}, "block 'y': .*equal"),
        ({"output": lambda self, signal: call(lambda x: [1, 2], (1, 1), signal)}, "must be 1x1"),
        (HOLDING, "no method called update"),
        (HOLDING | {"update": lambda self, signal: signal}, "update must return a dict"),
        (HOLDING | {"states": lambda self: {"held": State(zeros(1), 1, "back")}}, "forward, mirror or backward"),
    ],
)
def test_a_mistake_in_a_users_block(methods, message):
    with pytest.raises(lf.DiagramError, match=message):
        run(own(**methods), [1])


def test_a_users_block_has_the_operators_of_expressions():
    block = own(output=lambda self, signal: sum(signal**2 % 5 + signal // 2))
    assert run(block, [[3, -4]]).item() == 4 + 1 + 1 - 2


def test_a_block_object_refuses_bad_keys_like_a_file():
    with pytest.raises(lf.DiagramError, match=r"Delay: unknown key 'step'\. Did you mean 'steps'"):
        Delay(source="u", step=2)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"type": "noise", "seed": 0.5}, "seed must be a whole number"),
        ({"type": "filter", "in": "u", "b": [[1, 2], [3, 4]]}, "flat list"),
        ("diag(eye(2))", "needs a vector"),
        ("largest(zeros(0))", "at least one entry"),
        ("riccati(eye(2), zeros(2, 0), eye(2), eye(2))", "2x2, 2x0, 2x2, 2x2"),
    ],
)
def test_a_senseless_block_is_refused(block, message):
    with pytest.raises(lf.DiagramError, match=f"block 'y': .*{message}"):
        run(block, [1])


def test_a_missing_value_leaves_a_filter_without_feedback(backend):
    u, b = [1, np.nan, 2, 3, 4, 5], [0.5, 0.3, 0.2]
    np.testing.assert_allclose(run({"type": "filter", "in": "u", "b": b}, u, backend)[:, 0], lfilter(b, 1, u))


def test_a_long_filter_needs_no_square_matrix():
    assert run({"type": "filter", "in": "u", "b": "ones(100000)"}, [1, 2, 3])[:, 0].tolist() == [1, 3, 6]


def test_flat_lists_make_a_filter_with_one_input_and_output():
    block = {"type": "filter", "in": "u", "A": [[0, 1], [0, 0]], "B": [0, 1], "C": "[1, 0]"}
    assert run(block, [1, 2, 3])[:, 0].tolist() == [0, 0, 1]


def test_a_missing_value_spreads_through_either_side_of_max_and_min():
    assert np.isnan(run("[max(1, u), max(u, 1), min(1, u), min(u, 1)]", [np.nan])).all()


def test_a_scaling_signal_that_turns_out_constant_still_scales():
    assert run({"type": "gain", "in": "u", "gain": "0 * u[0]"}, [[1, 2]]).tolist() == [[0, 0]]
    blocks = {"g": Delay(source="[2]", initial=[2]), "y": {"type": "gain", "in": "u", "gain": "g"}}
    diagram = lf.Diagram(inputs={"u": 2}, blocks=blocks, outputs={"y": "y"})
    assert lf.Simulation(diagram, "numpy").step(u=[1, 2])["y"].tolist() == [2, 4]
