"""The linear Gaussian model that the discrete-time diagrams take."""

from __future__ import annotations

import copy
import inspect
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lagflow.blocks.covariance_checks import check_covariance, is_singular
from lagflow.blocks.symbolic.operations import Array
from lagflow.support.errors import ModelError
from lagflow.support.yaml_documents import write_document

from . import matrices
from .from_system import system_arguments
from .stationary import is_stationary, stationary_covariance

FORMAT = 1


class StateModel:
    """What every kind of model has. Its constructor's arguments are its attributes, and it never changes."""

    n: int
    """The number of states."""
    m: int
    """The number of measurements."""
    r: int
    """The number of control inputs."""
    x0: Array
    P0: Array
    """A diffuse state has ``inf`` on the diagonal."""
    states: tuple[str, ...] | None
    measurements: tuple[str, ...] | None
    control_names: tuple[str, ...] = ()
    """If it has any, they choose the columns of the control inputs."""
    is_timed: bool = False
    """Whether it goes by time stamps or an interval, as opposed to taking one step for each row."""
    reads_time: bool = False
    """Whether the time itself matters to it, and not only the intervals."""
    H: Array | None = None
    """None where the model has no such matrix, as are ``R``, ``B``, ``D`` and ``S``."""
    R: Array | None = None
    B: Array | None = None
    D: Array | None = None
    S: Array | None = None
    starts_stationary: bool = False
    """Whether ``P0`` was given as "stationary", and so follows the other matrices."""

    def _fill(self, **attributes: object) -> None:
        """Set attributes while the model is being made, as a frozen data class does."""
        for name, value in attributes.items():
            object.__setattr__(self, name, value)
        lengths = {name: len(matrix) for name, matrix in _varying(attributes).items()}
        if len(set(lengths.values())) > 1:
            raise ModelError(
                f"{', '.join(f'{name} has {steps} steps' for name, steps in lengths.items())}: they must agree"
            )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a model is immutable; replace makes a changed copy")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, object]:
        """A copy leaves out the private attributes, which only remember what was worked out from the others."""
        return {name: value for name, value in vars(self).items() if name[0] != "_"}

    def __setstate__(self, state: dict[str, object]) -> None:
        """Pickling and copying make arrays writeable again."""
        for name, value in state.items():
            if isinstance(value, np.ndarray) and value.flags.writeable:
                value = matrices.frozen(value)
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.n} states, {self.m} measurements>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.n, self.m, self.r))

    def arguments(self) -> dict[str, Any]:
        """The arguments that would make this model again."""
        given = {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}
        if self.starts_stationary:
            given["P0"] = "stationary"
        return {name: value for name, value in given.items() if value is not None}

    def _start_stationary(self) -> None:
        self._fill(P0=matrices.frozen(self._settled_covariance()), starts_stationary=True)

    def _settled_covariance(self) -> Array:
        raise NotImplementedError

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed.

        Parameters
        ----------
        **changes
            New values for arguments of the constructor.
        """
        return type(self)(**self.arguments() | changes)

    def _replace_unchecked(self, **changes: Array) -> Self:
        changed = copy.copy(self)
        changed._fill(**changes)
        if changed.starts_stationary:
            changed._start_stationary()
        return changed

    def to_dict(self) -> dict[str, Any]:
        """The contents of its file."""
        data = {name: np.asarray(value).tolist() for name, value in self.arguments().items()}
        if np.isinf(self.P0.diagonal()).all():
            data["P0"] = "diffuse"
        return {"format": FORMAT, **data}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file: JSON if the name ends in ``.json``, otherwise YAML.

        Parameters
        ----------
        path : str or path
            The file, which `load_model` reads back.
        """
        write_document(Path(path), self.to_dict())

    def params(self) -> dict[str, Any]:
        """The params that it sets in a diagram. One with three dimensions varies in time."""
        raise NotImplementedError

    def typical(self) -> Model:
        """A discrete linear model like this one at its start, from which to judge scales."""
        raise NotImplementedError


