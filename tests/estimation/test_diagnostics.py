"""The tests of a model fail when they should, and seldom otherwise."""

import numpy as np
import pytest

import lagflow as lf

WHITE = lf.Model(0, 1, 0, 1, P0=0)
LEVEL = lf.models.level()
pytestmark = pytest.mark.filterwarnings("ignore:fitted to", "ignore:the fit sees no")


@pytest.mark.parametrize("rows", [12, 40, 300, pytest.param(5000, marks=pytest.mark.slow)])
def test_false_alarms_are_rare(rows):
    runs = np.random.default_rng(rows).normal(size=(600, rows))
    assert sum(not lf.smooth(WHITE, z, 0).diagnostics().fits for z in runs) <= 6


@pytest.mark.slow
def test_a_fit_does_not_hide_a_wild_value():
    z = np.random.default_rng(0).normal(size=400)
    z[123] = 40
    report = lf.smooth(LEVEL, z).diagnostics()
    assert report.size == pytest.approx(1, abs=0.01)
    assert report.fits is False
    assert all(part in str(report) for part in ("heavy tails", "deviations: row 123 (", "--robust"))
    mended = lf.smooth(LEVEL, z, robust=True).diagnostics()
    assert (mended.fits, mended.rejected) == (True, 1)


def test_one_stray_among_many_rows_and_series():
    z = np.random.default_rng(0).normal(size=(5, 4000, 1))
    z[3, 77] = 8
    assert "series 3, row 77 (8.0)" in str(lf.smooth(WHITE, z).diagnostics())


def test_a_change_of_spread():
    z = np.random.default_rng(0).normal(size=600) * np.repeat([1, 2], 300)
    assert "a spread that changes" in str(lf.smooth(LEVEL, z).diagnostics())
