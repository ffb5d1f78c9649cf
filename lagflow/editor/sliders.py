"""Which params get a slider."""

from collections.abc import Collection, Iterable

import numpy as np

from lagflow.graphs import Diagram
from lagflow.support.errors import LagflowError

SHARED = ("lag", "Q", "noise_density", "R", "R_density", "A", "F", "H", "stationary")
"""Of the many params that a diagram shares with its parts, those that a user varies."""
COVARIANCES = ("Q", "noise_density", "R", "R_density", "P0")
MOST_ENTRIES = 36


def whole_numbers(diagram: Diagram, own: Iterable[str]) -> set[str]:
    """The params that must be whole. A gain written as 1 need not be, so the diagram is asked to take a half."""

    def takes(name: str, value: float) -> bool:
        try:
            diagram.with_params(None, **{name: value})
        except LagflowError:
            return False
        return True

    params = diagram.params
    written_whole = [name for name in dict.fromkeys([*own, "lag"]) if type(params.get(name)) is int]
    return {name for name in written_whole if not any(takes(name, params[name] + half) for half in (0.5, -0.5))}


def sliders(
    diagram: Diagram, own: Iterable[str], whole: Collection[str], given: Collection[str]
) -> list[dict[str, object]]:
    """Each numeric param with its value, and the entries of it to offer.

    ``given`` names those that a model or the command line sets, over whatever the text says.
    """
    params, offered = diagram.params, list[dict[str, object]]()
    for name in dict.fromkeys(["lag", *own, *SHARED]):
        value = params.get(name)
        if not isinstance(value, int | float | np.ndarray):
            continue
        array = np.asarray(value)
        if array.ndim > 2 or not 0 < array.size <= MOST_ENTRIES or not np.isfinite(array.astype(float)).all():
            continue
        # One entry off the diagonal cannot move alone, since a covariance is symmetric.
        variance = name in COVARIANCES and bool(diagram.spec.shares)
        entries = [index for index in np.ndindex(array.shape) if not variance or len(set(index)) < 2]
        kind = "switch" if array.dtype == bool else "whole" if name in whole else "variance" if variance else "real"
        offered.append(
            {"name": name, "value": array.tolist(), "entries": entries, "kind": kind, "given": name in given}
        )
    return offered
