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

Item = Value | Repetition | Guard


def _innermost(loops: Iterable[Loop]) -> Loop | None:
    return max(loops, key=lambda loop: loop.serial, default=None)


def arrange(
    roots: Sequence[Value], writes: Sequence[Write] = (), guards: Sequence[Guard] = (), given: Iterable[Value] = ()
) -> Body:
    """Order all that the roots, writes and guards need, each in the outermost body where its operands are known."""
    supplied, top = set(given), Body()
    repetitions: dict[Loop, Repetition] = {}

    def repetition(loop: Loop) -> Repetition:
        if loop not in repetitions:
            repetitions[loop] = Repetition(loop)
            if isinstance(loop.count, Value):
                use(loop.count, loop)
        return repetitions[loop]

    def use(value: Value, inside: Loop | None) -> None:
        """Note that a loop's body reads a value, which may belong to a body further out."""
        home = _innermost(value.loops)
        while inside is not None and inside is not home:
            outer = _innermost(inside.outer)
            if outer is home:
                repetition(inside).needs[value] = None
            inside = outer

    starts = [*(guard.condition for guard in guards), *roots, *(value for write in writes for value in write.operands)]
    for value in ancestry(starts, lambda value: () if value in supplied else operands(value)):
        if value in supplied:
            continue
        inside = value.attr if value.op in ("last", "stack") else _innermost(value.loops)
        if value.op in ("carry", "last", "stack"):
            getattr(repetition(value.attr), "carries" if value.op == "carry" else "exits").append(value)
        for operand in operands(value):
            use(operand, inside)
    for write in writes:
        inside = _innermost(write.read.loops)
        (repetition(inside).body if inside else top).writes.append(write)
        for operand in write.operands:
            use(operand, inside)
        while inside:
            repetition(inside)
            inside = _innermost(inside.outer)

    def fill(body: Body, loop: Loop | None, first: Sequence[Guard], results: Sequence[Value]) -> Body:
        def items(values: Iterable[Value]) -> list[Item]:
            local = (v for v in values if v not in supplied and v.op not in LEAVES and _innermost(v.loops) is loop)
            return [repetitions[v.attr] if v.op in ("last", "stack") else v for v in local]

        def before(item: Item) -> list[Item]:
            if isinstance(item, Repetition):
                return items(item.needs)
            return items([item.condition] if isinstance(item, Guard) else item.args)

        # A loop with no exit only updates, so it comes after every other run of its repeat has read the states.
        inner = [each for each in repetitions.values() if _innermost(each.loop.outer) is loop]
        wanted = items([*results, *(value for write in body.writes for value in write.operands)])
        body.steps = list(ancestry([*first, *wanted, *sorted(inner, key=lambda each: not each.exits)], before))
        for each in inner:
            leaving = [*(each.loop.following[carry] for carry in each.carries), *(exit.args[0] for exit in each.exits)]
            fill(each.body, each.loop, (), leaving)
        return body

    return fill(top, None, guards, roots)


def across_steps(writes: Iterable[Write]) -> Callable[[Value], Sequence[Value]]:
    """Like ``operands``, but a read also needs whatever is written to its memory."""
    by_memory = {write.read.attr: write for write in writes}

    def reach(value: Value) -> Sequence[Value]:
        if value.op == "read" and value.attr in by_memory:
            return (*value.args, *by_memory[value.attr].operands)
        return operands(value)

    return reach


def _closure(roots: Iterable[Value], writes: Sequence[Write]) -> tuple[list[Value], list[Write]]:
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


def _lay_out(memories: list[Memory]) -> None:
    offset = 1
    for memory in memories:
        memory.offset, offset = offset, offset + memory.size
        if offset * 8 > limits.STATE_BYTES:
            raise memory.node.error(f"the states take more than the limit of {limits.STATE_BYTES // 2**30} GiB")


def plan(
    inputs: dict[str, Value],
    outputs: dict[str, Value],
    writes: list[Write],
    guards: list[Guard],
    feeds: dict[str, Array],
    origins: dict[Value, Node],
) -> Program:
    live, writes = _closure([*outputs.values(), *(guard.condition for guard in guards)], writes)
    memories = sorted({value.attr for value in live if value.op == "read"}, key=lambda memory: memory.name)
    _lay_out(memories)
    used = set(live)
    inputs = {name: value for name, value in inputs.items() if name not in feeds or value in used}
    passes = _passes(list(inputs.values()), list(dict.fromkeys(outputs.values())), writes, guards, live)
    feeds = {name: data for name, data in feeds.items() if name in inputs}
    return Program(inputs, outputs, passes, memories, guards, feeds, origins)
