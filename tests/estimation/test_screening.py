import numpy as np
import pytest

import lagflow as lf

WALK = lf.Model(A=1, H=1, Q=1, R=1, x0=358, P0=1)


def streamed(live, z, t=None):
    found = [live.step(row, t=None if t is None else t[k]) for k, row in enumerate(z)]
    return [estimate for estimate in found if estimate is not None] + live.flush()


def track(count=120, seed=0):
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.uniform(0.5, 1.5, count))
    return t, np.column_stack([3 * t, 50 - t]) + rng.normal(size=(count, 2))


MOVING = lf.models.velocity(2, measurement_std=1, process_std=0.05)


@pytest.mark.parametrize("lag", [None, 1])
def test_headings_are_averaged_across_north(lag, backend):
    found = lf.smooth(WALK, [358, 2], lag, angles=360, backend=backend)
    np.testing.assert_allclose(found.mean[:, 0], [358.8, 0.4], atol=1e-12)


def test_a_live_smoother_wraps_too():
    found = streamed(lf.Smoother(WALK, 1, angles=(-180, 180), backend="numpy"), [358, 2])
    np.testing.assert_allclose([each.mean[0] for each in found], [-1.2, 0.4], atol=1e-12)


@pytest.mark.parametrize("lag", [None, 6])
def test_angles_equal_the_unwrapped_track_from_a_diffuse_start(lag):
    t, z = track(60)
    z = z * [10, 1]
    z[:, 0] += 355 - z[0, 0]
    z[20:23] = np.nan
    expected = lf.smooth(MOVING, z, lag, t=t, backend="numpy")
    z[:, 0] %= 360
    found = lf.smooth(MOVING, z, lag, t=t, angles={"z0": 360}, backend="numpy")
    np.testing.assert_allclose(found.mean[:, 0], expected.mean[:, 0] % 360, atol=1e-8)
    np.testing.assert_allclose(found.mean[:, 1:], expected.mean[:, 1:], atol=1e-8)


def test_an_angle_just_below_its_range_does_not_round_to_the_top():
    assert lf.smooth(lf.Model(A=1, H=1, Q=1, R=1), [-1e-20], angles=360, backend="numpy").mean[0, 0] == 0


@pytest.mark.sweep(2)
@pytest.mark.parametrize("lag", [None, 0, 6])
def test_the_gate_treats_wild_entries_as_missing(lag):
    t, z = track()
    wild = np.zeros(z.shape, bool)
    wild[[30, 31, 70, 119], [0, 0, 1, 1]] = True
    found = lf.smooth(MOVING, z + 500 * wild, lag, t=t, gate=5)
    expected = lf.smooth(MOVING, np.where(wild, np.nan, z), lag, t=t, backend="numpy")
    np.testing.assert_array_equal(found.rejected, wild)
    np.testing.assert_allclose(found.mean, expected.mean, atol=1e-8)
    assert found.loglik == pytest.approx(expected.loglik)


def test_a_live_smoother_flags_the_row_that_it_returns():
    t, z = track()
    z[[30, 118], [0, 1]] = 1.7e308
    found = streamed(lf.Smoother(MOVING, 6, gate=5), z, t)
    np.testing.assert_array_equal([each.rejected for each in found], z > 1e300)
    np.testing.assert_allclose([each.mean for each in found], lf.smooth(MOVING, z, 6, t=t, gate=5).mean, atol=1e-8)


@pytest.mark.parametrize("stationary", [False, True])
def test_the_gate_opens_after_a_real_jump_and_closes_again(stationary):
    z = np.repeat([0.0, 1000.0], [20, 180])
    z[22], z[190] = np.nan, 0
    model = lf.Model(A=1, H=1, Q=0.01, R=1, x0=0, P0=1)
    found = lf.smooth(model, z, 0, gate=4, patience=3, stationary=stationary, backend="numpy")
    assert np.flatnonzero(found.rejected).tolist() == [20, 21, 23, 190]
    assert found.mean[-1, 0] == pytest.approx(1000, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gate": 0}, "gate must be a positive"),
        ({"gate": True}, "gate must be a positive"),
        ({"gate": 3, "patience": 0}, "patience must"),
        ({"angles": {"yaw": 360}}, "'yaw', which is none"),
        ({"angles": (5, 5)}, "needs a period"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(lf.DataError, match=message):
        lf.smooth(WALK, [1.0], **options)
