"""Stability, state space, minimal realizations and lag performance."""

from .checking import stability, warn_if_unstable
from .continuous_performance import ContinuousLagPerformance
from .counting import order
from .performance import LagPerformance, lag_performance
from .realizations import StateSpace, state_space
from .repairs import change_coordinates, minimal
from .reports import FeedbackLoop, StabilityReport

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
