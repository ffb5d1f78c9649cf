"""GPX files as devices and programs write them, and tracks whose times or degrees are odd."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from geographiclib.geodesic import Geodesic
from numpy.testing import assert_allclose, assert_array_equal

import lagflow as lf

FILES = Path(__file__).with_name("files")
FLAGS = "--model", "velocity", "--measurement-std", 3, "--process-std", 0.01, "--backend", "numpy"
NORTH = Geodesic.WGS84.Inverse(47, 8, 47.0001, 8)["s12"]


def gpx(*insides, version="1.1"):
    """A walk north, with these elements in its points."""
    points = "".join(f'<trkpt lat="{47 + k / 1e4}" lon="8">{inside}</trkpt>\n' for k, inside in enumerate(insides))
    space = f"http://www.topografix.com/GPX/{version.replace('.', '/')}"
    return f'<gpx version="{version}" xmlns="{space}" xmlns:a="urn:a"><trk><trkseg>\n{points}</trkseg></trk></gpx>'


def at(*seconds):
    return [f"<time>2024-05-01T10:00:{second:02}Z</time>" for second in seconds]


@pytest.mark.parametrize(
    "form",
    ["\n  2024-05-01T10:00:0{}Z\n", " 2024-05-01T12:00:0{}.000+02:00", "2024-5-1T10:0:{}Z", "2024-05-01 10:00:0{}"],
)
def test_the_spellings_of_a_time(attempt, form):
    table, said = attempt(gpx(*(f"<time>{form.format(k)}</time>" for k in (0, 2, 4))))
    assert_array_equal(table.t, pd.date_range("2024-05-01 10:00", periods=3, freq="2s"))
    assert not said


def test_times_that_cannot_be_read_are_named(attempt):
    table, said = attempt(gpx("<time>noon</time>", "<time>later</time>"))
    assert (table.time, "without times. 'noon' is no ISO date" in said) == (None, True)
    table, said = attempt(gpx(*at(0), "<time>later</time>", *at(2)))
    assert (table.lines.tolist(), "left out 1 point with no time, from point 2. 'later'" in said) == ([1, 3], True)


@pytest.mark.parametrize("gap", [0, 1, 2])
def test_a_point_without_a_fix_is_a_gap(saved, gap):
    points = [f"<ele>5</ele>{time}<fix>{' none ' if k == gap else '3d'}</fix>" for k, time in enumerate(at(0, 1, 2))]
    table = lf.read_table(saved(gpx(*points)), columns="latitude,longitude,elevation")
    assert_array_equal(np.isnan(table.values), [[k == gap] * 3 for k in range(3)])
    assert table.time.tolist() == [0, 1, 2]


@pytest.mark.parametrize("version", ["1.0", "1.1"])
def test_the_numbers_of_extensions(saved, version):
    cells = ["9.5E-4", " -1e+2\n", ".5", "+3."]
    text = gpx(*(f"<extensions><a:e><a:slope>{cell}</a:slope></a:e></extensions>" for cell in cells), version=version)
    assert lf.read_table(saved(text), columns="slope").values[:, 0].tolist() == list(map(float, cells))


def test_a_stuck_clock_is_set_aside(lagflow, attempt):
    table, said = attempt("stuck-clock.gpx")
    assert (table.time, "clock stands still" in said, "--sort" in said) == (None, True, False)
    code, out, err = lagflow("smooth", FILES / "stuck-clock.gpx", *FLAGS, "--dt", 2)
    assert (code, "clock" in err) == (0, False), err
    assert_allclose(pd.read_csv(io.StringIO(out)).north_velocity, NORTH / 2, rtol=0.02)


@pytest.mark.parametrize(("seconds", "keeps_times"), [((0, 1, 2, 3), True), ((5, 6, 0, 1), False)])
def test_a_step_stands_in_for_times_that_run_backwards(lagflow, saved, seconds, keeps_times):
    _, out, err = lagflow("smooth", saved(gpx(*at(*seconds))), *FLAGS, "--dt", 2)
    frame = pd.read_csv(io.StringIO(out))
    assert_allclose(frame.north_velocity, NORTH / 2, rtol=1e-6)
    assert ("time" in frame) == keeps_times == ("--dt stands in" not in err)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (gpx(*at(0), "", *at(2)), {}, "left out 1 point"),
        (gpx("<time>noon</time>"), {}, "read without times"),
        ("stuck-clock.gpx", {}, "set aside"),
        ("scaled-degrees.csv", {"track": "lat,lon"}, "degrees times 1e7"),
        ("lat,lon\n47,8\n0,0\n0,0\n", {"track": "lat,lon"}, "add --missing=0"),
    ],
)
def test_each_guess_about_a_track_is_on_its_table(attempt, content, options, words):
    table, said = attempt(content, **options)
    assert (table.guesses, words in said) == ((said,), True)


def test_sorting_is_advised_only_where_it_gives_a_track(attempt):
    assert "Add --sort" in attempt(gpx(*at(*range(12)[::-1])))[1]
    restarted = attempt(gpx(*at(*range(6), *range(6))))[1]
    assert ("--sort" in restarted, "--dt" in restarted) == (False, True)
    stuck = attempt("t,x\n5,0\n4,1\n" + "5,2\n" * 20, time="t")[1]
    assert ("--sort" in stuck, "stands still" in stuck) == (False, True)


def test_degrees_times_1e7(attempt):
    table, said = attempt("scaled-degrees.csv", track="lat,lon")
    assert "read as degrees times 1e7, from 48.0000003, 11.0000007" in said
    assert_array_equal(table.fixes[:, :2], pd.read_csv(FILES / "scaled-degrees.csv")[["lat", "lon"]] / 1e7)


@pytest.mark.parametrize("rows", ["48000000,11000000", "5300000,500000", "48.1,11.5\n481000000,115000000"])
def test_other_scales_are_refused(attempt, rows):
    table, said = attempt(f"lat,lon\n{rows}\n", track="lat,lon")
    assert (table, "is no latitude in degrees" in said, "1e-7" in said) == (None, True, True)
