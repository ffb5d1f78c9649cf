"""What a lag is worth, for any kind of linear model."""

import math
from typing import overload

import numpy as np

from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import Model, StateModel
from lagflow.support.errors import ModelError

from .continuous import ContinuousLagPerformance
from .discrete import LagPerformance
from .time_varying import VaryingLagPerformance


@overload
def lag_performance(model: ContinuousModel, dt: None = None) -> ContinuousLagPerformance: ...  # type: ignore[overload-overlap]
@overload
def lag_performance(model: StateModel, dt: float | None = None) -> LagPerformance: ...
def lag_performance(model: StateModel, dt: float | None = None) -> LagPerformance | ContinuousLagPerformance:
    """The steady-state error of a model's smoother against the lag.

    Parameters
    ----------
    model : Model or ContinuousModel
        If it varies in time, a covariance is the mean over its rows, and a recommended lag serves every row. The time
        constant is then a fifth of the lag over which the filter's error falls by ``exp(5)`` from every row.
    dt : float, optional
        A continuous model is sampled this often, and lags count rows. Without it they are times, which needs a
        continuous sensor.

    Returns
    -------
    LagPerformance or ContinuousLagPerformance

    Examples
    --------
    >>> lf.lag_performance(lf.Model(A=0.9, H=1, Q=0.19, R=1)).recommend(0.99)
    5
    """
    if isinstance(model, ContinuousModel):
        if dt is None and model.R is None:
            return ContinuousLagPerformance(model)
        if dt is None:
            raise ModelError("a sampled sensor's lag counts samples, so give dt, the time between them")
        if not isinstance(dt, int | float | np.number) or not 0 < dt < math.inf:
            raise ModelError(f"dt must be a positive number, but it is {dt!r}")
        return _in_rows(model.discretise(dt))
    if not isinstance(model, Model):
        raise ModelError(f"lag performance needs a linear Model or ContinuousModel, not a {type(model).__name__}")
    if dt is not None:
        raise ModelError("dt is for a ContinuousModel; this model is discrete already")
    return _in_rows(model)


def _in_rows(model: Model) -> LagPerformance:
    varies = any(np.ndim(model.params()[name]) == 3 for name in "AHQRGS")
    return VaryingLagPerformance(model) if varies else LagPerformance(model)
