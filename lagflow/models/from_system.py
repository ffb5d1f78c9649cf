"""A model's matrices from a linear system of SciPy or python-control."""

from typing import Any

from lagflow.blocks.scipy_systems import is_discrete, state_space
from lagflow.support.errors import ModelError, suggest

ROLES = {"control": "B", "noise": "G", "both": "BG"}
"""The matrices that a system's input matrix becomes."""


def system_arguments(system: object, inputs: str, discrete: bool) -> dict[str, Any]:
    if inputs not in ROLES:
        raise ModelError(f"inputs cannot be {inputs!r}.{suggest(inputs, ROLES)}")
    try:
        is_fitting, matrices = is_discrete(system) in (discrete, None), state_space(system, discrete)
    except ValueError as error:
        raise ModelError(str(error)) from None
    if not is_fitting:
        time, kind = ("continuous", "ContinuousModel") if discrete else ("discrete", "Model")
        raise ModelError(f"the system is in {time} time, so use {kind}.from_system")
    direct = {"D": matrices["D"]} if matrices["D"].any() else {}
    if direct and inputs != "control":
        raise ModelError("the system passes its input straight to its output (D is not zero), which noise cannot do")
    motion = {"A" if discrete else "F": matrices["A"], **dict.fromkeys(ROLES[inputs], matrices["B"])}
    return {**motion, "H": matrices["C"], **direct}
