"""The robust fit's share of the work: between two searches, it finds the rows that the next should all but ignore.

Student's weights would also trim the ordinary rows, and so shrink the noise levels. Here those keep a weight of one,
so that on clean data the fit is close to the plain one, and the levels remain standard deviations.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.outliers.robust_interval import find_weights
from lagflow.estimation.outliers.robust_weights import check_robust, with_weights
from lagflow.estimation.passes.forward_pass import run_forward
from lagflow.estimation.passes.jobs import Job
from lagflow.models.linear import StateModel

TURNS = 30
ORDINARY = 3.5
"""A noise of up to this many standard deviations counts in full."""
LEFT_OUT = 0.05


def weights_for_fit(
    data: Observations, model: StateModel, screening: dict[str, Any], backend: str
) -> tuple[Array, dict[str, Array]]:
    """The measurements, with angles unwrapped and wild values missing, and the weights of their noises."""
    job, rows = Job(model, None, None, backend, False, screening=screening).on(data)
    check_robust(job)
    weights, dof, z = find_weights(job, rows)[0], screening["robust"], data.z
    if "periods" in screening:
        filtering = replace(with_weights(job, weights), lag=0, extras=("screened",))
        z = run_forward(filtering, rows | weights)["screened"][:, :, 0]
    # Student's weight falls as the inverse square of the noise. Its square leaves a wild value no say in the level.
    full = dof / (dof + ORDINARY**2)
    weights = {name: np.clip((each / full) ** 2, 1e-12, 1) for name, each in weights.items()}
    # With next to no weight, a value would still count as one that fits exactly.
    return np.where(weights["sensor_weights"][:, :, 0] < LEFT_OUT, np.nan, z), weights
