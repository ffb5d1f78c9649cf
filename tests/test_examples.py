"""The example files hold statsmodels' data, and their models give statsmodels' answers."""

from pathlib import Path

import control
import numpy as np
import pandas as pd
from reference import Moments, assert_matches
from statsmodels.datasets import co2, nile
from statsmodels.tsa.statespace.structural import UnobservedComponents

import lagflow as lf

EXAMPLES = Path(__file__).parents[1] / "examples"


def check(name, z, peer, variances, x0, P0):
    peer.ssm.initialize_known(np.array(x0, dtype=float), np.diag(P0))
    peer.ssm.tolerance = 0  # never switch to steady-state gains
    smoothed = peer.smooth(variances, return_ssm=True)
    result = lf.smooth(lf.load_model(EXAMPLES / f"{name}.yaml"), z, lag=None)
    assert_matches(result, Moments(smoothed.smoothed_state.T, smoothed.smoothed_state_cov.T), 1e-6)


def test_nile():
    z = pd.read_csv(EXAMPLES / "nile.csv")["volume"].to_numpy(float)
    np.testing.assert_array_equal(z, nile.load_pandas().data["volume"])
    check("nile", z, UnobservedComponents(z, "local level"), [15099, 1469.1], [1000], [1e6])


def test_co2():
    z = pd.read_csv(EXAMPLES / "co2.csv")["co2"].to_numpy()
    np.testing.assert_array_equal(z, co2.load_pandas().data["co2"])
    peer = UnobservedComponents(z, "local linear trend", freq_seasonal=[{"period": 365.25 / 7, "harmonics": 2}])
    check("co2", z, peer, [0.0855, 0.0196, 3.61e-8, 1.4e-5], [315, 0, 0, 0, 0, 0], [25, 0.0025, 9, 9, 1, 1])


def test_the_lqg_loop_has_the_optimal_gain_and_its_smoother_beats_its_filter():
    diagram = lf.load(EXAMPLES / "lqg.yaml")
    run = lf.Simulation(diagram, probes=["L"]).run(5000)
    gain, _, _ = control.dlqr([[1, 0.1], [0, 1]], [[0.005], [0.1]], np.eye(2), 0.1)
    np.testing.assert_allclose(run["L"][0], gain, rtol=1e-9)
    x, filtered, smoothed = run["x"][100:-3], run["filtered"][100:-3], run["smoothed"][103:]
    assert (np.std(smoothed - x, axis=0) < 0.9 * np.std(filtered - x, axis=0)).all()
