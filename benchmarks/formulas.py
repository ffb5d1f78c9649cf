"""A nonlinear model written as formulas. `python -m benchmarks.formulas METHOD` prints the time of its compilation."""

import sys
import time
from collections.abc import Iterator
from tempfile import TemporaryDirectory

import numpy as np

import lagflow as lf

from . import workloads
from .measure import best_time, difference, process
from .report import Row
from .workloads import Model


def _problem(rows: int) -> tuple[Model, np.ndarray]:
    """Range and bearing of a target that stays far from the sensor, whose motion is that of W2."""
    model, rng = workloads.model("W2")._replace(x0=np.array([1e5, 1e5, 0, 0])), np.random.default_rng(0)
    position, R = workloads.measurements(model, rows, gaps=False), np.diag([1, 1e-10])
    z = np.column_stack([np.hypot(*position.T), np.arctan2(*position.T[::-1])])
    return model._replace(R=R), z + rng.normal(size=z.shape) @ np.sqrt(R)


def _own(model: Model, method: str) -> lf.NonlinearModel:
    f, h = ["x + period * vx", "y + period * vy", "vx", "vy"], ["hypot(x, y)", "atan2(y, x)"]
    names = {"states": ["x", "y", "vx", "vy"], "params": {"period": model.A[0, 2]}}
    return lf.NonlinearModel(f, h, model.Q, model.R, model.x0, model.P0, method=method, **names)


def range_and_bearing(method: str, scale: int) -> Iterator[Row]:
    from .peers import dynamax

    model, z = _problem(10_000 // scale)
    own = _own(model, method)
    ours, theirs = best_time(lambda: lf.smooth(own, z)), best_time(dynamax.range_and_bearing(model, z, method))
    times, apart = [1e6 * each.seconds / len(z) for each in (ours, theirs)], difference(ours.answer, theirs.answer)
    job = f"{method.capitalize()} smoother, range and bearing, 4 states, formulas, no gaps"
    plain = "A row of a nonlinear model in formulas" if method == "extended" else ""
    yield Row(job, times[0], "µs", "dynamax", times[1], at_least=10, difference=apart, headline=plain)
    with TemporaryDirectory() as cache:
        cold = process(sys.executable, "-m", "benchmarks.formulas", method, LAGFLOW_CACHE=cache)
    yield Row(f"Building and compiling that {method} smoother, cache cold", float(cold.output), "s", at_most=2)


if __name__ == "__main__":
    problem, start = _problem(100), time.perf_counter()
    lf.smooth(_own(problem[0], sys.argv[1]), problem[1])
    print(time.perf_counter() - start)
