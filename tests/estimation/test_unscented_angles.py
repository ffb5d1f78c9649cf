"""The unscented filter with measured angles and priors that are turns wide."""

import numpy as np
import pytest

import lagflow as lf

NUMPY = {"backend": "numpy"}


def test_a_compass_with_a_wide_prior():
    model = lf.NonlinearModel(
        ["a"], ["atan2(sin(a), cos(a))"], 0, 0.01, [0], 10, states=["a"], angles={0: 2 * np.pi}, method="unscented"
    )
    est = lf.smooth(model, [2.0], 0, **NUMPY)
    assert (est.mean.item(), est.cov.item()) == pytest.approx((2 * 10 / 10.01, 0.1 / 10.01), rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_wrapped_line_gives_the_kalman_filter_at_any_width_period_and_scaling(seed):
    rng = np.random.default_rng(seed)
    period, H, x0 = rng.choice([1, 2 * np.pi, 360]), rng.normal(size=(2, 2)), rng.normal(size=2)
    P0 = (period * 10 ** rng.uniform(-0.5, 3)) ** 2 * np.array([[1, 0.3], [0.3, 2]])
    R, scaling = (period / 50) ** 2 * np.eye(2), {"alpha": rng.choice([0.1, 1, 2]), "kappa": rng.choice([0, 3])}

    def h(x):
        return [H[0] @ x % period, H[1] @ x]

    model = lf.NonlinearModel(lambda x: x, h, 0, R, x0, P0, angles={0: period}, method="unscented", **scaling)
    innovation = rng.uniform(-0.45, 0.45, 2) * period
    est = lf.smooth(model, [h(x0 + np.linalg.solve(H, innovation))], 0, **NUMPY)
    cov = np.linalg.inv(np.linalg.inv(P0) + H.T @ np.linalg.inv(R) @ H)
    np.testing.assert_allclose(est.mean[0], x0 + cov @ H.T @ np.linalg.solve(R, innovation), atol=1e-6 * period)
    np.testing.assert_allclose(est.cov[0], cov, rtol=1e-5)


def bearing(x):
    return np.arctan2(x[1], x[0])


@pytest.mark.parametrize("across", [0.5, 3, 15])
def test_a_bearing_gains_no_turn_though_its_tangent_does(across):
    """A bearing to the east never wraps, so it must give what it does as a plain number."""
    given = (lambda x: x, bearing, 0, 0.01, [1, 0], np.diag([0.01, across**2]))
    plain, angle = (lf.NonlinearModel(*given, angles=angles, method="unscented") for angles in (None, {0: 2 * np.pi}))
    found, expected = (lf.smooth(model, [0.3], 0, **NUMPY) for model in (angle, plain))
    np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-12)
    np.testing.assert_allclose(found.cov, expected.cov, rtol=1e-12)


@pytest.mark.parametrize("options", [{"lag": None}, {"lag": 1, "structure": "innovation_ladder"}, "stream"])
def test_a_target_on_either_side_of_its_sensor_is_warned_of(options):
    model = lf.NonlinearModel(lambda x: x, bearing, 0, 0.01, [1, 0], 4, angles={0: 2 * np.pi}, method="unscented")

    def run():
        if options != "stream":
            return lf.smooth(model, [None, 2.0], **options, **NUMPY)
        live = lf.Smoother(model, 1, **NUMPY)
        return [live.step(value) for value in (np.nan, 2.0)]

    with pytest.warns(lf.LagflowWarning, match="at row 1 .* No Gaussian fits"):
        run()
