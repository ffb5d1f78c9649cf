"""Work that is measured in a process of its own: `python -m benchmarks.fresh TASK ARGUMENT...`."""

import sys
import time

import numpy as np

from . import workloads

SAMPLED = slice(None, None, 997)


def first_call(lag: str) -> None:
    """Print how much longer the first call takes than the second: loading, scheduling, compiling and late imports."""
    import lagflow as lf

    arguments = workloads.model("W2")
    model, z = lf.Model(**arguments._asdict()), workloads.measurements(arguments, 5000)
    marks = [time.perf_counter()]
    for _ in range(2):
        lf.smooth(model, z, lag=int(lag))
        marks.append(time.perf_counter())
    first, second = np.diff(marks)
    print(first - second)


def first_answer(library: str) -> None:
    """Print the time that a short series takes, once the library is imported, and the sum of its means."""
    model = workloads.model("W2")
    z = workloads.measurements(model, 100)
    if library == "lagflow":
        from lagflow import Model, smooth

        start = time.perf_counter()
        mean = smooth(Model(**model._asdict()), z).mean
    else:
        from .peers import statsmodels

        start = time.perf_counter()
        mean = statsmodels.smoothers(model, z)["conventional"]().mean
    print(time.perf_counter() - start, mean.sum())


def many_models(count: str) -> None:
    """Smooth two rows under each of many models, and print the largest error against the closed form."""
    import lagflow as lf

    worst, rng = 0.0, np.random.default_rng(0)
    for _ in range(int(count)):
        q, r = rng.uniform(0.1, 3, 2)
        mean = lf.smooth(lf.Model(1, 1, q, r), np.array([0.0, 1.0])).mean
        worst = max(worst, abs(mean[0, 0] - r / (q + 2 * r)))
    print(worst)


def stability(lag: str) -> None:
    """Print the time taken to load and check a ladder, and the verdict."""
    import lagflow as lf

    model = lf.Model(**workloads.model("W2")._asdict())
    start = time.perf_counter()
    verdict = lf.stability(lf.load("innovation_ladder", model=model, lag=int(lag))).verdict
    print(time.perf_counter() - start, verdict)


def verification(name: str) -> None:
    """Print the time taken to load and verify a structure, then the same with all imports done, and the verdict."""
    import lagflow as lf

    first = lf.Model(**workloads.model("W2")._asdict())
    for model in first, first.replace(Q=2 * first.Q):
        start = time.perf_counter()
        verdict = lf.verify(lf.load(name, model=model, lag=workloads.LAG)).verdict
        print(time.perf_counter() - start, end=" ")
    print(verdict)


def fixed_interval(library: str, data: str, out: str) -> None:
    """Smooth a saved series, and save a sample of the answer."""
    model, z = workloads.model("W2"), np.load(data)
    if library == "lagflow":
        import lagflow as lf

        result = lf.smooth(lf.Model(**model._asdict()), z, lag=None)
    else:
        from .peers import dynamax

        result = dynamax.fixed_interval(model, z)()
    np.savez(out, mean=result.mean[SAMPLED], cov=result.cov[SAMPLED])


if __name__ == "__main__":
    tasks = (first_call, first_answer, many_models, stability, verification, fixed_interval)
    {task.__name__: task for task in tasks}[sys.argv[1]](*sys.argv[2:])
