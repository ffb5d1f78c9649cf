"""From measurements to estimates, by running the diagrams."""

from .results import Estimate, Estimates
from .smoothing import all_lags, fixed_point, smooth
from .streaming import Smoother

__all__ = ["Estimate", "Estimates", "Smoother", "all_lags", "fixed_point", "smooth"]
