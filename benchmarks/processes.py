"""Jobs that start fresh processes: cold starts, the command line and peak memory."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from . import workloads
from .measure import REPEATS, Process, difference, process
from .report import Row
from .workloads import LAG, Answer

HERE = Path(__file__).parent
LAGFLOW = (sys.executable, "-m", "lagflow.cli")
FRESH = (sys.executable, "-m", "benchmarks.fresh")


def _cold(*command: object) -> list[Process]:
    """A few runs, each with an empty cache of compiled code."""
    runs = []
    for _ in range(REPEATS):
        with TemporaryDirectory() as cache:
            runs.append(process(*command, LAGFLOW_CACHE=cache))
    return runs


def _read_estimates(path: Path, states: list[str], rows: int | None = None) -> Answer:
    table = np.genfromtxt(path, delimiter=",", names=True, max_rows=rows)
    mean, std = (np.column_stack([table[name + suffix] for name in states]) for suffix in ("", "_std"))
    return Answer(mean, std[:, :, None] ** 2 * np.eye(len(states)))


def compile_time(scale: int) -> Iterator[Row]:
    for lag in (LAG, 1000):
        seconds = min(float(run.output) for run in _cold(*FRESH, "first_call", lag))
        yield Row(f"Compiling lag {lag}, W2, cache cold", seconds, "s", at_most=1)


def stability(scale: int) -> Iterator[Row]:
    runs = [run.output.split() for run in _cold(*FRESH, "stability", 1000)]
    seconds, verdict = min((float(seconds), verdict) for seconds, verdict in runs)
    failure = "" if verdict == "stable" else f"a stable ladder was called {verdict}"
    yield Row("Loading and checking a lag-1000 ladder, W2", seconds, "s", at_most=2, failure=failure)


def verification(scale: int) -> Iterator[Row]:
    for name in ("innovation_ladder", "sliding_window"):
        *times, verdicts = zip(*(run.output.split() for run in _cold(*FRESH, "verification", name)), strict=True)
        failure = "" if set(verdicts) == {"optimal"} else f"an exact structure was called {verdicts[0]}"
        for when, seconds in zip(("with the imports, cache cold", "again with new numbers"), times, strict=True):
            job = f"Loading and verifying `{name}`, lag 20, W2, {when}"
            yield Row(job, min(map(float, seconds)), "s", at_most=1, failure=failure)


def memory(scale: int) -> Iterator[Row]:
    steps, peaks, answers = 1_000_000 // scale, [], []
    with TemporaryDirectory() as folder:
        data, out = Path(folder, "z.npy"), Path(folder, "answer.npz")
        np.save(data, workloads.measurements(workloads.model("W2"), steps))
        for library in ("lagflow", "dynamax"):
            peaks.append(process(*FRESH, "fixed_interval", library, data, out, LAGFLOW_CACHE=folder).mebibytes)
            with np.load(out) as saved:
                answers.append(Answer(**saved))
    job = f"Peak memory, {steps:,} steps, fixed interval, W2"
    yield Row(job, peaks[0], "MiB", "dynamax", peaks[1], at_least=2, difference=difference(*answers))


def main_job(scale: int) -> Iterator[Row]:
    data, model = (HERE.parent / "examples" / name for name in ("co2.csv", "co2.yaml"))
    with TemporaryDirectory() as folder:
        outs = Path(folder, "ours.csv"), Path(folder, "theirs.csv")
        command = (*LAGFLOW, "smooth", data, "--model", model, "--time", "date", "--lag", 52, "-o", outs[0])
        cold, warm = _cold(*command), [process(*command, LAGFLOW_CACHE=folder) for _ in range(REPEATS + 1)]
        # -P keeps the script's neighbours, which are named after the libraries that they wrap, off the import path.
        theirs = _cold(sys.executable, "-P", HERE / "peers" / "co2_script.py", data, model, 52, outs[1])
        states = outs[1].read_text().partition("\n")[0].split(",")[1::2]
        worst = difference(*(_read_estimates(out, states) for out in outs))
    for runs, cache, target, plain in ((warm, "warm", 3, "run again"), (cold, "cold", 1, "the first time")):
        ours, other = (min(run.seconds for run in each) for each in (runs, theirs))
        job, headline = f"CO2 at lag 52 as a whole process, cache {cache}", f"The CO2 command, {plain}"
        yield Row(job, ours, "s", "a statsmodels script", other, target, difference=worst, headline=headline)


def first_call(scale: int) -> Iterator[Row]:
    ours, theirs = (
        min(tuple(map(float, run.output.split())) for run in _cold(*FRESH, "first_answer", library))
        for library in ("lagflow", "statsmodels")
    )
    job, plain = "The first call after importing, 100 rows, W2, cache cold", "The first call on a new form of model"
    apart = abs(ours[1] - theirs[1])
    yield Row(job, 1e3 * ours[0], "ms", "statsmodels", 1e3 * theirs[0], difference=apart, headline=plain)


def many_models(scale: int) -> Iterator[Row]:
    count = 100_000 // scale
    with TemporaryDirectory() as cache:
        _, few, many = (process(*FRESH, "many_models", each, LAGFLOW_CACHE=cache) for each in (1, 1000, count))
    job, against = f"Peak memory over {count:,} different models", "lagflow over 1,000"
    yield Row(job, many.mebibytes, "MiB", against, few.mebibytes, at_most=1.1, difference=float(many.output))


def _random_walks(columns: dict[str, np.ndarray], *options: str) -> tuple[Process, np.ndarray]:
    """The better of two runs of the command with unit noises, the first of which fills the cache, and its output."""
    with TemporaryDirectory() as folder:
        data, out = Path(folder, "data.csv"), Path(folder, "out.csv")
        np.savetxt(data, np.column_stack(list(columns.values())), "%.10g", ",", header=",".join(columns), comments="")
        noises = ("--model", "level", "--measurement-std", 1, "--process-std", 1)
        command = (*LAGFLOW, "smooth", data, *noises, "--time", "t", *options, "-o", out)
        best = min(process(*command, LAGFLOW_CACHE=folder) for _ in range(2))
        return best, np.loadtxt(out, delimiter=",", skiprows=1)


def _walk_error(written: np.ndarray, z: np.ndarray, t: np.ndarray) -> float:
    """The last two columns are a mean and its standard deviation."""
    from .peers import statsmodels

    return difference(Answer(written[:, -2:-1], written[:, -1:, None] ** 2), statsmodels.random_walk(z, t))


def many_columns(scale: int) -> Iterator[Row]:
    t, runs, worst = np.arange(1000.0), [], 0.0
    for count in (50 // scale, 500 // scale):
        z = np.random.default_rng(0).normal(size=(count, len(t))).cumsum(axis=1).round(3)
        run, written = _random_walks({"t": t} | {f"z{i}": column for i, column in enumerate(z)})
        runs.append(run)
        worst = max(worst, _walk_error(written, z[-1], t))
    job, against = f"{count} independent columns of 1,000 rows", f"lagflow on {count // 10}"
    yield Row(f"Command line, {job}", runs[1].seconds, "s", against, runs[0].seconds, at_most=3, difference=worst)
    yield Row(f"Command line's peak memory, {job}", runs[1].mebibytes, "MiB", at_most=400, difference=worst)


def many_groups(scale: int) -> Iterator[Row]:
    series, rng = 100_000 // scale, np.random.default_rng(0)
    t, z = rng.uniform(0.5, 1.5, 5 * series).cumsum().round(3), rng.normal(size=5 * series).round(3)
    whole, _ = _random_walks({"t": t, "z": z})
    grouped, written = _random_walks({"id": np.arange(series).repeat(5), "t": t, "z": z}, "--by", "id")
    worst = max(_walk_error(written[rows], z[rows], t[rows]) for rows in (slice(5), slice(500, 505), slice(-5, None)))
    job, against = f"`--by` on {series:,} series of 5 irregular rows", "lagflow on the rows as one series"
    yield Row(job, grouped.seconds, "s", against, whole.seconds, at_most=3, difference=worst)


def long_files(scale: int) -> Iterator[Row]:
    from .peers import statsmodels

    model = workloads.model("W1")
    z = workloads.measurements(model, 100_000 // scale)
    block, checked = "".join(f"{value!r}\n" for value in z[:, 0].tolist()), [0, 7, 150, len(z) - LAG - 1]
    expected, runs, worst = statsmodels.fixed_lag_rows(model, z, LAG, checked), {}, 0.0
    with TemporaryDirectory() as folder:
        data, model_file, out = (Path(folder, name) for name in ("z.csv", "model.yaml", "out.csv"))
        matrices = {name: matrix.tolist() for name, matrix in model._asdict().items()}
        model_file.write_text(json.dumps({"format": 1, "states": ["level"], "measurements": ["z"], **matrices}))
        for copies in (1, 1, 10, 100):  # the first run fills the cache
            data.write_text("z\n" + block * copies)
            command = (*LAGFLOW, "smooth", data, "--model", model_file, "--lag", LAG, "-o", out)
            runs[copies] = process(*command, LAGFLOW_CACHE=folder)
            with out.open("rb") as lines:
                if (written := sum(1 for _ in lines) - 1) != copies * len(z):
                    raise RuntimeError(f"{copies * len(z):,} rows went in and {written:,} came out")
            mean, cov = _read_estimates(out, ["level"], len(z))
            worst = max(worst, difference(Answer(mean[checked], cov[checked]), expected))

    def row(job: str, figure: str, unit: str, more: int, fewer: int, limit: float) -> Row:
        job, against = f"{job}, {more * len(z):,} rows, lag {LAG}, W1", f"lagflow on {fewer * len(z):,} rows"
        ours, theirs = getattr(runs[more], figure), getattr(runs[fewer], figure)
        return Row(job, ours, unit, against, theirs, at_most=limit, difference=worst)

    yield row("Command line", "seconds", "s", 10, 1, 12)
    yield row("Command line", "seconds", "s", 100, 10, 12)
    yield row("Command line's peak memory", "mebibytes", "MiB", 100, 1, 1.1)
