"""Engines kept by structure, so that new numbers cost a set-up and not a new program."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.tunables import Numbers, SetUp, Tunables, Variants
from lagflow.blocks.symbolic.values import Value
from lagflow.graphs.user_equations import Call, noting_calls, still_hold
from lagflow.support.locks import no_fork

from .engine import Engine
from .program import Program


@dataclass(frozen=True, eq=False)
class Reusable:
    engine: Engine
    set_up: SetUp
    calls: Sequence[Call] = ()
    """Those of users' blocks. Only this process can make them again, so an engine with any stays off the disk."""

    def is_current(self) -> bool:
        return not self.calls or still_hold(self.calls)


_engines: Variants[Reusable] = Variants(64)


def engine_for(
    structure: Hashable,
    numbers: Numbers,
    backend: str,
    trace: Callable[[], tuple[Program, Tunables]],
    *,
    on_disk: bool = False,
) -> Engine:
    """The engine of a structure, bound to these numbers. ``trace`` makes its program, with them as tunables.

    ``structure`` must tell apart any two programs that could differ for the same numbers. With ``on_disk``, other
    processes can take over a compiled program.
    """
    key = (structure, str(backend))
    if (known := _engines.find(key, numbers, Reusable.is_current)) is None:
        with no_fork:  # Threads that want the same program wait here for the first.
            on_disk = on_disk and backend == "compiled"
            known = _engines.find(key, numbers, Reusable.is_current)
            known = known or (_from_disk(structure, numbers) if on_disk else None)
            if known is None:
                with noting_calls() as calls:
                    program, tunables = trace()
                engine = Engine(program, backend)
                # Generating code asks questions of its own, so the answers are complete only now.
                set_up = SetUp(tunables.answers, program.tunables())
                if on_disk and not calls:
                    from . import program_cache

                    program_cache.keep(structure, engine, set_up)
                _engines.keep(key, Reusable(engine, set_up, calls))
                return engine
            _engines.keep(key, known[0])
    return known[0].engine.rebound(known[1])


def _from_disk(structure: Hashable, numbers: Numbers) -> tuple[Reusable, dict[Value, Array]] | None:
    from . import program_cache

    for engine, set_up in program_cache.fetch(structure):
        if (entries := set_up.run(numbers)) is not None:
            return Reusable(engine, set_up), entries
    return None
