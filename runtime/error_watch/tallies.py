"""Adding up the roughness of a run's steps, in the way that costs each back end least."""

from collections.abc import Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks import State
from lagflow.blocks.symbolic.functions import vcat
from lagflow.blocks.symbolic.operations import Array
from lagflow.blocks.symbolic.values import Value, apply, entries_of, select, zeros
from lagflow.graphs.netlist import Bound, Netlist, Node
from lagflow.runtime.engine import Engine
from lagflow.runtime.interpreter import Interpreted, Machine
from lagflow.runtime.kernels import Workspace
from lagflow.runtime.program import Memory, Program, Write
from lagflow.runtime.scheduler import Trace, planned

from .roughness import roughness, slopes_of

NEGLIGIBLE = 1e-4
"""The total roughness, as a share of a state's reach.

Of 400 generated loops, none with less than this erred by 0.1%, and each that erred by 1% had over 700 times as much.
"""
BATCH = 256
"""The steps whose roughness NumPy works out at once."""


class Tally(NamedTuple):
    """A number for each entry of each integrated state, for each event, and for each ripple."""

    total: Array
    """The roughness of all steps."""
    roughest: Array
    """That of the roughest step."""
    reach: Array
    """The furthest that the state has been from its initial value."""

    def copy(self) -> "Tally":
        return Tally(*(counts.copy() for counts in self))


class Tallies:
    """An engine that keeps a tally for each workspace."""

    def __init__(self, netlist: Netlist, wanted: Mapping[str, Bound], backend: str) -> None:
        trace, outputs, conditions = Trace.whole(netlist, wanted)
        self._slopes = slopes_of(trace, [*outputs.values(), *conditions])
        self._owners = [each for each in self._slopes for _ in range(each.outer.size)]
        self.size, kinds = len(self._owners), np.array([each.kind for each in self._owners], str)
        self.is_state, self._is_event = kinds == "state", kinds == "event"
        self._limit = NEGLIGIBLE / (netlist.time_step or 1)
        trace.writes += self._writes() if self._slopes else []
        self.engine = Engine(planned(trace, outputs, conditions), backend)

    def _recall(self, key: str, like: Value) -> Value:
        memory = Memory(self._slopes[0].node, f"tally of {key}", State(zeros(*like.shape)), is_tally=True)
        return apply("read", memory.shape, attr=memory)

    def _writes(self) -> list[Write]:
        raise NotImplementedError

    def of(self, space: Workspace) -> Tally:
        """Up to the present step. Its arrays are the tally's own."""
        raise NotImplementedError

    def clear(self, space: Workspace) -> None:
        for counts in self.of(space):
            counts.fill(0)

    def matters(self, roughness: Array, tally: Tally) -> NDArray[np.bool_]:
        """Which entries of some roughness are more than negligible."""
        return np.greater(roughness, self._limit * tally.reach)

    def events(self, tally: Tally) -> int:
        """In how many steps a switch or a reset has had to wait."""
        return int(tally.total[self._is_event].sum())

    def roughest_block(self, tally: Tally) -> Node:
        with np.errstate(all="ignore"):
            return self._owners[int(np.argmax(np.nan_to_num(tally.total / tally.reach)))].node


class _InTheProgram(Tallies):
    """Machine code does the sums while it waits for the next stage, and keeps them in its state."""

    def _writes(self) -> list[Write]:
        writes = []
        for number, each in enumerate(self._slopes):
            rough, moved = roughness(each.outer, each.inner, select), abs(each.state - each.initial)
            # Memories lie in the order of their names, so those of one kind make up one array.
            total, roughest, reach = (self._recall(f"{kind} {number:09}", rough) for kind in Tally._fields)
            writes += [
                Write(total, total + rough),
                Write(roughest, select(roughest < rough, rough, roughest)),
                Write(reach, select(reach < moved, moved, reach)),
            ]
        self._first: list[Memory] = [write.read.attr for write in writes[:3]]
        return writes

    def of(self, space: Workspace) -> Tally:
        total, roughest, reach = [memory.offset for memory in self._first] if self.size else (0, 0, 0)
        state, size = space.state, self.size
        return Tally(state[total : total + size], state[roughest : roughest + size], state[reach : reach + size])


class _InBatches(Tallies):
    """Each NumPy call costs the same, so a step only gathers its slopes, and the sums are done for many at once."""

    def __init__(self, netlist: Netlist, wanted: Mapping[str, Bound], backend: str) -> None:
        super().__init__(netlist, wanted, backend)
        self._kept: WeakKeyDictionary[Workspace, tuple[Tally, list[Array]]] = WeakKeyDictionary()
        if self.size:
            self._initial = np.concatenate([entries_of(each.initial) for each in self._slopes], axis=None)
            self.engine.kernels[0] = _Gathering(self.engine.program, self)

    def _writes(self) -> list[Write]:
        parts = (getattr(each, name) for name in ("outer", "inner", "state") for each in self._slopes)
        self.gathered = vcat(*(part.reshape(part.size, 1) for part in parts))
        return [Write(self._recall("the last slopes", self.gathered), self.gathered)]

    def kept(self, space: Workspace) -> tuple[Tally, list[Array]]:
        """A tally, and what has been gathered since."""
        return self._kept.get(space) or self._kept.setdefault(space, (Tally(*np.zeros((3, self.size))), []))

    def of(self, space: Workspace) -> Tally:
        tally, batch = self.kept(space)
        if batch:
            outer, inner, state = np.concatenate(batch).reshape(len(batch), 3, self.size).swapaxes(0, 1)
            batch.clear()
            with np.errstate(all="ignore"):
                rough = roughness(outer, inner, np.where)
                np.add(tally.total, rough.sum(axis=0), tally.total)
                np.fmax(tally.roughest, np.fmax.reduce(rough), tally.roughest)
                np.fmax(tally.reach, np.fmax.reduce(abs(state - self._initial)), tally.reach)
        return tally


class _Gathering(Interpreted):
    def __init__(self, program: Program, tallies: _InBatches) -> None:
        super().__init__(program, program.passes[0])
        self._tallies = tallies

    def step(self, machine: Machine, space: Workspace, row: list[Array], results: list[Array]) -> int:
        if not (status := super().step(machine, space, row, results)):
            _, batch = self._tallies.kept(space)
            batch.append(machine.values[self._tallies.gathered])
            if len(batch) >= BATCH:
                self._tallies.of(space)
        return status


def tallies_for(netlist: Netlist, wanted: Mapping[str, Bound], backend: str) -> Tallies:
    return (_InBatches if backend == "numpy" else _InTheProgram)(netlist, wanted, backend)
