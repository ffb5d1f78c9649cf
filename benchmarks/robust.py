"""What robust smoothing costs, beside statsmodels' plain smoother on the same rows."""

import warnings
from collections.abc import Iterator

import numpy as np

import lagflow as lf

from . import workloads
from .measure import best_time, fastest
from .report import Row

WILD = 0.05


def cost(scale: int) -> Iterator[Row]:
    from .peers import statsmodels

    model = workloads.model("W2")
    z, rng = workloads.measurements(model, workloads.STEPS["W2"] // scale), np.random.default_rng(1)
    z += (rng.random(z.shape) < WILD) * rng.uniform(20, 100, z.shape) * rng.choice([-1, 1], z.shape)
    ours, (setting, theirs) = lf.Model(**model._asdict()), fastest(statsmodels.smoothers(model, z))
    for lag, title, most in ((None, "whole interval", 2), (workloads.LAG, f"lag {workloads.LAG}", 5)):
        with warnings.catch_warnings(action="ignore", category=lf.LagflowWarning):
            seconds = best_time(lambda lag=lag: lf.smooth(ours, z, lag, robust=True)).seconds
        job, against = f"Robust, {title}, W2 with {WILD:.0%} wild values", f"statsmodels' plain smoother, {setting}"
        yield Row(job, 1e6 * seconds / len(z), "µs", against, 1e6 * theirs.seconds / len(z), at_most=most)
