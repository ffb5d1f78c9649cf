"""Timing, peak memory, and the check that two answers agree."""

import gc
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .workloads import Answer

REPEATS = 3
MIN_SECONDS = 0.5

# A child's peak memory starts from its parent's, so each command is started by a parent that holds nothing.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


class Timing(NamedTuple):
    seconds: float
    answer: Any


class Process(NamedTuple):
    seconds: float
    mebibytes: float
    output: str


def best_time(run: Callable[..., Any], setup: Callable[[], Any] | None = None) -> Timing:
    """The shortest of a few runs after one to warm up, and the last answer. `setup` makes `run`'s argument, untimed."""
    times: list[float] = []
    deadline = 0.0
    while len(times) <= REPEATS or time.perf_counter() < deadline:
        arguments, answer = [setup()] if setup else [], None
        gc.disable()
        try:
            start = time.perf_counter()
            answer = run(*arguments)
            times.append(time.perf_counter() - start)
        finally:
            gc.enable()
        deadline = deadline or time.perf_counter() + MIN_SECONDS
    return Timing(min(times[1:]), answer)


def fastest(runs: dict[str, Callable[[], Any]]) -> tuple[str, Timing]:
    return min(((name, best_time(run)) for name, run in runs.items()), key=lambda each: each[1].seconds)


def process(*command: object, **environment: str) -> Process:
    """Run a command to its end, and measure its wall time and peak resident memory."""
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        sys.stderr.write(done.stderr)
        raise RuntimeError(f"a command exited with {done.returncode}: {done.stderr.strip().rpartition(os.linesep)[2]}")
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, figures.split())
    return Process(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), output)


def difference(ours: Any, theirs: Answer) -> float:
    """The largest difference over the rows that the peer gives, in units of that state's standard deviation in ours.

    Without covariances on either side it is the plain difference. A NaN counts as infinite.
    """
    rows = theirs.mean.shape[-2]
    mean = ours.mean[..., :rows, :]
    if mean.shape != theirs.mean.shape:
        raise ValueError(f"the means have shapes {mean.shape} and {theirs.mean.shape}")
    if ours.cov is None:
        errors = [np.abs(mean - theirs.mean).max()]
    else:
        cov = ours.cov[..., :rows, :, :]
        std = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
        errors = [(np.abs(mean - theirs.mean) / std).max()]
        if theirs.cov is not None:
            errors.append((np.abs(cov - theirs.cov) / std[..., None] / std[..., None, :]).max())
    return float(np.inf if np.isnan(errors).any() else max(errors))
