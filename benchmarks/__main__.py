"""Run lagflow beside its peers, check that the answers agree, and print a Markdown table.

Needs the `bench` extra. Progress goes to standard error. The exit code is 1 if a job failed or answers differ;
a missed target only shows in the table.
"""

import argparse
import compileall
import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from .jobs import JOBS
from .pages import ROOT, rewrite
from .report import AGREEMENT, Row, hardware, summary, table

TIMEOUT = 300
NOTES = f"""\
Unless a row says otherwise: float64, warm, covariances included, 10% of the rows missing, and µs are for one step.
gtsam and the augmented states return means only. Under a ≥ target or none, the ratio is the other figure over
lagflow's; under a ≤ target it is lagflow's over the other. Difference is the largest one between the answers, in
standard deviations or in log-likelihood, and must not exceed {AGREEMENT:g}."""


def run(name: str, scale: int) -> list[Row]:
    """Run a job in a process of its own, so that a crash or a hang loses nothing else."""
    with TemporaryDirectory() as folder:
        out = Path(folder, "rows.jsonl")
        out.touch()
        command = [sys.executable, "-m", "benchmarks.jobs", name, str(scale), str(out)]
        environment = os.environ | {"LAGFLOW_CACHE": folder, "TMPDIR": folder}
        if JOBS[name][0] != "processes":  # at these sizes, BLAS threads only slow statsmodels down
            environment["OPENBLAS_NUM_THREADS"] = "1"
        job = subprocess.Popen(command, cwd=ROOT, env=environment, stdout=sys.stderr, start_new_session=True)
        try:
            failure = f"the process ended with code {job.returncode}" if job.wait(TIMEOUT) else ""
        except subprocess.TimeoutExpired:
            failure = f"not finished after {TIMEOUT} s"
        finally:
            if job.poll() is None:
                os.killpg(job.pid, signal.SIGKILL)
                job.wait()
        rows = [Row(**json.loads(line)) for line in out.read_text(encoding="utf-8").splitlines()]
    return [*rows, Row(name, failure=failure)] if failure else rows


def main() -> int:
    groups = {name: name.partition("-W")[0] for name in JOBS}
    choices = sorted({*groups, *groups.values()})
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", metavar="NAME", choices=choices, help="any of: %(choices)s")
    parser.add_argument("--quick", action="store_true", help="a tenth of the steps; the figures are rough")
    parser.add_argument("--write", action="store_true", help="put the figures into README.md and results.md")
    options = parser.parse_args()
    if options.write and (options.only or options.quick):
        parser.error("--write takes a whole run, so that the figures on a page are of one moment")

    # An installed library has its bytecode, and so must a checkout for its start-up to be compared.
    for folder in ("lagflow", "blocks", "graphs", "runtime"):
        compileall.compile_dir(ROOT / folder, quiet=1)

    rows: list[Row] = []
    for name, group in groups.items():
        if options.only is None or {name, group} & set(options.only):
            start = time.perf_counter()
            results = run(name, 10 if options.quick else 1)
            verdicts = ", ".join(row.verdict for row in results)
            print(f"{name}: {verdicts} ({time.perf_counter() - start:.0f} s)", file=sys.stderr)
            rows += results

    counts = Counter(row.verdict for row in rows)
    tally = "Results: " + ", ".join(f"{count} {verdict}" for verdict, count in counts.items()) + "."
    report = "\n\n".join([table(rows), tally + (" This was a quick run." if options.quick else ""), NOTES, hardware()])
    print(report)
    if counts["failed"] or counts["answers differ"]:
        return 1
    if options.write:
        rewrite({"summary": summary(rows), "table": report})
    return 0


if __name__ == "__main__":
    sys.exit(main())
