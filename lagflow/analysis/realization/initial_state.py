"""Starting a new realization so that it follows the old one, and checking that it does."""

from __future__ import annotations

import math

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.graphs.smoother_outputs import is_smoother
from lagflow.runtime import Simulation
from lagflow.support.errors import LagflowError

from .order import order
from .state_space import OFFSET, StateSpace, SteadyEquations

AGREEMENT = 1e-7


def _run(diagram: Diagram, outputs: list[str], inputs: dict[str, Array], count: int) -> Array:
    """A row for each step. An input that is not given is zero."""
    given = {name: inputs.get(name, np.zeros((count, *shape))) for name, shape in diagram.inputs.items()}
    results = Simulation(diagram, "numpy" if count < 200 else "compiled", outputs=outputs).run(count, **given)
    return np.hstack([np.zeros((count, 0)), *(each.reshape(count, -1) for each in results.values())])


def _lag(diagram: Diagram) -> int:
    return lag if isinstance(lag := diagram.params.get("lag"), int) else 0


def same_outputs(old: Diagram, new: Diagram, start: int, system: StateSpace) -> bool:
    """With no input and with noise, through the start-up and for as long as any state can take to show.

    ``system`` is the old one's. A smoother's first rows, which are estimates of nothing, may differ.
    """
    growth = float(np.abs(system.poles).max(initial=0.0))
    # A hidden unstable mode would spoil a longer run.
    count = start + int(min(2 * len(system.A) + 20, 12 / math.log(growth) if growth > 1 else math.inf)) + 1
    first, random = _lag(old) if is_smoother(old) else 0, np.random.default_rng(0)
    noise = {name: random.normal(size=(max(count, first + 2), *shape)) for name, shape in new.inputs.items()}
    try:
        runs = [
            [_run(each, list(new.outputs), given, max(count, first + 2))[first:] for each in (old, new)]
            for given in ({}, noise)
        ]
    except LagflowError:
        return False
    # What rounding leaves of terms that cancel is no motion.
    floor = 1e-5 * max(np.abs(system.C @ system.B).max(initial=0.0), np.abs(runs[1][0]).max(initial=0.0))
    return all((np.abs(a - b) <= AGREEMENT * (np.abs(a).max(axis=0) + floor)).all() for a, b in runs)


def fitted_state(equations: SteadyEquations, system: StateSpace) -> Array | None:
    """The state from which the system moves as the diagram does with no input, at least after its start-up."""
    size, start, rows = len(system.A), equations.start, max(len(system.C), 1)
    drive, level = (part[:, -1] if OFFSET in system.inputs else np.zeros(len(part)) for part in (system.B, system.D))
    # A hidden unstable mode spoils a long run, so the shortest that may determine the state is tried last.
    for count in (start + order(equations.diagram) + size + 2, max(start, _lag(equations.diagram)) + size // rows + 4):
        try:
            free = _run(equations.diagram, list(system.outputs), {}, count)
        except LagflowError:
            continue
        views, forced = [system.C], [level]
        while len(views) < count:
            forced.append(forced[-1] + views[-1] @ drive)
            views.append(views[-1] @ system.A)
        units = np.where(free.any(axis=0), np.abs(free).max(axis=0), np.abs(system.C).max(axis=1, initial=1e-300))
        seen, wanted = np.array(views) / units[:, None], (free - forced) / units
        for first in sorted({0, max(start - 1, 0), start}) if np.isfinite(seen).all() else ():
            matrix = seen[first:].reshape(wanted[first:].size, size)
            state = np.linalg.lstsq(matrix, wanted[first:].ravel(), rcond=1e-11)[0]
            if np.abs(matrix @ state - wanted[first:].ravel()).max(initial=0.0) <= AGREEMENT:
                return np.asarray(state, np.float64)
    return None
