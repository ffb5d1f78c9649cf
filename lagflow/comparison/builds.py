"""A structure as it would be built: its diagram, and the command that exports the same."""

from __future__ import annotations

import json
import os
import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from lagflow.analysis.verification.smoothing_problem import sampled_model
from lagflow.estimation.monte_carlo.entries import Entry
from lagflow.graphs import Diagram, load
from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import Model
from lagflow.runtime.precision.formats import Ranges


@dataclass(frozen=True, eq=False)
class Requirements:
    """What every structure is built for."""

    model: Model | ContinuousModel
    lag: int
    dt: float | None
    precision: str
    ranges: Ranges
    model_flags: tuple[str, ...]
    """What gives a command this model. With none, the command spells out the matrices."""

    @property
    def has_continuous_sensor(self) -> bool:
        return isinstance(self.model, ContinuousModel) and self.model.R is None

    def sampled(self) -> Model:
        if isinstance(self.model, Model):
            return self.model
        assert self.dt is not None
        return sampled_model(self.model, self.dt)


@dataclass(frozen=True, eq=False)
class Build:
    entry: Entry
    needs: Requirements

    @property
    def truth(self) -> Model | ContinuousModel:
        """The model, in the structure's own kind of time."""
        return self.needs.model if self.entry.structure.spec.time_step is not None else self.needs.sampled()

    @property
    def _is_named_by_flags(self) -> bool:
        """No flag discretises a continuous sensor."""
        return bool(self.needs.model_flags) and (self.truth is self.needs.model or not self.needs.has_continuous_sensor)

    @property
    def _model(self) -> Model | ContinuousModel:
        return self.needs.model if self._is_named_by_flags else self.truth

    @property
    def _params(self) -> dict[str, object]:
        timing = {"lag": self.needs.lag, **({"dt": self.needs.dt} if self._model.is_timed else {})}
        return self.entry.params | self._known(timing)

    def _known(self, params: Mapping[str, object]) -> dict[str, object]:
        return {name: value for name, value in params.items() if name in self.entry.structure.defaults}

    def diagram(self) -> Diagram:
        return load(self.entry.source, model=self._model, **self._params)

    def command(self) -> str:
        assert not isinstance(self.entry.source, Diagram)
        needs, params = self.needs, self._params
        words = ["lagflow", "export", os.fspath(self.entry.source), *(needs.model_flags * self._is_named_by_flags)]
        words += ["--lag", str(params.pop("lag"))] if "lag" in params else []
        words += _assignments("--set", params if self._is_named_by_flags else self._matrices() | params)
        words += ["--precision", needs.precision, *_assignments("--range", needs.ranges or {})]
        return shlex.join([*words, "--outputs", "x", "-o", "smoother.h"])

    def _matrices(self) -> dict[str, object]:
        """The params that the model sets, but for switches and expressions that it leaves as they are."""
        defaults, offered = self.entry.structure.defaults, self._known(self._model.params())
        return {
            name: value for name, value in offered.items() if isinstance(value, np.ndarray) or value != defaults[name]
        }


def _assignments(flag: str, values: Mapping[str, object]) -> Iterator[str]:
    for name, value in values.items():
        yield from (flag, f"{name}={_text(value)}")


def _text(value: object) -> str:
    """As a diagram file has it, with every digit."""
    if isinstance(value, str | os.PathLike):
        return json.dumps(os.fspath(value))
    if isinstance(value, Diagram):
        return json.dumps(value.to_dict())
    text = json.dumps(np.asarray(value).tolist(), separators=(",", ":"))
    return re.sub(r"\.0(?=[],])", "", text).replace("Infinity", ".inf")
