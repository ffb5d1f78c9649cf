"""Jobs on many models, and on models of other forms than the four workloads. Each takes `scale`, as in `speed.py`."""

import time
from collections.abc import Callable, Iterator

import numpy as np

import lagflow as lf

from . import workloads
from .measure import best_time, difference, fastest
from .report import Row
from .workloads import LAG, Answer, Model


def new_numbers(scale: int) -> Iterator[Row]:
    from .peers import statsmodels

    rng = np.random.default_rng(0)
    z = rng.normal(size=100).cumsum().cumsum() / 10 + rng.normal(size=100)
    calls, peer = 200 // scale, statsmodels.local_trend(z)

    def ours(sensor: float, level: float, slope: float) -> Answer:
        result = lf.smooth(lf.Model([[1, 1], [0, 1]], [[1, 0]], np.diag([level, slope]), sensor), z)
        return Answer(result.mean, result.cov)

    def seconds(smooth: Callable[..., Answer]) -> float:
        """No run sees numbers that an earlier one has."""
        timing = best_time(lambda draws: [smooth(*draw) for draw in draws], lambda: rng.uniform(0.1, 3, (calls, 3)))
        return timing.seconds / calls

    worst = max(difference(ours(*draw), peer(*draw)) for draw in rng.uniform(0.1, 3, (20, 3)))
    job, plain = "Build a model with new numbers and smooth 100 rows, 2 states, diffuse", "A new model, on 100 rows"
    times = [1e3 * seconds(each) for each in (ours, peer)]
    yield Row(job, times[0], "ms", "statsmodels", times[1], at_least=1, difference=worst, headline=plain)


def new_params(scale: int) -> Iterator[Row]:
    """Twenty stages of three blocks, after a filter. The first build finds the files read and its code compiled."""
    from lagflow.graphs import templates
    from lagflow.runtime import engine_cache

    from .peers import statsmodels

    model, rng = workloads.model("W2"), np.random.default_rng(0)

    def first(_: None) -> lf.Simulation:
        return lf.Simulation(lf.load("innovation_ladder", lf.Model(**model._asdict()), lag=LAG))

    def again(factor: float) -> tuple[lf.Simulation, float]:
        return lf.Simulation(ladder.with_params(Q=factor * model.Q)), factor

    slow = best_time(first, lambda: templates._templates.clear() or engine_cache._engines.clear())
    ladder = slow.answer.diagram
    seconds, (simulation, factor) = best_time(again, lambda: rng.uniform(0.5, 2))
    z, rows = workloads.measurements(model, 200), [0, 7, 150]
    ours = Answer(*(array[LAG:][rows] for array in map(simulation.run(z=z).get, "xP")))
    worst = difference(ours, statsmodels.fixed_lag_rows(model._replace(Q=factor * model.Q), z, LAG, rows))
    job, against = "`with_params` and a new `Simulation` of a 66-block ladder", "the first build, cache warm"
    yield Row(job, 1e3 * seconds, "ms", against, 1e3 * slow.seconds, at_least=20, difference=worst)


def _likelihood(job: str, model: Model, z: np.ndarray, target: float, headline: str = "") -> Row:
    from .peers import statsmodels

    own = lf.Model(**model._asdict())
    ours = best_time(lambda: lf.smooth(own, z, lag=0, cov=False).loglik)
    setting, theirs = fastest(statsmodels.likelihoods(model, z))
    times = [1e6 * each.seconds / len(z) for each in (ours, theirs)]
    apart = abs(ours.answer - theirs.answer)
    return Row(job, times[0], "µs", f"statsmodels, {setting}", times[1], target, difference=apart, headline=headline)


