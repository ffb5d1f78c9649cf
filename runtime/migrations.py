"""Shipped diagrams as earlier releases had them, since a checkpoint holds a digest of its diagram's equations."""

import contextlib
from collections.abc import Mapping
from typing import Any

from lagflow.blocks.symbolic.operations import Array
from lagflow.graphs import Diagram

from .checkpoints import fingerprint, meaning

FIRST_RELEASE: dict[str, dict[tuple[str | int, ...], Any]] = {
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
"""For each diagram that has changed since, what stood at each place. None is nothing."""


def released_fingerprint(diagram: Diagram) -> str | None:
    """The fingerprint that the same diagram and params had, if it has changed."""
    if diagram.name not in FIRST_RELEASE:
        return None
    contents = meaning(diagram.spec)
    for (*path, key), old in FIRST_RELEASE[diagram.name].items():
        holder = contents
        for part in path:
            holder = holder.get(part, {})
        with contextlib.suppress(LookupError):
            del holder[key]
        if old is not None:
            holder[key] = old
    return fingerprint({key: part for key, part in contents.items() if part != {}})


def upgraded(saved: Mapping[str, Array], fresh: Mapping[str, Array]) -> dict[str, Array]:
    """Saved states in the form that the shipped parts now have. ``fresh`` holds those of a run that has not begun."""
    # pade has come to follow its true error as it runs, which starts afresh.
    states = {name: state for name, state in fresh.items() if name.startswith("truth.")} | dict(saved)
    for name in states.keys() & fresh.keys():
        # The noise tracker once had one factor for all of Q. Each part takes it over, and learns its slopes afresh.
        if "tracker." in name and states[name].shape != fresh[name].shape:
            states[name] = fresh[name] + (states[name] if name.endswith(".exponent:line") else 0)
    return states
