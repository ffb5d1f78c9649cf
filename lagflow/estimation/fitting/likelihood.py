"""The log-likelihood of one series under many models, from a filter that is compiled once.

The matrices of the model, and of its split prior, are inputs of the program. So a new model costs only a run, even if
some entry passes through zero or one, as it may in a search.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lagflow.blocks.covariance_checks import is_singular
from lagflow.blocks.design.van_loan_sampling import sample_each
from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.passes.diffuse_prior import Split, split_prior
from lagflow.estimation.passes.forward_pass import run_forward
from lagflow.estimation.passes.jobs import Job
from lagflow.graphs.diagram import set_params
from lagflow.graphs.diagram_files import shipped
from lagflow.graphs.netlist import Netlist
from lagflow.graphs.schema import Spec
from lagflow.graphs.subdiagrams import defaults
from lagflow.models.continuous import ContinuousModel, motion_matrices
from lagflow.models.linear import Model, StateModel, replace_unchecked
from lagflow.runtime.engine import Engine
from lagflow.support.errors import DataError, ModelError
from lagflow.support.locks import cached_property

from .score import OUTPUTS, Tangent

DRIFT = 1e4
"""The likelihood does not depend on how the prior is split, so a split serves until a noise changes by this factor."""
LARGE = 8
"""From this many states or sensors, it pays the program to know the zeros of the model."""
SCORE_ENTRIES = 2**24
"""The most numbers that the score's results may take."""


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

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """No estimate, which with many unknowns in the prior costs more than the likelihood."""
        return ("loglik", *self.extras)

    @cached_property
    def own_engine(self) -> Engine:
        """The one that carries any unknowns to the end."""
        return self.engine(self.split is not None)


