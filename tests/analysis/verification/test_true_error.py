"""The error of diagrams that are not optimal, against conditioning, simulation and integration."""

import numpy as np
import pytest
from reference.conditioning import _joint
from reference.problems import random_problem
from scipy import integrate, linalg, signal

import lagflow as lf

WALK = lf.Model(1, 1, 0.1, 1)


def diagram(blocks, inputs=None, **keys):
    return lf.Diagram(inputs=inputs or {"z": 1}, blocks=blocks, outputs={"x": "estimate"}, **keys)


def fir(*taps, **blocks):
    return diagram({"estimate": {"type": "filter", "in": "z", "b": list(taps), "a": [1]}} | blocks)


def by_conditioning(design, truth, row, steps):
    """The error of the design's estimate of one state from all the rows, and the least possible, under the truth."""

    def moments(model):
        states, sensors, _, cov = _joint(model, None, steps, len(model["H"]), np.asarray)
        z = sensors.reshape(-1, len(cov))
        return states[row], z, cov, np.linalg.solve(z @ cov @ z.T, z @ cov @ states[row].T).T

    x, z, cov, best = moments(truth)
    return [(x - weights @ z) @ cov @ (x - weights @ z).T for weights in (moments(design)[3], best)]


@pytest.mark.sweep(8)
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("name", "lag"), [("sliding_window", 4), ("estimate_fir", 3), ("rts", 70), ("fixed_point", 70)]
)
def test_another_truth_against_conditioning(name, lag, seed):
    """Every matrix of the truth is another, but for the transition of a plant that grows."""
    design, truth = (random_problem(each, correlated=seed > 1, stable=seed % 2 == 0).model for each in (seed, 9 + seed))
    if seed % 2:
        design["A"] *= 1.03 / np.abs(np.linalg.eigvals(design["A"])).max()
        truth |= {"A": design["A"], "H": design["H"]}
    found = lf.verify(lf.load(name, model=lf.Model(**design), lag=lag), truth=lf.Model(**truth))
    cov, optimal = by_conditioning(design, truth, 120, 121 + lag)
    np.testing.assert_allclose(found.cov, cov, rtol=0, atol=1e-8 * cov.max())
    np.testing.assert_allclose(found.optimal_cov, optimal, rtol=0, atol=1e-8 * cov.max())
    assert found.excess == pytest.approx(cov.trace() / optimal.trace() - 1, rel=1e-6)
    assert found.verdict == "suboptimal"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["innovation_ladder", "sliding_window", "rts"])
def test_another_truth_against_a_long_simulation(name):
    model, rng, steps = (
        lf.Model([[1, 1], [0, 1]], [[1, 0]], 0.01, 1, G=[[0.5], [1]], P0=1),
        np.random.default_rng(0),
        10**6,
    )
    w = rng.normal(scale=0.1**0.5, size=steps)
    velocity = np.cumsum(w) - w
    x = np.column_stack([np.cumsum(velocity + w / 2) - (velocity + w / 2), velocity])
    smoother, lag = lf.load(name, model=model, lag=6), 0 if name == "rts" else 6
    estimates = lf.Simulation(smoother).run(z=x[:, 0] + rng.normal(size=steps))["x"]
    measured = np.mean((estimates[lag:] - x[: steps - lag])[100:-100] ** 2, axis=0)
    found = lf.verify(smoother, truth=model.replace(Q=0.1))
    np.testing.assert_allclose(measured, found.cov.diagonal(), rtol=0.015)
    assert (measured > 2 * found.claimed_cov.diagonal()).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pade", "switched_shared_delay", "continuous_fixed_point"])
