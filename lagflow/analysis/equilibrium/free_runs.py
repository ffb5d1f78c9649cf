"""Where a diagram goes from its start, with its inputs held still.

A differential equation is integrated with steps that follow its error, so ``time_step`` plays no part. A diagram with
samplers, dead time, resets or timed sources takes its own steps, if they are short enough. Each method takes over where
the other cannot finish. Time passes in stretches, each as long as all before it, so no time scale has to be known.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.planner import plan
from lagflow.runtime.program import Memory

from .newton import filled_sizes, solve
from .rest_equations import RestEquations, Stepping, as_column

if TYPE_CHECKING:
    from scipy.integrate import Radau

TOLERANCE = 1e-5
"""The error of a step of the integration, and the motion of a state at rest, as shares of how far it has come."""
REPEATING = 0.005
"""Two stretches whose ranges agree to this share belong to a lasting oscillation."""
RUNAWAY = 1e30
COUNTABLE = 1e12
"""After many more steps than this, the step of a drifting state is lost in its rounding, and it would seem to rest."""
MOST_STRETCHES, MOST_INTEGRATION_STEPS, MOST_OPERATIONS = 100, 600, 10**9
"""The last two take about half a second each."""
NUMBERS_AT_ONCE = 2**16


@dataclass
class FreeRun:
    start: Array
    stretches: list[Array] = field(default_factory=list)
    """Some states of each, in order, with a row for each moment."""
    rest: Array | None = None
    """The equilibrium that it came to."""
    is_cycling: bool = False
    has_run_away: bool = False

    @property
    def has_ended(self) -> bool:
        return self.rest is not None or self.is_cycling or self.has_run_away

    @property
    def last(self) -> Array:
        return self.stretches[-1][-1] if self.stretches else self.start

    @property
    def centre(self) -> Array:
        return self.stretches[-1].mean(axis=0) if self.stretches else self.start

    def nears(self, point: Array) -> bool:
        """Whether it came to rest at a point or, when it was broken off, was still closing in on it."""
        if self.has_ended or not self.stretches:
            return point is self.rest
        earlier, latest = (np.abs(each - point).max(axis=0) for each in [self.start[None], *self.stretches][-2:])
        return bool((latest <= earlier + TOLERANCE * np.abs(self.start - point)).all())


def free_run(equations: RestEquations, named: Mapping[Memory, Array]) -> FreeRun:
    """From the diagram's initial states, with those of ``named`` in their place."""
    start = equations.initial(named)
    if not equations.size or (equations.is_autonomous and not equations.change(start).any()):
        return FreeRun(start, rest=start)
    if equations.is_autonomous:
        if (integrated := _followed(equations, start, _integrated(equations, start))).has_ended:
            return integrated
        stepped = _followed(equations, start, _stepped(equations, named))
        return stepped if stepped.has_ended else integrated
    if (stepped := _followed(equations, start, _stepped(equations, named))).has_ended:
        return stepped
    onward = stepped.last if _is_step_short(equations, stepped.last) else start
    return _followed(equations, start, _integrated(equations, onward))


def _followed(equations: RestEquations, start: Array, stretches: Iterable[Array]) -> FreeRun:
    """The run, up to the stretch in which it comes to rest or runs away, if there is one."""
    run, travel = FreeRun(start), np.zeros(len(start))
    for stretch in stretches:
        early = max(np.abs(each).max() for each in [start, *run.stretches[:2]])
        if not np.isfinite(stretch).all() or 0 < RUNAWAY * early < np.abs(stretch).max():
            run.has_run_away = True
            return run
        run.stretches.append(stretch)
        travel = np.maximum(travel, np.abs(stretch - start).max(axis=0))
        still = TOLERANCE * travel + 1e-12 * np.abs(stretch[-1])
        moving = np.ptp(stretch, axis=0) > still
        if not moving.any() and (rest := _equilibrium_ahead(equations, stretch, still, travel)) is not None:
            run.rest = rest
            return run
    if len(run.stretches) > 1 and moving.any():
        run.is_cycling = _repeats(*(stretch[:, moving] for stretch in run.stretches[-2:]))
    return run


def _repeats(earlier: Array, latest: Array) -> bool:
    shifts = np.abs([earlier.min(axis=0) - latest.min(axis=0), earlier.max(axis=0) - latest.max(axis=0)])
    return bool((shifts <= REPEATING * np.ptp(latest, axis=0)).all())


def _equilibrium_ahead(equations: RestEquations, stretch: Array, still: Array, travel: Array) -> Array | None:
    """The one at which a stretch without motion lies, unless the run is only lingering on its way out."""
    if (point := solve(equations, stretch[-1], travel)) is None:
        return None
    first, last = (np.where(still > 0, np.abs(each - point) / still, 0).max() for each in stretch[[0, -1]])
    return point if last <= 10 and last <= max(first, 1e-6) else None


