import json
import warnings
from typing import Literal

import control
import numpy as np
import pytest
from scipy import signal
from scipy.linalg import solve_discrete_are

import lagflow as lf
from lagflow.analysis import warn_if_unstable
from lagflow.blocks.base import Block, State, register
from lagflow.blocks.symbolic.functions import call
from lagflow.blocks.symbolic.values import zeros

STABLE = lf.Model([[0.9, 0.2], [-0.1, 0.7]], [[1, 0]], np.diag([0.2, 0.1]), 1, x0=[1, -2], P0=1)
WALK = lf.Model(1, 1, 0.1, 1)
VELOCITY = lf.Model([[1, 0.1], [0, 1]], [[1, 0]], [[1e-3 / 3, 0.005], [0.005, 0.1]], 0.25)


def delay(source, **keys):
    return {"type": "delay", "in": source, **keys}


def check(output, width=1, **blocks):
    return lf.stability(lf.Diagram(inputs={"u": width}, blocks=blocks, outputs={"y": output}))


def filter_poles(model):
    P = solve_discrete_are(model.A.T, model.H.T, model.Q, model.R)
    K = P @ model.H.T @ np.linalg.inv(model.H @ P @ model.H.T + model.R)
    return np.sort_complex(np.linalg.eigvals(model.A - K @ model.H @ model.A))


@pytest.mark.parametrize(("lag", "stationary"), [(1, False), (5, False), (40, True)])
def test_meditch_has_a_hidden_unstable_mode(lag, stationary):
    report = lf.stability(lf.load("meditch", model=STABLE, lag=lag, stationary=stationary))
    first, second = report.loops
    assert (report.verdict, first.verdict, second.hidden, first.hidden) == ("unstable", "stable", True, False)
    assert set(second.blocks) == {"lagged", "previous_lagged", "difference", "inverse_gain"}
    np.testing.assert_allclose(np.sort_complex(1 / second.poles), filter_poles(STABLE), rtol=1e-8)
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["loops"][1]["unreachable"]


def test_meditch_grows_as_predicted():
    loop = lf.stability(lf.load("meditch", model=STABLE, lag=5)).loops[1]
    z = np.random.default_rng(0).normal(size=(200, 1))
    bad, good = (
        lf.Simulation(lf.load(name, model=STABLE, lag=5), "numpy", outputs="x").run(z=z)["x"]
        for name in ("meditch", "innovation_ladder")
    )
    error = np.linalg.norm(bad - good, axis=1)[6:]
    assert np.polyfit(np.arange(40, 194), np.log(error[40:]), 1)[0] == pytest.approx(np.log(loop.growth), rel=0.1)
    assert (error > 1).argmax() == pytest.approx(loop.swamped_after["float64"], rel=0.2)


@pytest.mark.sweep(3)
@pytest.mark.parametrize(
    "name",
    [
        "innovation_ladder",
        "correction_ladder",
        "estimate_ladder",
        "estimate_fir",
        "signal_ladder",
        "predictor_ladder",
        "backward_window",
        "sliding_window",
        "rts",
        "bryson_frazier",
    ],
)
def test_the_stable_structures(name):
    report = lf.stability(lf.load(name, model=VELOCITY, lag=7))
    assert report.verdict == "stable"
    np.testing.assert_allclose(np.sort_complex(report.loops[0].poles), filter_poles(VELOCITY), rtol=1e-8)
    assert len(report.loops) == {"sliding_window": 4, "rts": 2, "bryson_frazier": 2}.get(name, 1)


@pytest.mark.parametrize("name", ["delayed_innovations", "delayed_inputs"])
@pytest.mark.parametrize(("model", "verdict"), [(STABLE, "stable"), (WALK, "marginal"), (VELOCITY, "unstable")])
def test_a_copy_of_the_model_is_as_stable_as_the_model(name, model, verdict):
    report = lf.stability(lf.load(name, model=model, lag=4))
    assert (report.verdict, report.loops[1].hidden) == (verdict, verdict != "stable")


