"""The noise that rounding adds to a program, from a run on seeded white inputs."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.runtime.engine import Engine
from lagflow.runtime.precision.fixed_point_program import integer_program, saturation_tally
from lagflow.runtime.precision.fixed_point_scaling import FixedPoint
from lagflow.runtime.precision.float32 import in_float
from lagflow.runtime.precision.formats import SIGNIFICANT_BITS
from lagflow.runtime.program import Program
from lagflow.support.errors import SimulationError

from .rounding_report import Rounding

START_STEPS = 30
"""Those in which a filter's start can lose digits. A run of about this length is not worth compiling."""
SHARES = tuple(0.5**halvings for halvings in range(11))
"""Those of their ranges that the inputs are tried at, until no wire leaves the range that was given for it."""


def by_output(program: Program, entries: Array) -> dict[str, Array]:
    ends = np.cumsum([value.size for value in program.outputs.values()], dtype=int)
    return dict(zip(program.outputs, np.split(entries, ends), strict=False))


def measured(
    program: Program,
    precision: str,
    sizes: Mapping[str, Array],
    steps: int,
    words: FixedPoint | None = None,
    is_start: bool = False,
) -> Rounding:
    """Fixed point runs in its ``words``. float64 has nothing finer, so it gets the noise of float, scaled down.

    In a smoother's start, the prior is as much a signal as the inputs are.
    """
    steps, random = min([steps, *map(len, program.feeds.values())]), np.random.default_rng(0)
    white = {
        name: (size * random.uniform(-1, 1, (steps, len(size)))).reshape(steps, *program.inputs[name].shape)
        for name, size in sizes.items()
    }
    backend, inputs = "numpy" if steps < 2 * START_STEPS else "compiled", white
    try:
        short = Engine(integer_program(words, program) if words else in_float(program), backend)
        for share in SHARES if words and words.is_safe else (1,):
            inputs = {name: share * each for name, each in white.items()}
            found, has_saturated = _run(short, inputs, steps)
            if not has_saturated:
                break
    except SimulationError:
        found = np.full((1, 1), math.inf)
    try:
        exact = _run(engine := Engine(program, backend), inputs, steps)[0]
    except SimulationError:
        return Rounding(precision, {}, {}, {}, True)
    error = (found - exact) * (1 if words else 2.0 ** (SIGNIFICANT_BITS["float"] - SIGNIFICANT_BITS[precision]))
    undriven = np.zeros(1)
    with contextlib.suppress(SimulationError):  # It may divide by an input.
        undriven = undriven if is_start else _run(engine, {name: 0 * each for name, each in white.items()}, steps)[0]
    with np.errstate(all="ignore"):
        parts = (error, exact, exact - undriven)
        noise, signal, driven = (by_output(program, np.sqrt((each**2).mean(axis=0))) for each in parts)
    return Rounding(precision, noise, signal, {}, True, _driven=driven)


def _run(engine: Engine, inputs: Mapping[str, Array], steps: int) -> tuple[Array, bool]:
    """The entries of the outputs at each step, and whether a word has saturated."""
    space = engine.workspace()
    outputs = (each.reshape(steps, -1) for each in engine.run(space, inputs, steps).values())
    return np.hstack([np.zeros((steps, 0)), *outputs]), bool(space.state[saturation_tally(engine.program)][:1].any())
