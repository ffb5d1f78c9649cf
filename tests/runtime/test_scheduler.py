import numpy as np
import pytest
from scipy.signal import lfilter

import lagflow as lf
from lagflow.runtime.diagram_programs import program_for
from lagflow.runtime.llvm.generator import Generator

U = np.random.default_rng(0).normal(size=20)


def response(blocks, backend, **keys):
    diagram = lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"}, **keys)
    return lf.Simulation(diagram, backend).run(u=U)["y"][:, 0]


def feedback(gain):
    return {"y": {"type": "sum", "in": ["u", "back"]}, "back": {"type": "gain", "in": "y", "gain": gain}}


def test_an_algebraic_loop_is_refused_with_its_blocks():
    with pytest.raises(lf.DiagramError, match=r"algebraic loop: back -> y -> back.*algebraic_loops: solve"):
        response(feedback(0.5), "numpy")


def test_a_linear_algebraic_loop_is_solved(backend):
    blocks = {
        "y": {"type": "sum", "in": ["u", "-back"]},
        "back": {"type": "filter", "in": "y", "b": [3, 1], "a": [1, 0.5]},
    }
    np.testing.assert_allclose(response(blocks, backend, algebraic_loops="solve"), lfilter([1, 0.5], [4, 1.5], U))


def test_a_matrix_algebraic_loop_is_solved():
    M = np.array([[2.0, 1], [-1, 3]])
    diagram = lf.Diagram(inputs={"u": 2}, blocks=feedback(M), outputs={"y": "y"}, algebraic_loops="solve")
    np.testing.assert_allclose(
        lf.Simulation(diagram, "numpy").step(u=[1, 5])["y"], np.linalg.solve(np.eye(2) - M, [1, 5])
    )


def test_a_constant_choice_in_an_algebraic_loop_is_a_gain():
    blocks = {"y": "u + select([1, 0], 0.5 * y, u)"}
    diagram = lf.Diagram(inputs={"u": 2}, blocks=blocks, outputs={"y": "y"}, algebraic_loops="solve")
    np.testing.assert_allclose(lf.Simulation(diagram, "numpy").step(u=[1, 5])["y"], [1 / (1 - 0.5), 5 + 5])


@pytest.mark.parametrize(("gain", "cause"), [(1, "ill-posed"), ("u", "linear, with constant gains"), ("y", "linear")])
def test_other_algebraic_loops_cannot_be_solved(gain, cause):
    with pytest.raises(lf.DiagramError, match=cause):
        response(feedback(gain), "numpy", algebraic_loops="solve")


def test_a_loop_through_a_delayed_port_is_not_algebraic(backend):
    both = lf.Diagram(
        inputs={"a": 1}, blocks={"late": {"type": "delay", "in": "a"}}, outputs={"now": "2 * a", "late": "late"}
    )
    blocks = {"part": {"type": "diagram", "use": both, "in": "e"}, "e": "u + 0.5 * part.late", "y": "part.now"}
    np.testing.assert_allclose(response(blocks, backend), lfilter([2], [1, -0.5], U))
    with pytest.raises(lf.DiagramError, match="algebraic loop"):
        response(blocks | {"e": "u + part.now"}, backend)


def line(count, first, **blocks):
    blocks = blocks or {"late": {"type": "delay", "in": "link"}}
    return {
        "type": "repeat",
        "count": count,
        "index": "i",
        "chain": {"link": {"first": first, "next": "late"}},
        "blocks": blocks,
    }


def test_feedback_around_a_repeat(backend):
    blocks = {"y": "u + 0.5 * line", "line": line(3, "y")}
    np.testing.assert_allclose(response(blocks, backend), lfilter([1], [1, 0, 0, -0.5], U))


def test_feedback_from_a_repeat_into_its_delays(backend):
    stage = {"late": {"type": "delay", "in": "link + y / 4"}}
    blocks = {"y": "line.link", "line": line(3, "u", **stage)}
    np.testing.assert_allclose(response(blocks, backend), lfilter([0, 0, 0, 1], [1, -0.25, -0.25, -0.25], U))


def test_two_repeats_that_feed_each_other(backend):
    blocks = {"y": "u + 0.5 * second", "first": line(2, "y"), "second": line(3, "first")}
    np.testing.assert_allclose(response(blocks, backend), lfilter([1], [1, 0, 0, 0, 0, -0.5], U))


def test_nested_repeats(backend):
    inner = line(3, "outer_link", late={"type": "delay", "in": "link * (j + 1)"})
    outer = {"type": "repeat", "count": 2, "index": "j", "chain": {"outer_link": {"first": "u", "next": "inner"}}}
    np.testing.assert_allclose(
        response({"y": outer | {"blocks": {"inner": inner}}}, backend), 8 * np.r_[np.zeros(6), U[:-6]]
    )


def test_a_stage_number_may_set_a_length(backend):
    blocks = {"y": line(4, "u", late={"type": "delay", "in": "link", "steps": "i"})}
    np.testing.assert_allclose(response(blocks, backend), np.r_[np.zeros(6), U[:-6]])


def test_a_stage_number_indexes_a_param(backend):
    taps = [0.5, -1, 2, 3]
    chain = {"link": {"first": "u", "next": "late"}, "partial": {"first": 0, "next": "added"}}
    stage = {"late": {"type": "delay", "in": "link"}, "added": "partial + taps[i] * link"}
    fir = {"type": "repeat", "count": "rows(taps)", "index": "i", "chain": chain, "blocks": stage}
    np.testing.assert_allclose(
        response({"fir": fir, "y": "fir.partial"}, backend, params={"taps": taps}), lfilter(taps, 1, U)
    )


def test_advance_runs_backwards_over_a_filtered_signal(backend):
    blocks = {
        "ahead": {"type": "filter", "in": "u", "b": [1], "a": [1, -0.5]},
        "y": {"type": "sum", "in": ["ahead", "later"]},
        "later": {"type": "advance", "in": "0.5 * y"},
    }
    expected = lfilter([1], [1, -0.5], lfilter([1], [1, -0.5], U)[::-1])[::-1]
    np.testing.assert_allclose(response(blocks, backend), expected)


def test_a_delay_after_an_advance_is_refused():
    with pytest.raises(lf.DiagramError, match="'y': it is fed an advanced signal"):
        response({"later": {"type": "advance", "in": "u"}, "y": {"type": "delay", "in": "later"}}, "numpy")


def test_a_long_chain_of_blocks_needs_no_deep_recursion():
    blocks = {f"b{i}": {"type": "sum", "in": [f"b{i - 1}" if i else "u", "u"]} for i in reversed(range(1500))}
    np.testing.assert_allclose(response(blocks | {"y": "b1499"}, "numpy"), 1501 * U)


def test_code_size_does_not_grow_with_the_lag():
    def size(lag):
        program = program_for(lf.load("innovation_ladder", lag=lag), ["x", "P"])
        return Generator(program, program.passes[0]).module.text().count("\n")

    assert size(1000) <= 1.1 * size(20)
