"""A model whose motion and sensors are formulas or Python functions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.covariance_checks import is_singular
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.shapes import check_size
from lagflow.support.arrays import as_floats
from lagflow.support.errors import ModelError, suggest
from lagflow.support.locks import cached_property

from . import matrices
from .callbacks import Callback, Function
from .formula_arguments import (
    Given,
    checked_params,
    control_names,
    evaluated_matrices,
    function_or_formulas,
    keyed_by_name,
    parse_formulas,
    plain,
    state_names,
)
from .formula_diagrams import formula_params
from .formulas import Formulas, Param, Places, Written, number_from
from .function_tracing import trace
from .linear import FORMAT, Model, StateModel

LINEARISATIONS = {"extended": "tangent", "unscented": "sigma_points"}
_DEFAULTS = {"method": "extended", "controls": 0, "alpha": 1.0, "beta": 2.0, "kappa": 0.0}


class NonlinearModel(StateModel):
    """``x(k+1) = f(x(k)) + G w(k)`` and ``z(k) = h(x(k)) + v(k)``, where ``w`` and ``v`` have the covariances Q and R.

    Formulas are expressions of the states, the controls, the params, the time ``t`` and the interval ``dt``. They are
    compiled and differentiated exactly. Python functions take and return flat arrays, and must depend on nothing else.

    Parameters
    ----------
    f, h : list of str, dict or callable
        The next state of shape (n,), and the measurements of shape (m,): a formula for each entry, in order or by name,
        or a function of the state.
    Q : array_like, shape (p, p)
        The covariance of the process noise. Its entries, or all of it, may be formulas.
    R : array_like, shape (m, m)
        The covariance of the measurement noise. It may be written in formulas of the params.
    x0, P0 : array_like, shapes (n,) and (n, n)
        The mean and the covariance of the first state, which must be finite. They too may be formulas of the params.
    G : array_like, shape (n, p), optional
        How the process noise enters, in numbers or formulas; the identity unless given.
    f_jacobian, h_jacobian : callable, optional
        For Python functions, their derivatives, of shapes (n, n) and (m, n). Without them, differences are taken.
    method : {"extended", "unscented"}
        Linearise at the estimate, or use sigma points.
    controls : list of str, or int
        The names of the control inputs, or their number. Python functions then take that row of ``u`` as well.
    angles : dict, optional
        The period of each measurement that wraps, by name or number.
    alpha, beta, kappa : float
        The scaling of the sigma points.
    states, measurements : list of str, optional
        Names for formulas, files, frames and plots.
    params : dict, optional
        Further names for the formulas: numbers, which `fit` can estimate, vectors, matrices, or formulas.
    continuous : bool
        Whether the formulas of `f` give ``dx/dt``, to be integrated over each interval. `Q` is then a density.

    Examples
    --------
    >>> square = lf.NonlinearModel(["a"], ["a**2"], Q=0, R=16, x0=[2], P0=1, states=["a"])
    >>> lf.smooth(square, [8.0], lag=0).mean.round(6).tolist()
    [[2.5]]
    >>> square = lf.NonlinearModel(lambda x: x, lambda x: x**2, Q=0, R=16, x0=[2], P0=1)
    >>> lf.smooth(square, [8.0], lag=0).mean.round(6).tolist()
    [[2.5]]
    """

    f: Function | Written
    h: Function | Written
    Q: Array | Written
    """As numbers, unless it changes from row to row with its formulas. So is ``G``."""
    R: Array
    G: Array | Written | None
    f_jacobian: Function | None
    h_jacobian: Function | None
    method: str
    controls: int | tuple[str, ...]
    angles: Mapping[str | int, float | str] | None
    alpha: float
    beta: float
    kappa: float
    continuous: bool
    parameters: Mapping[str, Param]
    """The argument ``params``."""
    formulas: Formulas | None
    places: Places
    """The lines of its formulas in a file, for messages."""

    def __init__(
        self,
        f: Function | Given,
        h: Function | Given,
        Q: ArrayLike,
        R: ArrayLike,
        x0: ArrayLike,
        P0: ArrayLike,
        *,
        G: ArrayLike | None = None,
        f_jacobian: Function | None = None,
        h_jacobian: Function | None = None,
        method: str = "extended",
        controls: int | Sequence[str] = 0,
        angles: Mapping[str | int, float | str] | None = None,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
        states: Sequence[str] | None = None,
        measurements: Sequence[str] | None = None,
        params: Mapping[str, ArrayLike] | None = None,
        continuous: bool = False,
    ) -> None:
        motion, states = function_or_formulas("f", f, "states", states)
        sensor, measurements = function_or_formulas("h", h, "measurements", measurements)
        _check_jacobian("f", motion, f_jacobian)
        _check_jacobian("h", sensor, h_jacobian)
        if not isinstance(method, str) or method not in LINEARISATIONS:
            raise ModelError(f"method is {method!r}.{suggest(method, LINEARISATIONS)}")
        if not isinstance(continuous, bool | np.bool_) or (continuous and callable(motion)):
            raise ModelError("continuous must be true or false, and true only if f is written as formulas")
        controls, parameters = _controls(controls), checked_params(params)
        given: dict[str, object] = {"f": motion, "h": sensor, "Q": Q, "R": R, "x0": x0, "P0": P0, "G": G}
        formulas = parse_formulas(given, states, measurements, controls, parameters)
        if formulas:
            given |= evaluated_matrices(formulas, parameters)
        self._fill(
            f=motion,
            h=sensor,
            **_checked_matrices(formulas, given),
            f_jacobian=f_jacobian,
            h_jacobian=h_jacobian,
            r=controls if isinstance(controls, int) else len(controls),
            controls=controls,
            control_names=() if isinstance(controls, int) else controls,
            method=method,
            angles=dict(angles) if isinstance(angles, Mapping) else angles,
            continuous=bool(continuous),
            parameters=parameters,
            formulas=formulas,
            places={},
        )
        check_size((max(self.n, self.m, self.r),) * 2)
        clock = formulas.clock() if formulas else set()
        self._fill(
            **_scaling(self.n, alpha, beta, kappa),
            states=matrices.names("states", states, self.n),
            measurements=matrices.names("measurements", measurements, self.m),
            is_timed=self.continuous or "t" in clock or "dt" in clock,
            reads_time="t" in clock,
        )
        self._check_noise()
        angle_periods(self)  # To refuse bad ones at once.

    def _check_noise(self) -> None:
        varies = any(isinstance(each, np.ndarray) and each.ndim == 3 for each in (self.Q, self.G))
        if varies and self._has_noise_formulas:
            raise ModelError("Q and G cannot have a matrix for each row, if f is a rate or either of them is a formula")

    @property
    def _has_noise_formulas(self) -> bool:
        """Whether the process noise must be worked out for each row."""
        return self.continuous or isinstance(self.Q, str | tuple) or isinstance(self.G, str | tuple)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NonlinearModel) and plain(self.arguments()) == plain(other.arguments())

    __hash__ = StateModel.__hash__

    def arguments(self) -> dict[str, Any]:
        """The arguments that would make this model again."""
        given = super().arguments() | dict(self.formulas.arguments if self.formulas else ())
        given["params"] = dict(self.parameters)
        return {name: value for name, value in given.items() if name not in ("params", "continuous") or value}

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed.

        Parameters
        ----------
        **changes
            New values for arguments of the constructor. ``params`` changes those that it names, and keeps the others.
        """
        if isinstance(changes.get("params"), Mapping):
            changes["params"] = {**self.parameters, **changes["params"]}
        changed = super().replace(**changes)
        changed._fill(places=self.places)
        return changed

    def _replace_unchecked(self, **changes: Array) -> Self:
        return self.replace(**changes) if self.formulas else super()._replace_unchecked(**changes)

    def traced(self) -> NonlinearModel:
        """The model in formulas, found by calling `f` and `h` once, on symbols.

        The functions may use arithmetic and NumPy's elementary functions, but cannot branch on the state. Whatever else
        they read is taken as it is now.

        Returns
        -------
        NonlinearModel
            It is compiled and differentiated exactly, and can be saved and exported.

        Examples
        --------
        >>> model = lf.NonlinearModel(lambda x: x - np.sin(x) / 5, np.cos, Q=1, R=1, x0=[0], P0=1, states=["a"])
        >>> model.traced().f
        ('a - sin(a) / 5',)
        """
        states, controls = state_names(self.states, self.n), control_names(self.controls)
        sized = {"f": (self.f, self.n), "h": (self.h, self.m)}
        functions = {name: (each, size) for name, (each, size) in sized.items() if callable(each)}
        formulas, shared = trace(functions, states, controls, self.parameters)
        names = {"states": states, "controls": controls or 0, "params": shared}
        return self.replace(**formulas, **names, f_jacobian=None, h_jacobian=None)

    def to_dict(self) -> dict[str, Any]:
        """The contents of its file."""
        if callable(self.f) or callable(self.h):
            raise ModelError("this model holds Python functions, and a model file cannot; traced() gives formulas")
        data = {name: plain(value) for name, value in self.arguments().items() if plain(value) != _DEFAULTS.get(name)}
        return {"format": FORMAT, **keyed_by_name(keyed_by_name(data, "f", "states"), "h", "measurements")}

    def params(self) -> dict[str, Any]:
        n, m = self.n, self.m
        motion = "formula_diagram.f.flow" if self.continuous else "formula_diagram.f"
        return {
            **{"R": self.R, "x0": self.x0, "P0": self.P0, "n": n, "m": m, "r": self.r},
            **dict.fromkeys("AHB", "nonlinear(0)"),
            "Q": np.eye(n) if self._has_noise_formulas else self.Q,
            "G": np.eye(n) if self._has_noise_formulas or self.G is None else self.G,
            "p": n,  # The filter hands on its process noise in the coordinates of the state.
            "forced": True,  # By what the linear terms leave out.
            "noise_free": is_singular(self.R),
            "periods": angle_periods(self),
            "filter_diagram": "nonlinear_filter",
            "linearisation_diagram": LINEARISATIONS[self.method],
            "transition_function": Callback("f", self.f, (n,)) if callable(self.f) else motion,
            "sensing_function": Callback("h", self.h, (m,)) if callable(self.h) else "formula_diagram.h",
            **self._jacobians,
            "sigma_scaling": np.array([self.alpha, self.beta, self.kappa]),
            **self._formula_params,
        }

    @property
    def _jacobians(self) -> dict[str, object]:
        motion: str | Callback | int = "formula_diagram.f.flow_slope" if self.continuous else "formula_diagram.f.slope"
        sensor: str | Callback | int = "formula_diagram.h.slope"
        if callable(self.f):
            motion = Callback("f_jacobian", self.f_jacobian, (self.n, self.n)) if self.f_jacobian is not None else 0
        if callable(self.h):
            sensor = Callback("h_jacobian", self.h_jacobian, (self.m, self.n)) if self.h_jacobian is not None else 0
        known = np.array([motion != 0, sensor != 0], np.float64)
        return {"transition_jacobian": motion, "sensing_jacobian": sensor, "has_jacobians": known}

    @cached_property
    def _formula_params(self) -> dict[str, object]:
        if self.formulas is None:
            return {}
        noise = {"Q": self.Q, "G": np.eye(self.n) if self.G is None else self.G} if self._has_noise_formulas else {}
        return formula_params(self.formulas, self.parameters, noise, self.continuous, self.places)

    def typical(self) -> Model:
        raise ModelError("this needs a linear model. If it is about angles, give them to the NonlinearModel itself")


