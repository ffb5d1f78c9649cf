"""From a graph of values to ordered bodies: drops what is unused, nests the loops and splits off a backward pass."""

from collections.abc import Callable, Iterable, Sequence

from lagflow.blocks.symbolic.loops import Loop, operands
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.traversal import ancestry
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs.netlist import Node
from lagflow.support import limits
from lagflow.support.errors import DiagramError

from .program import Body, Guard, Memory, Pass, Program, Repetition, Write

LEAVES = frozenset({"const", "symbol", "step", "index", "carry"})
EXITS = ("last", "stack")

Item = Value | Repetition | Guard


def reads(step: Item) -> Iterable[Value]:
    if isinstance(step, Repetition):
        return step.needs
    return (step.condition,) if isinstance(step, Guard) else step.args


def _innermost(loops: Iterable[Loop]) -> Loop | None:
    return max(loops, key=lambda loop: loop.serial, default=None)


def arrange(
    roots: Sequence[Value], writes: Sequence[Write] = (), guards: Sequence[Guard] = (), given: Iterable[Value] = ()
) -> Body:
    """Order all that the roots, writes and guards need, each in the outermost body where its operands are known."""
    nest = _LoopNest(set(given))
    starts = [*(guard.condition for guard in guards), *roots, *(value for write in writes for value in write.operands)]
    for value in ancestry(starts, lambda value: () if value in nest.supplied else operands(value)):
        if value not in nest.supplied:
            nest.add_value(value)
    for write in writes:
        nest.add_write(write)
    return nest.fill(nest.top, None, guards, roots)


class _LoopNest:
    """First each loop learns what it carries, gives and needs. Then ``fill`` orders the steps, from the outside in."""

    def __init__(self, supplied: set[Value]) -> None:
        self.supplied, self.top = supplied, Body()
        self.repetitions: dict[Loop, Repetition] = {}

    def repetition(self, loop: Loop) -> Repetition:
        if loop not in self.repetitions:
            self.repetitions[loop] = Repetition(loop)
            if isinstance(loop.count, Value):
                self.use(loop.count, loop)
        return self.repetitions[loop]

    def use(self, value: Value, inside: Loop | None) -> None:
        """Note that a loop's body reads a value, which may belong to a body further out."""
        home = _innermost(value.loops)
        while inside is not None and inside is not home:
            outer = _innermost(inside.outer)
            if outer is home:
                self.repetition(inside).needs[value] = None
            inside = outer

    def add_value(self, value: Value) -> None:
        inside = value.attr if value.op in EXITS else _innermost(value.loops)
        if value.op in EXITS:
            self.repetition(value.attr).exits.append(value)
        elif value.op == "carry":
            self.repetition(value.attr).carries.append(value)
        for operand in operands(value):
            self.use(operand, inside)

    def add_write(self, write: Write) -> None:
        inside = _innermost(write.read.loops)
        (self.repetition(inside).body if inside else self.top).writes.append(write)
        for operand in write.operands:
            self.use(operand, inside)
        while inside:  # The loops around a write must run, even if nothing reads their results.
            self.repetition(inside)
            inside = _innermost(inside.outer)

    def steps_for(self, values: Iterable[Value], loop: Loop | None) -> list[Item]:
        """The steps of a loop's own body that give these values."""
        local = (v for v in values if v not in self.supplied and v.op not in LEAVES and _innermost(v.loops) is loop)
        return [self.repetitions[v.attr] if v.op in EXITS else v for v in local]

    def fill(self, body: Body, loop: Loop | None, first: Sequence[Guard], results: Sequence[Value]) -> Body:
        # A loop with no exit only updates, so it comes after every other run of its repeat has read the states.
        inner = [each for each in self.repetitions.values() if _innermost(each.loop.outer) is loop]
        wanted = self.steps_for([*results, *(value for write in body.writes for value in write.operands)], loop)
        starts: list[Item] = [*first, *wanted, *sorted(inner, key=lambda each: not each.exits)]
        body.steps = list(ancestry(starts, lambda step: self.steps_for(reads(step), loop)))
        for each in inner:
            leaving = [*(each.loop.following[carry] for carry in each.carries), *(exit.args[0] for exit in each.exits)]
            self.fill(each.body, each.loop, (), leaving)
        return body