class _ScoreJob(_OpenJob):
    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return OUTPUTS

    def _whole(self, settings: dict[str, Any], diffuse: bool) -> Spec:
        known = defaults(spec := shipped("score"))
        given = settings | (self.split.params if self.split else {})
        return set_params(spec, None, {name: value for name, value in given.items() if name in known})

    def _check_fit(self, netlist: Netlist) -> None:
        """The likelihood itself has been through this check."""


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
        if data.model.R is None:
            raise ModelError("a fit needs a sampled sensor, with R; discretise a model that has R_density")
        self.data, self.backend, self.count = data, backend, len(data.z)
        self.timing = {name: value for name, value in data.params().items() if name == "dt"}
        self.rows = data.signals()
        self.intervals, self.which = np.unique(np.ravel(self.timing.get("dt", 1.0)), return_inverse=True)
        moving = np.sort(self.which[self.intervals[self.which] > 0])
        self.usual = int(moving[len(moving) // 2]) if len(moving) else 0
        """The place of the median among the intervals."""
        self.usual_row = int(np.argmax(self.which == self.usual))
        self.weights: dict[str, Array] = {}
        """In a robust fit, those of each row's noises."""
        self.exact_rows = data.R is not None and is_singular(data.R)
        self._shell = Model(np.eye(data.model.n), np.ones((data.model.m, data.model.n)), 1, 1)
        self._relays: dict[str, _Relay] = {}
        self._jobs: dict[Hashable, _OpenJob] = {}
        self._fixed: dict[str, Array] | None = None
        """Those of a large model's A, G and H that have not changed so far. They are constants of the program."""
        self._split: tuple[Array, Array, Split | None] | None = None

    def __call__(self, model: StateModel) -> Score:
        outputs = self.run(model, {}, ("surprise", "freedom"))
        return Score(*(float(outputs[name].sum()) for name in ("loglik", "surprise", "freedom")))

    def run(self, model: StateModel, screening: dict[str, Any], extras: tuple[str, ...]) -> dict[str, Array]:
        """The outputs of the filter, with these params of the estimator diagram."""
        job, rows = self._job(_OpenJob, model, self.settings(model), screening, extras)
        if job.split or screening:
            return run_forward(job, rows)
        engine = job.own_engine
        return engine.run(engine.workspace(), rows, self.count)

    def tangent(self, model: StateModel) -> Callable[[StateModel], float] | None:
        """A function that gives how much more likely a model close by is, to first order, without another run.

        There is none for a nonlinear model, correlated noises or ``D``, or if it would take too much memory.
        """
        settings = self.settings(model)
        is_linear = isinstance(model, Model | ContinuousModel) and settings.keys().isdisjoint(("S", "feedthrough"))
        if not is_linear or self.count * 2 * (model.n + model.m) ** 2 > SCORE_ENTRIES:
            return None
        job, rows = self._job(_ScoreJob, model, settings, {}, ())
        engine = job.own_engine
        tangent = Tangent(settings, engine.run(engine.workspace(), rows, self.count), self.rows.get("u"))
        return lambda near: tangent.rise(self.settings(near))

    def _job(
        self,
        kind: type[_OpenJob],
        model: StateModel,
        settings: dict[str, Any],
        screening: dict[str, Any],
        extras: tuple[str, ...],
    ) -> tuple[_OpenJob, dict[str, Array]]:
        """The job for all models like this one, and its inputs for this one."""
        split = self._split_of(model, settings)
        unknowns = {name: _column(value) for name, value in split.params.items()} if split else {}
        fixed = self._unchanged(settings)
        params = settings | {"P0": split.moderate} if split else dict(settings)
        if model.m >= LARGE:
            R = params["R"]
            params["has_diagonal_R"] = bool(np.count_nonzero(R) == np.count_nonzero(R.diagonal(0, -2, -1)))
        rows = dict(self.rows)
        form: list[Hashable] = []
        for name, value in (params | unknowns).items():
            if not isinstance(value, np.ndarray):
                form.append((name, repr(value)))
            elif name not in fixed:
                if value.ndim == 3 and len(value) != self.count:
                    raise DataError(f"{name} has {len(value)} rows, but z has {self.count}")
                rows[name] = _at_each_row(np.ascontiguousarray(value), self.count)
                form.append((name, value.shape[-2:]))
        if (key := (kind, *form, repr(screening), extras)) not in self._jobs:
            params = _as_inputs(params) | fixed
            open_split = split and Split(params["P0"], _as_inputs(unknowns))
            blank = _blank(model) if isinstance(model, Model | ContinuousModel) else model
            self._jobs[key] = kind(
                blank, 0, None, self.backend, False, params, screening, extras, open_split=open_split
            )
        return self._jobs[key], rows

    def _unchanged(self, settings: dict[str, Any]) -> dict[str, Array]:
        if self._fixed is None:
            is_large = self.data.model.n >= LARGE
            self._fixed = {name: settings[name] for name in "AGH" if is_large and np.ndim(settings.get(name, ())) == 2}
        self._fixed = {
            name: value for name, value in self._fixed.items() if np.array_equal(value, settings.get(name, ()))
        }
        return self._fixed

    def settings(self, model: StateModel) -> dict[str, Any]:
        first = self.data.model
        if (model.n, model.m, model.r) != (first.n, first.m, first.r):
            raise DataError(f"the sizes of a model cannot change in a fit, but {first} became {model}")
        given = model.params()
        R = given["R"] if self.data.R is None else self.data.R
        exact = given["noise_free"] if self.data.R is None else self.exact_rows
        settings = {"x0": model.x0[:, None], "P0": model.P0, "R": R, "noise_free": exact, **self.weights}
        if isinstance(model, ContinuousModel):
            given |= dict(zip("AQB", self._sampled(model), strict=True))
            settings["arriving"], names = True, "AHQ"
        elif isinstance(model, Model):
            names = "AHQ" + "G" * (model.G is not None) + "S" * (model.S is not None)
        else:
            return self._nonlinear(given) | settings | self.timing
        if model.D is not None:
            settings["feedthrough"] = model.D
        return settings | {name: given[name] for name in names + ("B" if model.r else "")}

    def _nonlinear(self, given: dict[str, Any]) -> dict[str, Any]:
        """Its params, with relays for its functions, and with those that are not matrices as constants."""
        for name, value in given.items():
            if callable(value):
                given[name] = self._relays.setdefault(name, _Relay())
                given[name].target = value
            elif np.ndim(value) == 1:
                given[name] = value.tolist()
        return given

    def _split_of(self, model: StateModel, settings: dict[str, Any]) -> Split | None:
        if isinstance(model, ContinuousModel):
            usual = self.usual_row if settings["A"].ndim == 3 else slice(None)
            matrices = settings["A"][usual], settings["H"], settings["Q"][usual], settings["R"]
        elif isinstance(model, Model):
            matrices = model.A, model.H, model.process_noise(), settings["R"]
        else:
            return None
        A, H, noise, R = (part if part.ndim == 2 else part[:64] for part in matrices)
        sizes = np.concatenate([part.diagonal(0, -2, -1) for part in (noise, R, model.P0)], axis=None)
        if self._split is not None:
            before, P0, split = self._split
            is_near = ((sizes <= before * DRIFT) & (before <= sizes * DRIFT)).all()
            # A prior that needed no split may move a little, as a stationary one does with each model.
            if is_near and (
                np.array_equal(P0, model.P0) or (split is None and (abs(sizes - before) <= before / 2).all())
            ):
                return split
        like = replace_unchecked(self._shell, A=A, H=H, Q=noise, R=R, P0=model.P0)
        self._split = sizes, model.P0, split_prior(like)
        return self._split[2]

    def _sampled(self, model: ContinuousModel) -> list[Array]:
        """``A``, ``Q`` and ``B`` over the interval that leads into each row."""
        motion = motion_matrices(model)
        if all(part.ndim == 2 for part in motion):
            even = len(self.intervals) == 1
            return [part[0] if even else part[self.which] for part in sample_each(*motion, self.intervals)]
        if wrong := [len(part) for part in motion if part.ndim == 3 and len(part) != self.count]:
            raise DataError(f"the model's matrices have {wrong[0]} rows, but z has {self.count}")
        # Each row's interval is taken into the matrices of the row before, which leaves an interval of one.
        lengths = np.broadcast_to(self.intervals[self.which], self.count)[:, None, None]
        F, density, B = (lengths * (part if part.ndim == 2 else np.roll(part, 1, 0)) for part in motion)
        return [part[0] for part in sample_each(F, density, B, np.ones(1))]

    def typical(self, model: StateModel) -> tuple[Array, Array, Array]:
        """``A``, ``H`` and the variance that a unit of each process noise adds to each state, over a usual step."""
        if isinstance(model, ContinuousModel):
            G, step = np.eye(model.n) if model.G is None else _first(model.G), self.intervals[[self.usual]]
            each = [sample_each(_first(model.F), np.outer(g, g), G[:, :0], step) for g in G.T]
            return each[0][0][0], _first(model.H), np.array([Q[0] for _, Q, _ in each])
        G = _first(model.params()["G"])
        A, H = (model.A, model.H) if isinstance(model, Model) else (np.eye(model.n), np.zeros((model.m, model.n)))
        return _first(A), _first(H), G.T[:, :, None] * G.T[:, None, :]


def _at_each_row(matrix: Array, count: int) -> Array:
    """As ``np.broadcast_to``, which takes several times as long."""
    return (
        matrix if matrix.ndim == 3 else np.ndarray((count, *matrix.shape), np.float64, matrix, 0, (0, *matrix.strides))
    )


def _first(matrix: Array) -> Array:
    return matrix if matrix.ndim == 2 else np.asarray(matrix[0])


def _column(value: object) -> object:
    return value[:, None] if isinstance(value, np.ndarray) and value.ndim == 1 else value


def _blank(model: StateModel) -> Model:
    """A model that has only the sizes, so that all models of those sizes share a program."""
    n, G = model.n, model.G if isinstance(model, Model) else None
    G, B = None if G is None else np.ones(G.shape[-2:]), np.ones((n, model.r)) if model.r else None
    return Model(np.eye(n), np.ones((model.m, n)), 1, 1, None, 1, G=G, B=B)