def test_a_continuous_truth_against_its_spectrum(name):
    """For dx/dt = -x + w, the filter's pole is -p, and the smoother is a function of the frequency."""
    design, truth = (lf.ContinuousModel(-1, 1, Q, R_density=R) for Q, R in ((3, 1), (20, 0.5)))
    smoother, p, L = lf.load(name, model=design, lag=50, dt=0.02), 2, 20 if "point" in name else 1
    system = lf.state_space(smoother) if name == "pade" else None

    def spectrum(w):
        s, P = 1j * w, p - 1
        if system:
            H = np.exp(s * L) * (system.C @ np.linalg.solve(s * np.eye(len(system.A)) - system.A, system.B)).item()
        else:
            H = (P + (s + 1) * P * (1 - np.exp((s - p) * L)) / (p - s)) / (s + p)
        return (abs(1 - H) ** 2 * 20 / (1 + w**2) + abs(H) ** 2 * 0.5) / np.pi

    near = sum(integrate.quad(spectrum, first, first + 10)[0] for first in range(0, 2000, 10))
    far = integrate.quad(lambda w: spectrum(w) * w**2, 2000, 2000 + 2 * np.pi)[0] / (2 * np.pi * 2000)
    assert lf.verify(smoother, truth=truth).cov.item() == pytest.approx(near + far, rel=1e-6)


@pytest.mark.sweep(6)
@pytest.mark.parametrize("seed", range(6))
def test_any_filter_against_its_impulse_response(seed):
    """A filter after a long delay, with a pole that may be very slow."""
    rng = np.random.default_rng(seed)
    b, a = rng.normal(size=3), np.poly([1 - 10.0 ** -(1 + seed % 3), rng.uniform(-0.8, 0.8)])
    delay, lag = rng.integers(0, 40, 2).tolist()
    blocks = {"late": {"type": "delay", "in": "z", "steps": delay}}
    blocks["estimate"] = {"type": "filter", "in": "late", "b": b.tolist(), "a": a.tolist()}
    state, from_sensor = 0.8 ** np.arange(40_000.0), signal.lfilter(b, a, np.eye(1, 40_000, delay)[0])
    from_noise = np.r_[np.zeros(lag), state][:40_000] - signal.lfilter([1], [1, -0.8], from_sensor)
    found = lf.verify(diagram(blocks), lf.Model(0.8, 1, 0.5, 2), lag)
    assert found.cov.item() == pytest.approx(0.5 * from_noise @ from_noise + 2 * from_sensor @ from_sensor, rel=1e-10)


@pytest.mark.sweep(6)
@pytest.mark.parametrize("seed", range(6))
def test_any_periodic_diagram_against_its_run(seed):
    """Periodic gains, a slower rate, a reversal and a loop through a delay. In odd cases it follows a random walk."""
    rng = np.random.default_rng(seed)
    a, lag, every, frame, steps = 1.0 if seed % 2 else 0.7, *rng.integers(1, 4, 4).tolist()
    blocks = {
        "gate": {"type": "periodic", "values": rng.uniform(0.3, 0.9, 2).tolist()},
        "slow": {"type": "delay", "in": "z", "sample_time": every},
        "turned": {"type": "reverse", "in": "slow", "frame": frame},
        "back": {"type": "delay", "in": "estimate", "steps": steps},
        "estimate": "gate * (0.5 * z + 0.5 * turned) + (1 - gate) * back",
    }
    length, period = 240, np.lcm.reduce([2, every, 2 * frame])
    weights = np.zeros((length, length))
    for row in range(period):
        response = lf.Simulation(diagram(blocks), backend="numpy").run(z=np.eye(length)[row])["x"].ravel()
        for shift in range(0, length - row, period):
            weights[shift:, row + shift] = response[: length - shift]
    states = linalg.toeplitz(a ** np.arange(length), np.eye(length)[0])
    errors = np.hstack([0.3**0.5 * (np.roll(states, lag, axis=0) - weights @ states), weights])[-period:]
    found = lf.verify(diagram(blocks), lf.Model(a, 1, 0.3, 1), lag)
    assert found.cov.item() == pytest.approx((errors**2).sum() / period, rel=1e-9)


def test_a_held_filter_in_continuous_time():
    """The optimal filter's error is 1, and a hold adds what the state moves in it."""
    blocks = {"filter": {"type": "integrator", "in": "z - filter"}}
    blocks["estimate"] = {"type": "sample_hold", "in": "filter", "period": 0.5}
    found = lf.verify(diagram(blocks, time_step=0.1), lf.ContinuousModel(0, 1, 1, R_density=1), 0)
    assert found.cov.item() == pytest.approx(1 + np.mean([0, 0.1, 0.2, 0.3, 0.4]), rel=1e-12)


