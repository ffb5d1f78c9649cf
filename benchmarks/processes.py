"""Jobs that start fresh processes: cold starts, the command line and peak memory."""

import json
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from . import workloads
from .measure import REPEATS, Process, difference, process
from .report import Row
from .workloads import LAG, Answer

HERE = Path(__file__).parent
LAGFLOW = Path(sysconfig.get_path("scripts"), "lagflow")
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
        yield Row(f"Compiling lag {lag}, W2, cold cache", seconds, "s", at_most=1)


def stability(scale: int) -> Iterator[Row]:
    runs = [run.output.split() for run in _cold(*FRESH, "stability", 1000)]
    seconds, verdict = min((float(seconds), verdict) for seconds, verdict in runs)
    failure = "" if verdict == "stable" else f"a stable ladder was called {verdict}"
    yield Row("Loading and checking a lag-1000 ladder, W2", seconds, "s", at_most=2, failure=failure)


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
        ours = _cold(LAGFLOW, "smooth", data, "--model", model, "--time", "date", "--lag", 52, "-o", outs[0])
        # -P keeps the script's neighbours, which are named after the libraries that they wrap, off the import path.
        theirs = _cold(sys.executable, "-P", HERE / "peers" / "co2_script.py", data, model, 52, outs[1])
        states = outs[1].read_text().partition("\n")[0].split(",")[1::2]
        worst = difference(*(_read_estimates(out, states) for out in outs))
    seconds = [min(run.seconds for run in runs) for runs in (ours, theirs)]
    job = "CO2 at lag 52 as a whole process, cold cache"
    yield Row(job, seconds[0], "s", "a statsmodels script", seconds[1], at_least=1, difference=worst)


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
            command = (LAGFLOW, "smooth", data, "--model", model_file, "--lag", LAG, "-o", out)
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