def angle_periods(model: NonlinearModel) -> Array:
    """The period of each measurement, or 0 if it does not wrap."""
    periods, names = np.zeros(model.m), list(model.measurements or ())
    if not isinstance(model.angles, Mapping | None):
        raise ModelError(f"angles must map measurements to periods, as in {{1: 360}}, but it is {model.angles!r}")
    for key, given in (model.angles or {}).items():
        key = int(key) if isinstance(key, str) and key.isdecimal() and key not in names else key
        if key not in names and key not in range(model.m):
            hint = suggest(key, names)
            raise ModelError(f"angles names {key!r}, which is none of the {model.m} measurement(s).{hint}")
        period = as_floats("angles", number_from("angles", given) if isinstance(given, str) else given, ModelError)
        if period.ndim or not 0 < period < np.inf:
            raise ModelError(f"angles must give {key!r} a period such as 360, but gives it {given!r}")
        periods[names.index(key) if isinstance(key, str) else int(key)] = period
    return periods


def _controls(given: object) -> int | tuple[str, ...]:
    if isinstance(given, Integral) and int(given) >= 0:
        return int(given)
    if not isinstance(given, str | Sequence):
        raise ModelError(f"controls must be the number of inputs, or their names, but it is {given!r}")
    return matrices.names("controls", given, 1 if isinstance(given, str) else len(given)) or 0


