"""Shipped diagrams as earlier releases had them, since a checkpoint holds a digest of its diagram's equations."""

from typing import Any

from ..graphs import Diagram
from .checkpoints import fingerprint, meaning

FIRST_RELEASE: dict[str, dict[tuple[str, ...], Any]] = {
    "pade": {("gains", "truth"): None, ("outputs", "P"): "own + excess if lag else filter.P"},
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
        holder.pop(key, None)
        if old is not None:
            holder[key] = old
    return fingerprint({key: part for key, part in contents.items() if part != {}})
