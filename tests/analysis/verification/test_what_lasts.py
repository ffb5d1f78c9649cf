"""Late switches, faint modes and initial values, against formulas and runs."""

import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.csgraph import connected_components

import lagflow as lf

AR = lf.Model(0.9, 1, 0.19, 1)
P = linalg.solve_discrete_are([[0.9]], [[1]], 0.19, 1).item()
BEST = P / (P + 1)


def delay(source, **keys):
    return {"type": "delay", "in": source, **keys}


def diagram(x, **blocks):
    return lf.Diagram(inputs={"z": 1}, blocks={"x": x, **blocks}, outputs={"x": "x"})


def observer(x="f", K=BEST, **blocks):
    return diagram(x, f="0.9 * last + K * (z - 0.9 * last)", last=delay("f"), K=str(K), **blocks)


def variance(K):
    return ((1 - K) ** 2 * 0.19 + K**2) / (1 - (0.9 * (1 - K)) ** 2)


@pytest.mark.sweep(4)
@pytest.mark.parametrize(
    ("count", "is_early"),
    [
        ("min(count + 1, 400)", "count < 300"),
        ("count + 1", "count < 5000"),
        ("0.999 * count + 1", "count < 990"),
        ("2 * count + 1", "count < 1e300"),
    ],
)
def test_a_gain_is_judged_after_its_state_has_switched_it(count, is_early):
    gear = observer(K=f"{BEST} if {is_early} else 0.05", count=delay(count))
    assert lf.verify(gear, AR, 0).cov.item() == pytest.approx(variance(0.05))
    assert lf.equivalent(gear, observer(K=0.05))


@pytest.mark.slow
@pytest.mark.parametrize("is_early", ["count < 1e6", "count < 1e12", "count % 50000 > 0"])
def test_a_switch_beyond_reach_is_refused(is_early):
    gear = observer(K=f"{BEST} if {is_early} else 3", count=delay("count + 1"))
    with pytest.raises(lf.DiagramError, match="block 'count' keeps moving"):
        lf.verify(gear, AR, 0)
    assert "unknown" in [loop.verdict for loop in lf.stability(gear).loops]


@pytest.mark.slow
def test_a_moving_state_that_no_gain_follows():
    unseen = lf.Model(np.diag([0.9, 1]), [[1, 0]], np.diag([0.19, 1]), 1, P0=1)
    assert lf.state_space(lf.load("kalman_filter", model=unseen)).D[:, 0] == pytest.approx([BEST, 0])


@pytest.mark.sweep(4)
@pytest.mark.parametrize("gain", [1e-16, 1e-13, 1e-10])
@pytest.mark.parametrize("pole", [2, 1.01, 1])
def test_a_faint_mode_that_lasts(pole, gain):
    faint = observer(f"f + {gain} * i", i=delay(f"{pole} * i + z"))
    for found in (lf.equivalent(faint, observer()), lf.equivalent(observer(), faint)):
        assert (found.equal, found.after) == (False, 1)
    assert lf.verify(faint, AR, 0).verdict == "unbounded"


def test_a_faint_mode_beside_a_strong_one_is_named():
    summing = {"total": delay("total + z")}
    found = lf.equivalent(diagram("total + 1e-14 * i", i=delay("2 * i + z"), **summing), diagram("total", **summing))
    assert "The loop i is unstable" in " ".join(found.notes)


def with_modes(modes, x0, P0, seed=None):
    """The truth adds a state that no noise drives to the measurement. With a seed, it is in other coordinates."""
    n = 1 + len(x0)
    T = np.eye(n) if seed is None else np.random.default_rng(seed).normal(size=(n, n))
    back, H = np.linalg.inv(T), np.eye(1, n) + np.eye(1, n, 1)
    A, prior = T @ linalg.block_diag(0.9, modes) @ back, linalg.block_diag(1, P0)
    prior = prior if seed is None else T @ prior @ T.T
    return {"truth": lf.Model(A, H @ back, 0.19, 1, G=T[:, :1], x0=T @ [0, *x0], P0=prior), "signal": back[:1]}


