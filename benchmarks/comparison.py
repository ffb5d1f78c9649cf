"""The time to judge every structure for one model."""

import time
from collections.abc import Iterator

import lagflow as lf

from . import workloads
from .report import Row


def every_structure(scale: int) -> Iterator[Row]:
    """Each is run once, since a second run would find its machine code in the cache."""
    model = lf.Model(*workloads.model("W2"))
    for precision in ("fixed16", "float"):
        start = time.perf_counter()
        found = lf.compare(model, workloads.LAG, precision=precision, ranges={"z": 4})
        seconds, failure = time.perf_counter() - start, "" if found.recommended else "no structure was recommended"
        job = f"Comparing every structure in {precision}, W2, lag {workloads.LAG}"
        yield Row(job, seconds, "s", at_most=20, failure=failure)
