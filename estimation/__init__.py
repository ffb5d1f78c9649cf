"""Smoothing measurements with the diagrams."""

from .batch import all_lags, fixed_point, smooth
from .results import Estimate, Estimates
from .streaming import Smoother

__all__ = ["Estimate", "Estimates", "Smoother", "all_lags", "fixed_point", "smooth"]
