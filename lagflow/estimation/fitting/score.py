"""The log-likelihood to first order around one model, from the smoother, at a cost that many parameters share."""

from collections.abc import Mapping

import numpy as np

from lagflow.blocks.symbolic.operations import Array

OUTPUTS = ("to_A", "to_H", "to_R", "to_noise", "to_forcing")
"""Those of ``diagrams/parts/score.yaml``."""


def _terms(settings: Mapping[str, Array]) -> dict[str, Array]:
    """The matrices in which the filter is written. A diffuse variance stays as it is, so it counts as zero."""
    terms = {name: settings[name] for name in ("A", "H", "R", "B", "x0") if name in settings}
    G, P0 = settings.get("G"), settings["P0"]
    return terms | {
        "noise": settings["Q"] if G is None else G @ settings["Q"] @ G.mT,
        "P0": np.where(np.inf > P0, P0, 0),
    }


class Tangent:
    """``outputs`` are what the score's diagram gave for a model's ``settings`` and the control input ``u``."""

    def __init__(self, settings: Mapping[str, Array], outputs: Mapping[str, Array], u: Array | None) -> None:
        self.origin = _terms(settings)
        self.slopes = {"x0": outputs["to_forcing"][0], "P0": outputs["to_noise"][0]}
        by_row = {
            "H": outputs["to_H"],
            "R": outputs["to_R"],
            "A": outputs["to_A"][1:],
            "noise": outputs["to_noise"][1:],
        }
        if "B" in settings and u is not None:
            by_row["B"] = outputs["to_forcing"][1:] * u[:-1].mT
        for name, slopes in by_row.items():
            if (matrix := self.origin[name]).ndim == 2:
                self.slopes[name] = slopes.sum(axis=0)
            else:  # A transition leads out of its own row or, if the rows have time stamps, into it.
                unused = np.zeros_like(matrix[len(slopes) :])
                self.slopes[name] = np.concatenate([unused, slopes] if settings.get("arriving") else [slopes, unused])

    def rise(self, settings: Mapping[str, Array]) -> float:
        """How much more likely a model close by is."""
        terms = _terms(settings)
        return float(sum(np.vdot(slope, terms[name] - self.origin[name]) for name, slope in self.slopes.items()))
