"""What it takes to run some steps again, at the diagram's step or at a shorter one."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs.netlist import Bound, Netlist
from lagflow.runtime.engine import Engine
from lagflow.runtime.kernels import Workspace
from lagflow.runtime.program import Program, Watch

from .events import is_integrated
from .grid import Grid
from .substeps import carried_over, subdivided


@dataclass(frozen=True)
class Record:
    """A state, and the inputs of the steps that followed it."""

    origin: Array
    inputs: Mapping[str, Array]
    count: int

    @property
    def start(self) -> int:
        return int(self.origin[0])

    @property
    def stop(self) -> int:
        return self.start + self.count

    def first(self, count: int) -> "Record":
        return Record(self.origin, self.inputs, count)

    def then(self, later: "Record") -> "Record":
        if not self.count:
            return later
        inputs = {name: np.concatenate([rows, later.inputs[name]]) for name, rows in self.inputs.items()}
        return Record(self.origin, inputs, self.count + later.count)


class Recording:
    """A record that grows, and so has its own copy of the inputs."""

    def __init__(self, program: Program, origin: Array) -> None:
        self._program, self._origin, self.count = program, origin.copy(), 0
        self._bytes: dict[str, list[bytes]] = {name: [] for name in program.inputs}

    def add(self, inputs: Mapping[str, Array], count: int) -> None:
        self.count += count
        for name, parts in self._bytes.items():
            parts.append(inputs[name].tobytes())

    def record(self) -> Record:
        inputs = {}
        for name, parts in self._bytes.items():
            parts[:] = [b"".join(parts)]
            inputs[name] = np.frombuffer(parts[0]).reshape(self.count, *self._program.inputs[name].shape)
        return Record(self._origin, inputs, self.count)


class Replay:
    """A run of its own from the origin of a record. It goes on through any overflow."""

    def __init__(self, engine: Engine, state: Array, grid: Grid) -> None:
        self.engine, self.space, self._grid = engine, Workspace(state, Watch.NOTHING), grid

    @property
    def step(self) -> int:
        return int(self.space.state[0])

    def integrals(self) -> dict[str, Array]:
        """The present value of each state that is integrated."""
        memories = (each for each in self.engine.program.memories if is_integrated(each.node) and not each.is_tally)
        return {memory.name: memory.within(self.space.state).ravel() for memory in memories}

    def advance(self, record: Record, count: int) -> Array:
        """So many of the record's steps, from its own. The result has a column for each entry of each output."""
        first = self.step - record.start
        inputs = {name: rows[first : first + count] for name, rows in record.inputs.items()}
        results = self.engine.run(self.space, inputs, count).values()
        if self._grid.shows_parts:
            every = self._grid.substeps // self._grid.parts
            return np.hstack([rows[:, ::every].reshape(count * self._grid.parts, rows.shape[2]) for rows in results])
        return np.hstack([np.empty((count, 0)), *(rows.reshape(count, rows[0].size) for rows in results)])


class Replays:
    """A diagram's engine for each grid, built when it is first needed."""

    def __init__(self, netlist: Netlist, wanted: Mapping[str, Bound], engine: Engine) -> None:
        assert netlist.time_step is not None
        self.time_step, self.engine = netlist.time_step, engine
        self._netlist, self._wanted, self._finer = netlist, wanted, dict[Grid, Engine]()

    def of(self, record: Record, grid: Grid) -> Replay:
        if grid.substeps == 1:
            return Replay(self.engine, record.origin.copy(), grid)
        if grid not in self._finer:
            self._finer[grid] = Engine(subdivided(self._netlist, self._wanted, grid), self.engine.backend)
        finer = self._finer[grid]
        return Replay(finer, carried_over(record.origin, self.engine.program, finer.program, self._netlist, grid), grid)
