"""The LLVM module for one pass of a program: ``i64 run(ptr arguments)``, which loops over the time steps."""

from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

from lagflow.blocks.symbolic.values import STEP, Value
from lagflow.runtime.planner import Item, reads
from lagflow.runtime.program import Guard, Pass, Program, Repetition, Status, Watch, Write

from . import routines
from .assembly import Function, Module, View, vec
from .fusion import Fused, all_reads, all_results, fuse, outside, results
from .interface import Argument
from .operations import BACKUP, CALLBACKS, STATE, Operations
from .steady_state import partition
from .storage import CONSTANTS, SCRATCH, Registers, Storage, is_small, natural_axis

LONGEST = 1200
PIECE = 100
"""LLVM's time grows as the square of a function's length, so a longer run of steps is cut into pieces of this many."""

Part = TypeVar("Part")


class Generator:
    def __init__(self, program: Program, sweep: Pass) -> None:
        self.program, self.sweep = program, sweep
        self.module = Module()
        self.f = Function(self.module, "define i64 @run(ptr %arguments) nounwind")
        self.s = Storage(self.f)
        self.operations = Operations(self.s, {value for value, node in program.origins.items() if node.in_gains})
        self.alarms: dict[str, str] = {}
        self.write_run()

    def word(self, index: int, kind: str = "i64") -> str:
        return self.f.get(self.f.let(f"getelementptr i64, ptr %arguments, i64 {index}"), kind)

    def write_run(self) -> None:
        f, sweep = self.f, self.sweep
        for name in (STATE, BACKUP, SCRATCH, CONSTANTS, CALLBACKS):
            f.do(f"{name} = getelementptr i8, ptr {self.word(Argument[name[1:].upper()], 'ptr')}, i64 0")
        self.back_up(self.program.spans(looped=True))
        busy = f.variable("i1", "true")
        kept = [*sweep.outputs, *_operands(sweep.body.writes)]
        with f.loop("0", self.word(Argument.COUNT)) as k:
            self.read_inputs(k)
            self.alarms = {test: f.variable("i1", "false") for test in ("not_finite", "infinite")}
            idle = self.compute(k, kept, busy)
            alarm = self.watch()
            self.detach(kept)
            for position, value in enumerate(sweep.outputs, len(sweep.inputs)):
                if value.size:
                    self.s.put(self.row(position, k, value), value)
            self.advance(idle, busy)
            f.return_if(alarm, Status.NOT_FINITE)
        f.do(f"ret i64 {Status.DONE}")

    def row(self, position: int, k: str, value: Value) -> View:
        """Where step ``k`` lies in one of the caller's arrays, which are the inputs and then the outputs."""
        f, first = self.f, Argument.ARRAYS + 2 * position
        base, stride = self.word(first, "ptr"), self.word(first + 1)
        return View(f.let(f"getelementptr i8, ptr {base}, i64 {f.let(f'mul i64 {k}, {stride}')}"), 0, value.shape[1])

    def read_inputs(self, k: str) -> None:
        inputs = self.sweep.inputs
        self.s.assemble(STEP, lambda *_: self.f.get(STATE, "double"))
        self.s.homes.update((value, self.row(position, k, value)) for position, value in enumerate(inputs))
        if not self.sweep.backward:  # A backward pass reads what the forward one has checked.
            self.f.return_if(self.test("infinite", inputs), Status.INFINITE_INPUT)

    def compute(self, k: str, kept: Sequence[Value], busy: str) -> list[Write]:
        """Emit the work of one step, and return the writes that are idle while its steady part is skipped.

        The variable ``busy`` says whether that part has run. While it does not, the states that it sets already hold
        its results, and need no test or copy.
        """
        f, watched = self.f, self.sweep.watched()
        before, steady, after = partition(self.program, self.sweep)
        later = [*kept, *all_reads(after)]
        self.steps(before, [*later, *all_reads(steady)])
        made = set(all_results(steady))
        idle = [write for write in self.sweep.body.writes if write.value in made and not write.read.args]
        if steady:
            stale = self.run_if_changed(steady, later, [write.read for write in idle], f.get(busy, "i1"))
            f.set(busy, "i1", f.let(f"or i1 {stale}, {f.let(f'icmp eq i64 {k}, 0')}"))
            with f.when(f.get(busy, "i1")), self.s.branch():
                self.inspect([value for value in watched if value in made])
        self.steps(after, kept)
        self.inspect([value for value in watched if value not in made])
        return idle

    def advance(self, idle: Sequence[Write], busy: str) -> None:
        """Store the next state, and count the step."""
        f, resting = self.f, set(idle)
        self.commit(write for write in self.sweep.body.writes if write not in resting)
        with f.when(f.get(busy, "i1")), self.s.branch():
            self.commit(idle)
        f.set(STATE, "double", f.let(f"fadd double {self.s.entry(STEP)}, {-1.0 if self.sweep.backward else 1.0}"))

    @contextmanager
    def apart(self, needs: Iterable[Value]) -> Iterator[None]:
        """Emit into a function of its own, which finds what it needs in memory. A stop in it stops the caller."""
        s, operations, caller = self.s, self.operations, self.f
        homes = {value: s.homes[value] for value in needs if not value.is_constant and value.size}
        s.spill(homes)
        shared = [STATE, SCRATCH, CONSTANTS, CALLBACKS, *self.alarms.values()]
        name, pointers = f"@piece{len(self.module.functions)}", [f"%shared{i}" for i in range(len(self.alarms))]
        header = f"define internal i64 {name}({', '.join(f'ptr {each}' for each in shared[:4] + pointers)})"
        outside = s.forms, operations.counters, self.alarms
        self.f = s.f = operations.f = Function(self.module, f"{header} noinline nounwind")
        s.forms, operations.counters, self.alarms = ChainMap(), {}, dict(zip(self.alarms, pointers, strict=True))
        yield
        self.f.do(f"ret i64 {Status.DONE}")
        self.f = s.f = operations.f = caller
        s.forms, operations.counters, self.alarms = outside
        s.homes.update(homes)
        status = caller.let(f"call i64 {name}({', '.join(f'ptr {each}' for each in shared)})")
        caller.return_if(caller.let(f"icmp ne i64 {status}, {Status.DONE}"), status)

    def pieces(
        self, parts: Sequence[Part], needs: Callable[[Sequence[Part]], Iterable[Value]]
    ) -> Iterator[Sequence[Part]]:
        """The parts all at once or, if there are many, a piece at a time while emitting ``apart``."""
        if len(parts) <= LONGEST:
            yield parts
            return
        for start in range(0, len(parts), PIECE):
            with self.apart(needs(piece := parts[start : start + PIECE])):
                yield piece

    def test(self, test: str, values: Iterable[Value], against: Sequence[View] = ()) -> str:
        """Whether any entry of any value passes one of the tests of ``routines.flags``."""
        f, passed = self.f, "false"
        by_width: dict[int, str] = {}
        for position, value in enumerate(values):
            others = against[position : position + 1]
            if not is_small(value.shape):
                passed = f.let(
                    f"or i1 {passed}, {routines.search(f, test, [self.s.view(value), *others], value.shape)}"
                )
                continue
            axis = natural_axis(value.shape)
            width = value.shape[1 - axis]
            for i, vector in enumerate(self.s.vectors(value, axis)):
                saved = [f.load((view.T if axis else view).at(i, 0), width) for view in others]
                flags = routines.flags(f, test, width, vector, *saved)
                by_width[width] = f.let(f"or <{width} x i1> {flags}, {by_width.get(width, 'zeroinitializer')}")
        for width, flags in by_width.items():
            passed = f.let(f"or i1 {passed}, {f.any_lane(flags, width)}")
        return passed

    def inspect(self, values: Sequence[Value]) -> None:
        """Raise the alarms that these values call for."""
        for piece in self.pieces(values, list) if values else ():
            with self.f.when(self.test("not_finite", piece), rare=True), self.s.branch():
                self.f.set(self.alarms["not_finite"], "i1", "true")
                with self.f.when(self.test("infinite", piece)):
                    self.f.set(self.alarms["infinite"], "i1", "true")

    def watch(self) -> str:
        """Whether the run must stop after this step, in which case the state is first copied to the backup."""
        f = self.f
        level, alarm = self.word(Argument.WATCH), "false"
        for test, least in (("not_finite", Watch.ANYTHING), ("infinite", Watch.INFINITY)):
            raised = f.let(f"and i1 {f.get(self.alarms[test], 'i1')}, {f.let(f'icmp sge i64 {level}, {least}')}")
            alarm = f.let(f"or i1 {alarm}, {raised}")
        with f.when(alarm, rare=True):
            self.back_up(self.program.spans(looped=False))
        return alarm

    def back_up(self, spans: Iterable[tuple[int, int]]) -> None:
        for start, end in spans:
            routines.copy(self.f, View(BACKUP, start, 0), View(STATE, start, 0), (1, end - start))

    def steps(self, steps: Sequence[Item], kept: Sequence[Value]) -> None:
        """Emit steps, releasing each one's memory after its last use unless it is ``kept``."""
        steps, fused = fuse(steps, kept)

        def used(step: Item) -> Iterable[Value]:
            return fused[step].operands if isinstance(step, Value) and step in fused else reads(step)

        def needs(piece: Sequence[tuple[int, Item]]) -> list[Value]:
            made = set(all_results(step for _, step in piece))
            return [value for _, step in piece for value in outside(step, used(step)) if value not in made]

        last = _last_uses(steps, used, kept)
        dying: dict[int, list[Value]] = {}
        for value, position in last.items():
            dying.setdefault(position, []).append(value)
        for piece in self.pieces(list(enumerate(steps)), needs):
            for position, step in piece:
                self.emit(step, fused)
                self.s.release(dying.get(position, ()))
            if len(steps) > LONGEST:  # What outlives a piece must leave its function's registers.
                made = all_results(step for _, step in piece)
                self.s.spill(value for value in made if last.get(value, len(steps)) > piece[-1][0])

    def emit(self, step: Item, fused: Mapping[Value, Fused]) -> None:
        if isinstance(step, Repetition):
            self.repeat(step)
        elif isinstance(step, Guard):
            failed = self.f.let(f"fcmp oeq double {self.s.entry(step.condition)}, 0.0")
            self.f.return_if(failed, Status.GUARD + step.number)
        else:
            self.operations.emit(step, fused.get(step))

    def run_if_changed(
        self, steps: Sequence[Item], later: Sequence[Value], own: Sequence[Value], rewritten: str
    ) -> str:
        """Run steps only if their operands differ from their last run's, and return whether they ran.

        Their results stay in scratch memory. The operands in ``own`` can have changed only if ``rewritten``.
        """
        f, s = self.f, self.s
        made = set(all_results(steps))
        keys = [value for value in dict.fromkeys(all_reads(steps)) if value not in made and not value.is_constant]
        saved, filled = {key: s.reserve(key.shape) for key in keys}, f.address(s.reserve((1, 1)))
        stale = self.is_stale(saved, filled, own, rewritten)
        leaving = [value for value in dict.fromkeys(later) if value in made]
        shared, s.free = s.free, []  # A pool of their own, which no other work overwrites between runs.
        with f.when(stale), s.branch():
            f.set(filled, "i64", "0")
            self.steps(steps, leaving)
            for value in leaving:
                self.retain(value)
            for key, view in saved.items():
                s.put(view, key)
            f.set(filled, "i64", "1")
        s.free = shared
        return stale

    def is_stale(self, saved: Mapping[Value, View], filled: str, own: Sequence[Value], rewritten: str) -> str:
        """Whether nothing is saved yet, or any operand differs from its saved copy."""
        f = self.f
        changed = f.variable("i1", f.let(f"icmp eq i64 {f.get(filled, 'i64')}, 0"))
        for condition, group in (
            ("true", [key for key in saved if key not in own]),
            (rewritten, [key for key in saved if key in own]),
        ):
            with f.when(condition), self.s.branch(), f.when(self.test("differ", group, [saved[key] for key in group])):
                f.set(changed, "i1", "true")
        return f.get(changed, "i1")

    def retain(self, value: Value) -> None:
        """Give a value memory that lasts from step to step: its buffer, if that is of the present pool, or a copy."""
        s = self.s
        home, buffer = s.homes[value], s.buffers.pop(value, None)
        if not (isinstance(home, View) and home.base == SCRATCH and buffer and buffer.pool is s.free):
            s.homes[value] = s.copied(value)

    def detach(self, values: Iterable[Value], carried: Sequence[View] = ()) -> None:
        """Make sure that no store of the coming ones can change a value that another has yet to read."""
        for value in dict.fromkeys(values):
            home = self.s.homes.get(value)
            if not isinstance(home, View) or value.is_constant or home is self.s.spilled.get(value):
                continue
            if is_small(value.shape):
                self.s.vectors(value, natural_axis(value.shape))
                self.s.entry(value)
            elif home.base != SCRATCH or any(0 <= home.offset - view.offset < view.row_stride for view in carried):
                self.s.homes[value] = self.s.copied(value)

    def commit(self, writes: Iterable[Write]) -> None:
        for piece in self.pieces(list(writes), _operands):
            for write in piece:
                self.s.put(self.operations.slot(write.read), write.value)

    def repeat(self, repetition: Repetition) -> None:
        f, s, loop, body = self.f, self.s, repetition.loop, repetition.body
        carries = _Carries(s, {carry: loop.initial[carry] for carry in repetition.carries})
        following = {carry: loop.following[carry] for carry in repetition.carries}
        stacks = {exit: s.allocate(exit) for exit in repetition.exits if exit.op == "stack"}
        kept = [*following.values(), *(exit.args[0] for exit in stacks), *_operands(body.writes)]
        count = loop.count if isinstance(loop.count, int) else self.operations.integer(loop.count)
        if loop.active is not None and loop.active in s.homes:
            count = f.call("i64", "llvm.smin.i64", ("i64", self.operations.integer(loop.active)), ("i64", str(count)))
            for exit, view in stacks.items():
                routines.clear(f, view, exit.shape)
        outside = dict(s.homes)
        with f.loop(0, count) as counter, s.branch():
            self.operations.counters[loop.index] = counter
            s.assemble(loop.index, lambda *_: f.let(f"sitofp i64 {counter} to double"))
            s.homes.update((carry, carries.current(carry)) for carry in repetition.carries)
            self.steps(body.steps, kept)
            self.inspect(_written_vectors(body.writes))
            for exit, view in stacks.items():
                rows = f.moved(replace(view, row_stride=exit.args[0].size), counter)
                s.put(replace(rows, row_stride=view.row_stride), exit.args[0])
            self.detach(kept, carries.extents())
            self.commit(body.writes)
            carries.hand_on(following)
            s.release(value for value in kept if value not in outside)
        s.homes.update(outside)
        s.homes.update((exit, carries.current(exit.args[0])) for exit in repetition.exits if exit.op == "last")


