"""Structures as they would be built: in a precision, and with errors in their gains."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lagflow.analysis.precision.gain_errors import Gains, check_error
from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.graphs.flatten import flatten
from lagflow.runtime.diagram_programs import program_for
from lagflow.runtime.engine import Engine
from lagflow.runtime.precision import in_precision
from lagflow.runtime.precision.fixed_point_program import saturation_tally
from lagflow.runtime.precision.formats import Ranges, Scaling, range_of
from lagflow.runtime.program import Program
from lagflow.runtime.scheduler import schedule
from lagflow.support.errors import (
    DataError,
    LagflowError,
    LagflowWarning,
    SimulationError,
    suggest,
)
from lagflow.support.messages import warn


@dataclass(frozen=True)
class Hardware:
    """How the structures are built."""

    precision: str
    ranges: Ranges
    errors: float | Mapping[str, float] | None
    seed: int

    @property
    def is_ideal(self) -> bool:
        return self.precision == "double" and not self.errors

    def program(self, diagram: Diagram) -> Program:
        """Of the estimate alone, with the errors in its gains but still in float64."""
        if not self.errors:
            return program_for(diagram, ["x"])
        gains = Gains(netlist := flatten(diagram.spec))
        if isinstance(self.errors, Mapping):
            gains.set_errors({name: error for name, error in self.errors.items() if name in gains.places})
        else:
            signs = np.random.default_rng(self.seed).choice([-1, 1], len(gains.single_numbers))
            gains.set_errors(dict(zip(gains.single_numbers, self.errors * signs, strict=True)))
        return schedule(netlist, {"x": netlist.outputs["x"]})

    def engine(self, diagram: Diagram, backend: str) -> Engine:
        ranges = {name: size for name, size in (self.ranges or {}).items() if name in diagram.inputs}
        return Engine(in_precision(self.program(diagram), self.precision, Scaling(ranges)), backend)


def run_as_built(engine: Engine, rows: Mapping[str, Array], lag: int | None) -> Array:
    """The estimates of a structure that runs as exported C would. Those from a refused step on are infinite."""
    count, space = len(rows["z"]), engine.workspace()
    x = np.empty((count, *engine.program.outputs["x"].shape))
    try:
        engine.run(space, rows, count, {"x": x})
    except SimulationError:
        x[0 if lag is None else int(space.state[0]) :] = np.inf
    if space.state[saturation_tally(engine.program)].any():
        warn("a fixed-point number overflowed in a run, and was saturated. Its errors are counted")
    return x[lag or 0 :]


def rounding_noise(
    diagram: Diagram, hardware: Hardware, rows: Mapping[str, Array], lag: int | None, backend: str
) -> float:
    short = replace(hardware, precision="float") if hardware.precision == "double" else hardware
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=LagflowWarning):
        try:
            built, exact = (
                run_as_built(each.engine(diagram, backend), rows, lag)
                for each in (short, replace(short, precision="double"))
            )
        except LagflowError:
            return math.nan
        noise = math.sqrt(((built - exact)[len(exact) // 2 :] ** 2).sum(axis=(1, 2)).mean())
    return math.inf if math.isnan(noise) else noise


def check_input_ranges(sizes: Mapping[str, int], ranges: Ranges) -> None:
    for name, given in (ranges or {}).items():
        if name not in sizes:
            raise DataError(f"ranges: the diagram has no input {name!r}.{suggest(str(name), sizes)}")
        range_of(name, given, sizes[name])


def checked_errors(
    given: float | Mapping[str, float] | None, diagrams: Iterable[Diagram]
) -> float | dict[str, float] | None:
    if not isinstance(given, Mapping):
        return None if given is None else check_error(given)
    known = {name for diagram in diagrams for name in Gains(diagram.netlist).places}
    for name in given:
        if name not in known:
            raise DataError(f"none of the structures has the gain {name!r}.{suggest(name, known)}")
    return {name: check_error(error) for name, error in given.items()}
