"""What a diagram will do, found from its equations.

``linear/`` turns a diagram into matrices and poles, ``equilibrium/`` first linearises it if need be, and
``discretisation/`` solves its continuous part exactly. On these, ``stability/`` judges the loops, ``precision/``
predicts rounding, and ``response/`` gives responses and margins. ``gain_sensitivity`` uses all three, and
``stability_check`` gathers their findings in the report of ``lagflow check``.
``realization/`` finds other diagrams with the same response. ``lag/`` needs only a model, and gives the optimum
that ``verification/`` holds a diagram against.
"""

from .gain_sensitivity import GainHarm, Sensitivity, sensitivity
from .lag.continuous import ContinuousLagPerformance
from .lag.discrete import LagPerformance
from .lag.lag_performance import lag_performance
from .precision.rounding_report import Rounding
from .realization.order import order
from .realization.repairs import change_coordinates, minimal
from .realization.state_space import StateSpace, state_space
from .response.frequency_response import FrequencyResponse, frequency_response
from .response.margins import Margins, margins
from .response.step_response import StepResponse, step_response
from .stability.feedback_loop import FeedbackLoop
from .stability.linearisation_notes import Linearisation
from .stability.report import StabilityReport
from .stability_check import stability, warn_if_unstable

__all__ = [
    "ContinuousLagPerformance",
    "FeedbackLoop",
    "FrequencyResponse",
    "GainHarm",
    "LagPerformance",
    "Linearisation",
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
