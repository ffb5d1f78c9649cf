"""From a model and options to the compiled diagrams that do the job."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.tunables import Tunables, separate
from lagflow.estimation.inputs.angle_ranges import AngleRanges
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.inputs.options import Structure
from lagflow.graphs import Diagram
from lagflow.graphs.diagram import set_params
from lagflow.graphs.diagram_files import read_if_file, shipped
from lagflow.graphs.flatten import flatten
from lagflow.graphs.netlist import Netlist
from lagflow.graphs.schema import Estimand, Spec
from lagflow.graphs.templates import frozen, with_tunables
from lagflow.graphs.user_equations import DiagramCache
from lagflow.models.linear import StateModel
from lagflow.models.nonlinear import NonlinearModel
from lagflow.runtime.diagram_programs import program_of
from lagflow.runtime.engine import Engine
from lagflow.runtime.engine_cache import engine_for
from lagflow.runtime.program import Program
from lagflow.support.errors import DataError, DiagramError, ModelError
from lagflow.support.locks import cached_property
from lagflow.support.messages import diagram_name

from .continuous_jobs import (
    around_continuous,
    averaged_params,
    design_choices,
    fixed_step,
    has_continuous_sensor,
    less_feedthrough,
    split_for_integration,
)
from .diffuse_prior import Split, split_prior
from .structures import LoadedStructure, fastest_structure, load_structure

Params = Mapping[str, object]
Screening = Mapping[str, float | Array]

_verdicts: DiagramCache[bool] = DiagramCache()


@dataclass(frozen=True, eq=False)
class Job:
    """Everything but the data. ``lag=None`` is the fixed interval, unless the structure has no lag at all."""

    model: StateModel
    lag: int | None
    structure: Structure | LoadedStructure | None = None
    backend: str = "compiled"
    cov: bool = True
    params: Params = field(default_factory=dict)
    """For the structure, or overriding the model's. One with three dimensions is an input, of any length."""
    screening: Screening = field(default_factory=dict)
    """The estimator diagram's params for the gate, the angles and a robust run."""
    extras: tuple[str, ...] = ()
    """Further outputs of the estimator diagram, such as ``rejected``."""
    angles: AngleRanges = field(default_factory=AngleRanges)
    every_lag: bool = False
    iterations: int = 1
    """The most passes, each linearised about the one before. A linear model has one."""
    blockwise: bool = False
    """Whether the covariances may come as a `BlockDiagonal`, for a caller that only writes or plots them."""

    @cached_property
    def source(self) -> LoadedStructure:
        chosen = self.structure
        if chosen is None:
            chosen = fastest_structure(self.lag, bool(self.params.get("stationary")), self.cov)
        source = load_structure(chosen)
        if self.cov and "P" not in source.spec.outputs:
            label = diagram_name(source.name, quoted=True)
            raise DiagramError(
                f"{label} has no output 'P' for the covariances; add one, or ask for none with cov=False"
            )
        return source

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def label(self) -> str:
        """What a message calls the structure."""
        return diagram_name(self.name)

    @property
    def quoted_label(self) -> str:
        return diagram_name(self.name, quoted=True)

    @property
    def is_shipped(self) -> bool:
        return self.source.is_shipped

    @property
    def is_gated(self) -> bool:
        return "gate" in self.screening

    @property
    def is_robust(self) -> bool:
        return "robust" in self.screening

    @property
    def marks_its_end(self) -> bool:
        """Whether the rows that flush it must be told from the user's, which alone a nonlinear model may see."""
        return bool(self.lag) and isinstance(self.model, NonlinearModel) and "within_data" in self.source.defaults

    @property
    def estimand(self) -> Estimand:
        return self.source.estimand

    @cached_property
    def _identity(self) -> Hashable:
        return self.name, None if self.is_shipped else frozen(self.source.spec)

    @property
    def is_continuous(self) -> bool:
        """Whether the structure works in continuous time. Any other runs a continuous sensor's exact sampled model."""
        return self.source.spec.time_step is not None

    def _model_params(self) -> dict[str, object]:
        if not has_continuous_sensor(self.model):
            if self.is_continuous and self.is_standard:
                raise ModelError(
                    f"{self.label} works in continuous time, so it needs a ContinuousModel with R_density instead of "
                    "R. For a sampled sensor, name no structure"
                )
            return self.model.params()
        dt = fixed_step(self.params)
        return self.model.params() if self.is_continuous else averaged_params(self.model, dt)

    @cached_property
    def settings(self) -> dict[str, object]:
        """The params that the model, the lag and the caller set. A file is read in, since its name is no cache key."""
        params = {name: read_if_file(value) for name, value in self.params.items()}
        settings = {**self._model_params(), **({} if self.lag is None else {"lag": self.lag}), **params}
        if self.is_continuous and self.is_standard:
            return design_choices(self._bound(settings)) | settings
        return settings

    def array(self, name: str) -> Array:
        """A setting that holds numbers, and not an expression or a diagram."""
        return np.asarray(self.settings[name], np.float64)

    @property
    def feedthrough(self) -> Array | None:
        """The input's direct effect on the measurements, which is taken off before the structure sees them."""
        return self.array("feedthrough") if "feedthrough" in self.settings else None

    @cached_property
    def varying(self) -> dict[str, Array]:
        return {
            name: value for name, value in self.settings.items() if isinstance(value, np.ndarray) and value.ndim == 3
        }

    @property
    def is_standard(self) -> bool:
        return self.source.is_standard

    @cached_property
    def is_stationary(self) -> bool:
        return bool(self.settings.get("stationary", self.source.defaults.get("stationary")))

    @cached_property
    def split(self) -> Split | None:
        """How the prior is split, if it needs to be."""
        if not self.is_standard or self.is_stationary:
            return None
        model = self.model.replace(P0=self.params["P0"]) if "P0" in self.params else self.model
        return split_for_integration(model) if self.is_continuous else split_prior(model)

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        has_loglik = (self.is_standard and not self.is_continuous) or "loglik" in self.source.spec.outputs
        wanted = {"x": True, "P": self.cov, "loglik": has_loglik and not self.is_robust}
        return (*(name for name, is_wanted in wanted.items() if is_wanted), *self.extras)

    def _bound(self, settings: Params) -> Spec:
        known, settings = self.source.defaults, {"shifted_by_lag": True, **settings}
        return set_params(self.source.spec, None, {k: v for k, v in settings.items() if k in known or k in self.params})

    def diagram(self) -> Diagram:
        """The structure alone, with the model and the lag set: what ``load`` would give."""
        return Diagram.from_spec(self._bound(self.settings), self.name)

    def _whole(self, settings: dict[str, object], diffuse: bool) -> Spec:
        if not self.is_standard:
            if self.screening or self.extras or self.every_lag:
                raise DiagramError(
                    f"{self.quoted_label} is not built on the shared filter, so it cannot screen measurements"
                )
            return self._bound(settings)
        unknowns = self.split.params if self.split and diffuse else {}
        unknowns = {**unknowns, "every_lag": self.every_lag, "diverges": bool(unknowns) and self._diverges}
        if self.is_continuous:
            estimator = around_continuous(self._bound(settings), settings, self.model)
            return set_params(estimator, None, {**self.screening, **unknowns})
        return self._inside("estimator", settings, unknowns | self._precautions)

    @property
    def _precautions(self) -> dict[str, object]:
        """The estimator diagram's params against lost digits, which follow from the outputs that are asked for."""
        return {
            "watch_shrinkage": not {"doubt", "shrinkage"}.isdisjoint(self.extras),
            "watch_bend": "bend" in self.extras,
            "mend": "doubt" in self.extras,
            "by_rotations": self.params.get("gain_diagram") == "square_root",
            "at": self.params.get(self.estimand.row, 0) if self.estimand.row else -1,
        }

    @cached_property
    def _diverges(self) -> bool:
        if self.structure is None or self.lag is None:
            return False
        from lagflow.analysis.stability_check import diverges

        return _verdicts.get(self.structure_key, lambda: diverges(self.diagram()))

    def _inside(self, wrapper: str, settings: dict[str, object], params: Params) -> Spec:
        """The structure within a shipped diagram, which takes over the model's params."""
        own = self.source.spec.params
        shared = {name: value for name, value in (own | settings).items() if name in shipped("model").params}
        structure = self._bound({name: value for name, value in settings.items() if name not in shared})
        outer = {**shared, **self.screening, **params, "structure_diagram": structure, "interval": self.is_interval}
        return set_params(shipped(wrapper), None, outer)

    @property
    def is_interval(self) -> bool:
        return self.lag is None and not self.estimand.row

    def engine(self, diffuse: bool = False, also: tuple[str, ...] = ()) -> Engine:
        """With ``diffuse``, the signals have the extra columns of a split prior. ``also`` names further outputs."""
        # Without their data, time-varying params leave a program that serves any run.
        settings = self.settings | {name: data[:0] for name, data in self.varying.items()}
        if self.split:
            settings["P0"] = self.split.moderate
        outputs = tuple(dict.fromkeys((*self.outputs, *also)))
        unknowns = self.split.params if self.split and diffuse else {}
        given = {**settings, **self.screening, **unknowns}
        fixed, numbers = separate({name: given[name] for name in self._tunable(given)})
        # The program serves other numbers too, so all that `_whole` decides from these must be among the choices.
        flags = (self.is_interval, self.every_lag, bool(unknowns) and self._diverges)
        choices = (type(self).__name__, outputs, also, *flags, *self.params, *self.screening)

        def trace() -> tuple[Program, Tunables]:
            inner = {name: value for name, value in settings.items() if name != "feedthrough"}
            spec, tunables = self._whole(inner, diffuse), Tunables(numbers)
            netlist = flatten(spec if "feedthrough" in settings else with_tunables(spec, tunables))
            self._check_fit(netlist)
            if "feedthrough" in settings:
                spec = less_feedthrough(
                    spec, np.asarray(settings["feedthrough"]), self.model, numbers, netlist.time_step
                )
                netlist = flatten(with_tunables(spec, tunables))
            return program_of(spec, netlist, outputs), tunables

        return engine_for((self._identity, choices, frozen(given | fixed)), numbers, self.backend, trace, on_disk=True)

    def _tunable(self, given: Params) -> list[str]:
        """The params whose numbers reach the outermost diagram as they are, so that others can take their place."""
        if self.is_continuous:
            return []
        # Whole numbers are counts. A NaN of the caller's is left for the diagram to refuse.
        fixed = {name for name, value in self.params.items() if not _is_finite(value)}
        if self.is_standard:
            fixed |= self.settings.keys() - shipped("model").params.keys() - {"feedthrough"}
        return [name for name, value in given.items() if type(value) is not int and name not in fixed]

    @property
    def structure_key(self) -> Hashable:
        """Equal for jobs whose ``diagram`` is the same."""
        return self._identity, frozen(self.settings)

    def on(self, data: Observations) -> tuple[Job, dict[str, Array]]:
        """The job with the times and the noise of these observations, and the inputs of its engines."""
        extras = (*self.extras, "rejected") if self.is_gated else self.extras
        marks = {"within_data": np.ones((len(data), 1, 1))} if self.marks_its_end else {}
        more = data.params() | marks
        job = self.changed(params={**self.params, **more}, extras=extras) if more or self.is_gated else self
        return job, job.rows(data.signals())

    def rows(self, signals: Mapping[str, Array]) -> dict[str, Array]:
        """The signals, and the params that vary in time."""
        for name, values in self.varying.items():
            if len(values) != len(signals["z"]):
                raise DataError(f"{name} has {len(values)} rows, but z has {len(signals['z'])}")
        return {**signals, **{name: np.ascontiguousarray(each, np.float64) for name, each in self.varying.items()}}

    def _check_fit(self, netlist: Netlist) -> None:
        self._check_options(netlist)
        self._check_inputs(netlist)

    def _check_options(self, netlist: Netlist) -> None:
        """Refuse a lag, or angles, that the structure cannot give."""
        inside = "structure." if self.is_standard else ""
        backward = any(node.path.startswith(inside) for node in netlist.backward)
        if backward and not self.is_interval:
            raise DataError(f"{self.label} smooths the whole interval at once, so it takes lag=None and cannot stream")
        if not backward and self.is_interval and "lag" in self.source.defaults:
            raise DataError(f"{self.label} needs a lag; for the whole interval use rts or bryson_frazier")
        if self.lag is not None and self.is_standard and self.estimand.row:
            raise DataError(f"{self.label} estimates the state at one row, so it takes the param at and no lag")
        if "periods" in self.screening and self.estimand.signal:
            raise DataError(f"{self.label} gives M x and not the states, so it cannot wrap angles")

    def _check_inputs(self, netlist: Netlist) -> None:
        """Refuse a structure that cannot take the model's signals."""
        inputs = {name: node.shape or (1, 1) for name, node in netlist.inputs.items()}
        if inputs["z"] != (self.model.m, 1):
            raise DiagramError(
                f"{self.quoted_label} takes {inputs['z'][0]} measurements, but the model has {self.model.m}"
            )
        is_driven = self.model.B is not None or isinstance(self.model, NonlinearModel)
        if self.model.r and is_driven and "u" not in inputs:
            raise DiagramError(f"{self.quoted_label} has no input 'u' for the model's control input")

    def changed(self, **changes: Any) -> Job:
        """A copy that does not read the caller's structure again."""
        if self.structure is not None and "structure" not in changes:
            changes["structure"] = self.source
        return replace(self, **changes)


class ExtrasOnly(Job):
    """A job that gives no estimates, but only the further outputs that it names."""

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return self.extras


def _is_finite(param: object) -> bool:
    if isinstance(param, np.ndarray):
        return param.ndim < 3 and param.dtype == np.float64 and bool(np.isfinite(param).all())
    return isinstance(param, float) and math.isfinite(param)