def _integrated(equations: RestEquations, start: Array) -> Iterator[Array]:
    """By an implicit method, so that stiffness costs nothing. It follows the way from the start, free of offsets."""
    from scipy.integrate import Radau

    if not np.isfinite(rates := equations.rates(start)).all():
        return
    fastest = np.abs(np.linalg.eigvals(equations.jacobian(start))).max()
    fastest = max(fastest, np.abs(rates / start)[start != 0].min(initial=np.inf) if start.any() else 0.0)
    step = duration = 1 / fastest if fastest else equations.flow.netlist.time_step or 1.0
    travel, way, steps = _first_moves(equations, start, duration), 0 * start, 0
    longest = COUNTABLE * equations.intervals[~equations.is_continuous].min(initial=np.inf)
    for _ in range(MOST_STRETCHES):
        solver = Radau(
            lambda _, way: equations.rates(start + way),
            0.0,
            way,
            duration,
            rtol=TOLERANCE,
            atol=TOLERANCE * travel,  # type: ignore[arg-type]  # The stubs lack the form with one for each state.
            jac=lambda _, way: equations.jacobian(start + way),
            first_step=min(step, duration),
        )
        ways = [way]
        while solver.status == "running" and (steps := steps + 1) <= MOST_INTEGRATION_STEPS:
            if not np.isfinite(equations.rates(start + solver.y)).all() or not _advanced(solver):
                break
            if solver.status == "running":
                step = solver.step_size or step
            ways += list(solver.dense_output()(np.linspace(solver.t_old or 0.0, solver.t, 5)[1:]).T)
        if len(ways) > 1:
            yield start + np.array(ways)
        if solver.status != "finished" or duration > longest:
            return
        step = 2 * duration if len(ways) <= 5 else step
        way, duration, travel = solver.y, 2 * duration, np.maximum(travel, np.abs(ways).max(axis=0))


def _advanced(solver: Radau) -> bool:
    """Whether a step could be taken. SciPy refuses to solve for one with numbers that are not finite."""
    try:
        with warnings.catch_warnings(action="ignore"):
            solver.step()
    except ValueError:
        return False
    return solver.status != "failed"


def _first_moves(equations: RestEquations, start: Array, duration: float) -> Array:
    """About how far each state moves at first. One that is moved only by others is found from their moves."""
    moves = np.zeros(len(start))
    while (more := np.nan_to_num(equations.rates(start + moves) * duration, posinf=0, neginf=0) * (moves == 0)).any():
        moves = moves + more
    sizes = filled_sizes(equations.jacobian(start), np.maximum(np.abs(moves), 1e-9 * np.abs(start)))
    return np.where(sizes > 0, sizes, TOLERANCE)


def _is_step_short(equations: RestEquations, x: Array) -> bool:
    """Whether the diagram's own step follows its continuous states to about 1%."""
    if not (own := equations.is_continuous).any():
        return True
    fastest = np.abs(np.linalg.eigvals(equations.jacobian(x)[np.ix_(own, own)])).max()
    return bool(fastest * (equations.flow.netlist.time_step or 1.0) <= 1)


def _stepped(equations: RestEquations, named: Mapping[Memory, Array]) -> Iterator[Array]:
    """As ``lagflow run`` would go, for as long as its step is short enough."""
    flow = equations.flow
    states = as_column([flow.writes[memory].read for memory in equations.memories])
    program = plan(flow.symbols, {"states": states}, list(flow.writes.values()), [], flow.feeds, flow.origins)
    if len(program.passes) > 1 or not _is_step_short(equations, equations.initial(named)):
        return
    stepping, done = Stepping(program, flow.behind([states])), 0

    def put(memories: Iterable[Memory]) -> None:
        for memory in set(memories) & set(program.memories):
            memory.within(stepping.space.state)[:] = (
                named[memory].repeat(memory.state.depth, 0).reshape(-1, *memory.shape)
            )

    def run(count: int) -> Array:
        """The states at a few hundred of the next steps, with the first and the last."""
        nonlocal done
        kept, at_once = [], max(NUMBERS_AT_ONCE // equations.size, 1)
        for first in range(done, done + count, at_once):
            steps = np.arange(first, min(first + at_once, done + count))
            inputs = {name: value[None].repeat(len(steps), 0) for name, value in equations.inputs.items()}
            inputs |= {name: data[steps % len(data)] for name, data in program.feeds.items()}
            rows = stepping.run(inputs, len(steps))["states"][..., 0]
            spread = np.linspace(0, len(rows) - 1, 2 + 256 * len(rows) // count).astype(int)
            kept.append(rows[np.unique([*spread, *rows.argmin(axis=0), *rows.argmax(axis=0)])])
        done += count
        return np.concatenate(kept)

    put(named)
    if any(memory in flow.slopes for memory in named):
        run(1)  # An integrator whose initial value is a signal takes it in the first step.
        put(memory for memory in named if memory in flow.slopes)
    count = equations.start_up + sum(each.state.depth * max(each.node.every, 1) for each in equations.memories) + 8
    if count * stepping.cost > MOST_OPERATIONS:
        return
    run(count)
    while 2 * done * stepping.cost <= MOST_OPERATIONS:
        stretch = run(done)
        finite = stretch[np.isfinite(stretch).all(axis=1)]
        if equations.is_continuous.any() and not (len(finite) and _is_step_short(equations, finite[-1])):
            return
        yield stretch
