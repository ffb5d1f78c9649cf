"""A model whose motion and sensors are Python functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.covariances import is_singular
from ..blocks.symbolic.operations import Array
from ..blocks.symbolic.values import EquationError, Value, check_size
from ..support.arrays import as_floats
from ..support.errors import ModelError, SimulationError, suggest
from . import matrices
from .linear import Model, StateModel

Function = Callable[..., ArrayLike]
LINEARISATIONS = {"extended": "tangent", "unscented": "sigma_points"}


def nonlinear(_: Value) -> Value:
    """What a diagram gets if it reads a matrix that a nonlinear model does not have."""
    raise EquationError(
        "this needs the matrices of a linear model. A NonlinearModel runs under the structures that take their gains "
        "from the filter, such as innovation_ladder, sliding_window and rts, and not with stationary gains"
    )


@dataclass(frozen=True)
class _Checked:
    """A user's function as a diagram calls it: on points that are columns, with its results checked.

    A ``context`` of zero marks a step that is not among the user's rows. The identity then stands in for the function.
    """

    name: str
    function: Function
    shape: tuple[int, ...]

    def __hash__(self) -> int:
        return hash((self.name, self.shape))

    def __call__(self, points: Array, u: Array, context: Array | None = None) -> Array:
        if context is not None and not context[0, 0]:
            identity = np.eye(self.shape[0], len(points))
            return identity @ points if len(self.shape) == 1 else identity
        results = np.empty((points.shape[1], *self.shape))
        for i, x in enumerate(points.T):
            returned = self.function(x.copy(), u[:, 0].copy()) if u.size else self.function(x.copy())
            plain = type(returned) is np.ndarray and returned.shape == self.shape and returned.dtype == np.float64
            results[i] = returned if plain else self._converted(returned)
        if not np.isfinite(results).all():
            i = int(np.argwhere(~np.isfinite(results))[0, 0])
            raise SimulationError(f"{self.name} returned {results[i].tolist()} for x = {points[:, i].tolist()}")
        return results.T if len(self.shape) == 1 else np.asarray(results[0])

    def _converted(self, returned: Any) -> Array:
        if returned is None:
            raise ModelError(f"{self.name} must return an array of shape {self.shape}, but it returned None")
        array = as_floats(f"the result of {self.name}", returned, ModelError)
        if array.squeeze().shape != tuple(size for size in self.shape if size != 1):
            raise ModelError(f"{self.name} must return an array of shape {self.shape}, but it returned {array.shape}")
        return array.reshape(self.shape)


class NonlinearModel(StateModel):
    """``x(k+1) = f(x(k)) + G w(k)`` and ``z(k) = h(x(k)) + v(k)``, where ``w`` and ``v`` have the covariances Q and R.

    The functions take and return flat arrays, and must depend on nothing else.

    Parameters
    ----------
    f, h : callable
        From a state of shape (n,) to the next one, and to the measurements of shape (m,).
    Q : array_like, shape (p, p)
        The covariance of the process noise.
    R : array_like, shape (m, m)
        The covariance of the measurement noise. Its size sets m.
    x0, P0 : array_like, shapes (n,) and (n, n)
        The mean and the covariance of the first state, which must be finite. The size of `x0` sets n.
    G : array_like, shape (n, p), optional
        How the process noise enters; the identity unless given.
    f_jacobian, h_jacobian : callable, optional
        From a state to the derivatives, of shapes (n, n) and (m, n). Without them, differences are taken.
    method : {"extended", "unscented"}
        Linearise at the estimate, or use sigma points.
    controls : int
        The number of control inputs. If there are any, each function takes that row of ``u`` as a second argument.
    angles : dict, optional
        The period of each measurement that wraps, by name or number.
    alpha, beta, kappa : float
        The scaling of the sigma points.
    states, measurements : list of str, optional
        Names for files, frames and plots.

    Examples
    --------
    >>> square = lf.NonlinearModel(lambda x: x, lambda x: x**2, Q=0, R=16, x0=[2], P0=1)
    >>> lf.smooth(square, [8.0], lag=0).mean.round(6).tolist()
    [[2.5]]
    """

    f: Function
    h: Function
    Q: Array
    R: Array
    G: Array | None
    f_jacobian: Function | None
    h_jacobian: Function | None
    method: str
    controls: int
    angles: Mapping[str | int, float] | None
    alpha: float
    beta: float
    kappa: float

    def __init__(
        self,
        f: Function,
        h: Function,
        Q: ArrayLike,
        R: ArrayLike,
        x0: ArrayLike,
        P0: ArrayLike,
        *,
        G: ArrayLike | None = None,
        f_jacobian: Function | None = None,
        h_jacobian: Function | None = None,
        method: str = "extended",
        controls: int = 0,
        angles: Mapping[str | int, float] | None = None,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
        states: Sequence[str] | None = None,
        measurements: Sequence[str] | None = None,
    ) -> None:
        functions = {"f": f, "h": h, "f_jacobian": f_jacobian, "h_jacobian": h_jacobian}
        for name, function in functions.items():
            if not callable(function) and (function is not None or name in ("f", "h")):
                raise ModelError(f"{name} must be a function of the state, but it is a {type(function).__name__}")
        if not isinstance(method, str) or method not in LINEARISATIONS:
            raise ModelError(f"method is {method!r}.{suggest(str(method), LINEARISATIONS)}")
        if not isinstance(controls, Integral) or controls < 0:
            raise ModelError(f"controls must be the number of inputs, but it is {controls!r}")
        n, m = as_floats("x0", x0, ModelError).size, (as_floats("R", R, ModelError).shape or (1,))[-1]
        if not n or not m:
            raise ModelError(f"{'R' if n else 'x0'} is empty")
        check_size((max(n, m, controls),) * 2)
        x0, P0 = matrices.prior(x0, P0, n)
        if np.isinf(P0).any():
            raise ModelError("P0 must be finite: a nonlinear model is linearised about x0, so it cannot start diffuse")
        G = None if G is None else matrices.matrix("G", G, n, None, f" for the {n} entries of x0")
        why = f" for the {n} entries of x0" if G is None else " for the columns of G"
        self._fill(
            **functions,
            **_scaling(n, alpha, beta, kappa),
            n=n,
            m=m,
            r=int(controls),
            controls=int(controls),
            method=method,
            Q=matrices.covariance("Q", Q, n if G is None else G.shape[-1], why),
            R=matrices.covariance("R", R, m, ""),
            G=G,
            x0=x0,
            P0=P0,
            angles=dict(angles) if isinstance(angles, Mapping) else angles,
            states=matrices.names("states", states, n),
            measurements=matrices.names("measurements", measurements, m),
        )
        self._periods()

    def _periods(self) -> Array:
        periods, names = np.zeros(self.m), list(self.measurements or ())
        if not isinstance(self.angles, Mapping | None):
            raise ModelError(f"angles must map measurements to periods, as in {{1: 360}}, but it is {self.angles!r}")
        for key, given in (self.angles or {}).items():
            if key not in names and key not in range(self.m):
                hint = suggest(str(key), names)
                raise ModelError(f"angles names {key!r}, which is none of the {self.m} measurement(s).{hint}")
            period = as_floats("angles", given, ModelError)
            if period.ndim or not 0 < period < np.inf:
                raise ModelError(f"angles must give {key!r} a period such as 360, but gives it {given!r}")
            periods[names.index(key) if isinstance(key, str) else int(key)] = period
        return periods

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, NonlinearModel):
            return False
        mine, theirs = self.arguments(), other.arguments()
        return mine.keys() == theirs.keys() and all(np.array_equal(mine[name], theirs[name]) for name in mine)

    __hash__ = StateModel.__hash__

    def to_dict(self) -> dict[str, Any]:
        raise ModelError("a NonlinearModel holds Python functions, and a model file cannot")

    def params(self) -> dict[str, Any]:
        n, m = self.n, self.m
        return {
            **{name: getattr(self, name) for name in ("Q", "R", "x0", "P0", "n", "m", "r")},
            **dict.fromkeys("AHB", "nonlinear(0)"),
            "G": np.eye(n) if self.G is None else self.G,
            "p": n,  # The filter hands on its process noise in the coordinates of the state.
            "forced": True,  # By what the linear terms leave out.
            "noise_free": is_singular(self.R),
            "periods": self._periods(),
            "filter_diagram": "nonlinear_filter",
            "linearisation_diagram": LINEARISATIONS[self.method],
            "transition_function": _Checked("f", self.f, (n,)),
            "sensing_function": _Checked("h", self.h, (m,)),
            "transition_jacobian": 0 if self.f_jacobian is None else _Checked("f_jacobian", self.f_jacobian, (n, n)),
            "sensing_jacobian": 0 if self.h_jacobian is None else _Checked("h_jacobian", self.h_jacobian, (m, n)),
            "has_jacobians": np.array([self.f_jacobian is not None, self.h_jacobian is not None], np.float64),
            "sigma_scaling": np.array([self.alpha, self.beta, self.kappa]),
        }

    def _linearised_sensor(self, mean: Array, std: Array | None, u: Array | None) -> tuple[Array, Array]:
        """``h`` at each row of ``mean``, and its Jacobian from differences over a small part of ``std``."""
        h, count = _Checked("h", self.h, (self.m,)), len(mean)
        steps = np.maximum(0 if std is None else 1e-4 * std, 1e-8 * np.abs(mean) + 1e-150)
        readings = np.empty((count, self.m, 2 * self.n + 1))
        for k, x in enumerate(mean):
            offsets = np.vstack([np.zeros(self.n), np.diag(steps[k]), -np.diag(steps[k])])
            readings[k] = h((x + offsets).T, np.zeros((0, 1)) if u is None else u[k, :, None])
        above, below = np.split(readings[:, :, 1:], 2, axis=2)
        periods = self._periods()[:, None]
        turns = np.round((above - below) / np.where(periods > 0, periods, np.inf))
        return readings[:, :, 0], (above - below - turns * periods) / (2 * steps[:, None, :])

    def typical(self) -> Model:
        raise ModelError("this needs a linear model. If it is about angles, give them to the NonlinearModel itself")


def _scaling(n: int, *given: Any) -> dict[str, float]:
    values = as_floats("alpha, beta and kappa", given, ModelError)
    if values.shape != (3,) or not np.isfinite(values).all():
        raise ModelError("alpha, beta and kappa must each be one finite number")
    alpha, beta, kappa = values.tolist()
    # The last condition is that under which the sigma points always give a covariance.
    if not (0 < alpha < 1e8 and n + kappa > 0 and beta + alpha**2 * kappa / n >= 0):
        raise ModelError(
            f"alpha must be positive, kappa above -{n} and beta at least -alpha² kappa / {n}, or a variance could "
            f"become negative, but they are {alpha:g}, {kappa:g} and {beta:g}"
        )
    return {"alpha": alpha, "beta": beta, "kappa": kappa}
