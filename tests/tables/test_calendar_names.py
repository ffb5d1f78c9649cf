"""The names of months and of time zones, against the data that define them."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date
from numpy.testing import assert_array_equal

import lagflow as lf


@pytest.mark.parametrize("language", ["pl", "ru", "de", "fr", "tr"])
def test_a_month_that_stands_alone(saved, language):
    months = pd.date_range("2024-01-01", periods=12, freq="MS")
    text = "t,x\n" + "".join(f"{format_date(month, 'LLLL y', language)},1\n" for month in months)
    assert_array_equal(lf.read_table(saved(text), time="t").t, months)


@pytest.mark.parametrize("is_told", [False, True])
@pytest.mark.parametrize("zone", ["Europe/Moscow", "Europe/Berlin", "Asia/Seoul", "America/Los_Angeles"])
def test_a_zone_name_means_its_offset_at_that_date(saved, zone, is_told):
    moments = pd.date_range("2005-01-01 12:00", "2020-01-01", freq="9D")
    local = [moment.tz_localize("UTC").astimezone(ZoneInfo(zone)) for moment in moments]
    text = "t,x\n" + "".join(f"{moment:%Y-%m-%d %H:%M %Z},1\n" for moment in local)
    assert_array_equal(lf.read_table(saved(text), time="t", timezone=zone if is_told else None).t, moments)


def test_a_winter_name_keeps_its_offset_in_summer(saved):
    assert lf.read_table(saved("t,x\n2024-07-01 12:00 CET,1\n"), time="t").t[0] == datetime.datetime(2024, 7, 1, 11)


@pytest.mark.parametrize("form", ["2024-01-{:02}", "2024-01-{:02}T10:00:00+01:00", "2024-01-{:02} 10:00"])
def test_an_index_of_iso_dates_as_text_gives_the_times(form):
    days, model = np.array([1, 2, 5, 9]), lf.models.velocity(measurement_std=1, process_std=1)
    series = pd.Series(86400.0 * days, [form.format(day) for day in days])
    mean = lf.smooth(model, series, backend="numpy").mean
    np.testing.assert_allclose(mean.iloc[:, 1], 1)
    assert mean.index.equals(series.index)


def test_an_index_of_other_text_gives_none():
    model = lf.models.velocity(measurement_std=1, process_std=1)
    np.testing.assert_allclose(
        lf.smooth(model, pd.Series([0.0, 1], ["2020", "2024"]), backend="numpy").mean.iloc[:, 1], 1
    )
    with pytest.warns(lf.LagflowWarning, match="not all its labels are dates"):
        lf.smooth(model, pd.Series([0.0, 1], ["2024-01-01", "Total"]), backend="numpy")
