"""What a diagram is taken to estimate, and what is refused."""

import numpy as np
import pytest

import lagflow as lf

MODEL = lf.Model([[1, 1], [0, 1]], [[1, 0]], 0.01, 1, G=[[0.5], [1]], states=["position", "speed"])
SCALAR = lf.Model(0.9, 1, 0.19, 1)


def tracker(**outputs):
    """The alpha-beta filter, whose gains for a tracking index of 0.1 are 0.36 and 0.08 (Kalata 1984)."""
    blocks = {"news": "y - (p + v)", "now": "p + v + 0.36 * news", "rate": "v + 0.08 * news"}
    blocks |= {"p": {"type": "delay", "in": "now"}, "v": {"type": "delay", "in": "rate"}}
    return lf.Diagram(inputs={"y": 1}, blocks=blocks, outputs=outputs)


def scalar(estimate, inputs=None, **keys):
    return lf.Diagram(inputs=inputs or {"z": 1}, blocks={"estimate": estimate}, outputs={"x": "estimate"}, **keys)


@pytest.mark.sweep(3)
@pytest.mark.parametrize(
    ("outputs", "arguments", "entries"),
    [
        ({"x": "vcat(now, rate)"}, {}, ("position", "speed")),
        ({"x": "now"}, {}, ("position",)),
        ({"speed": "rate"}, {}, ("speed",)),
        ({"x": "vcat(rate, now)"}, {"signal": ["speed", "position"]}, ("speed", "position")),
        ({"x": "now"}, {"output": "rate", "signal": "speed"}, ("speed",)),
        ({"x": "now + 2 * rate"}, {"signal": [1, 2]}, ("x",)),
    ],
)
def test_what_the_output_estimates(outputs, arguments, entries):
    found = lf.verify(tracker(**outputs), MODEL, 0, **arguments)
    assert (found.verdict, found.entries, found.claimed_cov) == ("optimal", entries, None)
    assert ("is taken to estimate" in str(found)) == (outputs == {"x": "now"} and not arguments)


def test_a_model_does_not_mend_a_diagram_of_plain_numbers():
    mistyped = scalar("A * z", params={"A": 0.8})
    assert lf.verify(mistyped, SCALAR, 0).cov.item() == pytest.approx(0.2**2 + 0.8**2)


@pytest.mark.slow
def test_a_tolerance():
    ladder, near = lf.load("innovation_ladder"), SCALAR.replace(Q=0.191)
    excess = lf.verify(ladder, truth=near).excess
    assert [lf.verify(ladder, truth=near, tolerance=each * excess).optimal for each in (0.9, 1.1)] == [False, True]


@pytest.mark.sweep(3)
@pytest.mark.parametrize(
    ("diagram", "arguments", "message"),
    [
        (scalar("z"), {}, "Give the model with model="),
        (scalar("z"), {"model": SCALAR}, "Give that with lag="),
        (scalar("z"), {"model": SCALAR, "lag": 0.5}, "whole number, 0 or more, in steps"),
        (scalar("z * z"), {"model": SCALAR, "lag": 0}, "'estimate' is not linear; simulate"),
        (scalar({"type": "quantiser", "in": "z", "interval": 0.1}), {"model": SCALAR, "lag": 0}, "rounds its signal"),
        (scalar("z + sin(step)"), {"model": SCALAR, "lag": 0}, "a signal of its own"),
        (scalar("z * sin(step)"), {"model": SCALAR, "lag": 0}, "neither settle nor repeat"),
        (scalar("a + b", {"a": 1, "b": 1}), {"model": SCALAR, "lag": 0}, "one input for its measurements"),
        (scalar("z[0]", {"z": 2}), {"model": SCALAR, "lag": 0}, "z has 2 entries, but the model has 1"),
        (scalar("z"), {"model": SCALAR.replace(Q=np.ones((5, 1, 1))), "lag": 0}, "Q varies in time"),
        (scalar("z"), {"truth": "model.yaml", "lag": 0}, "linear Model or ContinuousModel, not a str"),
        (scalar("z"), {"model": lf.Model(1, 0, 1, 1), "lag": 0}, "not detectable"),
        (scalar("z"), {"model": lf.ContinuousModel(0, 1, 1, R_density=1), "lag": 0}, "no time_step"),
        (scalar("z", time_step=0.1), {"model": lf.ContinuousModel(0, 1, 1, R_density=1), "lag": 0}, "at an instant"),
        (scalar("z"), {"model": SCALAR, "lag": 0, "tolerance": -1}, "tolerance must be"),
        (scalar("vcat(z, z, z)"), {"model": MODEL, "lag": 0}, "Say what it estimates with signal="),
        (scalar("z"), {"model": MODEL, "lag": 0, "signal": "sped"}, "no state called 'sped'"),
        (scalar("z"), {"model": MODEL, "lag": 0, "signal": np.eye(2)}, r"of shape \(1, 2\)"),
        (tracker(a="now", b="rate"), {"model": MODEL, "lag": 0}, "name the wire of its estimate with output="),
        ("innovation_ladder", {}, "expected a Diagram"),
    ],
)
def test_a_refusal_says_what_to_give(diagram, arguments, message):
    with pytest.raises(lf.LagflowError, match=message):
        lf.verify(diagram, **arguments)


@pytest.mark.slow
def test_shipped_diagrams_that_have_no_exact_error():
    bent = lf.NonlinearModel(["0.9 * sin(x)"], ["x"], 1, 1, [0], 1, states=["x"])
    for diagram in (lf.load("adaptive"), lf.load("innovation_ladder", model=bent)):
        with pytest.raises(lf.DiagramError, match=r"not linear.*simulate"):
            lf.verify(diagram)
    with pytest.raises(lf.DiagramError, match=r"never settle.*give it some process noise"):
        lf.verify(lf.load("kalman_filter", A=1, Q=0))
    with pytest.raises(lf.DataError, match="Say what it estimates"):
        lf.verify(lf.load("kalman_filter"), truth=MODEL)
    with pytest.raises(lf.ModelError, match="R varies in time"):
        lf.verify(lf.load("innovation_ladder", R=np.ones((9, 1, 1))))
