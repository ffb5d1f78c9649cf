"""What robust smoothing costs, beside a plain run over the same rows."""

from collections.abc import Iterator

import numpy as np

import lagflow as lf

from . import workloads
from .measure import best_time
from .report import Row

WILD = 0.05


def whole_interval(scale: int) -> Iterator[Row]:
    model = workloads.model("W2")
    z, rng = workloads.measurements(model, workloads.STEPS["W2"] // scale), np.random.default_rng(1)
    z += (rng.random(z.shape) < WILD) * rng.uniform(20, 100, z.shape) * rng.choice([-1, 1], z.shape)
    ours = lf.Model(**model._asdict())
    robust, plain = (
        1e6 * best_time(lambda on=on: lf.smooth(ours, z, robust=on)).seconds / len(z) for on in (True, False)
    )
    yield Row(f"Robust, whole interval, W2 with {WILD:.0%} wild values", robust, "µs", "a plain run", plain, at_most=30)
