"""What earlier releases had otherwise. A checkpoint holds a digest of its diagram, and names each state by its path."""

import contextlib
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram
from lagflow.graphs.diagram_files import find, shipped
from lagflow.graphs.schema import Spec
from lagflow.graphs.subdiagrams import defaults

from .checkpoints import fingerprint, meaning
from .engine import Engine

FIRST_RELEASE: dict[str, dict[tuple[str | int, ...], object]] = {
    "adaptive": {("gains", "tracker", "with"): {"forgetting": "forgetting"}},
    "pade": {("gains", "truth"): None, ("outputs", "P"): "own + excess if lag else filter.P", ("requires", -1): None},
    "signal_model": {
        ("params", "feedthrough"): None,
        ("blocks", "direct"): None,
        ("blocks", "measurement", "in"): ["signal", "noises.v"],
    },
    "switched_min_delay": {
        **{("params", name): None for name in ("order", "width", "network", "excess")},
        ("blocks", "approximated"): None,
        ("blocks", "delayed", "only_if"): None,
        ("blocks", "leaving", "in"): "delayed",
        ("outputs", "P"): "window.P if lag else filter.P",
        ("requires",): [
            {
                "that": "definite(filter.P) or not lag",
                "otherwise": "switched_min_delay inverts P, which is singular here. Use switched_shared_delay",
            }
        ],
    },
}
"""For each diagram that changed between the first two releases, what stood at each place. None is nothing."""

MOVED = {
    "unwrapped": ("last_angle", "any_angle"),
    "gating": ("streak", "flags"),
    "review": ("kept_variances", "last_vague", "last_disputed"),
    "tally": ("last_kept", "spread"),
    "shrinkage": ("late_variances", "point_variances"),
    "prior": ("known", "final"),
}
"""For each part of the estimator, its delays that the first two releases had in the estimator itself."""

BAN_MARK = 1e300
"""Those releases had no mask. They took any measurement of this size or more for one that the gate had banned."""

REWRITTEN = ("canonical_ladder", "pade", "switched_min_delay")
"""The structures that have changed since the second release. Its text of each stands beside this file."""


def released_fingerprints(diagram: Diagram) -> list[str]:
    """Those that the same diagram and params had in the releases."""
    return [released_fingerprint(diagram) or fingerprint(diagram.spec), fingerprint(_as_in_second_release(diagram))]


def _is_shipped(diagram: Diagram, names: Collection[str]) -> bool:
    return diagram.name in names and diagram.spec.gains is shipped(diagram.name).gains


def _as_in_second_release(diagram: Diagram) -> Spec:
    """Its text then, with the params that have been set, as far as it had them."""
    if not _is_shipped(diagram, REWRITTEN):
        return diagram.spec
    old, own = find(Path(__file__).with_name(f"released_{diagram.name}.yaml")), shipped(diagram.name).params
    given = {name: value for name, value in diagram.spec.params.items() if value is not own.get(name)}
    return old.model_copy(update={"params": old.params | {k: v for k, v in given.items() if k in defaults(old)}})


def released_fingerprint(diagram: Diagram) -> str | None:
    """The fingerprint that the same diagram and params first had, if it has changed."""
    if _is_shipped(diagram, ["estimator"]):
        return fingerprint(_undivided_estimator(diagram.spec))
    if diagram.name not in (*FIRST_RELEASE, *REWRITTEN):
        return None
    contents = meaning(_as_in_second_release(diagram))
    if diagram.name == "adaptive" and contents["params"].get("track_Q") is shipped("adaptive").params["track_Q"]:
        contents["params"]["track_Q"] = False  # The default then.
    for (*path, key), old in FIRST_RELEASE.get(diagram.name, {}).items():
        holder = contents
        for part in path:
            holder = holder.get(part, {})
        with contextlib.suppress(LookupError):
            del holder[key]
        if old is not None:
            holder[key] = old
    return fingerprint({key: part for key, part in contents.items() if part != {}})


def _undivided_estimator(estimator: Spec) -> Spec:
    """The second release's text with the same params, but for later ones at their defaults."""
    added = ("banned", "watch_bend", "left_out", "remarks", "is_float")
    later = {name: shipped("estimator").params[name] for name in added}
    params = {name: value for name, value in estimator.params.items() if name not in later or value is not later[name]}
    return find(Path(__file__).with_name("released_estimator.yaml")).model_copy(update={"params": params})


def saved_choices(
    name: str, params: Mapping[str, object], saved: Mapping[str, Array], fresh: Mapping[str, Array]
) -> dict[str, int]:
    """The params with which a structure must go on, where it has chosen otherwise than the saved run.

    The releases always gave ``pade`` the order 4, and had no moving origin in ``switched_min_delay``. A number among
    the ``params`` was given and not chosen, so it stands.
    """
    choices = {}
    for path, state in fresh.items():
        if name == "pade" and path.endswith("state:state") and path in saved and saved[path].shape != state.shape:
            choices["order"] = saved[path].shape[1] // saved[path.replace("state:", "filter.estimate:")].shape[1]
        if name == "switched_min_delay" and path.endswith("origin.origin:state") and path not in saved:
            choices["centred"] = 0
    return {param: value for param, value in choices.items() if isinstance(params.get(param), str)}


def relocated(saved: Mapping[str, Array], present: Collection[str]) -> dict[str, Array]:
    """Saved states under their ``present`` names. A user's copy of the undivided estimator keeps the old ones."""
    parts = {delay: part for part, delays in MOVED.items() for delay in delays}

    def name_now(name: str) -> str:
        outer, dot, state = name.rpartition(".")
        moved = f"{outer}{dot}{parts.get(state.partition(':')[0])}.{state}"
        return moved if name not in present and moved in present else name

    return {name_now(name): state for name, state in saved.items()}


def upgraded(saved: Mapping[str, Array], fresh: Mapping[str, Array]) -> dict[str, Array]:
    """Saved states in the form that the shipped parts now have. ``fresh`` holds those of a run that has not begun."""
    # pade has come to follow its true error as it runs, which starts afresh.
    return {name: state for name, state in fresh.items() if name.startswith("truth.")} | relocated(saved, fresh)


def with_scout(saved: Mapping[str, Array], fresh: Mapping[str, Array], engine: Engine) -> dict[str, Array]:
    """The noise tracker once had no scout. It takes over the noises that were reached, and learns the rest afresh."""
    states, mark = dict(saved), "search.last_sums:line"
    for tracker in [name.removesuffix(mark) for name in fresh if name.endswith(mark)]:
        # While Q was not tracked by default, the filter needed no delays for it. They would have held the model's own.
        if lacking := {name for name in fresh.keys() - saved.keys() if ".dynamics." in name or ".driven:" in name}:
            states |= {name: state for name, state in _after_one_row(engine).items() if name in lacking}
        if tracker + mark in saved:
            continue
        states = {name: state for name, state in states.items() if not name.startswith(tracker)}
        for name in (name for name in fresh if name.startswith(tracker)):
            is_noise = name in saved and name.removeprefix(tracker) in ("sensor_noise:line", "exponent:line")
            # The first release had one exponent for all of Q, which each part takes.
            states[name] = np.broadcast_to(saved[name], fresh[name].shape) if is_noise else fresh[name]
    return states


def _after_one_row(engine: Engine) -> dict[str, Array]:
    space, program = engine.workspace(), engine.program
    engine.run(space, {name: np.ones((1, *value.shape)) for name, value in program.inputs.items()}, 1)
    return {memory.name: memory.within(space.state) for memory in program.memories}