def across_steps(writes: Iterable[Write]) -> Callable[[Value], Sequence[Value]]:
    """Like ``operands``, but a read also needs whatever is written to its memory."""
    by_memory = {write.read.attr: write for write in writes}

    def reach(value: Value) -> Sequence[Value]:
        if value.op == "read" and value.attr in by_memory:
            return (*value.args, *by_memory[value.attr].operands)
        return operands(value)

    return reach


def closure(roots: Iterable[Value], writes: Sequence[Write]) -> tuple[list[Value], list[Write]]:
    """All that the roots need at this or any other step, and the writes among it."""
    live = list(ancestry(roots, across_steps(writes)))
    read = {value.attr for value in live if value.op == "read"}
    return live, [write for write in writes if write.read.attr in read]


def downstream(
    sources: Iterable[Value], values: Sequence[Value], reach: Callable[[Value], Iterable[Value]]
) -> set[Value]:
    """The sources and those of the values that depend on them."""
    users: dict[Value, list[Value]] = {}
    for value in values:
        for operand in reach(value):
            users.setdefault(operand, []).append(value)
    return set(ancestry(sources, lambda value: users.get(value, ())))


def _is_backward(read: Value) -> bool:
    return bool(read.attr.state.order == "backward")


def _tape(roots: Sequence[Value], late: set[Value], computed: set[Value], live: Sequence[Value]) -> list[Value]:
    """What the forward pass records: results that it has anyway, and that the inputs alone cannot give again."""
    remembering = downstream([value for value in live if value.op in ("read", "call")], live, operands)

    def recorded(value: Value) -> bool:
        if value in late or value.loops or value not in remembering:
            return False
        return value.op in ("read", "last", "stack") or (value in computed and value.op != "transpose")

    needed = list(ancestry(roots, lambda value: () if recorded(value) else operands(value)))
    for value in needed:
        if value.op == "read" and value.loops and not _is_backward(value):
            raise value.attr.node.error("a repeat that is fed an advanced signal cannot also hold a delay")
    return [value for value in needed if recorded(value)]


def _passes(
    inputs: list[Value], outputs: list[Value], writes: list[Write], guards: list[Guard], live: list[Value]
) -> list[Pass]:
    late = downstream([value for value in live if value.op == "read" and _is_backward(value)], live, operands)
    forward = [write for write in writes if not _is_backward(write.read)]
    backward = [write for write in writes if _is_backward(write.read)]
    for write in forward:
        if write.value in late:
            raise write.read.attr.node.error("it is fed an advanced signal, which is known only in a backward pass")
    if any(guard.condition in late for guard in guards):
        raise DiagramError("a requirement cannot depend on an advanced signal")
    early = [value for value in outputs if value not in late]
    if not late:
        return [Pass(inputs, early, arrange(early, forward, guards))]
    final = [value for value in outputs if value in late]
    computed = set(ancestry([*early, *(write.value for write in forward)], operands))
    tape = _tape([*final, *(value for write in backward for value in write.operands)], late, computed, live)
    early = list(dict.fromkeys([*early, *tape]))
    return [
        Pass(inputs, early, arrange(early, forward, guards)),
        Pass([*inputs, *tape], final, arrange(final, backward, given=tape), backward=True),
    ]


def _lay_out(memories: list[Memory]) -> int:
    """Give each its offset, and return the size of the state."""
    offset = 1
    for memory in memories:
        memory.offset, offset = offset, offset + memory.size
        if offset * 8 > limits.STATE_BYTES:
            raise memory.node.error(f"the states take more than the limit of {limits.STATE_BYTES // 2**30} GiB")
    return offset


def plan(
    inputs: dict[str, Value],
    outputs: dict[str, Value],
    writes: list[Write],
    guards: list[Guard],
    feeds: dict[str, Array],
    origins: dict[Value, Node],
) -> Program:
    tallies = [write.read for write in writes if write.read.attr.is_tally]
    live, writes = closure([*outputs.values(), *(guard.condition for guard in guards), *tallies], writes)
    memories = sorted({value.attr for value in live if value.op == "read"}, key=lambda memory: memory.name)
    state_size = _lay_out(memories)
    used = set(live)
    inputs = {name: value for name, value in inputs.items() if name not in feeds or value in used}
    passes = _passes(list(inputs.values()), list(dict.fromkeys(outputs.values())), writes, guards, live)
    feeds = {name: data for name, data in feeds.items() if name in inputs}
    preset = [memory for memory in memories if not memory.starts_as_zeros]
    return Program(inputs, outputs, passes, memories, guards, feeds, origins, state_size, preset)
