"""Only what is meant to be kept is exported, and none of it is imported before it is needed."""

import subprocess
import sys

import pytest

import lagflow as lf

NAMES = """
    Candidate Comparison ContinuousLagPerformance ContinuousModel DataError Diagnostics Diagram DiagramError
    Disturbances Equivalence Estimate Estimates FeedbackLoop Fit Forecast FrequencyResponse GainHarm LagPerformance
    LagflowError LagflowWarning Linearisation Margins Model ModelError NonlinearModel Panel Rounding Sensitivity
    Simulation SimulationError Smoother Snapshot StabilityReport StateSpace StepResponse Table Trial Trials Verification
    Written all_lags blocks change_coordinates compare equivalent export_c fit fixed_point forecast frequency_response
    lag_performance load load_model margins minimal models order read_table render sample sensitivity simulate smooth
    smooth_parquet stability state_space step_response verify
"""


def test_the_public_names():
    assert sorted(lf.__all__) == NAMES.split()
    assert all(getattr(lf, name).__doc__ for name in lf.__all__)


@pytest.mark.parametrize(
    "command",
    [
        "smooth",
        "fit",
        "run",
        "simulate",
        "compare",
        "lag",
        "check",
        "verify",
        "response",
        "render",
        "edit",
        "export",
        "list",
        "schema",
    ],
)
def test_every_command_has_help(command, lagflow):
    assert f"\n  {command} " in lagflow("--help")[1]
    code, out, _ = lagflow(command, "--help")
    assert (code, out.split()[:3]) == (0, ["Usage:", "lagflow", command])


def test_smoothing_imports_nothing_heavy(tmp_path):
    script = "import sys, lagflow as lf; lf.smooth(lf.Model(1, 1, 1, 1), [1, 2, 3], 1); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=tmp_path)
    assert {"scipy", "matplotlib", "pandas", "pyarrow", "dask", "narwhals"}.isdisjoint(loaded.stdout.split())
