"""What a `RobustPass` adds to a checkpoint, beside the states of its settled smoother."""

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes.forward_pass import ForwardPass
from lagflow.graphs.diagram_files import shipped
from lagflow.runtime.checkpoints import Checkpoint
from lagflow.runtime.snapshots import Snapshot, restore_snapshot, take_snapshot

from .robust_pass import RobustPass
from .row_log import RowLog
from .search_trail import Beam


def search_arrays(forward: RobustPass) -> dict[str, Array]:
    state = forward.state
    arrays = {"waiting": state.settled.weights, "settled_tally": state.settled.innovation_sums}
    logs = {"window": state.window}
    for number, beam in enumerate(state.search.beams):
        logs[f"trail/{number}"] = beam.trail
        states = take_snapshot(beam.engine.program, beam.space.state).states
        arrays |= {f"beam/{number}/{name}": each for name, each in states.items()}
    for key, log in logs.items():
        rows = log.between(log.start, log.stop) if log.pieces else {}
        arrays |= {f"{key}/{name}": each for name, each in rows.items()}
    return arrays


def restore_search(forward: RobustPass, saved: Checkpoint) -> None:
    """The pass must be new, but for its settled smoother."""
    state, start = forward.state, forward.state.settled.forward.step
    count = len(saved.arrays.get("window/z", ()))
    window = {
        name: saved.arrays[f"window/{name}"].astype(float).reshape(count, *value.shape)
        for name, value in (forward.inputs.items() if count else ())
    }
    if "waiting" not in saved.arrays:
        return _search_again(forward, window)
    state.settled.weights = saved.arrays["waiting"].reshape(state.settled.weights.shape)
    state.settled.innovation_sums = saved.arrays["settled_tally"].reshape(state.settled.innovation_sums.shape)
    state.window = RowLog(start, start + count, (window,) if count else ())
    for number, beam in enumerate(state.search.beams):
        restore_snapshot(beam.engine.program, beam.space.state, Snapshot(start + count, saved.under(f"beam/{number}/")))
        beam.trail = RowLog(start, start + count, (saved.under(f"trail/{number}/"),) if count else ())
    forward.catch_up()


def _search_again(forward: RobustPass, window: dict[str, Array]) -> None:
    """The second release kept a filter and the rows since, but no search. So one begins from that filter."""
    state, filtering = forward.state, forward.state.settled.forward
    state.window = RowLog(filtering.step, filtering.step)
    for beam in state.search.beams if filtering.step else ():
        _begin_from(beam, filtering)
    forward.catch_up()
    if window:
        forward.advance(window, {})


def _filtered(forward: ForwardPass) -> tuple[Array, Array, Array]:
    """The filter's estimate, its covariance, and the directions that are unknown. See ``parts/belief.yaml``."""
    states = take_snapshot(forward.engine.program, forward.space.state).states
    x = states["structure.filter.previous:line"][0]
    P = next(state[0] for name, state in states.items() if name.endswith("covariance.held:line"))
    if forward.job.params.get("gain_diagram") == "square_root":
        P = P.T @ P
    if not forward.diffuse:
        return x[:, 0], P, np.zeros((len(P), 0))
    triangle, slopes = states["prior.known:line"][0], x[:, 1:]
    root = np.linalg.pinv(triangle[:, :-1])
    free = slopes @ (np.eye(len(root)) - root @ triangle[:, :-1])
    is_free = np.abs(free) > 1e-9 * np.abs(slopes).sum(axis=1, keepdims=True)
    return x[:, 0] - slopes @ root @ triangle[:, -1], P + (slopes @ root) @ (slopes @ root).T, free * is_free


def _begin_from(beam: Beam, forward: ForwardPass) -> None:
    """Give every place of the beam the filter's estimate, and its memory of the last row's inputs."""
    (x, P, free), own = _filtered(forward), beam.part.states
    theirs = take_snapshot(forward.engine.program, forward.space.state).states
    states = dict(take_snapshot(beam.engine.program, beam.space.state).states)
    states["means:line"][:], states["covariances:line"][:] = x[own], P[np.ix_(own, own)].ravel()
    if "unknowns:line" in states and free[own].any():
        directions, sizes, _ = np.linalg.svd(free[own])
        vague = float(shipped("robust_search/branches").params["vague"])
        columns = states["unknowns:line"].shape[-1] // len(own)
        states["unknowns:line"][:] = (directions[:, :columns] * sizes[:columns] * vague**0.5).ravel()
    for name, state in states.items():
        # A part of a model has the whole one's inputs u. What else a filter delays is constant in a model with parts.
        source = theirs.get(name.replace("parents.parent.", "structure."))
        if source is not None and source.shape[1:] == state.shape[1:]:
            state[:] = source
    restore_snapshot(beam.engine.program, beam.space.state, Snapshot(forward.step, states))
    beam.trail = RowLog(forward.step, forward.step)
