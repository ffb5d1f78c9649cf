"""Stability, state space, minimal realizations and lag performance."""

from .continuous_performance import ContinuousLagPerformance
from .lags import lag_performance
from .orders import order
from .performance import LagPerformance
from .realizations import StateSpace, state_space
from .repairs import change_coordinates, minimal
from .stability.checking import stability, warn_if_unstable
from .stability.loops import FeedbackLoop
from .stability.reports import StabilityReport

__all__ = [
    "ContinuousLagPerformance",
    "FeedbackLoop",
    "LagPerformance",
    "StabilityReport",
    "StateSpace",
    "change_coordinates",
    "lag_performance",
    "minimal",
    "order",
    "stability",
    "state_space",
    "warn_if_unstable",
]
