"""Late rows, rows with their own noise, and checkpoints."""

import datetime
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import lagflow as lf

SAMPLES = Path(__file__).parents[1] / "samples"
WALK = lf.ContinuousModel(F=0, H=1, Q=1, R=1, x0=0, P0=1)
DRIVEN = lf.models.velocity(1, measurement_std=0.5, process_std=1, control=True)


def rows(count, seed=0):
    """Arguments of ``step``, in an order in which none is more than three rows late."""
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.uniform(0.1, 1, count))
    z = np.sin(t) + rng.normal(size=count)
    z[rng.random(count) < 0.1] = np.nan
    z[17::40] = 100
    order = np.argsort(np.arange(count) + rng.uniform(0, 4, count))
    return [{"z": z[k], "t": t[k], "u": np.cos(k), "R": 1 + k % 3} for k in order]


def columns(given):
    ordered = sorted(given, key=lambda row: row["t"])
    return {name: np.array([row[name] for row in ordered]) for name in ordered[0]}


def numbers(estimates):
    return [(each.index, each.t, each.mean.tolist(), each.cov.tolist()) for each in estimates if each is not None]


@pytest.mark.parametrize("lag", [1, 2])
def test_a_late_sample_gives_the_result_of_time_order(lag, backend):
    live = lf.Smoother(WALK, lag, backend=backend)
    found = [each for t, z in [(0, 2), (2, 4), (1, 0)] if (each := live.step(z, t=t))] + live.flush()
    assert [each.t for each in found] == [0, 1, 2]
    np.testing.assert_allclose([each.mean[0] for each in found][2 - lag :], (np.array([14, 16, 34]) / 13)[2 - lag :])


@pytest.mark.slow
def test_each_estimate_is_that_of_the_rows_so_far_in_time_order():
    given, live = rows(260), lf.Smoother(DRIVEN, 5, gate=6)
    for k, row in enumerate(given):
        found = live.step(**row)
        if k >= 5 and k % 7 == 0:
            ordered = columns(given[: k + 1])
            expected = lf.smooth(DRIVEN, lag=5, gate=6, **ordered)
            assert (found.index, found.t) == (k - 5, ordered["t"][k - 5])
            np.testing.assert_allclose(found.mean, expected.mean[k - 5], atol=1e-9)
            np.testing.assert_allclose(found.cov, expected.cov[k - 5], atol=1e-9)
            np.testing.assert_array_equal(found.rejected, expected.rejected[k - 5])
            assert live.loglik == pytest.approx(expected.loglik)


def test_memory_does_not_grow():
    live = lf.Smoother(WALK, 2)

    def feed(start, stop):
        for k in range(start, stop):
            live.step(1.0, t=k - 1.5 * (k % 50 == 49))
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early, late = feed(0, 500), feed(500, 3000)
    finally:
        tracemalloc.stop()
    assert late - early < 100_000


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"z": 1, "t": 0.5}, "too late"),
        ({"z": np.inf, "t": 9}, "infinite"),
        ({"z": np.inf, "t": 2.5}, "infinite"),
        ({"z": [1, 2], "t": 9}, "shape"),
        ({"z": 1}, "needs its time stamp"),
        ({"z": 1, "t": np.nan}, "finite number or a date"),
        ({"z": 1, "t": datetime.date(2024, 1, 1)}, "same kind"),
        ({"z": 1, "t": 9, "R": 2}, "first row had no R"),
        ({"z": 1, "t": 9, "u": 2}, "no control"),
    ],
)
def test_a_refused_sample_changes_nothing(bad, message):
    results = []
    for disturbed in (False, True):
        live = lf.Smoother(WALK, 2, backend="numpy")
        found = [live.step(t, t=t) for t in range(4)]
        if disturbed:
            with pytest.raises(lf.DataError, match=message):
                live.step(**bad)
        results.append((numbers([*found, live.step(1, t=2.7), live.step(1, t=5), *live.flush()]), live.loglik))
    assert results[0] == results[1]


def test_nothing_goes_before_a_flushed_row():
    live = lf.Smoother(WALK, 5, backend="numpy")
    live.step(1, t=0), live.step(1, t=2), live.flush()
    with pytest.raises(lf.DataError, match="too late"):
        live.step(1, t=1)


def test_dates_count_in_seconds_and_come_back():
    start = datetime.datetime(2024, 1, 1, 1, tzinfo=datetime.timezone(datetime.timedelta(hours=1)))
    live = lf.Smoother(WALK, 3, backend="numpy")
    for t, z in [(0, 2), (2, 4), (1, 0)]:
        live.step(z, t=start + datetime.timedelta(seconds=t))
    found = live.flush()
    np.testing.assert_allclose([each.mean[0] for each in found], np.array([14, 16, 34]) / 13)
    assert found[1].t == np.datetime64("2024-01-01T00:00:01")


