"""Stored results in smoothing.json, from conditioning the joint Gaussian in 150-digit arithmetic."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .criterion import Moments, assert_matches


@dataclass(frozen=True)
class Case:
    name: str
    group: str  # "ordinary", "correlated" or "hard"
    unit: float
    tolerance: float
    model: dict  # the arguments of Model
    z: np.ndarray  # NaN is missing
    u: np.ndarray | None
    lags: dict[int | None, Moments]  # None is fixed interval
    fixed_point_at_1: Moments | None
    loglik: float | None

    def check(self, actual, expected):
        assert_matches(actual, expected, self.tolerance, self.unit)


def _moments(entry):
    return Moments(np.array(entry["mean"], dtype=float), np.array(entry["cov"], dtype=float))


def _case(entry):
    return Case(
        **{key: entry[key] for key in ("name", "group", "unit", "tolerance", "model")},
        z=np.array(entry["z"], dtype=float),
        u=None if entry["u"] is None else np.array(entry["u"], dtype=float),
        lags={None if lag == "all" else int(lag): _moments(value) for lag, value in entry["lags"].items()},
        fixed_point_at_1=_moments(entry["fixed_point_at_1"]) if "fixed_point_at_1" in entry else None,
        loglik=entry.get("loglik"),
    )


CASES = [_case(entry) for entry in json.loads(Path(__file__).with_name("smoothing.json").read_text(encoding="utf-8"))]