def many_sensors(scale: int) -> Iterator[Row]:
    model = workloads.factors(sensors=100, states=3)
    z = workloads.measurements(model, 2000 // scale, gaps=False)
    z[np.random.default_rng(1).random(z.shape) < workloads.MISSING] = np.nan
    job = "Likelihood, 100 sensors, diagonal R, 3 states, 10% of entries missing"
    yield _likelihood(job, model, z, 3, "The likelihood of a row of 100 sensors")


def seasonal(scale: int) -> Iterator[Row]:
    model = workloads.seasonal(52)
    z = np.random.default_rng(0).normal(size=(1040 // scale, 1)).cumsum(axis=0)
    job = f"Likelihood, dummy seasonal of 52, {len(z):,} rows, no gaps"
    yield _likelihood(job, model, z, 2)
    diffuse = model._replace(P0=np.diag(np.full(len(model.A), np.inf)))
    yield _likelihood(f"{job}, diffuse", diffuse, z, 2, "The likelihood of a row with 52 seasons")


def _fit(job: str, ours: Callable[[], float], theirs: Callable[[], float], headline: str = "") -> Row:
    """Each gives its greatest log-likelihood. The difference is by how much ours falls short."""
    mine, other = best_time(ours), best_time(theirs)
    short = max(other.answer - mine.answer, 0)
    return Row(job, mine.seconds, "s", "statsmodels", other.seconds, at_least=1, difference=short, headline=headline)


def fits(scale: int) -> Iterator[Row]:
    """Both libraries start the state from its stationary distribution, and give standard errors."""
    from .peers import statsmodels

    lower = np.tril_indices(3)

    def stationary(A: np.ndarray, H: np.ndarray, Q: np.ndarray, R: np.ndarray) -> lf.Model:
        P0 = np.linalg.solve(np.eye(A.size) - (A[:, None, :, None] * A[:, None]).reshape(A.size, -1), Q.ravel())
        P0 = P0.reshape(A.shape)
        return lf.Model(A, H, Q, R, P0=(P0 + P0.T) / 2)

    def autoregression(**values: float) -> lf.Model:
        entries, root = np.array(list(values.values())), np.zeros((3, 3))
        root[lower] = entries[9:]
        return stationary(entries[:9].reshape(3, 3), np.eye(3), root @ root.T, np.zeros((3, 3)))

    def one_factor(a: float, **values: float) -> lf.Model:
        entries = np.array(list(values.values()))
        return stationary(np.array([[a]]), entries[:10, None], np.eye(1), np.diag(entries[10:]))

    z = workloads.measurements(workloads.autoregression(), 500, gaps=False)
    start = {f"p{i}": value for i, value in enumerate([*np.eye(3).ravel() / 4, *np.eye(3)[lower]])}
    job, plain = "Fit of a VAR with 15 parameters, 500 rows, no gaps", "A fit of 15 parameters"
    yield _fit(job, lambda: lf.fit(autoregression, z, start=start).loglik, statsmodels.var_fit(z), plain)

    z = workloads.measurements(workloads.factors(sensors=10, states=1), 500, gaps=False)
    start = {"a": 0.5} | {f"{kind}{i}": 0.5 for kind in "hr" for i in range(10)}
    bounds = {f"r{i}": (0, None) for i in range(10)}
    job, plain = "Fit of a factor model with 21 parameters, 500 rows, no gaps", "A fit of 21 parameters"
    yield _fit(job, lambda: lf.fit(one_factor, z, start=start, bounds=bounds).loglik, statsmodels.factor_fit(z), plain)


def nonlinear(scale: int) -> Iterator[Row]:
    """Range and bearing of a target that stays far from the sensor."""
    from .peers import dynamax

    model, rng = workloads.model("W2")._replace(x0=np.array([1e4, 1e4, 0, 0])), np.random.default_rng(0)
    position, R = workloads.measurements(model, 2000 // scale, gaps=False), np.diag([1, 1e-8])
    z = np.column_stack([np.hypot(*position.T), np.arctan2(*position.T[::-1])])
    z += rng.normal(size=z.shape) @ np.sqrt(R)

    def sense(x: np.ndarray) -> np.ndarray:
        return np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])])

    def slopes(x: np.ndarray) -> np.ndarray:
        distance = np.hypot(x[0], x[1])
        return np.array([[x[0], x[1], 0, 0], [-x[1] / distance, x[0] / distance, 0, 0]]) / distance

    jacobians = {"f_jacobian": lambda _: model.A, "h_jacobian": slopes}
    own = lf.NonlinearModel(lambda x: model.A @ x, sense, model.Q, R, model.x0, model.P0, **jacobians)
    ours, theirs = best_time(lambda: lf.smooth(own, z)), best_time(dynamax.range_and_bearing(model._replace(R=R), z))
    times = [1e6 * each.seconds / len(z) for each in (ours, theirs)]
    job, plain = "Extended smoother, range and bearing, Python functions", "A row of a nonlinear model in Python"
    yield Row(
        job, times[0], "µs", "dynamax", times[1], difference=difference(ours.answer, theirs.answer), headline=plain
    )


def many_blocks(scale: int) -> Iterator[Row]:
    """From a mapping to the results of 100 steps, compiling included. The diagram is a chain of first-order filters."""
    from scipy.signal import lfilter

    def measure(size: int) -> tuple[float, float]:
        poles, blocks, wire = np.random.default_rng(size).uniform(-1e-3, 1e-3, size // 3), {}, "u"
        for i, pole in enumerate(poles):
            blocks[f"held{i}"] = {"type": "delay", "in": f"sum{i}"}
            blocks[f"gain{i}"] = {"type": "gain", "in": f"held{i}", "gain": pole}
            blocks[f"sum{i}"], wire = {"type": "sum", "in": [wire, f"gain{i}"]}, f"sum{i}"
        expected, start = np.ones(100), time.perf_counter()
        result = lf.Simulation(lf.Diagram(inputs={"u": 1}, blocks=blocks, outputs={"y": wire})).run(u=expected)["y"]
        seconds = time.perf_counter() - start
        for pole in poles:
            expected = lfilter([1], [1, -pole], expected)
        return seconds, float(np.abs(result[:, 0] - expected).max())

    size = 5000 // scale
    _, small, large = map(measure, (30, size, 10 * size))
    job, against = f"Building and running a diagram of {10 * size:,} plain blocks", f"lagflow on {size:,}"
    yield Row(job, large[0], "s", against, small[0], at_most=12, difference=max(small[1], large[1]))
