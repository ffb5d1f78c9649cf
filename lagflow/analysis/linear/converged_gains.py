"""Running a diagram's own gain computation until it settles, and recording it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from lagflow.blocks.symbolic.loops import Loop
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs import Diagram
from lagflow.graphs.schema import Spec
from lagflow.graphs.subdiagrams import defaults, shared_file
from lagflow.runtime.engine import Engine
from lagflow.runtime.gain_periods import timing_of
from lagflow.runtime.planner import plan
from lagflow.runtime.program import Guard, Memory, Program, Watch
from lagflow.support.errors import LagflowError
from lagflow.support.locks import cached_property

from .poles import EPSILON
from .signal_flow import SignalFlow, Unanalysable, checked, nesting

LONGEST = 2**18
"""The most steps that gains are given to settle."""
FAR, FAR_IN_TIME = 2**20, 2**40
"""The step from which gains are judged if they follow the step in a way that never repeats. In continuous time it is
so late that the length of a step does not matter."""
CREEP = 1e-6
"""In continuous time, a short step makes any change small. A gain has settled only if, at its present pace, it would
change by less than this share in as long again as it has run."""
WINDOW, LONG_WINDOW = 128, 4096
INTERPRETED_WORK, COMPILED_WORK, NUMBERS = 300_000, 2 * 10**9, 2**25
WIDE_PRIOR = 1e6
HORIZONS = [FAR * 16**power for power in range(7)]
"""How many steps ahead a state that never comes to rest is carried at its pace, to see whether a gain then changes."""
STILL = 1e-14
"""A gain that changes by less in a step gives no sign of what it may do later."""


def runnable(diagram: Diagram) -> Diagram:
    """The diagram with a wide prior for a diffuse one. Converged gains do not depend on it."""
    prior = checked(diagram).spec.params.get("P0")
    if isinstance(prior, np.ndarray) and (widest := _widest_integrable(diagram)):
        return diagram.with_params(P0=np.eye(len(prior)) * widest / 10) if prior.max() > widest else diagram
    if isinstance(prior, np.ndarray) and np.isinf(prior).any():
        return diagram.with_params(P0=np.where(np.isinf(prior), WIDE_PRIOR, prior))
    return diagram


def _widest_integrable(diagram: Diagram) -> float | None:
    """In continuous time, the prior variance beyond which the Riccati equation is too stiff for the step."""
    H, R = (diagram.params.get(name) for name in ("H", "R_density"))
    if diagram.netlist.time_step is None or not (isinstance(H, np.ndarray) and isinstance(R, np.ndarray)):
        return None
    information = (np.linalg.pinv(np.atleast_2d(R)) @ H * H).sum(axis=(-1, -2)).max(initial=0.0)
    return 1 / float(information * diagram.netlist.time_step) if information > 0 else None


def stationary(diagram: Diagram) -> Diagram | None:
    """The same with the converged gains worked out directly, if it is built on a shared model that has them."""
    shared: Spec | None = shared_file(diagram.spec)
    if shared is not None and "stationary" in shared.params and not defaults(diagram.spec)["stationary"]:
        with contextlib.suppress(LagflowError):
            return diagram.with_params(stationary=True)
    return None


def at_converged_gains(diagram: Diagram) -> Diagram:
    """With its converged gains from the start, where it has such a form."""
    diagram = runnable(diagram)
    return stationary(diagram) or diagram


def _program(flow: SignalFlow, outputs: Mapping[str, Value], guards: Sequence[Guard] = ()) -> Program:
    feeds = {name: flow.symbols[name] for name in flow.feeds}
    return plan(feeds, dict(outputs), list(flow.writes.values()), list(guards), flow.feeds, flow.origins)


def check_requirements(flow: SignalFlow) -> None:
    """Raise the diagram's own error if it would refuse to run its first steps."""
    if flow.guards:
        engine = Engine(_program(flow, {}, flow.guards), "numpy")
        space = engine.workspace()
        space.watch = Watch.NOTHING
        engine.run(space, {}, min([3, *map(len, engine.program.feeds.values())]))


def stacked(value: Value) -> tuple[Value, list[Loop]]:
    """A value at every pass of the loops around it, and those loops."""
    loops: list[Loop] = []
    while value.loops:
        loops.insert(0, nesting(value)[-1])
        if not isinstance(loops[0].count, int):
            raise Unanalysable("a gain comes from a loop whose length varies")
        value = loops[0].stack(value)
    return value, loops


