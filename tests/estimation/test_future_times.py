"""The times of forecasts from arrays, frames and tables, against the ranges of pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import lagflow as lf
from lagflow.estimation.inputs.forecast_rows import extended
from lagflow.estimation.inputs.observations import parse_observations

LEVEL = lf.models.level(measurement_std=1, process_std=1)
ZONES = ["UTC", "Europe/Berlin", "America/New_York", "Australia/Lord_Howe", "Asia/Kolkata", "Pacific/Auckland"]
STEPS = ["250ms", "90s", "h", "7h", "D", "3D", "W", "MS", "ME", "2MS", "QS", "QE", "YS", "YE"]


def in_utc(times):
    return times.tz_convert(None).to_numpy()


def every_form(times, folder):
    """The arguments ``z`` and ``t``, in each form that can carry dates with a zone."""
    frame, zone = pd.DataFrame({"when": times, "z": 1.0}), str(times.tz)
    yield "array", np.ones(len(times)), times
    yield "index", frame.set_index("when"), None
    yield "column", frame, "when"
    for form in ("%Y-%m-%d %H:%M:%S.%f", "%d.%m.%Y %H:%M:%S.%f", None):
        frame.to_csv(folder / "log.csv", index=False, date_format=form)
        yield form, lf.read_table(folder / "log.csv", time="when", timezone=zone), None
    frame.to_parquet(folder / "log.parquet")
    yield "parquet", lf.read_table(folder / "log.parquet", time="when"), None


def test_monthly_rows_in_berlin(tmp_path):
    months = pd.date_range("2023-10-01", periods=4, freq="MS", tz="Europe/Berlin")
    right = np.array(["2024-01-31T23", "2024-02-29T23", "2024-03-31T22"], "M8[h]")
    for form, z, t in every_form(months, tmp_path):
        assert_array_equal(lf.forecast(LEVEL, z, 3, t=t, backend="numpy").t, right, form)
        if isinstance(z, lf.Table):
            assert_array_equal(lf.smooth(LEVEL, z, forecast=3, backend="numpy").to_frame()["when"][4:], right, form)


def generated(seed):
    """Past and future times. Where the zone's clocks change, they do so among these."""
    rng = np.random.default_rng(seed)
    zone, step = rng.choice(ZONES), STEPS[seed % len(STEPS)]
    hours = pd.date_range(str(rng.integers(2010, 2030)), periods=366 * 24, freq="h", tz=str(zone))
    changes = hours[1:][np.diff(hours.tz_localize(None)) != np.timedelta64(1, "h")]
    middle = changes[rng.integers(len(changes))] if len(changes) else hours[rng.integers(len(hours))]
    if step[-1] not in "sh":
        middle = middle.replace(hour=rng.choice([0, 9, 23]), minute=0)
    start = pd.date_range(end=middle, periods=rng.integers(3, 20), freq=step)[0]
    times, count = pd.date_range(start, periods=24, freq=step), rng.integers(3, 20)
    return times[:count], times[count:]


@pytest.mark.sweep(9)
@pytest.mark.parametrize("seed", range(126))
def test_generated_times(seed, tmp_path):
    past, future = generated(seed)
    for form, z, t in every_form(past, tmp_path):
        ahead = extended(parse_observations(LEVEL, z, t=t), len(future))[len(past) :]
        assert_array_equal(ahead.stamps, in_utc(future), form)
        if ahead.table is not None:
            written = [pd.Timestamp(text).tz_localize(None) for text in ahead.table.time_text]
            assert written == list(future.tz_localize(None)), form


def test_a_step_that_itself_spans_a_change_of_the_clocks(tmp_path):
    days = pd.date_range("2024-03-31", periods=4, tz="Europe/Berlin")
    for form, z, t in every_form(days[:2], tmp_path):
        assert_array_equal(extended(parse_observations(LEVEL, z, t=t), 2).stamps[2:], in_utc(days[2:]), form)


def test_offsets_that_are_not_the_zones_stand(tmp_path):
    (path := tmp_path / "log.csv").write_text("t,z\n2024-02-01T00:00Z,1\n2024-03-01T00:00Z,2\n")
    table = lf.read_table(path, time="t", timezone="Europe/Berlin")
    assert lf.forecast(LEVEL, table, 1, backend="numpy").t == np.datetime64("2024-04-01T00:00")


@pytest.mark.parametrize("step", ["6h", "12h", "36h"])
def test_times_of_day_are_written_after_a_midnight_that_was_given_as_a_date(step, tmp_path):
    times = pd.date_range(end="2024-05-04", periods=4, freq=step)
    (path := tmp_path / "log.csv").write_text("t,z\n" + "".join(f"{t},1\n" for t in times).replace(" 00:00:00", ""))
    ahead = extended(parse_observations(LEVEL, lf.read_table(path, time="t")), 4)[4:]
    assert list(map(pd.Timestamp, ahead.table.time_text)) == list(pd.date_range(times[-1], periods=5, freq=step)[1:])
