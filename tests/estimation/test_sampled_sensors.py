"""Continuous models with sampled sensors, against Van Loan's exponential in many digits and Gaussian conditioning."""

import mpmath
import numpy as np
import pytest
from reference import Moments, assert_matches, condition, stack
from scipy.integrate import quad_vec
from scipy.linalg import expm

import lagflow as lf

pytestmark = pytest.mark.sweep(3)

SPRING = {"F": [[0, 1], [-1, -0.4]], "G": [[0], [1]], "H": [[1, 0]], "Q": 1, "R": 0.1, "x0": [1, -1], "P0": 2}
TIMES = np.array([-1, -0.7, 0.1, 0.1, 0.1001, 2, 9, 9.5, 9.5])


def van_loan(F, density, B, dt):
    """``(A, Q, B)``. There are enough digits for exp(-F dt), which overflows float64 in a stiff model."""
    n, r = B.shape
    mp = mpmath.mp.clone()
    mp.dps = 60 + int(np.abs(np.linalg.eigvals(F).real).max() * dt)
    noise = mp.expm(mp.matrix(np.block([[-F, density], [np.zeros((n, n)), F.T]]).tolist()) * dt)
    held = mp.expm(mp.matrix(np.block([[F, B], [np.zeros((r, n + r))]]).tolist()) * dt)
    parts = held[:n, :n], noise[n:, n:].T * noise[:n, n:], held[:n, n:]
    return [np.array(part.tolist(), dtype=float) for part in parts]


def posterior(plant, z, t, u=None):
    density = plant.Q if plant.G is None else plant.G @ plant.Q @ plant.G.T
    B = np.zeros((plant.n, 1)) if plant.B is None else plant.B
    steps = [van_loan(plant.F, density, B, float(dt)) for dt in np.diff(t, append=t[-1])]
    A, Q, B = map(np.array, zip(*steps, strict=True))
    model = {"A": A, "Q": Q, "B": B, "H": plant.H, "R": plant.R, "x0": plant.x0, "P0": plant.P0}
    return condition(model, z, u, exact=True)


def data(count, width=1, seed=0):
    return np.random.default_rng(seed).normal(size=(count, width))


def test_random_walk_at_uneven_times(backend):
    walk = lf.ContinuousModel(F=0, H=1, Q=1, R=1, x0=0, P0=1)
    found = lf.smooth(walk, [0, 1, 6], t=[0, 1, 5], backend=backend)
    np.testing.assert_allclose(found.mean[:, 0], np.array([11, 33, 141]) / 28, rtol=1e-14)


@pytest.mark.parametrize("dt", [0, 1e-9, 0.3, 7, 300])
@pytest.mark.parametrize(
    "F",
    [[[0, 1], [-1, -0.4]], [[0, 1], [0, 0]], [[-3, 1], [0, -1e-9]], [[0, 1e9], [-1e-9, 0]], [[0.05, 0], [1, 0]]],
    ids=["spring", "velocity", "stiff", "units", "growing"],
)
def test_discretise(F, dt):
    plant = lf.ContinuousModel(F=F, H=[1, 0], Q=[[2, 1], [1, 3]], R=1, B=[1, 2])
    model = plant.discretise(dt)
    A, Q, B = van_loan(plant.F, plant.Q, plant.B, dt)
    for found, expected in ((model.A, A), (model.Q, Q), (model.B, B)):
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-15 * (np.abs(F).max() < 10))


@pytest.mark.sweep(3)
@pytest.mark.parametrize("P0", [2, "diffuse"])
@pytest.mark.parametrize("lag", [0, 2, 6, None])
def test_uneven_and_equal_stamps_with_control_and_a_gap(lag, P0, backend):
    plant, z, u = lf.ContinuousModel(**SPRING | {"P0": P0}, B=[0.5, 1]), data(9), data(9, seed=1)
    z[5] = np.nan
    found, expected = lf.smooth(plant, z, lag, t=TIMES, u=u, backend=backend), posterior(plant, z, TIMES, u)
    assert_matches(found, expected.smooth(lag), 1e-9)
    assert found.loglik == pytest.approx(expected.loglik, rel=1e-10)


@pytest.mark.parametrize(
    "structure",
    [
        "rts",
        "correction_ladder",
        "estimate_ladder",
        "estimate_fir",
        "delayed_innovations",
        "delayed_inputs",
        "backward_window",
    ],
)
def test_other_structures(structure):
    plant, z, u = lf.ContinuousModel(**SPRING, B=[0.5, 1]), data(9), data(9, seed=1)
    lag = None if structure == "rts" else 3
    found = lf.smooth(plant, z, lag, t=TIMES, u=u, structure=structure, backend="numpy")
    assert_matches(found, posterior(plant, z, TIMES, u).smooth(lag), 1e-9)


def test_equal_stamps_measure_one_state():
    found = lf.smooth(lf.ContinuousModel(**SPRING), data(9), t=TIMES, backend="numpy")
    assert_matches(
        Moments(found.mean[[2, 7]], found.cov[[2, 7]]), Moments(found.mean[[3, 8]], found.cov[[3, 8]]), 1e-12
    )


