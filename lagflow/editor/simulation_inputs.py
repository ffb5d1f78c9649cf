"""The inputs of a simulation, some rows at a time: a test signal, the signal model or a measurement file."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram, load
from lagflow.models.continuous import ContinuousModel
from lagflow.models.linear import Model
from lagflow.runtime import Simulation
from lagflow.support.errors import DataError
from lagflow.tables import Table

CYCLES = 4
"""Of the test sine, in one width of the scope."""


class Rows(NamedTuple):
    steps: int
    inputs: dict[str, Array]
    truth: Array | None = None
    """The true state, as late as the diagram's estimate of it."""


def input_entries(diagram: Diagram) -> list[str]:
    """A name for each number that a step takes."""
    return [entry for name, shape in diagram.inputs.items() for entry in entry_names(name, shape)]


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    sizes = [size for size in shape if size != 1]
    return [name + "".join(f"[{i}]" for i in index) for index in np.ndindex(*sizes)]


def _spread(diagram: Diagram, columns: Array) -> Rows:
    inputs, start = {}, 0
    for name, shape in diagram.inputs.items():
        size = shape[0] * shape[1]
        inputs[name] = columns[:, start : start + size].reshape(len(columns), *shape)
        start += size
    return Rows(len(columns), inputs)


def from_test_signal(diagram: Diagram, kind: str, seed: int, window: int) -> Iterator[Rows]:
    """The same signal on every input, except that noises are independent."""
    random, width = np.random.default_rng(seed), len(input_entries(diagram))
    for start in itertools.count(0, window):
        k = np.arange(start, start + window)[:, None] + np.zeros(width)
        if kind == "noise":
            yield _spread(diagram, random.standard_normal(k.shape))
        else:
            sine = np.sin(2 * np.pi * CYCLES * k / window)
            yield _spread(diagram, {"step": np.ones_like(k), "impulse": 1.0 * (k == 0), "ramp": k, "sine": sine}[kind])


def choose_columns(diagram: Diagram, table: Table, chosen: Sequence[str], measured: Sequence[str]) -> list[str]:
    """A column for each entry of the inputs, or "" for zeros.

    Without a choice, an entry takes the column of its own name or of the model's measurement. The rest take the last
    columns, since a file's first column is often its time.
    """
    entries = input_entries(diagram)
    if len(chosen) == len(entries) and set(chosen) <= {"", *table.names}:
        return list(chosen)
    aliases = dict(zip(entry_names("z", diagram.inputs.get("z", (0,))), measured, strict=False))
    named = [next((name for name in (entry, aliases.get(entry)) if name in table.names), "") for entry in entries]
    spare = iter([name for name in table.names if name not in named][-named.count("") :])
    return [name or next(spare, "") for name in named]


def from_table(diagram: Diagram, table: Table, columns: Sequence[str], size: int) -> Iterator[Rows]:
    for start in range(0, len(table), size):
        rows = table.values[start : start + size]
        values = np.zeros((len(rows), len(columns)))
        for place, name in enumerate(columns):
            if name:
                values[:, place] = rows[:, table.names.index(name)]
        yield _spread(diagram, values)


def _letters(diagram: Diagram) -> tuple[str, ...]:
    return ("A", "H", "Q", "R") if diagram.netlist.time_step is None else ("F", "H", "Q", "R_density")


def has_signal_model(diagram: Diagram) -> bool:
    """Whether it takes measurements ``z``, and its params hold a constant linear model of them."""
    params = diagram.params
    is_constant = all(np.ndim(params.get(name, 0)) < 3 for name in (*_letters(diagram), "G", "S"))
    is_linear = params.keys() >= set(_letters(diagram)) and not params.get("transition_function")
    return "z" in diagram.inputs and is_linear and is_constant


def estimate_lag(diagram: Diagram) -> int:
    """How many steps old the state is that the output ``x`` estimates."""
    lag = diagram.params.get("lag")
    is_fixed_point = diagram.spec.estimates is not None and diagram.spec.estimates.row is not None
    return lag if type(lag) is int and not (diagram.netlist.backward or is_fixed_point) else 0


def _plant(diagram: Diagram) -> Model:
    """The model in a diagram's params, starting exactly at ``x0`` and with no control input."""
    params, usual = diagram.params, {"G": "eye(n)", "S": "zeros(p, m)", "x0": "zeros(n)"}
    matrices: dict[str, Any] = {name: params[name] for name in _letters(diagram)}
    unusual = [name for name in usual if name in params and not np.array_equal(params[name], usual[name])]
    matrices |= {name: params[name] for name in unusual}
    if formulas := {name: name for name, value in matrices.items() if isinstance(value, str)}:
        matrices |= Simulation(Diagram(params=params, outputs=formulas), "numpy").step()
    if (time_step := diagram.netlist.time_step) is None:
        return Model(P0=0, **matrices)
    return ContinuousModel(P0=0, **matrices).discretise(time_step)


def _noise_root(plant: Model) -> Array:
    """The symmetric square root of the covariance of (w, v), which moves smoothly with a slider."""
    cross = np.zeros((len(plant.Q), plant.m)) if plant.S is None else plant.S
    variances, axes = np.linalg.eigh(np.block([[plant.Q, cross], [cross.T, plant.R]]))
    return np.asarray(axes * np.sqrt(variances.clip(0)) @ axes.T)


def from_signal_model(diagram: Diagram, seed: int, window: int) -> Iterator[Rows]:
    if not has_signal_model(diagram):
        raise DataError(f"the signal model needs an input z and the params {', '.join(_letters(diagram))}")
    plant, lag = _plant(diagram), estimate_lag(diagram)
    # The noise is drawn here and fed to the shipped state equation, whose program then serves any covariances.
    source, random = Simulation(load("plant", model=plant)), np.random.default_rng(seed)
    p, root = len(plant.Q), _noise_root(plant)
    waiting = np.full((lag, plant.n), np.nan)
    silence = {name: np.zeros((window, *shape)) for name, shape in diagram.inputs.items()}
    while True:
        w, v = np.hsplit(random.standard_normal((window, len(root))) @ root, [p])
        x = source.run(w=w, initial=np.tile(plant.x0, (window, 1)))["x"]
        states = np.vstack([waiting, x])
        waiting = states[window:]
        yield Rows(window, silence | {"z": x @ plant.H.T + v}, states[:window])
