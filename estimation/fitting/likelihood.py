"""The log-likelihood of one series under many models, from a filter that is compiled once.

Every matrix of the model, and of its split prior, is an input of the program, so a new model costs only a run.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...blocks.continuous_design import sample_each
from ...blocks.covariances import is_singular
from ...blocks.symbolic.operations import Array
from ...models.continuous import ContinuousModel
from ...models.linear import Model, StateModel
from ...support.errors import DataError, ModelError
from ..inputs.observations import Observations
from ..passes.forward_pass import run_forward
from ..passes.jobs import Job
from ..passes.priors import Split, split_prior

DRIFT = 1e4
"""The likelihood does not depend on how the prior is split, so a split serves until a noise changes by this factor."""


class Score(NamedTuple):
    loglik: float
    nis: float = math.nan
    """The sum of the squared normalised innovations."""
    dof: float = math.nan
    """How many of them there are."""


@dataclass(frozen=True, eq=False)
class _OpenJob(Job):
    """A job whose split prior is an input too."""

    open_split: Split | None = field(default=None, kw_only=True)

    @property
    def split(self) -> Split | None:
        return self.open_split


class _Relay:
    """A function in a compiled program that can be exchanged."""

    target: Callable[..., Array]

    def __call__(self, *arguments: Array) -> Array:
        return self.target(*arguments)


def _as_inputs(matrices: dict[str, Any]) -> dict[str, Any]:
    """Params that stand for these matrices without holding them."""
    return {
        name: np.empty((0, *value.shape[-2:])) if isinstance(value, np.ndarray) else value
        for name, value in matrices.items()
    }


class Likelihood:
    """``data.model`` gives the sizes, which every model that is scored must share."""

    def __init__(self, data: Observations, backend: str) -> None:
        if getattr(data.model, "R", None) is None:
            raise ModelError("a fit needs a sampled sensor, with R; discretise a model that has R_density")
        self.data, self.backend, self.count = data, backend, len(data.z)
        timing = {name: value for name, value in data.params().items() if name == "dt"}
        self.rows = data.signals()
        self.intervals, self.which = np.unique(np.ravel(timing.get("dt", 1.0)), return_inverse=True)
        moving = np.sort(self.which[self.intervals[self.which] > 0])
        self.usual = int(moving[len(moving) // 2]) if len(moving) else 0
        """The place of the median among the intervals."""
        self.exact_rows = data.R is not None and is_singular(data.R)
        self._shell = Model(np.eye(data.model.n), np.ones((data.model.m, data.model.n)), 1, 1)
        self._relays: dict[str, _Relay] = {}
        self._jobs: dict[str, Job] = {}
        self._split: tuple[Array, Array, Split | None] | None = None

    def __call__(self, model: StateModel) -> Score:
        outputs = self.run(model, {}, ("surprise", "freedom"))
        return Score(*(float(outputs[name].sum()) for name in ("loglik", "surprise", "freedom")))

    def run(self, model: StateModel, screening: dict[str, Any], extras: tuple[str, ...]) -> dict[str, Array]:
        """The outputs of the filter, with these params of the estimator diagram."""
        settings, split = self._settings(model)
        unknowns = {name: _column(value) for name, value in split.params.items()} if split else {}
        settings["P0"] = split.moderate if split else model.P0
        params, open_unknowns = _as_inputs(settings), _as_inputs(unknowns)
        key = repr((params, open_unknowns, screening, extras))
        if key not in self._jobs:
            open_split = split and Split(params["P0"], open_unknowns)
            blank = _blank(model) if isinstance(model, Model | ContinuousModel) else model
            self._jobs[key] = _OpenJob(
                blank, 0, None, self.backend, False, params, screening, extras, open_split=open_split
            )
        rows = dict(self.rows)
        for name, value in (settings | unknowns).items():
            if isinstance(value, np.ndarray):
                if value.ndim == 3 and len(value) != self.count:
                    raise DataError(f"{name} has {len(value)} rows, but z has {self.count}")
                rows[name] = np.broadcast_to(np.ascontiguousarray(value), (self.count, *value.shape[-2:]))
        return run_forward(self._jobs[key], rows)

    def _settings(self, model: StateModel) -> tuple[dict[str, Any], Split | None]:
        first = self.data.model
        if (model.n, model.m, model.r) != (first.n, first.m, first.r):
            raise DataError(f"the sizes of a model cannot change in a fit, but {first} became {model}")
        given = model.params()
        R = given["R"] if self.data.R is None else self.data.R
        exact = given["noise_free"] if self.data.R is None else self.exact_rows
        settings = {"x0": model.x0[:, None], "R": R, "noise_free": exact}
        if isinstance(model, ContinuousModel):
            B = np.zeros((model.n, 0)) if model.B is None else model.B
            parts = sample_each(model.F, given["noise_density"], B, self.intervals)
            A, noise, _ = (part[self.usual] for part in parts)
            even = len(self.intervals) == 1
            given |= {name: part[0] if even else part[self.which] for name, part in zip("AQB", parts, strict=True)}
            settings["arriving"], names = True, "AHQ"
        elif isinstance(model, Model):
            A, noise, names = model.A, model.process_noise(), "AHQG" + "S" * (model.S is not None)
        else:
            return self._nonlinear(given) | settings, None
        settings |= {name: given[name] for name in names + "B" * bool(model.r)}
        return settings, self._split_of(model, A, given["H"], noise, R)

    def _nonlinear(self, given: dict[str, Any]) -> dict[str, Any]:
        """Its params, with relays for its functions, and with those that are not matrices as constants."""
        for name, value in given.items():
            if callable(value):
                given[name] = self._relays.setdefault(name, _Relay())
                given[name].target = value
            elif np.ndim(value) == 1:
                given[name] = value.tolist()
        return given

    def _split_of(self, model: StateModel, *matrices: Array) -> Split | None:
        A, H, noise, R = (part if part.ndim == 2 else part[:64] for part in matrices)
        sizes = np.concatenate([np.diagonal(part, axis1=-2, axis2=-1).ravel() for part in (noise, R)])
        if self._split is not None:
            before, P0, split = self._split
            if np.array_equal(P0, model.P0) and ((sizes <= before * DRIFT) & (before <= sizes * DRIFT)).all():
                return split
        like = self._shell._unchecked(A=A, H=H, Q=noise, R=R, P0=model.P0)
        self._split = sizes, model.P0, split_prior(like)
        return self._split[2]

    def typical(self, model: StateModel) -> tuple[Array, Array, Array]:
        """``A``, ``H`` and the variance that a unit of each process noise adds to each state, over a usual step."""
        if isinstance(model, ContinuousModel):
            G, step = np.eye(model.n) if model.G is None else model.G, self.intervals[[self.usual]]
            each = [sample_each(model.F, np.outer(g, g), G[:, :0], step) for g in G.T]
            return each[0][0][0], _first(model.H), np.array([Q[0] for _, Q, _ in each])
        G = _first(model.params()["G"])
        A, H = (model.A, model.H) if isinstance(model, Model) else (np.eye(model.n), np.zeros((model.m, model.n)))
        return _first(A), _first(H), G.T[:, :, None] * G.T[:, None, :]


def _first(matrix: Array) -> Array:
    return matrix if matrix.ndim == 2 else np.asarray(matrix[0])


def _column(value: Any) -> Any:
    return value[:, None] if np.ndim(value) == 1 else value


def _blank(model: StateModel) -> Model:
    """A model that has only the sizes, so that all models of those sizes share a program."""
    n, G = model.n, model.G if isinstance(model, Model) else None
    G, B = None if G is None else np.ones(G.shape[-2:]), np.ones((n, model.r)) if model.r else None
    return Model(np.eye(n), np.ones((model.m, n)), 1, 1, None, 1, G=G, B=B)