def test_the_unit_circle():
    def polynomial(*poles):
        return check("f", f={"type": "filter", "in": "u", "b": [1], "a": np.poly(poles).real}).verdict

    assert check("a", a=delay("a + u")).verdict == "marginal"
    assert check("vcat(a, b)", a=delay("a + u"), b=delay("b + u")).verdict == "marginal"
    assert check("b", a=delay("a + u"), b=delay("b + 1e-20 * a")).verdict == "unstable"
    assert check("b", a=delay("a + u"), c=delay("a", steps=500), b=delay("b + c")).verdict == "unstable"
    assert check("b", a=delay("a + u"), c=delay("a"), b=delay("b + a - c")).verdict == "marginal"
    assert check("b", a=delay("a + u"), b=delay("a - b")).verdict == "marginal"
    assert polynomial(0.999999) == polynomial(0.999999, 0.999999) == "stable"
    assert polynomial(1j, -1j) == polynomial(1, 0.999) == "marginal"
    assert polynomial(1, 1) == polynomial(1, 1, 1) == polynomial(1j, 1j, -1j, -1j) == polynomial(1.000001) == "unstable"
    assert not check("f", a=delay("u", steps=5000), f={"type": "filter", "in": "a", "b": np.ones(50)}).loops


def test_hidden_modes():
    assert not check("a", a=delay("2 * a + u")).loops[0].hidden
    assert check("u", a=delay("2 * a + u")).loops[0].unseen
    assert check("a - 2 * b", a=delay("2 * a + u"), b=delay("a")).loops[0].unseen
    assert check("a", a=delay("2 * a + u - 2 * b"), b=delay("u")).loops[0].unreachable
    assert all(loop.hidden for loop in check("a + b", a=delay("2 * a + u"), b=delay("2 * b + u")).loops)


def test_an_outer_loop_stabilises_an_inner_one():
    (loop,) = check("f", f={"type": "filter", "in": "u - 1.5 * f", "b": [0, 1], "a": [1, -2]}).loops
    assert (loop.verdict, loop.growth) == ("stable", pytest.approx(0.5))


@pytest.mark.parametrize("seed", range(12))
def test_random_diagrams_agree_with_python_control_and_with_simulation(seed):
    rng = np.random.default_rng(seed)
    blocks, systems = {}, []
    for i in range(4):
        A, B, C = 0.4 * rng.normal(size=(2, 2)), rng.normal(size=(2, 1)), 0.4 * rng.normal(size=(1, 2))
        sources = ["u", *(f"y{j}" for j in rng.choice(4, rng.integers(1, 3), replace=False))]
        blocks[f"e{i}"] = {"type": "sum", "in": sources}
        blocks[f"y{i}"] = {"type": "filter", "in": f"e{i}", "A": A, "B": B, "C": C}
        systems += [control.ss(A, B, C, 0, 1, inputs=f"e{i}", outputs=f"y{i}")]
        systems += [control.summing_junction(sources, f"e{i}")]
    names = [f"y{i}" for i in range(4)]
    diagram = lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={name: name for name in names})
    report, expected = lf.stability(diagram), control.interconnect(systems, inplist=["u"], outlist=names)
    poles = np.concatenate([loop.poles for loop in report.loops])
    np.testing.assert_allclose(np.poly(poles), np.poly(expected.poles()), atol=1e-10)
    np.testing.assert_allclose(lf.state_space(diagram).to_control()(1.3j), expected(1.3j), atol=1e-10)
    run = np.abs(np.hstack(list(lf.Simulation(diagram, "numpy").run(u=np.eye(600, 1)).values())))
    assert report.verdict == ("unstable" if run[-50:].max() > run[250:300].max() else "stable")


