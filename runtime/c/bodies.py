"""The statements of one pass of a program: its steps in order, with loops as loops."""

from collections.abc import Iterable, Sequence

from lagflow.blocks.symbolic.values import Value
from lagflow.runtime.planner import Item
from lagflow.runtime.precision.float32_counters import MOST_PASSES
from lagflow.runtime.program import Body, Guard, Program, Repetition, Write

from .operations import Operations
from .storage import Home
from .text import comment, identifier


def _reads(step: Item) -> Iterable[Value]:
    return step.needs if isinstance(step, Repetition) else [step.condition] if isinstance(step, Guard) else step.args


def _results(step: Item) -> Sequence[Value]:
    return step.exits if isinstance(step, Repetition) else [] if isinstance(step, Guard) else [step]


def guard_name(prefix: str, guard: Guard) -> str:
    return f"{prefix.upper()}_REQUIREMENT{guard.number + 1}"


class Statements:
    def __init__(self, program: Program, operations: Operations) -> None:
        self.program, self.operations, self.s = program, operations, operations.s
        self.path = ""

    def announce(self, value: Value) -> None:
        """Say which block the coming lines belong to, and name their variables after it."""
        node = self.program.origins.get(value)
        path = "formula" if node is None else node.path.partition(".(")[0]
        if path != self.path:
            self.s.do("")
            self.s.do(comment(path))
        self.path, self.s.label = path, identifier(path.rpartition(".")[2]).lower()

    def steps(self, body: Body, read_last: Sequence[Value], carried: Sequence[Value] = ()) -> list[Value]:
        """Emit a body up to its writes, and return the values that it still holds.

        ``read_last`` is read before the writes, and ``carried`` after them.
        """
        apart = {*carried, *(write.value for write in body.writes)}
        kept = {*read_last, *apart, *(value for write in body.writes for value in write.operands)}
        last: dict[Value, int] = {}
        for position, step in enumerate(body.steps):
            last.update((value, position) for value in _reads(step) if value in last)
            last.update((value, position) for value in _results(step))
        dying: dict[int, list[Value]] = {}
        for value, position in last.items():
            if value not in kept:
                dying.setdefault(position, []).append(value)
        for position, step in enumerate(body.steps):
            if isinstance(step, Repetition):
                self.repeat(step)
            elif isinstance(step, Guard):
                condition = self.s.entry(step.condition, "0", self.s.kind(step.condition))
                self.s.do(f"if ({condition} == 0) return {guard_name(self.s.library.prefix, step)};")
            else:
                self.announce(step)
                self.operations.emit(step, step in apart)
            self.s.release(dying.get(position, ()))
        return [value for value in last if value in kept]

    def commit(self, writes: Sequence[Write]) -> None:
        for write in writes:
            self.s.put(self.operations.slot(write.read), write.value)

    def repeat(self, repetition: Repetition) -> None:
        s, loop, carries = self.s, repetition.loop, repetition.carries
        stacks = [exit for exit in repetition.exits if exit.op == "stack"]
        self.announce([*repetition.exits, *(write.read for write in repetition.body.writes), loop.index][0])
        for carry in carries:
            s.put(s.house(carry), loop.initial[carry])
        for stack in stacks:
            s.house(stack)
        count = loop.count if isinstance(loop.count, int) else self.operations.index(loop.count, MOST_PASSES)
        counter = s.variable("stage")
        s.homes[loop.index] = Home(counter, "long", is_array=False)
        with s.repeated(counter, count):
            stacked = [stack.args[0] for stack in stacks]
            held = self.steps(repetition.body, stacked, [loop.following[carry] for carry in carries])
            s.do("")
            for stack, part in zip(stacks, stacked, strict=True):
                s.put(Home(f"{s.homes[stack].text} + {counter} * {part.size}", s.real), part)
            self.commit(repetition.body.writes)
            self.pass_on(repetition)
            s.release(held)
        for exit in repetition.exits:
            if exit.op == "last":
                s.share(exit, s.homes[exit.args[0]])
        s.release(carries)
        self.path = ""

    def pass_on(self, repetition: Repetition) -> None:
        """Set all the carried values at once, though one may take over from another."""
        s = self.s
        moves = {carry: new for carry in repetition.carries if (new := repetition.loop.following[carry]) is not carry}
        saved = {new: s.allocate(repetition, new.size, s.real) for new in dict.fromkeys(moves.values()) if new in moves}
        for new, home in saved.items():
            s.put(home, new)
        for carry, new in moves.items():
            if new in saved:
                s.do(f"{s.library.routine('copy')}({s.homes[carry].text}, {saved[new].text}, {carry.size});")
            else:
                s.put(s.homes[carry], new)
        s.release([repetition])
