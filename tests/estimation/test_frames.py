import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lagflow as lf

SECONDS = [0, 1, 3, 4, 8]
DATES = [datetime.datetime(2024, 3, 31, 0, 59, 58) + datetime.timedelta(seconds=s) for s in SECONDS]
DATA = {"east": [1.0, 2.0, None, 4.0, 9.0], "note": list("abcde"), "north": [5, 4, 4, 2, None]}
Z = np.array([DATA["east"], DATA["north"]], dtype=float).T
NOISE = {"measurement_std": 1, "process_std": 0.5}


def smooth(model, z, **options):
    return lf.smooth(model, z, backend="numpy", **options)


@pytest.fixture(scope="module")
def expected():
    return smooth(lf.models.level(2, **NOISE), Z, t=SECONDS)


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_come_back_with_names_and_times(library, expected):
    found = smooth(lf.models.level(**NOISE), library.DataFrame({"when": DATES, **DATA}), t="when", gate=9)
    for frame, numbers in ((found.mean, expected.mean), (found.std, expected.std), (found.rejected, np.zeros((5, 2)))):
        assert isinstance(frame, library.DataFrame)
        assert list(frame.columns) == ["east", "north"]
        np.testing.assert_allclose(np.asarray(frame), numbers)
    table = found.to_frame()
    assert list(table.columns) == ["when", "east", "east_std", "north", "north_std", "east_rejected", "north_rejected"]
    assert list(table["when"]) == DATES
    assert isinstance(found.to_frame("pandas" if library is pl else "polars"), (pd if library is pl else pl).DataFrame)
    assert len(pickle.loads(pickle.dumps(found))) == 5


def test_an_index_of_dates_is_the_time_even_across_summer_time(expected):
    index = pd.DatetimeIndex(DATES, tz="UTC", name="when").tz_convert("Europe/Berlin")
    found = smooth(lf.models.level(**NOISE), pd.DataFrame(DATA, index=index).convert_dtypes())
    np.testing.assert_allclose(found.mean, expected.mean)
    for frame in (found.mean, found.std, found.to_frame()):
        pd.testing.assert_index_equal(frame.index, index)
    assert "time" not in found.to_frame()


def test_any_other_index_is_kept_and_not_used():
    frame = pd.DataFrame({"t": SECONDS, **DATA}, index=list("vwxyv"))
    table = smooth(lf.models.level("east", **NOISE), frame, t="t").to_frame()
    assert (list(table.index), list(table["t"])) == (list("vwxyv"), SECONDS)


@pytest.mark.parametrize("series", [pd.Series([1, 2, 3], name="depth"), pl.Series("depth", [1, 2, 3])])
def test_a_series_names_the_state_that_it_measures(series):
    found = smooth(lf.Model(A=1, H=1, Q=1, R=1), series)
    np.testing.assert_allclose(found.mean["depth"], [1.5, 2, 2.5])


def test_columns_are_matched_by_name_and_can_hold_inputs_and_noise():
    model = lf.Model(np.eye(2), np.eye(2), 1, 1, B=[[1], [0]], measurements=["north", "east"], states=["n", "e"])
    frame = pl.DataFrame({**DATA, "push": [1, 0, 2, 0, 0], "variance": [1, 2, 3, 4, 5]})
    found = smooth(model, frame, u="push", R="variance")
    varying = model.replace(R=np.arange(1, 6)[:, None, None] * np.eye(2))
    np.testing.assert_allclose(found.mean.to_numpy(), smooth(varying, Z[:, ::-1], u=[1, 0, 2, 0, 0]).mean)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lf.models.level(["east", "nort"], **NOISE), {}, "no column 'nort'. Did you mean 'north'"),
        (lf.models.level("note", **NOISE), {}, "'note' must hold numbers"),
        (lf.Model(1, 1, 1, 1), {}, "2 column.s. of numbers: east, north"),
        (lf.models.level(**NOISE), {"t": "time"}, "no column 'time'"),
    ],
)
def test_a_wrong_column_is_named(model, options, message):
    with pytest.raises(lf.DataError, match=message):
        smooth(model, pd.DataFrame(DATA), **options)


def test_a_plot_shows_the_measurements_and_both_estimates(expected):
    figure = smooth(lf.models.level(**NOISE), pd.DataFrame(DATA, index=DATES)).plot(only="north")
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    np.testing.assert_array_equal(lines["measured"], Z[:, 1])
    np.testing.assert_allclose(lines["smoothed"], expected.mean[:, 1])
    assert lines["filtered"][[0, -1]] == pytest.approx([5, expected.mean[-1, 1]])