def test_rows_with_their_own_noise_give_the_weighted_mean():
    still, z, R = lf.Model(A=1, H=1, Q=0, R=4), [1, 2, None, 6], [1, 2, None, 4]
    live = lf.Smoother(still, 3, backend="numpy")
    found = [live.step(1, R=1), live.step(2, R=[2]), live.step(None, R=np.nan), live.step(6)][-1]
    whole = lf.smooth(still, z, R=R, backend="numpy")
    np.testing.assert_allclose([found.mean[0], whole.mean[0, 0]], (1 + 2 / 2 + 6 / 4) / 1.75)
    np.testing.assert_allclose([found.cov[0, 0], whole.cov[0, 0, 0]], 1 / 1.75)
    for bad in (-1, np.nan, [1, 2]):
        with pytest.raises(lf.DataError, match="R "):
            live.step(1, R=bad)


@pytest.mark.sweep(3)
@pytest.mark.parametrize("stop", [0, 3, 70, 250])
def test_a_checkpoint_resumes_with_identical_results(stop, tmp_path):
    given, first, second = rows(280), lf.Smoother(DRIVEN, 5, gate=6), lf.Smoother(DRIVEN, 5, gate=6)
    for row in given[:stop]:
        first.step(**row)
    first.save(tmp_path / "state")
    second.restore(tmp_path / "state")
    results = [
        (numbers([*(live.step(**row) for row in given[stop:]), *live.flush()]), live.loglik) for live in (first, second)
    ]
    assert results[0] == results[1]
    assert second.steps_taken == 280


def test_a_fixed_point_smoother_resumes(tmp_path):
    first, second = (lf.Smoother(lf.Model(A=1, H=1, Q=1, R=1), at=1, backend="numpy") for _ in range(2))
    first.step(1), first.step(2), first.save(tmp_path / "state"), second.restore(tmp_path / "state")
    assert numbers([second.step(5)]) == numbers([first.step(5)])


@pytest.mark.parametrize(
    ("model", "options", "what"),
    [
        (WALK.replace(Q=1.001), {"lag": 2}, "model"),
        (WALK, {"lag": 3}, "lag"),
        (WALK, {"lag": 2, "gate": 5}, "gate"),
        (WALK, {"lag": 2, "dt": 1}, "interval"),
        (WALK, {"lag": 2, "structure": "sliding_window"}, "structure"),
    ],
)
def test_a_checkpoint_of_something_else_is_refused(model, options, what):
    with pytest.raises(lf.DataError, match=rf"smoother-1.npz: it was saved with a different {what}"):
        lf.Smoother(model, backend="numpy", **options).restore(SAMPLES / "smoother-1.npz")


def test_format_1_still_resumes(backend):
    live = lf.Smoother(WALK, 2, backend=backend)
    live.restore(SAMPLES / "smoother-1.npz")  # After (0, 2) and (2, 4).
    found = [live.step(0, t=1), *live.flush()]
    np.testing.assert_allclose([each.mean[0] for each in found], np.array([14, 16, 34]) / 13)


def test_a_damaged_checkpoint_is_refused_or_harmless(tmp_path):
    whole, path = (SAMPLES / "smoother-1.npz").read_bytes(), tmp_path / "state"
    flipped = [whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :] for at in range(0, len(whole), 23)]
    live, refused = lf.Smoother(WALK, 2, backend="numpy"), 0
    live.restore(SAMPLES / "smoother-1.npz")
    for damaged in [b"", b"z\n1\n", whole[:500], *flipped]:
        path.write_bytes(damaged)
        try:
            live.restore(path)
        except lf.DataError:
            refused += 1
    assert refused > len(flipped) / 2
    assert live.step(0, t=1).mean[0] == pytest.approx(14 / 13)


def test_objects_and_newer_formats_are_refused(tmp_path):
    with np.load(SAMPLES / "smoother-1.npz", allow_pickle=False) as archive:
        arrays = dict(archive)
    newer = json.dumps(json.loads(arrays["header"].tobytes()) | {"format": 2}).encode()
    changes = {"format 2": {"header": np.frombuffer(newer, np.uint8)}, "damaged": {"rows": np.array([{}])}}
    for message, change in changes.items():
        np.savez(tmp_path / "state.npz", **arrays | change)
        with pytest.raises(lf.DataError, match=message):
            lf.Smoother(WALK, 2, backend="numpy").restore(tmp_path / "state.npz")