def test_a_held_measurement_ages_through_its_period():
    held = diagram({"estimate": {"type": "sample_hold", "in": "z", "period": 4}})
    found = lf.verify(held, WALK, 0)
    assert found.cov.item() == pytest.approx(1 + 0.1 * (0 + 1 + 2 + 3) / 4)
    assert "4 instants" in str(found)


def test_a_forward_pass_after_a_backward_one():
    blocks = {
        "first": {"type": "filter", "in": "z", "b": [0.6], "a": [1, -0.4]},
        "back": "0.5 * first + 0.5 * later",
        "later": {"type": "advance", "in": "back"},
        "estimate": {"type": "filter", "in": "back", "b": [0.7], "a": [1, -0.3]},
    }
    taps = signal.lfilter([0.6], [1, -0.4], np.eye(1, 201, 100)[0])
    taps = signal.lfilter([0.7], [1, -0.3], signal.lfilter([0.5], [1, -0.5], taps[::-1])[::-1])
    from_noise = np.cumsum(np.eye(1, 201, 100)[0] - taps)
    assert lf.verify(diagram(blocks), WALK).cov.item() == pytest.approx(taps @ taps + 0.1 * from_noise @ from_noise)


def test_a_continuous_filter_of_plain_numbers():
    lowpass = diagram({"estimate": {"type": "integrator", "in": "3 * (z - estimate)"}}, time_step=0.01)
    found = lf.verify(lowpass, lf.ContinuousModel(0, 1, 2, R_density=0.5), 0)
    assert found.cov.item() == pytest.approx((2 + 3**2 * 0.5) / (2 * 3), rel=1e-12)
    a = np.exp(-0.03)  # A sampled sensor's value is held through the step.
    found = lf.verify(lowpass, lf.ContinuousModel(0, 1, 2, R=0.5), 0)
    assert found.cov.item() == pytest.approx((2 * 0.01 + (1 - a) ** 2 * 0.5) / (1 - a**2), rel=1e-10)


def test_a_step_at_which_a_run_diverges():
    lowpass = diagram({"estimate": {"type": "integrator", "in": "3 * (z - estimate)"}}, time_step=1)
    found = lf.verify(lowpass, lf.ContinuousModel(0, 1, 9, R_density=1), 0)
    assert (found.verdict, found.paper_cov.item()) == ("unstable", pytest.approx(3))
    assert "the step 1 is too long" in str(found).lower()


def test_a_wandering_mode_must_cancel():
    assert lf.verify(fir(0.5, 0.5), WALK, 0).cov.item() == pytest.approx(0.5 + 0.1 * 0.25)
    found = lf.verify(fir(0.5, 0.4999999), WALK, 0)
    assert (found.verdict, found.excess, found.cov.item()) == ("unbounded", np.inf, np.inf)
    assert "grows without bound" in str(found)


def test_only_the_entries_that_wander_have_no_bound():
    model = lf.Model(np.diag([1, 0.5]), np.eye(2), np.eye(2), np.eye(2), states=["level", "ripple"])
    found = lf.verify(diagram({"estimate": "0.9 * z"}, {"z": 2}), model, 0)
    assert found.cov.diagonal().tolist() == [np.inf, pytest.approx(0.81 + 0.01 / 0.75)]
    assert "The error in level grows" in str(found)


@pytest.mark.sweep(4)
@pytest.mark.parametrize(
    ("truth", "lag"),
    [
        (lf.Model(1.0001, 1, 0.1, 1), 3),
        (lf.Model(1, 1.001, 0.1, 1), 3),
        (lf.Model([[1, 1], [0, 1]], [[0.5, 0]], np.zeros((2, 2)), 1), 3),
        (lf.Model(2, 1, 1, 1), 80),
    ],
)
def test_a_truth_that_wanders_otherwise(truth, lag):
    found = lf.verify(lf.load("innovation_ladder", model=WALK, lag=lag), truth=truth, signal=np.eye(1, truth.n))
    assert found.verdict == "unbounded"


