"""The gate where a forecast cannot judge a value: at the start, after a gap, and among many sensors."""

import numpy as np
import pytest
from reference import stack

import lagflow as lf

pytestmark = pytest.mark.sweep(5)

MODEL = lf.models.velocity(measurement_std=1, process_std=0.05)
TRUTH = np.arange(40.0)
TRACK = TRUTH + np.random.default_rng(0).normal(size=40)


def streamed(live, z, t=None):
    rows = [live.step(value, t=None if t is None else t[k]) for k, value in enumerate(z)]
    return [row for row in rows if row is not None] + live.flush()


def with_wild(z, rows, size=500):
    return z + size * np.isin(np.arange(len(z)), rows)


@pytest.mark.sweep(2)
@pytest.mark.parametrize("lag", [None, 10])
@pytest.mark.parametrize("wild", [[0], [1], [0, 1]])
def test_wild_first_rows_are_left_out_and_no_others(wild, lag):
    est = lf.smooth(MODEL, with_wild(TRACK, wild), lag, gate=5)
    expected = lf.smooth(MODEL, np.where(np.isin(np.arange(40), wild), np.nan, TRACK), lag)
    assert np.flatnonzero(est.rejected).tolist() == wild
    np.testing.assert_allclose([est.mean, est.std], [expected.mean, expected.std], atol=1e-8)
    assert (est.loglik, est.diagnostics().rejected) == (pytest.approx(expected.loglik), len(wild))


def test_a_filter_recovers_once_the_good_rows_outvote_the_first():
    est = lf.smooth(MODEL, with_wild(TRACK, 0), 0, gate=5)
    np.testing.assert_allclose(est.mean[3:], lf.smooth(MODEL, [None, *TRACK[1:]], 0).mean[3:], atol=1e-8)
    ahead = lf.forecast(MODEL, with_wild(TRACK, 0)[:5], 1, gate=5)
    np.testing.assert_allclose(ahead.mean, lf.forecast(MODEL, [None, *TRACK[1:5]], 1).mean, atol=1e-8)


@pytest.mark.parametrize("lag", [None, 10])
@pytest.mark.parametrize("size", [-30, 500])
@pytest.mark.parametrize("kind", [lf.models.level, lf.models.velocity, lf.models.acceleration])
@pytest.mark.slow
def test_one_wild_value_anywhere_is_never_worse_than_with_no_gate(kind, size, lag):
    t = np.r_[0:20, 2000:2020]
    truth = 5 * np.sin(t / 30)
    model = kind(measurement_std=1, process_std=0.5 if kind is lf.models.level else 0.05)
    clean = truth + np.random.default_rng(1).normal(size=40)
    for row in range(40):
        z = with_wild(clean, row, size)
        gated, plain = (lf.smooth(model, z, lag, t=t, gate=gate).mean[:, 0] - truth for gate in (5, None))
        assert np.linalg.norm(gated) <= np.linalg.norm(plain) * (1 + 1e-9), row


@pytest.mark.parametrize("lag", [0, 2, 10])
def test_a_stream_gives_the_batch_result_also_across_a_checkpoint(lag, tmp_path):
    t = np.r_[0:20, 2000:2020].astype(float)
    z = with_wild(TRACK - TRUTH + t, [1, 20])
    expected = lf.smooth(MODEL, z, lag, t=t, gate=5)
    first, second = lf.Smoother(MODEL, lag, gate=5), lf.Smoother(MODEL, lag, gate=5)
    rows = [first.step(z[k], t=t[k]) for k in range(22)][lag:]
    first.save(tmp_path / "state.npz")
    second.restore(tmp_path / "state.npz")
    rows += streamed(second, z[22:], t[22:])
    np.testing.assert_allclose(stack(rows).mean, expected.mean, atol=1e-7)
    np.testing.assert_array_equal([row.rejected for row in rows], expected.rejected)
    assert second.loglik == pytest.approx(expected.loglik)
    assert lag < 10 or np.flatnonzero(expected.rejected).tolist() == [1, 20]


@pytest.mark.slow
def test_the_other_entry_points_review_too():
    z = with_wild(TRACK, 0)
    expected = lf.smooth(MODEL, z, 6, gate=5)
    np.testing.assert_allclose(lf.all_lags(MODEL, z, 6, gate=5)[6].mean, expected.mean, atol=1e-8)
    np.testing.assert_allclose(lf.fixed_point(MODEL, z, 1, gate=5).mean[6], expected.mean[1], atol=1e-8)
    np.testing.assert_allclose(lf.smooth(MODEL, np.array([TRACK, z])[:, :, None], 6, gate=5).mean[1], expected.mean)


def test_a_real_jump_soon_after_the_start_keeps_the_rows_before_it():
    est = lf.smooth(lf.Model(1, 1, 0.01, 1), np.repeat([0.0, 1000.0], [6, 30]), gate=4)
    assert not est.rejected[:6].any()


@pytest.mark.parametrize("wild", [([20], [3]), ([0], [9]), ([7, 7], [0, 4])])
def test_other_sensors_outvote_one(wild):
    rng = np.random.default_rng(0)
    z = 1e6 + np.cumsum(rng.normal(0, 10, (40, 1)), axis=0) + rng.normal(0, 0.1, (40, 10))
    flags, model = np.zeros(z.shape, bool), lf.Model(1, np.ones((10, 1)), 100, 0.01)
    flags[wild] = True
    est = lf.smooth(model, z + 30 * flags, gate=4)
    np.testing.assert_array_equal(est.rejected, flags)
    np.testing.assert_allclose(est.mean, lf.smooth(model, np.where(flags, np.nan, z)).mean, rtol=1e-12)


def test_two_sensors_that_disagree_are_both_kept():
    z = [[0, 0, 0], [-5, 15, None], [2, 2, 2]]
    assert not lf.smooth(lf.Model(1, np.ones((3, 1)), 100, 0.01), z, gate=4).rejected.any()
