"""Agreement with R's KFAS on three economic series with long gaps, from the results that statsmodels ships."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import macrodata

import lagflow as lf

pytestmark = pytest.mark.parametrize("backend", ["compiled", "numpy"])


@pytest.fixture(scope="module")
def kfas():
    return pd.read_csv(files("statsmodels") / "tsa/statespace/tests/results/results_smoothing_R.csv")


def smooth(lag, backend):
    z = np.diff(macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]].to_numpy(), axis=0)
    z[0:50, 0] = z[19:70, 1] = z[39:90, 2] = z[119:130, [0, 2]] = np.nan
    eye = np.eye(3)
    return lf.smooth(lf.Model(A=eye, H=eye, Q=eye, R=eye, x0=np.zeros(3), P0=1e6 * eye), z, lag=lag, backend=backend)


def test_fixed_interval(kfas, backend):
    result = smooth(None, backend)
    np.testing.assert_allclose(result.mean, kfas[["alphahat1", "alphahat2", "alphahat3"]], rtol=0, atol=1e-6)
    np.testing.assert_allclose(np.linalg.det(result.cov), kfas["detV"], rtol=1e-6)


def test_filter(kfas, backend):
    # KFAS stores the prediction of the next state. With A = Q = I it has the filter's mean, and its covariance plus I.
    result = smooth(0, backend)
    np.testing.assert_allclose(result.mean, kfas[["a1", "a2", "a3"]], rtol=0, atol=1e-6)
    np.testing.assert_allclose(np.linalg.det(result.cov + np.eye(3)), kfas["detP"], rtol=1e-6)
