"""What a report and an export say of integrators: their poles, their digits and their limits."""

import warnings

import numpy as np
import pytest

import lagflow as lf
from lagflow.runtime.diagram_programs import program_for
from lagflow.runtime.precision import impulse_responses as responses
from lagflow.runtime.precision.network_building import network_of

pytestmark = pytest.mark.filterwarnings("error")

PID = {"type": "pid", "in": "u", "kp": 1, "ki": 0.01, "kd": 1, "tf": 4}
LIMITS = {"low": -1, "high": 1}
slow = pytest.mark.slow


def diagram_of(y, **keys):
    return lf.Diagram(inputs={"u": 1}, blocks={"y": y}, outputs={"y": "y"}, **keys)


def delay(source, initial=0):
    return {"type": "delay", "in": source, "initial": initial}


def export_warnings(diagram, precision, **ranges):
    with warnings.catch_warnings(record=True, action="always") as caught:
        lf.export_c(diagram, precision=precision, ranges={"u": 1} | ranges)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("precision", ["float", *(pytest.param(each, marks=slow) for each in ("fixed16", "fixed32"))])
@pytest.mark.parametrize(
    ("block", "keys", "poles"),
    [
        (PID, {}, [4 / 5, 1]),
        pytest.param(PID | LIMITS, {}, [4 / 5, 1], marks=slow),
        pytest.param(PID, {"time_step": 0.1}, [-1 / 4, 0], marks=slow),
        pytest.param(PID | LIMITS, {"time_step": 0.1}, [-1 / 4, 0], marks=slow),
    ],
)
def test_an_integrator_that_shares_its_block_with_a_stable_loop_is_marginal(block, keys, poles, precision):
    report = lf.stability(diagram_of(block, **keys), precision=precision, ranges={"u": 1, "y": 50})
    loops = sorted(report.loops, key=lambda loop: loop.growth)
    assert [loop.verdict for loop in loops] == ["stable", "marginal"]
    assert [loop.poles[0].real for loop in loops] == pytest.approx(poles, abs=1e-4)
    assert report.usable


@pytest.mark.parametrize(("other", "verdict"), [(0.8, "marginal"), (0.7, "unstable")])
def test_a_pole_that_rounding_moves_off_one_is_said_to_have_moved(other, verdict):
    a = np.poly([1, other])
    pole = np.abs(np.roots(a.astype(np.float32).astype(float))).max()
    assert (pole > 1) == (verdict == "unstable")
    block = {"type": "filter", "in": "u", "b": [1], "a": a}
    (loop,) = lf.stability(diagram_of(block), precision="float", ranges={"y": 100}).loops
    assert (loop.verdict, loop.growth) == (verdict, pytest.approx(pole, abs=1e-12))
    assert "marginal on paper" in loop.reason


@pytest.mark.parametrize("initial", [0, pytest.param(0.75, marks=slow)])
@pytest.mark.parametrize(
    ("precision", "gain"),
    [
        ("float", 2.8e-8),
        *(
            pytest.param(precision, gain, marks=slow)
            for precision in ("float", "fixed32", "fixed16")
            for gain in (2.8e-12, 2.8e-10, 1e-3)
        ),
    ],
)
def test_an_integrator_is_usable_only_if_it_moves(precision, gain, initial):
    def charge(start):
        return diagram_of(delay(f"clip(y + u * {gain}, 0, 1)", start))

    y = lf.Simulation(charge(0.75), "numpy", precision=precision, ranges={"u": 1}).run(u=np.ones(21))["y"]
    moves = (y[-1] - y[0]).item() == pytest.approx(20 * gain, rel=0.1, abs=0)
    assert moves == (gain > 1e-6)
    assert lf.stability(charge(initial), precision=precision).usable == moves


@slow
def test_a_direct_path_does_not_hide_a_stuck_integrator():
    stuck = diagram_of({"type": "pid", "in": "u", "kp": 0.5, "ki": 1e-9} | LIMITS)
    assert np.float32(0.5) + np.float32(1e-9) == 0.5
    (message,) = export_warnings(stuck, "float")
    assert "not usable" in message


@slow
@pytest.mark.parametrize(("end", "is_exact"), [(2**23, True), (2**25, False)])
def test_a_float_counter_is_usable_as_far_as_it_can_count(end, is_exact):
    assert (np.float32(end - 2) + np.float32(1) == np.float64(end - 1)) == is_exact
    assert lf.stability(diagram_of(delay(f"min(y + (u > 0), {end})")), precision="float").usable == is_exact


@pytest.mark.parametrize("signal", ["u", pytest.param("clip(u, -2, 2)", marks=slow)])
def test_an_offset_is_no_signal(signal):
    u = np.random.default_rng(1).uniform(-1, 1, 5000)
    error = (np.float32(1000) + np.float32(0.01) * u.astype(np.float32)).astype(float) - (1000 + 0.01 * u)
    rounding = lf.stability(diagram_of(f"1000 + 0.01 * {signal}"), precision="float").rounding
    assert rounding.digits == pytest.approx(np.log10(0.01 * u.std() / error.std()), abs=0.1)
    assert rounding.signal["y"] == pytest.approx([1000])


@pytest.mark.parametrize("precision", ["double", *(pytest.param(each, marks=slow) for each in ("float", "fixed16"))])
@pytest.mark.parametrize("keys", [{}, pytest.param({"time_step": 0.1}, marks=slow)])
def test_an_integrator_between_limits_is_exported_without_a_warning(precision, keys):
    assert export_warnings(diagram_of(PID | LIMITS, **keys), precision) == []


@pytest.mark.parametrize("block", [PID, PID | {"high": 1}, delay("clip(u - y, -1, 1)")], ids=["free", "half", "swings"])
def test_any_other_marginal_loop_still_gets_one(block):
    (message,) = export_warnings(diagram_of(block), "double", y=100)
    assert "will not die away" in message


def test_a_response_that_lasts_is_not_stepped_through(monkeypatch):
    """Two integrators in series grow too slowly to overflow, and the delay gives them many states."""
    blocks = {"late": {"type": "delay", "in": "u", "steps": 30}, "v": delay("v + late"), "y": delay("y + v")}
    network = network_of(program_for(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": "y"})))
    counts, take = [], responses._Steps.take
    monkeypatch.setattr(responses._Steps, "take", lambda self, count: counts.append(count) or take(self, count))
    assert responses.impulse_responses(network) is None
    assert responses.impulse_responses(network, only_inputs=True) is None
    assert sum(counts) < 4000
