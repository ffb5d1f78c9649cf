"""Jobs that time warm calls, in µs a step. Each takes `scale`, which divides the number of steps."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import lagflow as lf

from . import workloads
from .measure import Timing, best_time, difference, fastest
from .report import Row
from .workloads import LAG, STEPS, Answer, Model


def _row(job: str, ours: Timing, steps: int, against: str, theirs: Timing, their_steps: int, **rest: Any) -> Row:
    if "difference" not in rest:
        rest["difference"] = difference(ours.answer, theirs.answer)
    return Row(job, 1e6 * ours.seconds / steps, "µs", against, 1e6 * theirs.seconds / their_steps, **rest)


def _smooth(model: Model, z: np.ndarray, lag: int | None) -> Timing:
    ours = lf.Model(**model._asdict())

    def run() -> Answer:
        result = lf.smooth(ours, z, lag=lag)
        return Answer(result.mean, result.cov)

    return best_time(run)


def _spot_check(ours: Answer, model: Model, z: np.ndarray, lag: int) -> float:
    """Most of the timed fixed-lag peers give only means, so check a few rows of covariances apart."""
    from .peers import statsmodels

    rows = [0, 7, 150, min(2000, len(ours.mean) - 1)]
    return difference(Answer(ours.mean[rows], ours.cov[rows]), statsmodels.fixed_lag_rows(model, z, lag, rows))


def fixed_lag(name: str, scale: int) -> Iterator[Row]:
    from .peers import gtsam, statsmodels

    model = workloads.model(name)
    z = workloads.measurements(model, STEPS[name] // scale)
    short = z[: {"W2": 4000, "W3": 3000, "W4": 1000}[name] // scale]
    ours = _smooth(model, z, LAG)
    spot = _spot_check(ours.answer, model, z, LAG)

    peers = {"gtsam linear elimination": best_time(lambda: gtsam.elimination(model, short, LAG))}
    peers["statsmodels, then NumPy"] = fastest(statsmodels.backward_passes(model, short, LAG))[1]
    if name == "W2":
        from .peers import dynamax

        peers["statsmodels, augmented"] = fastest(statsmodels.fixed_lag(model, short, LAG))[1]
        peers["dynamax, augmented"] = best_time(dynamax.fixed_lag(model, short, LAG))
        targets = {"statsmodels, augmented": 50, "dynamax, augmented": 100}
    else:
        peers["gtsam smoother"] = best_time(lambda: gtsam.smoother(model, short, LAG))
        targets = {"gtsam smoother": {"W3": 15, "W4": 2}[name]}
    for place, (against, theirs) in enumerate(sorted(peers.items(), key=lambda peer: peer[1].seconds)):
        rest = {"at_least": targets.get(against), "difference": max(spot, difference(ours.answer, theirs.answer))}
        headline = f"A row at lag {LAG}, {len(model.A)} states" if place == 0 and name != "W3" else ""
        yield _row(f"Lag {LAG}, {name}", ours, len(z), against, theirs, len(short), headline=headline, **rest)
    if name == "W2":  # On few rows, as above, its arrays fit the processor's cache.
        whole = best_time(statsmodels.backward_passes(model, z, LAG)["univariate"])
        yield _row(
            f"Lag {LAG}, {name}", ours, len(z), "statsmodels, then NumPy, on all the rows", whole, len(z), at_least=30
        )


def classic(lag: int | None, name: str, scale: int) -> Iterator[Row]:
    """The filter (lag 0) or the fixed-interval smoother, with gaps and without."""
    from .peers import statsmodels

    model = workloads.model(name)
    title, peer = ("Filter", statsmodels.filters) if lag == 0 else ("Fixed interval", statsmodels.smoothers)
    for gaps, target in ((True, {"W1": 5, "W2": 5, "W3": 1.5, "W4": 1}[name]), (False, 2)):
        z = workloads.measurements(model, STEPS[name] // scale, gaps=gaps)
        ours = _smooth(model, z, lag)
        setting, theirs = fastest(peer(model, z))
        job = f"{title}, {name}" + ("" if gaps else ", no gaps")
        headline = "A row of the whole interval, 4 states" if (lag, name, gaps) == (None, "W2", True) else ""
        yield _row(job, ours, len(z), f"statsmodels, {setting}", theirs, len(z), at_least=target, headline=headline)


def streaming(scale: int) -> Iterator[Row]:
    from .peers import filterpy, gtsam

    model = workloads.model("W2")
    z = workloads.measurements(model, 20_000 // scale)
    rows, short, ours_model = list(z), z[: len(z) // 5], lf.Model(**model._asdict())

    def run(live: Any) -> tuple[list[np.ndarray], list[np.ndarray]]:
        means, covs = [], []
        for row in rows:
            if (estimate := live.step(row)) is not None:
                means.append(estimate.mean)
                covs.append(estimate.cov)
        return means, covs

    seconds, answer = best_time(run, setup=lambda: lf.Smoother(ours_model, lag=LAG))
    ours, job = Timing(seconds, Answer(*map(np.array, answer))), f"One streaming step, lag {LAG}, W2"
    for against, peer, target in (("smoother", gtsam.smoother, 25), ("linear elimination", gtsam.elimination, None)):
        theirs = best_time(lambda peer=peer: peer(model, short, LAG))
        headline = "" if target else f"One streaming call from Python, lag {LAG}"
        yield _row(job, ours, len(z), f"gtsam {against}", theirs, len(short), at_least=target, headline=headline)

    given = [None if np.isnan(row).any() else row for row in short]
    theirs = best_time(lambda: filterpy.filtered(model, given))
    filtered = difference(lf.smooth(ours_model, short, lag=0), theirs.answer)
    yield _row(job, ours, len(z), "filterpy, filter only", theirs, len(short), at_least=8, difference=filtered)


def stamped_streaming(scale: int) -> Iterator[Row]:
    """W2 as a continuous model. The gate is so wide that it rejects nothing, so the answers can be compared."""
    from .peers import filterpy

    model, plane = workloads.model("W2"), np.eye(2)
    z = workloads.measurements(model, 5000 // scale)
    rows, F, G = list(zip(z, (np.arange(len(z)) / 10).tolist(), strict=True)), np.eye(4, k=2), np.eye(4, 2, k=-2)
    ours_model = lf.ContinuousModel(F, model.H, plane, model.R, model.x0, model.P0, G=G)
    ours = best_time(
        lambda live: [live.step(row, t=t) for row, t in rows], setup=lambda: lf.Smoother(ours_model, lag=LAG, gate=8)
    )
    estimates = [estimate for estimate in ours.answer if estimate is not None]
    answer = Answer(*(np.array([getattr(each, name) for each in estimates]) for name in Answer._fields))
    given = [None if np.isnan(row).any() else row for row in z]
    theirs = best_time(lambda: filterpy.filtered(model, given))
    job, worst = f"One streaming step with a time stamp and a gate, lag {LAG}, W2", _spot_check(answer, model, z, LAG)
    yield _row(job, ours, len(z), "filterpy, filter only", theirs, len(z), at_least=5, difference=worst)


def constant_gain_ladder(scale: int) -> Iterator[Row]:
    from .peers import scipy

    model = workloads.model("W2")
    z = workloads.measurements(model, STEPS["W2"] // scale, gaps=False)
    diagram = lf.load("innovation_ladder", model=lf.Model(**model._asdict()), lag=LAG, stationary=True)
    ours = best_time(lambda sim: Answer(sim.run(z=z)["x"][LAG:]), setup=lambda: lf.Simulation(diagram, outputs=["x"]))
    theirs = best_time(scipy.constant_gain_ladder(model, z, LAG))
    job = f"Constant-gain ladder, lag {LAG}, W2, no gaps, means only"
    yield _row(job, ours, len(z), "scipy.signal.dlsim", theirs, len(z), at_least=50)


def many_series(scale: int) -> Iterator[Row]:
    from .peers import dynamax

    model, series, steps = workloads.model("W2"), 1000 // scale, 1000
    for gaps, target in ((True, 5), (False, 1)):
        z = workloads.measurements(model, steps, gaps=gaps, series=series)
        ours, theirs = _smooth(model, z, None), best_time(dynamax.fixed_interval(model, z))
        job = f"{series:,} series of {steps:,} steps, fixed interval, W2" + ("" if gaps else ", no gaps")
        yield _row(job, ours, series * steps, "dynamax, vmap", theirs, series * steps, at_least=target)


def long_lag(scale: int) -> Iterator[Row]:
    model = workloads.model("W2")
    z = workloads.measurements(model, STEPS["W2"] // scale)
    long, short = _smooth(model, z, 1000), _smooth(model, z, LAG)
    worst = max(_spot_check(long.answer, model, z, 1000), _spot_check(short.answer, model, z, LAG))
    # Only the ratio is given, since `fixed_lag` gives the time at the shorter lag.
    yield Row(f"Lag 1000 over lag {LAG}, W2", long.seconds / short.seconds, "times", at_most=1.5, difference=worst)
