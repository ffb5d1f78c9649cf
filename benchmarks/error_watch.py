"""What the watch on the integration's error costs, beside the same simulation without it."""

from collections.abc import Callable, Iterator
from unittest.mock import patch

import numpy as np

import lagflow as lf
from lagflow.runtime import simulation
from lagflow.runtime.diagram_programs import program_for
from lagflow.runtime.engine import Engine

from .measure import best_time
from .report import Row

BLOCKS = {
    "controller": {"type": "pid", "in": "target - y", "kp": 2, "ki": 1},
    "actuator": {"type": "saturation", "in": "controller", "low": -2, "high": 2},
    "y": {"type": "continuous_filter", "in": "actuator", "b": [1], "a": [1, 2, 1]},
}


def _run(loop: lf.Simulation, target: np.ndarray) -> np.ndarray:
    loop.reset()
    return loop.run(target=target)["y"]


def _step(loop: lf.Simulation, target: np.ndarray) -> np.ndarray:
    loop.reset()
    return np.array([loop.step(target=each)["y"] for each in target.tolist()])


def _compare(job: str, backend: str, how: Callable[[lf.Simulation, np.ndarray], np.ndarray], steps: int) -> Row:
    diagram = lf.Diagram(time_step=0.01, inputs={"target": 1}, blocks=BLOCKS, outputs={"y": "y"})
    target = np.random.default_rng(0).uniform(-1, 1, steps // 1000 + 1).repeat(1000)[:steps]
    watched = lf.Simulation(diagram, backend)
    with patch.object(simulation, "engine_and_watch", return_value=(Engine(program_for(diagram), backend), None)):
        plain = lf.Simulation(diagram, backend)
    ours, theirs = (best_time(lambda loop=loop: how(loop, target)) for loop in (watched, plain))
    times = [1e6 * each.seconds / steps for each in (ours, theirs)]
    apart = float(np.abs(ours.answer - theirs.answer).max())
    return Row(f"A continuous PI loop, {job}", times[0], "µs", "unwatched", times[1], at_most=1.2, difference=apart)


def cost(scale: int) -> Iterator[Row]:
    yield _compare("`run`", "compiled", _run, 1_000_000 // scale)
    yield _compare("`step`", "compiled", _step, 50_000 // scale)
    yield _compare("`run` in NumPy", "numpy", _run, 2000 // scale)