def _feed_period(data: Array) -> int | None:
    rows = data.reshape(len(data), data[:1].size)
    candidates = np.flatnonzero((rows[1 : len(rows) // 2 + 1] == rows[:1]).all(axis=1))[:256] + 1
    return next((int(shift) for shift in candidates if np.array_equal(rows[shift:], rows[:-shift])), None)


class GainRecord:
    """Some gains over a window of steps, taken after the start-up and, if they ever do, after they have settled.

    They have not settled while a state that feeds them is moving, so those states are recorded with them.
    """

    def __init__(self, flow: SignalFlow, gains: Iterable[Value], longest: int | None = None) -> None:
        self._stacks = {value: stacked(value) for value in gains if value.data is None}
        self._gains, behind = set(self._stacks), set(flow.behind(self._stacks))
        loops = [loop for loop in flow.feedback if not loop.values.isdisjoint(behind)]
        self._states = {memory: flow.writes[memory].value for loop in loops for memory in loop.memories}
        self._stacks |= {value: stacked(value) for value in self._states.values()}
        self.timing = timing_of(flow.writes, list(self._stacks))
        self.first, self.count = 0, 1
        """The window."""
        self.window: dict[Value, Array] = {}
        self.earlier: dict[Value, Array] = {}
        """The window before, about half as far into the run."""
        self.overflowed: set[Value] = set()
        self.settled, self.whole_run = True, False
        self._is_continuous = flow.netlist.time_step is not None
        self.is_recursive = bool(loops)
        """Whether the gains come from feedback, so that they only approach their limits."""
        self._peaks: dict[Value, float] = {}
        self._moving: list[Memory] = []
        """The states that were followed for as long as any are, and did not come to rest."""
        if self._stacks:
            self._prepare(flow)
            self._record(longest)

    def _prepare(self, flow: SignalFlow) -> None:
        outputs = {str(number): stack for number, (stack, _) in enumerate(self._stacks.values())}
        self._program = _program(flow, outputs)
        behind = set(flow.behind(outputs.values()))
        # Constants that only pass through delays are final as soon as they have.
        self._shortest = WINDOW if self.is_recursive or any(value.op in ("step", "symbol") for value in behind) else 2
        passes = (math.prod(each.count for each in value.loops if isinstance(each.count, int)) for value in behind)
        self._cost = sum(passes)
        self._most = max(NUMBERS // sum(stack.size for stack in outputs.values()), 2)
        self._engine, self._compiled = Engine(self._program, "numpy"), False
        self._space, self._done, self._skipped = self._engine.workspace(), 0, 0
        self._feeds = dict(self._program.feeds)

    def _run(self, count: int) -> dict[str, Array]:
        if not self._compiled and (self._done + count) * self._cost > INTERPRETED_WORK:
            self._engine, self._compiled = Engine(self._program, "compiled"), True
        steps = np.arange(self._done, self._done + count)
        self._space.watch, self._done = Watch.NOTHING, self._done + count
        return self._engine.run(
            self._space, {name: data[steps % len(data)] for name, data in self._feeds.items()}, count
        )

    def _take(self, skip: int, count: int) -> None:
        """Run on, and then record a window, unless it holds an overflow and an earlier one does not."""
        if len(self._program.passes) > 1:
            skip, self._space, self._done = skip + self._done, self._engine.workspace(), 0
            ahead = 0 if self.whole_run else skip
            first, results = skip, {name: rows[skip:][:count] for name, rows in self._run(skip + count + ahead).items()}
        else:
            for done in range(0, skip, self._most):
                self._run(min(self._most, skip - done))
            first, results = int(self._space.state[0]), self._run(count)
        window = dict(zip(self._stacks, results.values(), strict=True))
        infinite = {value for value, rows in window.items() if not np.isfinite(rows).all()}
        self.overflowed = infinite & self._gains
        if not (self.overflowed and self.window):
            self.earlier, self.window, self.first, self.count = self.window, window, first, count
        for value in window.keys() - infinite:
            self._peaks[value] = max(self._peaks.get(value, 0.0), float(np.abs(window[value]).max()))

    def _record(self, longest: int | None) -> None:
        timing, periods = self.timing, {name: _feed_period(data) for name, data in self._feeds.items()}
        if None in periods.values():
            length = min(*map(len, self._feeds.values()), longest or self._most, self._most)
            if not length:
                raise Unanalysable("a param that varies in time is given for no steps")
            self.whole_run, skip = True, min(timing.start + timing.flush, length // 2)
            return self._take(skip, length - skip)
        for name, period in periods.items():
            self._feeds[name] = self._feeds[name][:period]
            timing.period = math.lcm(timing.period, period or 1)
        count = min(max(2 * timing.period, self._shortest), self._most)
        if 2 * timing.period > min(count, 4 * LONGEST):
            raise Unanalysable(f"its gains repeat only every {timing.period:,} steps, which is too long to follow")
        limit = min(longest or LONGEST, COMPILED_WORK // self._cost)
        self._take(self._start_up() + timing.flush + self._shortest // 2, count)
        while self.is_recursive and not (self.overflowed or self._repeats(1e-12)) and self._done < limit:
            self._take(self._done, count)
        self.settled = not self.overflowed and self._repeats(1e-9)
        if not (self.settled or self.overflowed):
            earlier = self.earlier
            self._take(0, min(max(count, LONG_WINDOW), self._most))
            self.earlier = earlier
            if longest is None and len(self._program.passes) == 1:
                self._moving = [memory for memory, value in self._states.items() if not self._period([value], 1e-9)]

    def _start_up(self) -> int:
        """The steps to run before the gains are in their final regime. A long wait is jumped over."""
        timing = self.timing
        far = FAR_IN_TIME if self._is_continuous else FAR
        target = max(timing.start, far if timing.irregular else 0)
        if target <= LONGEST or len(self._program.passes) > 1:
            return min(timing.start, LONGEST)
        self._take(timing.flush + (timing.start if timing.start <= LONGEST else 0), 1)
        whole = math.lcm(timing.period, *(memory.state.depth for memory in self._program.memories))
        self._space.state[0] += -(-target // whole) * whole
        self.window = {}
        return 0

    def _repeats(self, tolerance: float) -> bool:
        return self._period(self._stacks, tolerance) is not None

    @cached_property
    def _changing_later(self) -> set[Value]:
        """What leaves its range in as long again, or once the moving states are carried far ahead at their pace."""
        before, steps = self._space.state.copy(), min(self._done, self._most)
        changing = self._out_of_range(self._run(steps), 1e-9)
        after, pace = self._space.state.copy(), np.zeros_like(before)
        for memory in self._moving:
            old, new = memory.within(before), memory.within(after)
            memory.within(pace)[:] = np.where(np.isclose(old, new, rtol=1e-9, atol=0), 0, (new - old) / steps)
        for horizon in HORIZONS:
            self._space.state[:] = after + horizon * pace
            # A gain from which a growing state cancels keeps that state's rounding.
            changing |= self._out_of_range(self._run(self.count), 16 * EPSILON * horizon)
        return changing

    def _out_of_range(self, results: Mapping[str, Array], share: float) -> set[Value]:
        def is_within(rows: Array, known: Array) -> bool:
            margin = share * np.abs(known).max()
            return bool(((rows >= known.min(axis=0) - margin) & (rows <= known.max(axis=0) + margin)).all())

        later = zip(self._stacks, results.values(), strict=True)
        return {value for value, rows in later if value in self._gains and not is_within(rows, self.window[value])}

    def period(self, gains: Iterable[Value], tolerance: float = 1e-9) -> int | None:
        """The shortest period of some of the gains. It is one if they are constant."""
        gains = list(gains)
        if self._moving and self._period(gains, STILL) and not self._changing_later.isdisjoint(gains):
            raise Unanalysable(
                f"its gains stand still at step {self.first:,}, but block {self._moving[0].node.path!r} keeps moving "
                "and changes them later"
            )
        return self._period(gains, tolerance)

    def _period(self, gains: Iterable[Value], tolerance: float) -> int | None:
        rows = {value: self.window[value] for value in gains if value.data is None}
        tolerance = 1e-14 if self.timing.irregular else tolerance  # Far out, a gain such as 1 - 1/k barely moves.

        negligible = 0.0 if self._is_continuous and self.timing.irregular else 1e-14

        def fits(shift: int) -> bool:
            share = tolerance
            if self._is_continuous and self.is_recursive:
                share = min(tolerance, CREEP * shift / self._done)
            return all(
                np.allclose(each[shift:], each[:-shift], rtol=share, atol=negligible * self._peaks.get(value, 0.0))
                for value, each in rows.items()
            )

        if not rows or (self.whole_run and fits(1)):
            return 1
        base = self.timing.period
        divisors = np.flatnonzero(base % np.arange(1, min(base, self.count) + 1) == 0) + 1
        shifts = sorted({*divisors.tolist(), *range(base, min(WINDOW * base, self.count) + 1, base)})
        return next((shift for shift in shifts if 2 * shift <= self.count and fits(shift)), None)

    def read(self, gain: Value, passes: Mapping[Loop, int], steps: int) -> Array:
        """A gain over the first steps of the window, at one pass of each loop, with time first."""
        if gain.data is not None:
            return gain.data[None]
        position = 0
        for loop in self._stacks[gain][1]:
            assert isinstance(loop.count, int)
            position = position * loop.count + passes.get(loop, 0)
        return self.window[gain][:steps, position * gain.shape[0] : (position + 1) * gain.shape[0]]
