"""Stability, precision, margins, responses, realizations and lag performance."""

from .checking import stability, warn_if_unstable
from .continuous_performance import ContinuousLagPerformance
from .harm import GainHarm, Sensitivity, sensitivity
from .lags import lag_performance
from .loop_margins import Margins, margins
from .orders import order
from .performance import LagPerformance
from .realizations import StateSpace, state_space
from .repairs import change_coordinates, minimal
from .responses import FrequencyResponse, StepResponse, frequency_response, step_response
from .rounding import Rounding
from .stability.loops import FeedbackLoop
from .stability.reports import StabilityReport

__all__ = [
    "ContinuousLagPerformance",
    "FeedbackLoop",
    "FrequencyResponse",
    "GainHarm",
    "LagPerformance",
    "Margins",
    "Rounding",
    "Sensitivity",
    "StabilityReport",
    "StateSpace",
    "StepResponse",
    "change_coordinates",
    "frequency_response",
    "lag_performance",
    "margins",
    "minimal",
    "order",
    "sensitivity",
    "stability",
    "state_space",
    "step_response",
    "warn_if_unstable",
]