@pytest.mark.sweep(2)
@pytest.mark.parametrize("seed", [None, 0, 1])
@pytest.mark.parametrize(
    ("modes", "x0", "P0", "angle", "power"),
    [
        (1, [5], 0, 0, 25),
        (1, [0], 0, 0, 0),
        (-1, [2], 3, np.pi, 7),
        (linalg.expm([[0, 0.3], [-0.3, 0]]), [3, 4], np.eye(2), 0.3, 27 / 2),
        ([[1, 1], [0, 1]], [2, 0], np.diag([1, 0]), 0, 5),
    ],
)
def test_a_state_that_nothing_drives(modes, x0, P0, angle, power, seed):
    found = lf.verify(observer(), lag=0, **with_modes(modes, x0, P0, seed))
    response = BEST / (1 - 0.9 * (1 - BEST) * np.exp(1j * angle))
    assert found.cov.item() == pytest.approx(BEST + power * abs(response) ** 2, rel=1e-9)
    assert found.verdict == ("suboptimal" if power else "optimal")


def test_a_drift_has_no_bound_and_a_diffuse_bias_no_figure():
    drifting = with_modes([[1, 1], [0, 1]], [0, 1e-3], np.zeros((2, 2)))
    assert lf.verify(observer(), lag=0, **drifting).verdict == "unbounded"
    found = lf.verify(observer(), lag=0, **with_modes(1, [0], np.inf))
    assert (found.verdict, np.isnan(found.cov.item())) == ("suboptimal", True)
    assert "bounded, but depends on the initial state" in found.notes[0]


@pytest.mark.sweep(2)
@pytest.mark.parametrize(
    ("added", "blocks"),
    [
        ("c", {"c": delay("c", initial=1)}),
        ("c - 1", {"c": delay("c", initial=1)}),
        ("c + 0.5", {"c": delay("-c", initial=2, steps=3)}),
        ("c", {"c": delay("c + z - late - step_in", initial=3), "late": delay("z"), "step_in": "z - late"}),
        ("c * gate", {"c": delay("-c", initial=1, sample_time=2), "gate": {"type": "periodic", "values": [1, 2, 5]}}),
        ("c", {"c": delay("0.5 * c", initial=9)}),
    ],
)
def test_initial_values_against_a_run(added, blocks):
    held = observer(f"f + {added}", **blocks)
    left = np.mean(lf.Simulation(held, "numpy").run(z=np.zeros(120))["x"][60:] ** 2)
    assert lf.verify(held, AR, 0).cov.item() == pytest.approx(BEST + left)
    assert lf.equivalent(held, observer()).equal == (left < 1e-20)


def test_an_initial_value_that_grows_or_cancels_a_bias():
    assert lf.verify(observer("f + c", c=delay("1.01 * c", initial=1)), AR, 0).verdict == "unbounded"
    corrected = observer("f - c", c=delay("c", initial=5 * BEST / (1 - 0.9 * (1 - BEST))))
    assert lf.verify(corrected, lag=0, **with_modes(1, [5], 0)).cov.item() == pytest.approx(BEST)


def test_an_initial_value_in_continuous_time():
    blocks = {"f": {"type": "integrator", "in": "z - f"}, "c": {"type": "integrator", "in": "0 * z", "initial": 2}}
    held = lf.Diagram(inputs={"z": 1}, blocks=blocks, outputs={"x": "f + c"}, time_step=0.1)
    assert lf.verify(held, lf.ContinuousModel(0, 1, 1, R_density=1), 0).cov.item() == pytest.approx(1 + 2**2)


def test_what_a_start_up_leaves_is_named():
    kicked = observer("f + c", c=delay("c + (step == 3)"))
    for found in (lf.verify(kicked, AR, 0), lf.equivalent(kicked, observer())):
        assert "is not counted" in " ".join(found.notes)


@pytest.mark.sweep(3)
@pytest.mark.parametrize(("p", "q"), [(5, 8), (6, 9), (13, 21)])
def test_periods_that_differ_as_late_as_any_can(p, q):
    """Steps that either period joins have the same gain, so the two agree for as long as they can."""
    last = p + q - np.gcd(p, q) - 1
    links = np.abs(np.arange(last) - np.arange(last)[:, None])
    groups = connected_components((links == p) | (links == q))[1] + 1
    a, b = (diagram("gate * z", gate={"type": "periodic", "values": groups[:each].tolist()}) for each in (p, q))
    assert f"at step {last} of every {np.lcm(p, q)}" in lf.equivalent(a, b).notes[0]
