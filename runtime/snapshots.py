"""A program's state by the names of its memories, and the way back."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.support.arrays import as_floats
from lagflow.support.errors import DataError

from .program import Memory, Program


@dataclass(frozen=True)
class Snapshot:
    """The whole state of a simulation between two steps. Either back end can restore it.

    Attributes
    ----------
    step : int
        The number of steps taken.
    states : mapping of str to ndarray
        By ``block:state``, each of shape (slots, rows, columns). A delay of ten steps has ten slots.

    Examples
    --------
    >>> sim = lf.Simulation(lf.load("kalman_filter"), "numpy")
    >>> start = sim.snapshot()
    >>> first = sim.step(z=1.0)["x"]
    >>> sim.restore(start)
    >>> start.step, bool(sim.step(z=1.0)["x"] == first)
    (0, True)
    """

    step: int
    states: Mapping[str, Array]
    """By ``block:state``, each of shape (slots, rows, columns)."""


def _remembered(program: Program) -> list[Memory]:
    return [memory for memory in program.memories if not memory.is_tally]


def take_snapshot(program: Program, state: Array) -> Snapshot:
    return Snapshot(int(state[0]), {memory.name: memory.within(state).copy() for memory in _remembered(program)})


def restore_snapshot(program: Program, state: Array, snapshot: Snapshot) -> None:
    """Either all of the state is replaced or none of it."""
    if not isinstance(snapshot, Snapshot) or not (isinstance(snapshot.step, int) and 0 <= snapshot.step < 2**53):
        raise DataError("restore takes what snapshot returned")
    wanted = {memory.name: memory.within(state).shape for memory in _remembered(program)}
    for name in sorted({*wanted, *snapshot.states}):
        if name not in snapshot.states or np.shape(snapshot.states[name]) != wanted.get(name):
            raise DataError(f"the snapshot is of a different diagram, or of other outputs: the state {name!r} differs")
    numbers = {name: as_floats(f"the state {name!r}", snapshot.states[name], DataError) for name in wanted}
    for memory in _remembered(program):
        memory.within(state)[:] = numbers[memory.name]
    state[0] = snapshot.step