def _check_jacobian(name: str, function: Function | Written, jacobian: object) -> None:
    if jacobian is not None and not callable(function):
        raise ModelError(f"{name}_jacobian is not needed, for formulas are exact")
    if jacobian is not None and not callable(jacobian):
        raise ModelError(f"{name}_jacobian must be a function of the state")


def _checked_matrices(formulas: Formulas | None, given: Mapping[str, object]) -> dict[str, object]:
    """With the sizes. ``given`` holds numbers, except where formulas change from row to row."""
    n = len(formulas.states) if formulas and formulas.states else as_floats("x0", given["x0"], ModelError).size
    m, why = (as_floats("R", given["R"], ModelError).shape or (1,))[-1], ""
    if formulas and "h" in formulas:
        m = formulas.shape("h")[0]
        why = f" for the {m} formula(s) of h"
    if not n or not m:
        raise ModelError(f"{'R' if n else 'x0'} is empty")
    check_size((max(n, m),) * 2)
    x0, P0 = matrices.prior(given["x0"], given["P0"], n)
    if np.isinf(P0).any():
        raise ModelError("P0 must be finite: a nonlinear model is linearised about x0, so it cannot start diffuse")
    Q, G = _checked_process_noise(formulas, given["Q"], given["G"], n)
    return {"n": n, "m": m, "Q": Q, "R": matrices.covariance("R", given["R"], m, why), "G": G, "x0": x0, "P0": P0}


def _checked_process_noise(formulas: Formulas | None, Q: object, G: object, n: int) -> tuple[object, object]:
    """Of formulas that change from row to row, only the shape can be checked here. The filter checks their values."""
    shapes = {name: formulas.shape(name) for name in "QG" if formulas and name in formulas and formulas.varying(name)}
    p, why = n, f" for the {n} entries of x0"
    if G is not None:
        checked = matrices.matrix("G", np.zeros(shapes["G"]) if "G" in shapes else G, n, None, why)
        G = G if "G" in shapes else checked
        p, why = checked.shape[-1], " for the columns of G"
    if "Q" not in shapes:
        return matrices.covariance("Q", Q, p, why), G
    if shapes["Q"] not in ((1, 1), (p, p)):
        raise ModelError(f"Q must be {p}x{p}{why}, but its shape is {shapes['Q']}; diag([a, b]) writes a diagonal")
    return Q, G


def _scaling(n: int, *given: float) -> dict[str, float]:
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
