"""Two diagrams with the same response, and the first place at which two others differ."""

import numpy as np
import pytest

import lagflow as lf


def diagram(blocks, inputs=None, **keys):
    return lf.Diagram(inputs=inputs or {"u": 1}, blocks=blocks, outputs={"y": "out"}, **keys)


def system(A, B, C, extra="0"):
    blocks = {"linear": {"type": "filter", "in": "u", "A": A, "B": B, "C": C, "D": np.zeros((2, 2))}}
    blocks |= {"late": {"type": "delay", "in": "u[1]", "steps": 17}, "out": f"linear + vcat({extra} * late, 0)"}
    return diagram(blocks, {"u": 2})


@pytest.mark.sweep(8)
@pytest.mark.parametrize("radius", [1.3, 0.5, 0.9999, 1.0])
@pytest.mark.parametrize("seed", range(2))
def test_other_coordinates(seed, radius):
    rng = np.random.default_rng(seed)
    A, B, C, T = (rng.normal(size=shape) for shape in [(4, 4), (4, 2), (2, 4), (4, 4)])
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    T *= 10.0 ** rng.uniform(-5, 5, (4, 1))
    moved = T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T)
    assert lf.equivalent(system(A, B, C), system(*moved))
    found = lf.equivalent(system(A, B, C), system(*moved, extra="1e-5"))
    assert (found.equal, found.input, found.output, found.after) == (False, "u[1]", "y[0]", 17)
    assert "17 steps after a unit impulse at u[1], by 1e-05" in str(found)


def test_a_difference_in_a_mode_that_lasts():
    def summing(gain):
        late = {"type": "delay", "in": "u", "steps": 30}
        return diagram({"late": late, "out": {"type": "delay", "in": f"out + u + {gain} * late"}})

    found = lf.equivalent(summing(1), summing(1.001))
    assert (found.after, found.hidden) == (31, ((), ()))


def test_a_cancelled_pole_is_told():
    comb = {"late": {"type": "delay", "in": "u", "steps": 3}, "before": {"type": "delay", "in": "out"}}
    running = diagram(comb | {"out": "before + u - late"})
    found = lf.equivalent(diagram({"out": {"type": "filter", "in": "u", "b": [1, 1, 1], "a": [1]}}), running)
    assert str(found).startswith("the first diagram and the second diagram: equivalent on paper, but the second")
    assert (found.equal, found.hidden[0], [loop.verdict for loop in found.hidden[1]]) == (True, (), ["marginal"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("a", "b", "lag", "hides"),
    [
        ("sliding_window", "meditch", 40, True),
        ("innovation_ladder", "estimate_fir", 5, False),
        ("rts", "bryson_frazier", 5, False),
        ("switched_pair", "switched_min_delay", 50, False),
        ("switched_shared_delay", "continuous_unstable", 50, True),
    ],
)
def test_shipped_structures(a, b, lag, hides):
    first, second = lf.load(a, lag=lag), lf.load(b, lag=lag)
    found = lf.equivalent(first, second)
    assert (bool(found), f"{b} hides an UNSTABLE mode" in str(found)) == (True, hides)
    assert not lf.equivalent(first, second.with_params(Q=1.00001 * np.array(second.params["Q"])))


def test_periodic_gains():
    def gated(values, **blocks):
        return diagram({"gate": {"type": "periodic", "values": values}, "out": "gate * u"} | blocks)

    assert lf.equivalent(gated([1, 2]), gated([1, 2, 1, 2, 1, 2]))
    assert "at step 3 of every 6, by 0.5" in str(lf.equivalent(gated([1, 2]), gated([1, 2, 1, 2.5, 1, 2])))


def test_a_difference_in_the_future():
    def ahead(gain, now):
        one, two = {"type": "advance", "in": "u"}, {"type": "advance", "in": "one"}
        return diagram({"one": one, "two": two, "out": f"{now} * u + one + {gain} * two"})

    assert lf.equivalent(ahead(1, now=0.3), ahead(2, now=0.1 + 0.2)).after == -2


def test_continuous_time_whatever_the_step():
    def lagging(duration, step, gain=1):
        late = {"type": "transport_delay", "in": "u", "duration": duration}
        return diagram({"late": late, "out": {"type": "integrator", "in": f"u + {gain} * late - out"}}, time_step=step)

    lowpass = {"type": "continuous_filter", "in": "u", "b": [2], "a": [2, 2]}
    blocks = {"low": lowpass, "late": {"type": "transport_delay", "in": "low", "duration": 1.5}, "out": "low + late"}
    other = diagram(blocks, time_step=0.25)
    assert lf.equivalent(lagging(1.5, 0.1), other)
    assert lf.equivalent(lagging(1.5, 0.1, gain=1.001), other).after == pytest.approx(1.5)
    assert lf.equivalent(lagging(1.0, 0.1), other).after == pytest.approx(1.0)


def test_constants():
    assert lf.equivalent(diagram({"out": "2 * (u + 1)"}), diagram({"out": "2 * u + 2"}))
    found = lf.equivalent(diagram({"out": "2 * (u + 1)"}), diagram({"out": "2 * u + 1"}))
    assert (found.equal, "constants" in str(found)) == (False, True)


def test_ports():
    plain = diagram({"out": "a - b"}, {"a": 1, "b": 1})
    assert lf.equivalent(plain, diagram({"out": "a - b"}, {"b": 1, "a": 1}))
    assert lf.equivalent(diagram({"out": "u"}), lf.Diagram(inputs={"v": 1}, blocks={"w": "v"}, outputs={"w": "w"}))
    assert "Their inputs do not match" in str(lf.equivalent(plain, diagram({"out": "u"})))
    assert "steps of 1 and of 2" in str(lf.equivalent(*(diagram({"out": "u"}, time_step=each) for each in (1, 2))))


@pytest.mark.slow
def test_refusals():
    with pytest.raises(lf.DiagramError, match=r"the second diagram has no settled linear response.*is not linear"):
        lf.equivalent(diagram({"out": "u"}), diagram({"out": "u * u"}))
    with pytest.raises(lf.DiagramError, match="estimates one row"):
        lf.equivalent(lf.load("fixed_point"), lf.load("fixed_point", at=3))
