"""Finding the block in which a run first left the finite numbers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lagflow.blocks.symbolic.loops import operands
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value
from lagflow.support.errors import Overflow, SimulationError
from lagflow.support.yaml_documents import located

from .interpreter import Machine, Stop, Values
from .program import Pass, Program

IF_UNSTABLE = "If the diagram is unstable, 'lagflow check' shows which loop is."


class Cause(NamedTuple):
    """The operation at which a value's ancestors first left the finite numbers."""

    value: Value
    is_infinite: bool
    """As opposed to NaN."""


def _cause_of(value: Value, values: Values, causes: Mapping[Value, Cause]) -> Cause | None:
    """None for a finite value, and for one that only hands on a NaN from a missing input or a state."""
    result = values[value]
    if np.isfinite(result).all():
        return None
    sources = [source for source in operands(value) if source in values]
    for source in sources:
        if source in causes:
            return causes[source]
    if np.isinf(result).any() and not any(np.isinf(values[source]).any() for source in sources):
        return Cause(value, True)
    if value.op != "read" and all(np.isfinite(values[source]).all() for source in sources):
        return Cause(value, False)
    return None


def diagnose(program: Program, sweep: Pass, state: Array, row: Sequence[Array]) -> SimulationError | None:
    """Replay one step from ``state``. None means that the NaN came from a missing input, which is no error."""
    causes: dict[Value, Cause] = {}

    def observe(value: Value, values: Values) -> None:
        if cause := _cause_of(value, values, causes):
            causes[value] = cause
        else:
            causes.pop(value, None)  # It may have had one in an earlier stage of a loop.

    machine = Machine(state.copy(), program.constants(sweep), observe)
    try:
        with np.errstate(all="ignore"):
            machine.begin(sweep, row)
    except Stop:
        return None
    written = [write.value for body in sweep.body.walk() for write in body.writes]
    culprits = {causes[value] for value in (*sweep.watched(), *written) if value in causes}
    if not culprits:
        return None
    origins = {cause.value for cause in culprits}
    first = next(value for value in machine.values if value in origins)
    return _error(program, Cause(first, Cause(first, True) in culprits), int(state[0]))


def _error(program: Program, cause: Cause, step: int) -> SimulationError:
    node = program.origins.get(cause.value)
    place, what = (node.place, f"block {node.path!r}") if node else ("", "an output")
    if not cause.is_infinite:
        return SimulationError(located(place, f"{what} gave a value that is not a number at step {step}"))
    how = "divided by zero or overflowed" if cause.value.op in ("div", "log") else "overflowed"
    return Overflow(located(place, f"{what} {how} at step {step}. {IF_UNSTABLE}"))
