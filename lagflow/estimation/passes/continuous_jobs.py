"""What a job needs when its sensor is continuous: the estimator around a continuous-time structure, or sampling.

The average of such a sensor over a step depends on that step's input, as any measurement of a model with ``D`` does.
"""

from collections.abc import Collection, Mapping

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import whole_number
from lagflow.graphs.diagram import set_params
from lagflow.graphs.diagram_files import shipped
from lagflow.graphs.flatten import param_value
from lagflow.graphs.schema import Spec, Subdiagram
from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import StateModel
from lagflow.support.errors import DataError, LagflowError

from .diffuse_prior import Split, split_prior

WIDE = 4.0
"""A prior this many times wider than what the first measurements leave would make the integration stiff."""
CHOICES = ("order", "centred")
"""The params by which a continuous structure suits itself to its model. A larger value always serves too."""
TRIED_ROWS = 5
"""Of a model that varies, evenly spaced. Each may cost several Riccati equations of the network's size."""


def has_continuous_sensor(model: StateModel) -> bool:
    return isinstance(model, ContinuousModel) and model.R is None


def fixed_step(params: Mapping[str, object]) -> float:
    if (dt := np.asarray(params.get("dt", ()))).ndim:
        raise DataError("a continuous sensor (R_density) needs evenly spaced rows: give their interval as dt")
    return float(dt)


def averaged_params(model: StateModel, dt: float) -> dict[str, object]:
    """Those of a discrete structure, for which each row is the sensor's average over one step."""
    assert isinstance(model, ContinuousModel)
    params = model.discretise(dt).params()
    if model.r:
        params["feedthrough"] = model.feedthrough(dt) + params.get("feedthrough", 0.0)
    return params


def split_for_integration(model: StateModel) -> Split | None:
    """Leave the Riccati equation a start near its steady state, as judged where the sensor is at its best."""
    typical = model.typical()
    H, R = (part.reshape(-1, *part.shape[-2:]) for part in (typical.H, typical.R))
    best = int((H**2 / np.diagonal(R, axis1=1, axis2=2)[:, :, None]).sum(axis=(1, 2)).argmax())
    return split_prior(typical.replace(H=H[best % len(H)], R=R[best % len(R)]), WIDE)


def _varying(spec: Spec) -> dict[str, Array]:
    return {name: value for name, value in spec.params.items() if isinstance(value, np.ndarray) and value.ndim == 3}


def design_choices(structure: Spec) -> dict[str, int]:
    """Those of the `CHOICES` that a structure leaves to a formula, made from the whole model.

    Inside the estimator it would see only a moderate part of a wide prior, and a matrix that varies only as a signal.
    So each is worked out here, also for the matrices of some rows as if they were constant, and the largest is taken.
    """
    tables = {name: table for name, table in _varying(structure).items() if len(table)}
    places = np.linspace(0, 1, TRIED_ROWS if tables else 0)
    rows = [{name: table[round(place * (len(table) - 1))] for name, table in tables.items()} for place in places]
    variants = [structure, *(set_params(structure, None, row) for row in rows)]
    names = [name for name in CHOICES if isinstance(structure.params.get(name), str)]
    try:
        return {name: max(whole_number(param_value(each, name)) for each in variants) for name in names}
    except LagflowError:
        return {}  # The run says what is wrong, and where.


def less_feedthrough(
    spec: Spec, feedthrough: Array, model: StateModel, tunable: Collection[str], time_step: float | None
) -> Spec:
    """A diagram that takes the input's direct effect, ``D u``, off the measurements before ``spec`` sees them."""
    # Params that are inputs, or whose numbers may be exchanged, must stand in the outermost diagram.
    outer = _varying(spec) | {name: value for name, value in spec.params.items() if name in tunable}
    wires = {"z": "z - feedthrough @ u"} | ({"u": "u"} if "u" in spec.inputs else {})
    outputs = {name: f"sampled.{name}" + " + feedthrough @ u" * (name == "screened") for name in spec.outputs}
    return Spec(
        params={**outer, "feedthrough": feedthrough},
        time_step=time_step,
        inputs={"z": model.m, "u": model.r},
        blocks={
            "sampled": Subdiagram.model_validate({"use": spec, "in": wires, "with": {name: name for name in outer}})
        },
        outputs=outputs,
    )


def around_continuous(structure: Spec, settings: Mapping[str, object], model: StateModel) -> Spec:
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