@pytest.mark.parametrize("P0", [1, "diffuse"])
def test_stiff_model_with_long_gaps(P0, backend):
    plant = lf.ContinuousModel(F=[[-100, 100], [0, -1e-3]], H=[1, 0], Q=1, R=0.01, P0=P0)
    t, z = np.array([0, 1e-3, 0.01, 9, 9.001, 20]), data(6)
    assert_matches(lf.smooth(plant, z, t=t, backend=backend), posterior(plant, z, t).smooth(), 1e-9)


def test_slow_state_keeps_its_digits_beside_a_fast_one():
    rates, dt = np.array([1e9, 1e-4]), 5000.0
    model = lf.ContinuousModel(F=-np.diag(rates), H=[1, 1], Q=1, R=1).discretise(dt)
    np.testing.assert_allclose(model.A.diagonal(), np.exp(-rates * dt), rtol=1e-13, atol=1e-16)
    np.testing.assert_allclose(model.Q.diagonal(), -np.expm1(-2 * rates * dt) / (2 * rates), rtol=1e-13)


@pytest.mark.parametrize("P0", [2, "diffuse"])
@pytest.mark.parametrize(("units", "second"), [([1e8, 1e-6], 1.0), ([1, 1], 1e9), ([1e-7, 1e5], 1e-6)])
def test_units_do_not_matter(units, second, P0):
    plant, z, units = lf.ContinuousModel(**SPRING | {"P0": P0}), data(9), np.array(units)
    scaled = plant.replace(
        F=plant.F * units[:, None] / units / second,
        G=plant.G * units[:, None],
        Q=1 / second,
        H=plant.H / units,
        x0=plant.x0 * units,
        P0=plant.P0 * np.outer(units, units),
    )
    found = lf.smooth(scaled, z, 3, t=TIMES * second, backend="numpy")
    assert_matches(
        Moments(found.mean / units, found.cov / np.outer(units, units)), posterior(plant, z, TIMES).smooth(3), 1e-9
    )


@pytest.mark.parametrize("P0", [2, "diffuse"])
def test_streaming(P0, backend):
    plant, z, u = lf.ContinuousModel(**SPRING | {"P0": P0}, B=[0.5, 1]), data(9), data(9, seed=1)
    live = lf.Smoother(plant, 2, backend=backend)
    found = [live.step(z[k], u=u[k], t=TIMES[k]) for k in range(9)][2:] + live.flush()
    assert_matches(stack(found), posterior(plant, z, TIMES, u).smooth(2), 1e-9)


def test_regular_stamps_and_a_fixed_interval_agree():
    plant, z, u, t = lf.ContinuousModel(**SPRING, B=[0.5, 1]), data(7), data(7, seed=1), np.arange(7) * 0.3
    expected = posterior(plant, z, t, u)
    for timing in ({"t": t}, {"dt": 0.3}):
        assert_matches(lf.smooth(plant, z, 2, u=u, backend="numpy", **timing), expected.smooth(2), 1e-9)
    assert_matches(lf.fixed_point(plant, z, 2, u=u, t=t, backend="numpy"), expected.fixed_point(2), 1e-9)


@pytest.mark.parametrize("is_even", [True, False])
def test_a_model_whose_motion_varies_holds_each_row_until_the_next_stamp(is_even, backend):
    rng = np.random.default_rng(0)
    gaps = np.full(9, 0.4) if is_even else np.array([0.3, 0, 2, 40, 0.1, 1, 0.5, 0.2, 1])
    F = np.array([[0, 1], [-1, -0.5]]) * rng.uniform(0.5, 2, (9, 2, 2))
    Q, B, z, u = rng.uniform(0.5, 2, (9, 1, 1)), np.array([[0.0], [1]]), rng.normal(size=9), rng.normal(size=(9, 1))
    given = {"H": [[1.0, 0]], "R": [[0.3]], "x0": [1, 0], "P0": np.eye(2)}
    sampled = {
        "A": expm(F * gaps[:, None, None]),
        "B": [quad_vec(lambda s, f=f: expm(f * s) @ B, 0, gap)[0] for f, gap in zip(F, gaps, strict=True)],
        "Q": Q
        * [quad_vec(lambda s, f=f: (L := expm(f * s) @ B) @ L.T, 0, gap)[0] for f, gap in zip(F, gaps, strict=True)],
    }
    expected = condition(given | {name: np.array(each) for name, each in sampled.items()}, z, u)
    plant, t = lf.ContinuousModel(F=F, Q=Q, G=B, B=B, **given), np.r_[0, np.cumsum(gaps[:-1])]
    for lag in (2, None):
        assert_matches(lf.smooth(plant, z, lag, u=u, t=t, backend=backend), expected.smooth(lag), 1e-7)
    if backend == "numpy" and not is_even:
        fitted = lf.fit(plant, z, "R", u=u, t=t, backend=backend)
        assert fitted.loglik == pytest.approx(lf.smooth(fitted.model, z, u=u, t=t, backend=backend).loglik)
