"""What a fit maximises: the likelihood of one or more series, given the values that a diffuse start uses up.

Durbin and Koopman's diffuse likelihood has the term ``-log det(X X') / 2``, where each row of ``X`` says how one of
those values depends on the diffuse states. That term changes with the state's coordinates, and is infinite where ``X``
turns singular. So a fit of entries of ``A`` or ``H`` would be drawn there, and the term is taken out.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations
from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import Model, StateModel

from .likelihood import Likelihood, Score

SEARCHED = 1000
"""Rows with a measurement, after which a state that none has shown is taken to stay hidden."""


def start_term(A: Array, H: Array, diffuse: NDArray[np.bool_], seen: NDArray[np.bool_], arriving: bool) -> float:
    """``log det(X X') / 2``. ``seen`` marks the measurements, and ``arriving`` says that ``A[k]`` leads into row k."""
    effect, rows, step = np.eye(len(diffuse))[:, diffuse], np.zeros((0, diffuse.sum())), 0
    for k in np.flatnonzero(seen.any(axis=1))[: SEARCHED if A.ndim == 3 else 4 * len(diffuse) + 16]:
        if A.ndim == 2:
            effect = np.linalg.matrix_power(A, k - step) @ effect
        for transition in A[step + arriving : k + arriving] if A.ndim == 3 else ():
            effect = transition @ effect
        step = k
        for row in (H if H.ndim == 2 else H[k])[seen[k]] @ effect:
            if _is_independent(wider := np.vstack([rows, row])):
                rows = wider
            if len(rows) == rows.shape[1]:
                return float(np.linalg.slogdet(rows)[1])
    return float(np.log(np.abs(np.linalg.qr(rows.T).R.diagonal())).sum())


def _is_independent(rows: Array) -> bool:
    """In any units of the states and of the measurements."""
    for axis in (0, 1):
        rows = rows / np.maximum(np.abs(rows).max(axis=axis, keepdims=True), 1e-300)
    return bool(np.isfinite(rows).all() and np.linalg.svd(rows, compute_uv=False)[-1] > 1e-10)


class Objective:
    def __init__(self, series: Sequence[Observations], backend: str) -> None:
        self.parts = [Likelihood(data, backend) for data in series]
        self._first = series[0].model
        self._offset: float | None = None

    def _start_term(self, model: StateModel) -> float:
        """Beside its value for the first model, so that a fit of the noises alone never needs it."""
        pairs = zip(_motion_and_sensor(model), _motion_and_sensor(self._first), strict=True)
        if all(a is b or np.array_equal(a, b) for a, b in pairs) or not np.isinf(model.P0).any():
            return 0.0
        if self._offset is None:
            self._offset = self._total_start_term(self._first)
        return self._total_start_term(model) - self._offset

    def _total_start_term(self, model: StateModel) -> float:
        total = 0.0
        for part in self.parts:
            settings, seen = part.settings(model), ~np.isnan(part.rows["z"][:, :, 0])
            total += start_term(
                settings["A"], settings["H"], np.isinf(model.P0.diagonal()), seen, "arriving" in settings
            )
        return total

    def loglik(self, model: StateModel) -> float:
        """As ``smooth`` gives it."""
        return sum(part(model).loglik for part in self.parts)

    def __call__(self, model: StateModel) -> Score:
        loglik, nis, dof = map(sum, zip(*(part(model) for part in self.parts), strict=True))
        return Score(loglik + self._start_term(model), nis, dof)

    def tangent(self, model: StateModel) -> Callable[[StateModel], float] | None:
        """See ``Likelihood.tangent``."""
        rises, here = [rise for part in self.parts if (rise := part.tangent(model))], self._start_term(model)
        if len(rises) < len(self.parts):
            return None
        return lambda near: sum(rise(near) for rise in rises) + self._start_term(near) - here


def _motion_and_sensor(model: StateModel) -> tuple[Array | float, Array | float]:
    """The matrices that decide what the first rows reveal of a diffuse start. A nonlinear model has no such start."""
    if isinstance(model, Model):
        return model.A, model.H
    return (model.F, model.H) if isinstance(model, ContinuousModel) else (0.0, 0.0)
