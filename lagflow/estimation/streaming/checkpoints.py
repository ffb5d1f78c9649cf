"""A stream as a checkpoint, and back."""

from collections.abc import Mapping

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.outliers.robust_pass import RobustPass
from lagflow.estimation.outliers.saved_search import restore_search, search_arrays
from lagflow.estimation.passes.forward_pass import ForwardPass
from lagflow.estimation.passes.innovation_sums import completed
from lagflow.estimation.passes.jobs import Job
from lagflow.estimation.rewindable_pass import Pass, RewindablePass, SavePoint, unpacked
from lagflow.runtime.checkpoints import Checkpoint, fingerprint, meaning
from lagflow.runtime.migrations import BAN_MARK, relocated, saved_choices, upgraded, with_scout
from lagflow.runtime.snapshots import Snapshot, restore_snapshot, take_snapshot

_NAMES = ("states", "measurements")


def _identity(job: Job) -> dict[str, object]:
    name = "bryson_frazier" if job.is_robust else job.name  # The name in the first robust checkpoints, at any lag.
    return {
        "model": fingerprint({key: value for key, value in job.model.arguments().items() if key not in _NAMES}),
        "lag": job.lag,
        "choice of robust": job.screening.get("robust"),
        "structure": name if job.is_shipped else fingerprint(meaning(job.source.spec)),
        "choice of covariances": job.cov,
        "gate or choice of angles": fingerprint({k: v for k, v in job.screening.items() if k != "robust"}),
        "interval, noise input or param": fingerprint(dict(job.params)),
    }


def _filter(forward: Pass) -> ForwardPass:
    return forward.state.settled.forward if isinstance(forward, RobustPass) else forward


def checkpoint(stream: RewindablePass, kind: str, notes: Mapping[str, object]) -> Checkpoint:
    """The state at the first save point, and the rows since."""
    progress = stream.progress
    point = progress.save_points[0] if progress.save_points else progress.here()
    forward = _filter(point.forward)
    snapshot = take_snapshot(forward.engine.program, forward.space.state)
    own = {
        "step": snapshot.step,
        "wide": forward.diffuse,
        "faded_since": forward.negligible_since,
        "square_root": "gain_diagram" in forward.job.params.keys() - stream.job.params.keys(),
        "masked": True,
        "before": point.latest,
        "stamps": progress.stamps,
        "returned": stream.returned,
    }
    arrays = {
        "loglik": np.array([point.loglik, progress.loglik]),
        "tally": np.array([point.innovation_sums, progress.innovation_sums]),
        "rows": np.array([np.frombuffer(row) for row in progress.rows]),
        **{f"states/{name}": state for name, state in snapshot.states.items()},
        **(search_arrays(point.forward) if isinstance(point.forward, RobustPass) else {}),
    }
    return Checkpoint(kind, _identity(stream.job), {**notes, "stream": own}, arrays)


def resume(stream: RewindablePass, saved: Checkpoint) -> None:
    """Continue from a checkpoint. The pass must be new."""
    saved.require(_identity(stream.job))
    own, loglik, forward = saved.notes["stream"], saved.arrays["loglik"], stream.progress.forward
    sums = completed(saved.arrays["tally"], stream.innovation_sums.shape[1])
    _restore_filter(
        _filter(forward), saved, is_partial=isinstance(forward, RobustPass) and "waiting" not in saved.arrays
    )
    if isinstance(forward, RobustPass):
        restore_search(forward, saved)
    point = SavePoint(forward, float(loglik[0]), sums[0], own["before"])
    stream.replay(point, own["stamps"], _kept_rows(stream, saved))
    stream.returned = int(own["returned"])
    stream.progress.loglik, stream.progress.innovation_sums = float(loglik[1]), sums[1]


def _restore_filter(forward: ForwardPass, saved: Checkpoint, is_partial: bool) -> None:
    """Go over to the program that ran when it was saved, and give that its states.

    The second release's robust streams are partial: they kept a filter alone, from before the rows of their lag.
    """
    own, job = saved.notes["stream"], forward.job
    params = {**job.source.spec.params, **job.params}
    if choices := saved_choices(job.name, params, saved.under("states/"), forward.states()):
        forward.start_with(choices)
    if forward.diffuse and not own["wide"]:
        forward.collapse()
    if own.get("square_root"):
        forward.take_roots()
    forward.negligible_since = own["faded_since"]
    program, state = forward.engine.program, forward.space.state
    fresh = take_snapshot(program, state).states
    states = with_scout(relocated(saved.under("states/"), fresh), fresh, forward.engine)
    if is_partial:
        states, forward.negligible_since = {name: states.get(name, initial) for name, initial in fresh.items()}, None
    elif "square_root" not in own:
        # The first release kept only what the estimates need. A backward step that is missing has a huge error.
        states = upgraded(states, fresh)
        for name, initial in fresh.items():
            states.setdefault(name, np.full_like(initial, 1e100) if name.startswith("steps.") else initial)
    restore_snapshot(program, state, Snapshot(own["step"], states))


def _kept_rows(stream: RewindablePass, saved: Checkpoint) -> dict[str, Array]:
    kept = [row.tobytes() for row in saved.arrays["rows"]]
    if "masked" in saved.notes["stream"] or "banned" not in stream.shapes:
        return unpacked(kept, stream.shapes)
    rows = unpacked(kept, {name: shape for name, shape in stream.shapes.items() if name != "banned"})
    return rows | {"banned": (np.abs(rows["z"]) >= BAN_MARK).astype(float)}