def test_frozen_poles_mislead():
    gains = np.array([[[0.1, 2], [0, 0.1]], [[0.1, 0], [2, 0.1]]])
    growth = np.abs(np.linalg.eigvals(gains[1] @ gains[0])).max() ** 0.5
    (loop,) = check("a", 2, K={"type": "periodic", "values": gains}, a=delay("K @ a + u", initial=[0, 0])).loops
    assert (loop.verdict, loop.method, loop.steps, loop.growth) == ("unstable", "periodic", 2, pytest.approx(growth))
    varying = np.tile(gains, (500, 1, 1)) * np.random.default_rng(0).uniform(0.99, 1.01, (1000, 1, 1))
    blocks = {"a": delay("K @ a + u", initial=[0, 0])}
    (loop,) = lf.stability(lf.Diagram(params={"K": varying}, inputs={"u": 2}, blocks=blocks, outputs={"y": "a"})).loops
    assert (loop.verdict, loop.method, loop.growth) == ("unstable", "run", pytest.approx(growth, rel=1e-2))


@pytest.mark.parametrize(
    ("gain", "verdict"),
    [
        ("select(step < 3000, 0.5, 1.5)", "unstable"),
        ("select(step < 1e9, 0.5, 1.5)", "unstable"),
        ("select(step < 300, 1.5, 0.5)", "stable"),
        ("select(step % 700 < 200, 0.9, 1.1)", "unstable"),
        ("select(step % 20 == 0, 0, 1.5)", "bounded"),
        ("0.8 + 0.5 * sin(step)", "stable"),
        ("0.5 + step / 1e5", "unstable"),
        ("1 - 1 / (step + 1)", "marginal"),
        ("u", "unknown"),
    ],
)
def test_gains_that_follow_the_step(gain, verdict):
    assert check("a", a=delay(f"({gain}) * a + u")).verdict == verdict


def test_a_gain_recursion_of_the_users_own():
    blocks = {"P": delay("P - K * P + 0.1", initial=[1]), "K": "P / (P + 1)", "a": delay("a + K * (u - a)")}
    (loop,) = check("a", **blocks).loops
    assert (loop.method, loop.growth) == ("converged", pytest.approx(abs(filter_poles(WALK)[0])))
    assert check("g * u", g=delay("1.5 * g", initial=[1])).verdict == "unstable"


def test_a_signal_loop_among_the_gains():
    diagram = lf.Diagram(inputs={"u": 1}, gains={"a": delay("1.1 * a + u")}, outputs={"y": "a"})
    assert lf.stability(diagram).loops[0].growth == pytest.approx(1.1)


def test_loops_within_and_through_stages():
    def line(count, first, body):
        chain = {"link": {"first": first, "next": "held"}}
        return {"type": "repeat", "count": count, "index": "i", "chain": chain, "blocks": {"held": delay(body)}}

    (loop,) = check("line.link", line=line(6, "u", "link + 0.25 * i * held")).loops
    assert loop.blocks == ("line.held",)
    np.testing.assert_allclose(loop.poles, [1.25, 1, 0.75, 0.5, 0.25, 0])
    assert check("line.link", line=line(3, "u", "link + held")).verdict == "unstable"
    (loop,) = check("line.link", line=line(5, "u + 0.5 * line.link", "link")).loops
    np.testing.assert_allclose(loop.poles**5, np.full(5, 0.5))


def test_solved_algebraic_loops_and_backward_loops():
    blocks = {"e": {"type": "sum", "in": ["u", "half", "a"]}, "half": "0.5 * e", "a": delay("0.6 * e")}
    (loop,) = lf.stability(
        lf.Diagram(algebraic_loops="solve", inputs={"u": 1}, blocks=blocks, outputs={"y": "e"})
    ).loops
    assert (loop.growth, set(loop.blocks)) == (pytest.approx(1.2), set(blocks))
    assert check("a", a={"type": "advance", "in": "1.1 * a + u"}).verdict == "unstable"
    assert check("a", a={"type": "reverse", "in": "0.5 * a + u", "frame": 3}).loops[0].growth == pytest.approx(
        0.5 ** (1 / 3)
    )


