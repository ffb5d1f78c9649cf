"""A stream as a checkpoint, and back."""

from typing import Any

import numpy as np

from lagflow.estimation.outliers.robust_window import RobustPass
from lagflow.estimation.passes.forward_pass import ForwardPass
from lagflow.estimation.passes.innovation_sums import completed
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.rewindable_pass import Mark, Pass, Stream
from lagflow.runtime.checkpoints import Checkpoint, fingerprint, meaning
from lagflow.runtime.migrations import upgraded
from lagflow.runtime.simulation import Snapshot, restore_snapshot, take_snapshot

_NAMES = ("states", "measurements")


def _identity(job: Job) -> dict[str, Any]:
    return {
        "model": fingerprint({key: value for key, value in job.model.arguments().items() if key not in _NAMES}),
        "lag": job.lag,
        "choice of robust": job.screening.get("robust"),
        "structure": job.name if job.is_shipped else fingerprint(meaning(job.source[0])),
        "choice of covariances": job.cov,
        "gate or choice of angles": fingerprint({k: v for k, v in job.screening.items() if k != "robust"}),
        "interval, noise input or param": fingerprint(dict(job.params)),
    }


def _filter(forward: Pass) -> ForwardPass:
    return forward.filter if isinstance(forward, RobustPass) else forward


def checkpoint(stream: Stream, kind: str, notes: dict[str, Any]) -> Checkpoint:
    mark = stream.marks[0] if stream.marks else stream.here()
    forward, window = _filter(mark.forward), mark.forward.window if isinstance(mark.forward, RobustPass) else {}
    snapshot = take_snapshot(forward.engine.program, forward.space.state)
    own = {
        "step": snapshot.step,
        "wide": forward.diffuse,
        "faded_since": forward.negligible_since,
        "square_root": "gain_diagram" in forward.job.params.keys() - stream.job.params.keys(),
        "before": mark.latest,
        "stamps": stream.stamps,
        "returned": stream.returned,
    }
    arrays = {
        "loglik": np.array([mark.loglik, stream.loglik]),
        "tally": np.array([mark.innovation_sums, stream.innovation_sums]),
        "rows": np.array([np.frombuffer(row) for row in stream.rows]),
        **{f"states/{name}": state for name, state in snapshot.states.items()},
        **{f"window/{name}": rows for name, rows in window.items()},
    }
    return Checkpoint(kind, _identity(stream.job), notes | {"stream": own}, arrays)


def resume(stream: Stream, saved: Checkpoint) -> None:
    """Continue from a checkpoint. The stream must be new."""
    saved.require(_identity(stream.job))
    own, loglik, sums = saved.notes["stream"], saved.arrays["loglik"], completed(saved.arrays["tally"])
    forward = _filter(stream.forward)
    if isinstance(stream.forward, RobustPass):
        empty, count = stream.forward.window, len(saved.arrays["window/z"])
        stream.forward.window = {
            name: saved.arrays[f"window/{name}"].astype(float).reshape(count, *rows.shape[1:])
            for name, rows in empty.items()
        }
    if forward.diffuse and not own["wide"]:
        forward.collapse()
    if own.get("square_root"):
        forward.take_roots()
    forward.negligible_since, states = own["faded_since"], saved.under("states/")
    program, state = forward.engine.program, forward.space.state
    if "square_root" not in own:
        # The first release kept only what the estimates need. A backward step that is missing has a huge error.
        states = upgraded(states, fresh := take_snapshot(program, state).states)
        for name, initial in fresh.items():
            states.setdefault(name, np.full_like(initial, 1e100) if name.startswith("steps.") else initial)
    restore_snapshot(program, state, Snapshot(own["step"], states))
    rows = stream.unpacked([row.tobytes() for row in saved.arrays["rows"]])
    stream.replay(Mark(stream.forward, float(loglik[0]), sums[0], own["before"]), own["stamps"], rows)
    stream.returned, stream.loglik, stream.innovation_sums = int(own["returned"]), float(loglik[1]), sums[1]
