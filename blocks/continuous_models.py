"""A model whose state moves in continuous time."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import ModelError
from . import matrices
from .covariances import is_singular
from .design import sample
from .models import Model, StateModel, shared_arguments
from .operations import Array
from .values import constant


class ContinuousModel(StateModel):
    """``dx/dt = F x + B u + G w``, where the white noise ``w`` has the density ``Q``, measured as ``z = H x + v``.

    Give ``R``, the covariance of ``v``, for a sensor that is sampled, or ``R_density`` for one that is continuous.
    ``x0`` and ``P0`` describe the state at the first time stamp. A control input is held until the next one.
    """

    F: Array
    H: Array
    Q: Array
    R: Array | None
    R_density: Array | None
    G: Array | None
    B: Array | None

    def __init__(
        self,
        F: ArrayLike,
        H: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        P0: ArrayLike | str = "diffuse",
        *,
        G: ArrayLike | None = None,
        B: ArrayLike | None = None,
        R_density: ArrayLike | None = None,
        states: Sequence[str] | None = None,
        measurements: Sequence[str] | None = None,
    ) -> None:
        F = matrices.square("F", F)
        found = shared_arguments(F.shape[-1], H, Q, x0, P0, G, B, states, measurements)
        if (R is None) == (R_density is None):
            raise ModelError(
                "R or R_density must be given, not both: R for a sampled sensor, R_density for a continuous one"
            )
        for name, given in (("R", R), ("R_density", R_density)):
            found[name] = None if given is None else matrices.covariance(name, given, found["m"], " for the rows of H")
        self._fill(F=F, **found)
        if R is not None:
            for name in ("F", "Q", "G", "B"):
                if np.ndim(getattr(self, name)) == 3:
                    raise ModelError(f"{name} must be constant for a sampled sensor; only H and R may vary")

    def _motion(self) -> tuple[Array, Array, Array]:
        """``F``, ``G Q G'`` and ``B``."""
        density = self.Q if self.G is None else self.G @ self.Q @ self.G.mT
        return self.F, density / 2 + density.mT / 2, np.zeros((self.n, 0)) if self.B is None else self.B

    def _over(self, dt: float) -> list[Array]:
        return [np.asarray(part.data) for part in sample(*map(constant, self._motion()), constant(dt))]

    def discretise(self, dt: float) -> Model:
        """The exact model of samples ``dt`` apart. A continuous sensor is averaged over each interval."""
        if not 0 <= dt < np.inf or (dt == 0 and self.R is None):
            raise ModelError(f"dt must be a positive number, but it is {dt}")
        A, Q, B = self._over(dt)
        R = self.R if self.R_density is None else self.R_density / dt
        assert R is not None
        names: dict[str, Any] = {"states": self.states, "measurements": self.measurements}
        return Model(A, self.H, _rounded_up(Q), R, self.x0, self.P0, B=B if self.r else None, **names)

    def params(self) -> dict[str, Any]:
        """For a sampled sensor, ``A``, ``Q`` and ``B`` are expressions of the param ``dt``."""
        if self.R is None:
            raise ModelError("a continuous sensor (R_density) needs a continuous-time diagram")
        arguments = "(F, noise_density, control_rate, dt)"
        F, density, B = self._motion()
        return {
            **{name: getattr(self, name) for name in ("H", "R", "x0", "P0")},
            "F": F,
            "noise_density": density,
            "control_rate": B if self.r else "zeros(rows(F), 0)",
            "A": f"sampled_transition{arguments}",
            "Q": f"sampled_noise{arguments}",
            "B": f"sampled_control{arguments}",
            "G": np.eye(self.n),
            "S": np.zeros((self.n, self.m)),
            "noise_free": is_singular(self.R),
            "arriving": "not constant(dt)",
        }

    def typical(self) -> Model:
        return self._typical

    @cached_property
    def _typical(self) -> Model:
        """Sampled at the interval over which the process noise grows to the sensor's, or the state changes much."""
        sensor_noise = np.asarray(self.R_density if self.R is None else self.R)
        H, R = (part if part.ndim == 2 else part[0] for part in (self.H, sensor_noise))
        rate = float(np.abs(np.linalg.eigvals(self.F)).max())

        def long_enough(power: int) -> bool:
            if 2.0**power * rate >= 0.5:
                return True
            sensor = R.diagonal() / (1 if self.R is not None else 2.0**power)
            return bool((((H @ self._over(2.0**power)[1] @ H.T).diagonal() >= sensor) & (sensor > 0)).any())

        powers = range(-60, 60)
        found = bisect.bisect_left(powers, True, key=long_enough)
        return self.discretise(2.0 ** powers[found] if found < len(powers) else 1.0)


def _rounded_up(covariance: Array) -> Array:
    """Without the rows that rounding has left with a variance below zero."""
    kept = covariance.diagonal() > 0
    return np.asarray(covariance * kept * kept[:, None])