class _Carries:
    """What each stage of a loop hands to the next: a small value in variables, and a large one in a buffer."""

    def __init__(self, storage: Storage, initial: Mapping[Value, Value]) -> None:
        self.s, self.f = storage, storage.f
        self.variables: dict[Value, list[str]] = {}
        self.buffers: dict[Value, View] = {}
        for carry, value in initial.items():
            if is_small(carry.shape):
                vectors = storage.vectors(value, natural_axis(carry.shape))
                self.variables[carry] = [self.f.variable(_kind(carry), vector) for vector in vectors]
            else:
                self.buffers[carry] = storage.copied(value)

    def current(self, carry: Value) -> View | Registers:
        if carry in self.buffers:
            return self.buffers[carry]
        vectors = [self.f.get(variable, _kind(carry)) for variable in self.variables[carry]]
        return Registers(natural_axis(carry.shape), vectors)

    def extents(self) -> list[View]:
        """Each buffer as one row."""
        return [replace(view, row_stride=carry.size) for carry, view in self.buffers.items()]

    def hand_on(self, following: Mapping[Value, Value]) -> None:
        for carry, variables in self.variables.items():
            vectors = self.s.vectors(following[carry], natural_axis(carry.shape))
            for variable, vector in zip(variables, vectors, strict=True):
                self.f.set(variable, _kind(carry), vector)
        for carry, view in self.buffers.items():
            self.s.put(view, following[carry])


def _last_uses(
    steps: Sequence[Item], used: Callable[[Item], Iterable[Value]], kept: Iterable[Value]
) -> dict[Value, int]:
    """The position of the last step to touch each of the steps' results, but for those that are kept."""
    last: dict[Value, int] = {}
    for position, step in enumerate(steps):
        last.update((value, position) for value in used(step) if value in last)
        last.update((value, position) for value in results(step))
    for value in kept:
        last.pop(value, None)
    return last


def _written_vectors(writes: Iterable[Write]) -> list[Value]:
    return [write.value for write in writes if write.value.shape[1] == 1 and not write.value.is_constant]


def _kind(value: Value) -> str:
    return vec(value.shape[1 - natural_axis(value.shape)])


def _operands(writes: Iterable[Write]) -> list[Value]:
    return [value for write in writes for value in write.operands]
