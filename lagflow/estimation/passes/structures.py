"""Choosing a structure, and what its diagram shows before any model is set."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from lagflow.estimation.inputs.options import Structure
from lagflow.graphs.diagram import specification
from lagflow.graphs.diagram_files import shipped, shipped_names
from lagflow.graphs.flatten import flatten
from lagflow.graphs.schema import Estimand, Spec, dump
from lagflow.graphs.subdiagrams import defaults, shared_file
from lagflow.support.errors import DiagramError
from lagflow.support.locks import cached_property
from lagflow.support.messages import diagram_name

_STATE = Estimand.model_construct()


def fastest_structure(lag: int | None, stationary: bool, cov: bool) -> str:
    """Among the structures that are stable for every model. A window costs about as much as four ladder stages."""
    if lag is None:
        return "bryson_frazier"
    if lag == 0:
        return "kalman_filter"
    return "innovation_ladder" if lag <= (32 if stationary and not cov else 4) else "sliding_window"


def estimand_of(spec: Spec) -> Estimand:
    """What a structure declares. In a file from before the key ``estimates``, a param that is in use shows it."""

    def if_used(name: str) -> str | None:
        if name not in spec.params:
            return None
        try:
            flatten(spec.model_copy(update={"params": {k: v for k, v in spec.params.items() if k != name}}))
        except DiagramError:
            return name
        return None

    if spec.estimates or not spec.params.keys() & {"M", "at"}:
        return spec.estimates or _STATE
    return Estimand(signal=if_used("M"), row=if_used("at"))


@dataclass(frozen=True, eq=False)
class LoadedStructure:
    """A structure that has been read. A job and its changed copies share one, so that this work is done once."""

    spec: Spec
    name: str
    is_shipped: bool

    @cached_property
    def defaults(self) -> Mapping[str, object]:
        return defaults(self.spec)

    @cached_property
    def estimand(self) -> Estimand:
        return estimand_of(self.spec)

    @cached_property
    def is_standard(self) -> bool:
        """Whether it is built on the shared model and filter, so the estimator diagram can wrap it."""
        spec, shared = self.spec, shared_file(self.spec)
        ports = set(spec.inputs) == {"z", "u"} and "P" in spec.outputs and "filter" in spec.blocks
        standard = shipped("model" if spec.time_step is None else "continuous_model")
        return ports and shared is not None and (shared is standard or dump(shared.params) == dump(standard.params))


def load_structure(chosen: Structure | LoadedStructure) -> LoadedStructure:
    if isinstance(chosen, LoadedStructure):
        return chosen
    if isinstance(chosen, str) and (known := _load_shipped(chosen)):
        return known
    return _checked(*specification(chosen), is_shipped=False)


@lru_cache(64)
def _load_shipped(name: str) -> LoadedStructure | None:
    return _checked(shipped(name), name, is_shipped=True) if name in shipped_names() else None


def _checked(spec: Spec, name: str, is_shipped: bool) -> LoadedStructure:
    if "z" not in spec.inputs or "x" not in spec.outputs:
        label = diagram_name(name, quoted=True)
        raise DiagramError(f"{label} is not a smoother: a structure needs the input 'z' and the output 'x'")
    return LoadedStructure(spec, name, is_shipped)
