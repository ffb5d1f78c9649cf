"""What a job needs when its sensor is continuous: the estimator around a continuous-time structure, or sampling."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...graphs.diagram import set_params
from ...graphs.library import shipped
from ...graphs.schema import Spec, Subdiagram
from ...models.continuous import ContinuousModel
from ...models.linear import StateModel
from ...support.errors import DataError
from .priors import Split, split_prior

WIDE = 4.0
"""A prior this many times wider than what the first measurements leave would make the integration stiff."""


def has_continuous_sensor(model: StateModel) -> bool:
    return isinstance(model, ContinuousModel) and model.R is None


def fixed_step(params: Mapping[str, Any]) -> float:
    if np.ndim(params.get("dt", ())):
        raise DataError("a continuous sensor (R_density) needs evenly spaced rows: give their interval as dt")
    return float(params["dt"])


def averaged_params(model: StateModel, dt: float) -> dict[str, Any]:
    """Those of a discrete structure, for which each row is the sensor's average over one step."""
    assert isinstance(model, ContinuousModel)
    return model.discretise(dt).params() | ({"feedthrough": model.feedthrough(dt)} if model.r else {})


def split_for_integration(model: StateModel) -> Split | None:
    """Leave the Riccati equation a start near its steady state, as judged where the sensor is at its best."""
    typical = model.typical()
    H, R = (part.reshape(-1, *part.shape[-2:]) for part in (typical.H, typical.R))
    best = int((H**2 / np.diagonal(R, axis1=1, axis2=2)[:, :, None]).sum(axis=(1, 2)).argmax())
    return split_prior(typical.replace(H=H[best % len(H)], R=R[best % len(R)]), WIDE)


def _varying(spec: Spec) -> dict[str, Any]:
    return {name: value for name, value in spec.params.items() if isinstance(value, np.ndarray) and value.ndim == 3}


def less_feedthrough(spec: Spec, settings: Mapping[str, Any], model: StateModel) -> Spec:
    """A diagram that takes the control input's direct effect off the measurements before ``spec`` sees them."""
    varying, wires = _varying(spec), {"z": "z - feedthrough @ u", "u": "u"}
    outputs = {name: f"sampled.{name}" + " + feedthrough @ u" * (name == "screened") for name in spec.outputs}
    return Spec(
        params={**varying, "feedthrough": settings["feedthrough"]},
        inputs={"z": model.m, "u": model.r},
        blocks={
            "sampled": Subdiagram.model_validate({"use": spec, "in": wires, "with": {name: name for name in varying}})
        },
        outputs=outputs,
    )


def around_continuous(structure: Spec, settings: Mapping[str, Any], model: StateModel) -> Spec:
    """The estimator diagram in continuous time. It screens each row once, at the start of its step."""
    estimator, dt = shipped("estimator"), fixed_step(settings)
    inner, varying = estimator.blocks["structure"], _varying(structure)
    assert isinstance(inner, Subdiagram)
    # A param that varies is an input, which goes by its own name only at the top.
    inner = inner.model_copy(update={"params": inner.params | {name: name for name in varying}})
    changes = {
        "time_step": dt,
        "params": estimator.params | varying,
        "blocks": estimator.blocks | {"structure": inner},
        "gains": estimator.gains | {"screened": estimator.gains["screened"].model_copy(update={"sample_time": dt})},
    }
    sizes = {"n": model.n, "m": model.m, "r": model.r, "x0": settings["x0"], "lag": settings.get("lag", 0)}
    return set_params(estimator.model_copy(update=changes), None, sizes | {"structure_diagram": structure})
