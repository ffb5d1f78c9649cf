"""Features that work alone, used together."""

import numpy as np
import pandas as pd
import pytest

import lagflow as lf
from lagflow.estimation.passes.jobs import Job


def test_one_angle_among_other_measurements_with_gaps_and_a_diffuse_start():
    model = lf.Model(np.eye(2), np.eye(2), 1, 1)
    plain = np.array([[358, 1], [361, np.nan], [np.nan, 3], [363, 4]])
    found = lf.smooth(model, plain % 360, angles={0: 360}, backend="numpy")
    assert np.allclose(found.mean, lf.smooth(model, plain, backend="numpy").mean % 360)


def test_an_unstable_model_is_flushed_without_overflow():
    model, z = lf.Model(10, 1, 1, 1, P0=1), np.random.default_rng(0).normal(size=400)
    whole, live = lf.smooth(model, z, backend="numpy"), lf.Smoother(model, 400)
    assert not any(live.step(value) for value in z)
    assert np.allclose([row.mean for row in live.flush()], whole.mean, rtol=1e-9, atol=1e-12)
    assert np.allclose(lf.smooth(model, z, 400).cov, whole.cov, rtol=1e-9, atol=0)


def test_a_row_of_plain_numbers_steps_like_an_array():
    model = lf.Model(np.eye(2), np.eye(2), 1, 1, P0=1)
    rows, live = [[1.0, 2], (None, 3.5), None, [True, np.float32(2)]], lf.Smoother(model, 0, backend="numpy")
    for bad in ([1.0], 1.0, [1.0, "2"], [1.0, np.inf], [1.0, 10**400]):
        with pytest.raises(lf.DataError):
            live.step(bad)
    assert np.allclose([live.step(row).mean for row in rows], lf.smooth(model, rows, 0, backend="numpy").mean)


def test_a_structure_of_ones_own_is_compiled_once_for_each_content(tmp_path):
    def traced(gain):
        path = tmp_path / "own.yaml"
        path.write_text(f"format: 1\ninputs: {{z: 1}}\nblocks: {{g: {{type: gain, in: z, gain: {gain}}}}}\n")
        path.write_text(path.read_text() + "outputs: {x: g}\n")
        return Job(lf.Model(1, 1, 1, 1), 0, path, "numpy", cov=False).engine().program.passes

    assert traced(2) is traced(2)
    assert traced(2) is not traced(3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"lag": 3}}, "not as a param"),
        ({"params": 3}, "map names to values"),
        ({"structure": "fixed_point"}, "no lag"),
        ({"structure": "signal_ladder", "angles": 360}, "cannot wrap angles"),
    ],
)
@pytest.mark.filterwarnings("ignore::lagflow.LagflowWarning")
def test_options_that_would_misplace_the_results_are_refused(options, message):
    with pytest.raises(lf.DataError, match=message):
        lf.smooth(lf.Model(0.5, 1, 1, 1, P0=1), [1, 2, 3], 2, backend="numpy", **options)


def test_a_prior_given_as_a_param_replaces_a_diffuse_one():
    found = lf.smooth(lf.Model(1, 1, 1, 1), [4.0], params={"P0": 3}, backend="numpy")
    assert np.allclose([found.mean.item(), found.cov.item()], [3, 0.75])


def test_doubtful_choices_get_a_warning():
    level, z = lf.models.level(measurement_std=1, process_std=1), [5.0, 6.0]
    with pytest.warns(lf.LagflowWarning, match="no diffuse start"):
        lf.smooth(level, z, 0, stationary=True, backend="numpy")
    with pytest.warns(lf.LagflowWarning, match="add t='day'"):
        lf.smooth(level, pd.DataFrame({"day": pd.date_range("2020", periods=2), "z": z}), 0, backend="numpy")
    wire = lf.Diagram(inputs={"z": 1}, outputs={"x": "z"})
    with pytest.warns(lf.LagflowWarning, match="are NaN"), pytest.warns(lf.LagflowWarning, match="no param 'lag'"):
        lf.smooth(lf.Model(1, 1, 1, 1), z, 1, structure=wire, cov=False, backend="numpy")
