"""Stability, state space, minimal realizations and lag performance."""

from .counting import order
from .performance import LagPerformance, lag_performance

__all__ = ["LagPerformance", "lag_performance", "order"]