class Model(StateModel):
    """``x(k+1) = A x(k) + B u(k) + G w(k)`` and ``z(k) = H x(k) + D u(k) + v(k)``.

    A number for a covariance stands for that many times the identity. A matrix that varies has one entry for each row
    of ``z``, with time first, as in (T, n, n). A model never changes; `replace` makes another.

    Parameters
    ----------
    A : array_like, shape (n, n)
        The transition of the state.
    H : array_like, shape (m, n)
        What the sensors measure.
    Q : array_like, shape (p, p)
        The covariance of the process noise ``w``.
    R : array_like, shape (m, m)
        The covariance of the measurement noise ``v``.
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
        How the input adds to the measurements, as regressors do. An input of ones gives an intercept.
    S : array_like, shape (p, m), optional
        ``E[w v']``, if the two noises are correlated.
    states, measurements : list of str, optional
        Names for files, frames and plots.

    Examples
    --------
    >>> lf.Model(A=[[1, 1], [0, 1]], H=[[1, 0]], Q=0.01, R=4)
    <Model: 2 states, 1 measurements>
    """

    A: Array
    H: Array
    Q: Array
    R: Array
    G: Array | None

    def __init__(
        self,
        A: ArrayLike,
        H: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        x0: ArrayLike | None = None,
        P0: ArrayLike | str = "diffuse",
        *,
        G: ArrayLike | None = None,
        B: ArrayLike | None = None,
        D: ArrayLike | None = None,
        S: ArrayLike | None = None,
        states: Sequence[str] | None = None,
        measurements: Sequence[str] | None = None,
    ) -> None:
        A = matrices.square("A", A)
        checked = shared_arguments(A.shape[-1], H, Q, x0, P0, G, B, D, states, measurements)
        m, p = checked["m"], checked["Q"].shape[-1]
        R = matrices.covariance("R", R, m, f" for the {m} rows of H")
        S = None if S is None else matrices.matrix("S", S, p, m, f" for {p} noises and {m} measurements")
        self._fill(A=A, R=R, S=S, **checked)
        if S is not None:
            check_covariance("S is too large for Q and R: [[Q, S], [S', R]]", joint(self.Q, S, R), ModelError)
        if is_stationary(P0):
            self._start_stationary()

    def _settled_covariance(self) -> Array:
        return stationary_covariance("A", self.A, self.process_noise())

    @classmethod
    def from_system(cls, system: object, Q: ArrayLike, R: ArrayLike, *, inputs: str = "control", **others: Any) -> Self:
        """The model of a discrete system of SciPy or python-control, whose output is measured with noise.

        Parameters
        ----------
        system : scipy.signal.dlti, control.TransferFunction or control.StateSpace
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
        return cls(**{**system_arguments(system, inputs, True), "Q": Q, "R": R, **others})

    def params(self) -> dict[str, Any]:
        p = self.Q.shape[-1]
        return {
            **{"A": self.A, "H": self.H, "Q": self.Q, "R": self.R, "x0": self.x0, "P0": self.P0},
            "G": np.eye(self.n) if self.G is None else self.G,
            "B": f"zeros(n, {self.r})" if self.B is None else self.B,
            **({} if self.D is None else {"feedthrough": self.D}),
            "S": np.zeros((p, self.m)) if self.S is None else self.S,
            "noise_free": is_singular(self.R),
            "arriving": False,
        }

    def typical(self) -> Model:
        return self

    def process_noise(self) -> Array:
        """``G Q G'``."""
        return self.Q if self.G is None else np.asarray(self.G @ self.Q @ self.G.mT)


AnyModel = TypeVar("AnyModel", bound=StateModel)


def replace_unchecked(model: AnyModel, **changes: Array) -> AnyModel:
    """What ``replace`` gives, for a caller that knows the matrices to be valid and cannot afford the checks."""
    return model._replace_unchecked(**changes)


def varying_matrices(model: StateModel) -> dict[str, Array]:
    """The arguments that have a matrix for each row."""
    return _varying(model.arguments())


def _varying(values: Mapping[str, object]) -> dict[str, Array]:
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray) and value.ndim == 3}


def joint(Q: Array, S: Array, R: Array) -> Array:
    """``[[Q, S], [S', R]]``, of which any part may vary in time."""
    steps = np.broadcast_shapes(Q.shape[:-2], R.shape[:-2], S.shape[:-2])
    return np.block([[np.broadcast_to(part, steps + part.shape[-2:]) for part in row] for row in ((Q, S), (S.mT, R))])


class SharedArguments(TypedDict):
    n: int
    m: int
    r: int
    H: Array
    Q: Array
    x0: Array
    P0: Array
    G: Array | None
    B: Array | None
    D: Array | None
    states: tuple[str, ...] | None
    measurements: tuple[str, ...] | None


def shared_arguments(
    n: int,
    H: ArrayLike,
    Q: ArrayLike,
    x0: ArrayLike | None,
    P0: ArrayLike,
    G: ArrayLike | None,
    B: ArrayLike | None,
    D: ArrayLike | None,
    states: Sequence[str] | None,
    measurements: Sequence[str] | None,
) -> SharedArguments:
    """Check the arguments that discrete and continuous models have in common."""
    why = f" for {n} state{'s' * (n > 1)}"
    H = matrices.matrix("H", H, None, n, why)
    G, B = (
        None if given is None else matrices.matrix(name, given, n, None, why) for name, given in (("G", G), ("B", B))
    )
    p, m = n if G is None else G.shape[-1], H.shape[-2]
    r = None if B is None else B.shape[-1]
    if D is not None:
        D = matrices.matrix("D", D, m, r, " for the rows of H" + (" and the columns of B" if r else ""))
        r = D.shape[-1]
    for name, given in (("H", H), ("G", G), ("B", B), ("D", D)):
        if given is not None and not given.size:
            raise ModelError(f"{name} is empty")
    x0, P0 = matrices.prior(x0, 0 if is_stationary(P0) else P0, n)
    return {
        "n": n,
        "m": m,
        "r": r or 0,
        "H": H,
        "Q": matrices.covariance("Q", Q, p, why if G is None else f" for the {p} columns of G"),
        "x0": x0,
        "P0": P0,
        "G": G,
        "B": B,
        "D": D,
        "states": matrices.names("states", states, n),
        "measurements": matrices.names("measurements", measurements, m),
    }
