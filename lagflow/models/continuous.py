"""A model whose state moves in continuous time."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.covariance_checks import check_covariance, is_singular
from lagflow.blocks.design.van_loan_sampling import sample, sample_each
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import constant
from lagflow.support.arrays import symmetrised
from lagflow.support.errors import ModelError
from lagflow.support.locks import cached_property

from . import matrices
from .from_system import system_arguments
from .linear import Model, StateModel, joint, shared_arguments
from .stationary import is_stationary, stationary_covariance


class ContinuousModel(StateModel):
    """``dx/dt = F x + B u + G w``, where the white noise ``w`` has the density ``Q``, and ``z = H x + D u + v``.

    The first state is that at the first time stamp, and a control input is held until the next one. Any matrix
    may have a first axis for the rows, and a row's ``F``, ``G``, ``Q`` and ``B`` hold until the next stamp too.

    Parameters
    ----------
    F : array_like, shape (n, n)
        The rate of change of the state.
    H : array_like, shape (m, n)
        What the sensors measure.
    Q : array_like, shape (p, p)
        The density of the process noise: the variance that it adds in a unit of time.
    R : array_like, shape (m, m), optional
        The covariance of ``v``, for a sensor that is sampled.
    x0 : array_like, shape (n,), optional
        The mean of the first state, before its measurement is seen; zero unless given.
    P0 : array_like, shape (n, n), "diffuse" or "stationary"
        Its covariance. "diffuse" means that nothing is known, and ``inf`` on the diagonal means so for chosen states.
        "stationary" is the covariance at which a stable model settles, under the matrices of its first row.
    G : array_like, shape (n, p), optional
        How the process noise enters; the identity unless given.
    B : array_like, shape (n, r), optional
        How the control input enters.
    D : array_like, shape (m, r), optional
        How the input adds to the measurements.
    S : array_like, shape (p, m), optional
        With `R_density`, the cross density of ``w`` and ``v``, if they are correlated.
    R_density : array_like, shape (m, m), optional
        In place of `R`, the density of ``v``, for a sensor that is continuous.
    states, measurements : list of str, optional
        Names for files, frames and plots.

    Examples
    --------
    >>> walk = lf.ContinuousModel(F=0, H=1, Q=2, R=1)
    >>> walk.discretise(0.25).Q.tolist()
    [[0.5]]
    """

    is_timed = True
    F: Array
    H: Array
    Q: Array
    R_density: Array | None
    G: Array | None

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
        D: ArrayLike | None = None,
        S: ArrayLike | None = None,
        R_density: ArrayLike | None = None,
        states: Sequence[str] | None = None,
        measurements: Sequence[str] | None = None,
    ) -> None:
        F = matrices.square("F", F)
        checked = shared_arguments(F.shape[-1], H, Q, x0, P0, G, B, D, states, measurements)
        if (R is None) == (R_density is None):
            raise ModelError(
                "R or R_density must be given, not both: R for a sampled sensor, R_density for a continuous one"
            )
        m, p = checked["m"], checked["Q"].shape[-1]
        R = None if R is None else matrices.covariance("R", R, m, " for the rows of H")
        R_density = None if R_density is None else matrices.covariance("R_density", R_density, m, " for the rows of H")
        if S is not None and R is not None:
            raise ModelError("S needs a continuous sensor, with R_density: white noise has no value at an instant")
        S = None if S is None else matrices.matrix("S", S, p, m, f" for {p} noises and {m} measurements")
        if R_density is not None and is_singular(R_density):
            raise ModelError("R_density must be positive definite: a continuous sensor needs noise on every signal")
        self._fill(F=F, **checked, R=R, R_density=R_density, S=S)
        if S is not None and R_density is not None:
            densities = joint(self.Q, S, R_density)
            check_covariance("S is too large for Q and R_density: [[Q, S], [S', R_density]]", densities, ModelError)
        if is_stationary(P0):
            self._start_stationary()

    def _settled_covariance(self) -> Array:
        F, density = (part if part.ndim == 2 else part[0] for part in motion_matrices(self)[:2])
        rate = float(np.abs(np.linalg.eigvals(F)).max())
        # Samples at any interval settle where the state does.
        A, Q, _ = _over(F, density, F[:, :0], 1 / (rate or 1))
        return stationary_covariance("F", A, _rounded_up(Q))

    @classmethod
    def from_system(
        cls, system: object, Q: ArrayLike, R: ArrayLike | None = None, *, inputs: str = "control", **others: Any
    ) -> Self:
        """The model of a continuous system of SciPy or python-control, whose output is measured with noise.

        Parameters
        ----------
        system : scipy.signal.lti, control.TransferFunction or control.StateSpace
            A transfer function gets the states that its own ``to_ss`` gives it. Where that would lose digits,
            SciPy's ``ZerosPolesGain`` gets those of a cascade of sections.
        Q, R : array_like
            The noises, as for the constructor.
        inputs : {"control", "noise", "both"}
            Whether the system's input is the known ``u``, the process noise ``w``, or their sum. With ``control``,
            the noise drives the states directly.
        **others
            Further arguments of the constructor, such as ``x0`` and ``P0``.
        """
        return cls(**{**system_arguments(system, inputs, False), "Q": Q, "R": R, **others})

    def discretise(self, dt: float) -> Model:
        """The exact model of samples ``dt`` apart.

        A continuous sensor is averaged over each interval, so its noise is correlated with the process noise. With a
        control input, that model describes ``z - feedthrough(dt) @ u``.

        Parameters
        ----------
        dt : float
            The interval between samples.

        Returns
        -------
        Model
        """
        if self.R is None:
            return self._averaged(dt)[0]
        if not 0 <= dt < np.inf:
            raise ModelError(f"dt must be a positive number, but it is {dt}")
        A, Q, B = _over(*motion_matrices(self), dt)
        return self._sampled(A, self.H, _rounded_up(Q), self.R, B)

    def feedthrough(self, dt: float) -> Array:
        """How a control input moves the measurement of its own row, beyond ``D``, if the sensor is continuous.

        Parameters
        ----------
        dt : float
            The interval between samples.

        Returns
        -------
        ndarray, shape (m, r)
        """
        return self._averaged(dt)[1] if self.R is None else np.zeros((self.m, self.r))

    def _sampled(self, A: Array, H: Array, Q: Array, R: Array, B: Array, S: Array | None = None) -> Model:
        names, control = {"states": self.states, "measurements": self.measurements}, B if self.r else None
        return Model(A, H, Q, R, self.x0, self.P0, G=None, B=control, D=self.D, S=S, **names)

    def _averaged(self, dt: float) -> tuple[Model, Array]:
        """Sample the model together with further states that gather the average of ``H x``."""
        if not 0 < dt < np.inf:
            raise ModelError(f"dt must be a positive number, but it is {dt}")
        assert self.R_density is not None
        (F, density, B), n, m, sensor = motion_matrices(self), self.n, self.m, self.R_density / dt
        cross = self.S if self.S is None or self.G is None else self.G @ self.S
        A, Q, B = _over(
            _padded(F, (0, m), (0, m)) + _padded(self.H / dt, (n, 0), (0, m)),
            _padded(density, (0, m), (0, m)) if cross is None else joint(density, cross / dt, sensor / dt),
            _padded(B, (0, m), (0, 0)),
            dt,
        )
        Q, x, y = _rounded_up(Q), slice(n), slice(n, None)
        R = Q[..., y, y] + (sensor if cross is None else 0)
        return self._sampled(A[..., x, x], A[..., y, x], Q[..., x, x], R, B[..., x, :], Q[..., x, y]), B[..., y, :]

    def params(self) -> dict[str, Any]:
        """For a sampled sensor, ``A``, ``Q`` and ``B`` are expressions of the param ``dt``."""
        direct = {} if self.D is None else {"feedthrough": self.D}
        if self.R is None:
            return {
                **direct,
                **({} if self.S is None else {"S": self.S}),
                **{"F": self.F, "H": self.H, "Q": self.Q, "R_density": self.R_density, "x0": self.x0, "P0": self.P0},
                "G": np.eye(self.n) if self.G is None else self.G,
                "B": f"zeros(n, {self.r})" if self.B is None else self.B,
                "A": "unsampled(0)",  # Only a discrete-time diagram has this param, and is refused by it.
            }
        motion = dict(zip(("F", "noise_density", "control_rate"), motion_matrices(self), strict=True))
        kind, terms = "sampled", list(motion)
        for place, (name, matrix) in enumerate(motion.items()):
            if matrix.ndim == 3:
                # A row's matrix holds until the next stamp. An uneven interval is known a row late, so it needs the
                # matrix of the row before, which stands beside the row's own.
                motion[name] = np.concatenate([matrix, np.concatenate([matrix[:1], matrix[:-1]])], axis=2)
                width, kind = matrix.shape[2], "varying"
                terms[place] = f"{name}[:, :{width}] if constant(dt) else {name}[:, {width}:]"
        arguments = f"({', '.join(terms)}, dt)"
        return {
            **{"H": self.H, "R": self.R, "x0": self.x0, "P0": self.P0},
            **motion,
            **({} if self.r else {"control_rate": "zeros(rows(F), 0)"}),
            "A": f"{kind}_transition{arguments}",
            "Q": f"{kind}_noise{arguments}",
            "B": f"{kind}_control{arguments}",
            "G": np.eye(self.n),
            "S": np.zeros((self.n, self.m)),
            "noise_free": is_singular(self.R),
            "arriving": "not constant(dt)",
            **direct,
        }

    def typical(self) -> Model:
        return self._typical

    @cached_property
    def _typical(self) -> Model:
        """Sampled at the interval over which the process noise grows to the sensor's, or the state changes much."""
        sensor_noise = np.asarray(self.R_density if self.R is None else self.R)
        H, R, F, density, B = (
            part if part.ndim == 2 else part[0] for part in (self.H, sensor_noise, *motion_matrices(self))
        )
        rate = float(np.abs(np.linalg.eigvals(F)).max())

        def over(dt: float) -> list[Array]:
            with np.errstate(all="ignore"):
                return [part[0] for part in sample_each(F, density, B, np.array([dt]))]

        def long_enough(power: int) -> bool:
            if 2.0**power * rate >= 0.5:
                return True
            sensor = R.diagonal() / (1 if self.R is not None else 2.0**power)
            return bool((((H @ over(2.0**power)[1] @ H.T).diagonal() >= sensor) & (sensor > 0)).any())

        powers = range(-60, 60)
        place = bisect.bisect_left(powers, True, key=long_enough)
        dt = 2.0 ** powers[place] if place < len(powers) else 1.0
        A, Q, held = over(dt)
        return self._sampled(A, self.H, _rounded_up(Q), sensor_noise / (dt if self.R is None else 1), held)


def motion_matrices(model: ContinuousModel) -> tuple[Array, Array, Array]:
    """``F``, ``G Q G'`` and ``B``."""
    density = model.Q if model.G is None else model.G @ model.Q @ model.G.mT
    return model.F, symmetrised(density), np.zeros((model.n, model.r)) if model.B is None else model.B


def _over(F: Array, density: Array, B: Array, dt: float) -> tuple[Array, ...]:
    if max(F.ndim, density.ndim, B.ndim) == 3:
        return tuple(part[0] for part in sample_each(F, density, B, np.array([dt])))
    return tuple(np.asarray(part.data) for part in sample(*map(constant, (F, density, B)), constant(dt)))


def _padded(matrix: Array, rows: tuple[int, int], columns: tuple[int, int]) -> Array:
    return np.pad(matrix, [*[(0, 0)] * (matrix.ndim - 2), rows, columns])


def _rounded_up(covariance: Array) -> Array:
    """Without the rows that rounding has left with a variance below zero."""
    kept = np.diagonal(covariance, axis1=-2, axis2=-1) > 0
    return np.asarray(covariance * kept[..., None, :] * kept[..., None])