def test_users_blocks_and_what_cannot_be_analysed():
    class Leak(Block):
        type: Literal["test_leak"] = "test_leak"
        opaque: bool = False

        def states(self):
            return {"level": State(zeros(1))}

        def output(self, level):
            return level

        def update(self, signal, level):
            return {"level": signal + (call(np.tanh, (1, 1), level) if self.opaque else level / 4)}

    register(Leak)
    try:
        assert check("a", a={"type": "test_leak", "in": "u"}).loops[0].growth == 0.25
        report = check("a", a={"type": "test_leak", "in": "u", "opaque": True})
    finally:
        del Block.registry["test_leak"]
    assert (report.verdict, "calls a Python function" in str(report)) == ("unknown", True)
    assert "block 'bent' is not linear" in str(check("a", bent="exp(a)", a=delay("a + bent + u")))
    assert check("sin(a)", a=delay("0.5 * a + u * u")).verdict == "stable"


def test_the_filters_conditions():
    report = lf.stability(lf.load("kalman_filter", model=lf.Model(np.diag([0.5, 1.1]), [[1, 0]], 1, 1)))
    assert (report.verdict, report.conditions[0].states) == ("unstable", (1,))
    report = lf.stability(lf.load("kalman_filter", model=lf.Model(np.diag([1, 0.5]), [[1, 1]], np.diag([0, 1]), 1)))
    assert (report.verdict, report.conditions[1].states) == ("marginal", (0,))


def test_the_warning():
    with pytest.warns(lf.LagflowWarning, match="meditch, lag 3 is unstable"):
        warn_if_unstable(lf.load("meditch", model=WALK))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warn_if_unstable(lf.load("innovation_ladder", model=WALK))
        warn_if_unstable(None)


def test_a_window_longer_than_a_varying_model_is_stable():
    model = VELOCITY.replace(R=np.random.default_rng(0).uniform(0.1, 1, (100, 1, 1)))
    assert lf.stability(lf.load("sliding_window", model=model, lag=400)).verdict == "stable"


def test_one_zero_gain_does_not_hide_a_diverging_run():
    gains = np.where(np.arange(100) == 10, 0, 1.5).reshape(100, 1, 1)
    diagram = lf.Diagram(params={"K": gains}, inputs={"u": 1}, blocks={"a": delay("K * a + u")}, outputs={"y": "a"})
    assert lf.stability(diagram).loops[0].growth == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("a", "verdict"),
    [
        (signal.butter(8, 0.001)[1], "unstable"),
        (signal.cheby1(10, 1, 0.01)[1], "unstable"),
        (np.poly([0.999] * 8), "unstable"),
        (signal.butter(10, 0.03)[1], "stable"),
    ],
)
def test_crowded_poles_are_not_taken_for_one(a, verdict):
    report = check("narrow", narrow={"type": "filter", "in": "u", "b": [1], "a": a.tolist()})
    tail = np.abs(signal.lfilter([1], a, np.eye(1, 8000)[0]))
    growth = (tail[-1000:].max() / tail[-5000:-4000].max()) ** (1 / 4000)
    assert report.verdict == verdict == ("stable" if growth < 1 else "unstable")
    if verdict == "stable":
        assert report.loops[0].growth == pytest.approx(growth, abs=1e-3)


def test_a_loop_that_feeds_no_output_is_reported_but_gives_no_warning():
    blocks = {"idle": {"type": "filter", "in": "u", "b": [1], "a": [1, -2]}, "late": delay("u")}
    report = check("late", **blocks)
    assert report.verdict == "unstable"
    assert report.advice.startswith("No output depends on the loop idle")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warn_if_unstable(report.diagram)
