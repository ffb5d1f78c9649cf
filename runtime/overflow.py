"""Finding the block in which a run first left the finite numbers."""

from collections.abc import Sequence

import numpy as np

from lagflow.blocks.symbolic.loops import operands
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value
from lagflow.support.errors import Overflow, SimulationError
from lagflow.support.yaml_documents import located

from .interpreter import Machine, Stop, Values
from .program import Pass, Program

IF_UNSTABLE = "If the diagram is unstable, 'lagflow check' shows which loop is."


def diagnose(program: Program, sweep: Pass, state: Array, row: Sequence[Array]) -> SimulationError | None:
    """Replay one step from ``state``. None means that the NaN came from a missing input, which is no error."""
    causes: dict[Value, tuple[Value, bool]] = {}

    def observe(value: Value, values: Values) -> None:
        result = values[value]
        sources = [source for source in operands(value) if source in values]
        inherited = [causes[source] for source in sources if source in causes]
        causes.pop(value, None)
        if np.isfinite(result).all():
            return
        infinite = bool(np.isinf(result).any())
        if inherited:
            causes[value] = inherited[0]
        elif infinite and not any(np.isinf(values[source]).any() for source in sources):
            causes[value] = (value, True)
        elif value.op != "read" and all(np.isfinite(values[source]).all() for source in sources):
            causes[value] = (value, False)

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
    first = next(value for value in machine.values if (value, True) in culprits or (value, False) in culprits)
    node = program.origins.get(first)
    place, what = (node.place, f"block {node.path!r}") if node else ("", "an output")
    if (first, True) not in culprits:
        return SimulationError(located(place, f"{what} gave a value that is not a number at step {int(state[0])}"))
    cause = "divided by zero or overflowed" if first.op in ("div", "log") else "overflowed"
    return Overflow(located(place, f"{what} {cause} at step {int(state[0])}. {IF_UNSTABLE}"))
