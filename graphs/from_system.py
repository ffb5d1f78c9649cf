"""The contents of a diagram that runs a linear system of SciPy or python-control."""

import math

import numpy as np

from lagflow.blocks import ContinuousFilter, Filter
from lagflow.blocks.scipy_systems import filter_keys, is_discrete
from lagflow.support.errors import DiagramError
from lagflow.support.messages import warn

FINENESS = 0.05
"""The default step times the fastest pole. The integration is then right to about eight digits."""


def _is_run_as_discrete(system: object, time_step: float | None) -> bool:
    if (discrete := is_discrete(system)) is not None:
        return discrete
    if time_step is not None or not ContinuousFilter(source="u", **filter_keys(system, False)).order:
        return False  # A plain gain, which python-control always leaves open, is the same either way.
    warn(
        "the system has dt=None, which leaves open whether it is discrete or continuous. It is run as discrete, as "
        "python-control does. Give it dt=True or a period to confirm that, or dt=0 for continuous time"
    )
    return True


def system_diagram(system: object, time_step: float | None) -> dict[str, object]:
    try:
        discrete = _is_run_as_discrete(system, time_step)
        keys = filter_keys(system, discrete)
    except ValueError as error:
        raise DiagramError(str(error)) from None
    block = (Filter if discrete else ContinuousFilter)(source="u", **keys)
    contents: dict[str, object] = {
        "inputs": {"u": np.shape(keys["B"])[1] if "B" in keys else 1},
        "blocks": {"G": block},
        "outputs": {"y": "G"},
    }
    if discrete:
        if time_step is not None:
            raise DiagramError("time_step is for a system in continuous time, but this one is discrete")
        return contents
    if time_step is None:
        fastest = float(np.abs(np.linalg.eigvals(block.matrices()[0])).max(initial=0.0)) or 1.0
        time_step = 10.0 ** math.floor(math.log10(FINENESS / fastest))
    return {"params": {"time_step": time_step}, "time_step": "time_step", **contents}