def test_a_state_too_small_for_the_trace():
    units = np.diag([1e6, 1e-6])
    model = lf.Model(0.9 * np.eye(2), np.linalg.inv(units), 0.19 * units**2, np.eye(2))
    P = linalg.solve_discrete_are([[0.9]], [[1]], 0.19, 1).item()
    blocks = {"estimate": "0.9 * before + K @ (z - 0.9 * H @ before)", "before": {"type": "delay", "in": "estimate"}}
    right = diagram(blocks, {"z": 2}, params={"K": units * P / (P + 1), "H": model.H})
    found = lf.verify(right.with_params(K=right.params["K"] * [1, 1.001]), model, 0)
    assert lf.verify(right, model, 0).optimal
    assert (found.verdict, found.excess < 1e-25, 1e-7 < found.excesses[1] < 1e-6) == ("suboptimal", True, True)


def test_a_control_input_that_is_ignored():
    found = lf.verify(fir(0.5, 0.5), WALK.replace(B=1e-9), 0)
    assert (found.cov.item(), "control input" in str(found)) == (pytest.approx(0.525), True)
    found = lf.verify(lf.load("kalman_filter"), truth=lf.Model(0.9, 1, 0.19, 1, B=1))
    assert (found.verdict, found.excess < 1e-20, "figures are for u = 0" in " ".join(found.notes)) == (
        "suboptimal",
        True,
        True,
    )


def test_a_sensor_that_reads_the_control_input():
    model = WALK.replace(B=1, D=2)
    for factor in (2, 1):
        found = lf.verify(diagram({"estimate": f"z - {factor} * u"}, {"z": 1, "u": 1}), model, 0)
        assert ("control input" in str(found)) == (factor != 2)
    assert lf.verify(lf.load("kalman_filter"), model).optimal


def test_constants():
    lowpass = {"type": "filter", "in": "z - 20", "b": [0.5, 0.5], "a": [1]}
    for added, bias in ((20, 0), (23, 3)):
        found = lf.verify(diagram({"about": lowpass, "estimate": f"about + {added}"}), WALK, 0)
        assert found.cov.item() == pytest.approx(0.525 + bias**2)
        assert ("biases x" in str(found)) == bool(bias)
    moving = diagram({"estimate": {"type": "integrator", "in": "2 * (z - estimate) + 6"}}, time_step=0.1)
    assert lf.verify(moving, lf.ContinuousModel(0, 1, 4, R_density=1), 0).cov.item() == pytest.approx(2 + 3**2)


def test_an_unstable_loop_that_is_not_hidden():
    found = lf.verify(diagram({"estimate": {"type": "delay", "in": "z - 1.2 * estimate"}}), lf.Model(0.5, 1, 1, 1), 0)
    assert (found.verdict, [loop.verdict for loop in found.loops]) == ("unbounded", ["unstable"])


@pytest.mark.slow
def test_scaling_the_noises(tmp_path):
    """With fixed gains, each noise's part of the error scales with it."""
    found = lf.verify(fir(0.5, 0.5), WALK, 0)
    assert found.scaled(Q=10, R=3).cov.item() == pytest.approx(3 * 0.5 + 10 * 0.025)
    against_Q, against_R = found.plot(tmp_path / "errors.svg", factors=[0.1, 10]).axes
    np.testing.assert_allclose(against_Q.lines[0].get_ydata(), [0.5025, 0.75])
    np.testing.assert_allclose(against_R.lines[0].get_ydata(), [0.075, 5.025])
    assert (tmp_path / "errors.svg").exists()


@pytest.mark.slow
def test_a_tracker_on_a_target_ten_times_as_rough():
    """It claims a summed variance of 0.130, and has over three times that."""
    design = {"A": [[1, 1], [0, 1]], "H": [[1, 0]], "Q": [[0.01]], "R": [[1]], "G": [[0.5], [1]]}
    design = {name: np.array(each, float) for name, each in (design | {"x0": [0, 0], "P0": np.eye(2)}).items()}
    truth = design | {"Q": 10 * design["Q"]}
    found = lf.verify(lf.load("innovation_ladder", model=lf.Model(**design), lag=5), truth=lf.Model(**truth))
    np.testing.assert_allclose(found.cov, by_conditioning(design, truth, 100, 106)[0], rtol=1e-6)
    assert (found.claimed_cov.trace(), found.cov.trace()) == pytest.approx((0.130, 0.435), abs=5e-4)
