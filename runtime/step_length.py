"""Telling a diagram that is unstable from one whose ``time_step`` is too long, after a run has overflowed.

A loop with constant gains is judged before the run. For any other, the test is to run again with a shorter step.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.graphs.diagram import set_params
from lagflow.graphs.flatten import flatten
from lagflow.support.errors import LagflowError, Overflow

from .engine import Engine
from .kernels import Workspace
from .overflow import IF_UNSTABLE
from .scheduler import schedule

DIVISORS = (10, 100, 1000)
MOST_STEPS = {"compiled": 2_000_000, "numpy": 5_000}
"""Of one such run."""
MODERATE = 1e30
"""A state that is larger than this is on its way to overflow too."""


@contextmanager
def blaming_the_step(
    diagram: Diagram, engine: Engine, backend: str, space: Workspace, inputs: Mapping[str, Array]
) -> Iterator[None]:
    """Around a run of ``space`` over ``inputs``: an overflow says so if a shorter step avoids it."""
    time_step = diagram._tuning.template.netlist.time_step  # Its own netlist would be flattened anew for new numbers.
    if time_step is None:
        yield
        return
    start = space.state.copy()
    try:
        yield
    except Overflow as error:
        steps = int(space.state[0] - start[0]) + 1
        verdicts = []
        for divisor in (divisor for divisor in DIVISORS if steps * divisor <= MOST_STEPS[backend]):
            verdicts.append(_stays_finite(diagram, engine, backend, start, inputs, steps, divisor))
            if verdicts[-1]:
                raise Overflow(
                    f"{str(error).removesuffix(f'. {IF_UNSTABLE}')}, because the time_step {time_step:g} is too long: "
                    f"with {time_step / divisor:g} the run stays finite over the same time"
                ) from None
        if False in verdicts:
            raise
        raise Overflow(f"{error} Its time_step of {time_step:g} may also be too long.") from None


def _stays_finite(
    diagram: Diagram, engine: Engine, backend: str, start: Array, inputs: Mapping[str, Array], steps: int, divisor: int
) -> bool | None:
    """From the same state and with each input held, or None if the diagram cannot be run so."""
    spec, shorter = diagram.spec, (diagram.netlist.time_step or 1) / divisor
    try:
        if isinstance(spec.time_step, str) and spec.time_step in diagram.params:  # Its parts may read it too.
            spec = set_params(spec, None, {spec.time_step: shorter})
        finer = Engine(schedule(flatten(spec.model_copy(update={"time_step": shorter}))), backend)
        space = finer.workspace()
        if start[0]:
            states = {memory.name: memory.within(start) for memory in engine.program.memories}
            for memory in finer.program.memories:
                if np.shape(states.get(memory.name, 0)) != memory.within(space.state).shape:
                    return None
                memory.within(space.state)[:] = states[memory.name]
            space.state[0] = start[0] * divisor
        if finer.program.feeds or {m.name for m in engine.program.memories} - {m.name for m in finer.program.memories}:
            return None
        held = {name: rows[:steps].repeat(divisor, axis=0) for name, rows in inputs.items()}
        finer.run(space, held, steps * divisor)
    except Overflow:
        return False
    except LagflowError:
        return None
    return not (np.abs(space.state[1:]) > MODERATE).any()
