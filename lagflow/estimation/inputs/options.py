"""Everything that a caller chooses, apart from the model and the data."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from lagflow.graphs import Diagram
from lagflow.support import limits
from lagflow.support.arrays import as_count
from lagflow.support.errors import DataError
from lagflow.support.messages import option, spelled

from .angle_ranges import Angles
from .time_stamps import Numbers

PATIENCE = 5
DEGREES_OF_FREEDOM = 4.0
Structure = str | os.PathLike[str] | Diagram
Lag = int | str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The arguments of `smooth` of the same names, checked."""

    lag: Lag = None
    gate: float | None = None
    patience: int = PATIENCE
    angles: Angles | None = None
    backend: str = "compiled"
    structure: Structure | None = None
    cov: bool | None = True
    """None asks for covariances if the structure has them."""
    stationary: bool | None = None
    params: Mapping[str, Any] | None = None
    forecast: int = 0
    at: int | None = None
    """The row of a fixed point."""
    iterations: int = 1
    robust: bool | float = False
    t_out: Numbers | None = None
    every: float | None = None
    """In place of ``t_out``, the times from the first row's on, at this step."""
    diagnose: bool = False
    """Whether to gather the diagnostics in the same run, which otherwise take another when they are asked for."""
    blockwise: bool = False
    """Whether the covariances of a model's independent parts may be kept apart, which for many saves most memory."""

    def __post_init__(self) -> None:
        for name, count in self._counts().items():
            object.__setattr__(self, name, count)  # A count may have come as 3.0, or as a NumPy integer.
        self._check_outlier_options()
        self._check_output_times()
        if not isinstance(self.params, Mapping | None):
            raise DataError(f"params must map names to values, but it is {self.params!r}")
        if "lag" in (self.params or {}):
            raise DataError(
                "the lag also lines the results up with the rows, so give it as lag or --lag, not as a param"
            )

    def _counts(self) -> dict[str, int]:
        counts = {"forecast": as_count(option("forecast"), self.forecast, 0, limits.LAG)}
        counts["iterations"] = as_count(option("iterations"), self.iterations, 1)
        if self.lag is not None and not (isinstance(self.lag, str) and self.lag == "auto"):
            counts["lag"] = as_count("lag", self.lag, 0, limits.LAG, ", 'auto', or None for all the rows")
        if self.at is not None:
            counts["at"] = as_count("at", self.at, otherwise=", the number of a row")
        if self.gate is not None:  # The diagram counts rejections in a float.
            counts["patience"] = as_count("patience", self.patience, 1, 2**53)
        return counts

    def _check_outlier_options(self) -> None:
        gate, robust = self.gate, self.robust
        is_positive = isinstance(gate, Real) and not isinstance(gate, bool) and 0 < float(gate) < math.inf
        if gate is not None and not is_positive:
            raise DataError(f"gate must be a positive number of standard deviations, such as 5, but it is {gate!r}")
        is_freedom = isinstance(robust, Real) and 1 <= robust < math.inf
        if not (isinstance(robust, bool | np.bool_ | None) or is_freedom):
            raise DataError(f"robust must be True, or degrees of freedom of 1 or more, but it is {robust!r}")
        if robust and gate is not None:
            raise DataError(f"{option('robust')} takes the place of {option('gate')}, so give only one of them")

    def _check_output_times(self) -> None:
        if self.every is not None and not 0 < self.every < math.inf:
            raise DataError(f"--every must be a positive step, but it is {self.every}")
        if self.has_grid and (self.lag is not None or self.forecast):
            raise DataError(
                spelled(
                    "t_out takes no lag or forecast, which count rows; its times may lie past the data",
                    "--every takes no --lag or --forecast, which count rows",
                )
            )

    @property
    def has_grid(self) -> bool:
        return self.t_out is not None or self.every is not None

    @property
    def degrees_of_freedom(self) -> float:
        return DEGREES_OF_FREEDOM if isinstance(self.robust, bool | np.bool_) else float(self.robust)

    @property
    def structure_params(self) -> dict[str, Any]:
        return {**(self.params or {}), **({} if self.stationary is None else {"stationary": bool(self.stationary)})}
