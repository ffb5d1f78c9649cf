import numpy as np
import pytest

import lagflow as lf

MODEL = lf.Model(
    [[1, 1], [0, 1]], [[1, 0], [1, 1]], 0.1, 1, states=["cost in $ or $", "<rate>"], measurements=["a", "b"]
)
Z = np.random.default_rng(0).normal(size=(30, 2))


def test_the_panels_show_the_numbers_and_keep_names_as_text(tmp_path):
    smoothed, filtered = (lf.smooth(MODEL, Z, lag, backend="numpy") for lag in (3, 0))
    mixture, level, rate = smoothed.plot(tmp_path / "plot.svg").axes
    assert [axes.get_ylabel() for axes in (mixture, level, rate)] == ["b", *MODEL.states]
    assert not level.yaxis.label.get_parse_math()
    lines = {line.get_label(): line.get_ydata() for line in level.lines}
    np.testing.assert_allclose(lines["smoothed, lag 3"], smoothed.mean[:, 0])
    np.testing.assert_allclose(lines["filtered"], filtered.mean[:, 0])
    np.testing.assert_array_equal(lines["measured"], Z[:, 0])
    np.testing.assert_allclose(mixture.lines[1].get_ydata(), smoothed.mean.sum(axis=1))
    band = rate.collections[1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((smoothed.mean + 1.96 * smoothed.std)[:, 1].max(), rel=1e-4)


def test_bad_requests(tmp_path):
    smoothed = lf.smooth(MODEL, Z, 3, backend="numpy")
    with pytest.raises(lf.DataError, match=r"must end in \.png"):
        smoothed.plot(tmp_path / "plot.txt")
    with pytest.raises(lf.DataError, match="Did you mean '<rate>'"):
        smoothed.plot(tmp_path / "plot.png", only="rate")
    assert not list(tmp_path.iterdir())


def test_the_line_breaks_where_an_angle_wraps(tmp_path):
    compass = lf.smooth(lf.Model(1, 1, 1, 1e-6), [350, 358, 4, 9], angles=360, backend="numpy")
    line = compass.plot(tmp_path / "plot.svg").axes[0].lines[1]
    np.testing.assert_allclose(line.get_ydata(), [350, 358, np.nan, 4, 9], atol=1e-4)
