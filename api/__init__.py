"""Kalman smoothers as block diagrams: compose, draw, analyse, compile and run them."""

from . import blocks
from .blocks.continuous_models import ContinuousModel
from .blocks.model_files import load_model
from .blocks.models import Model
from .estimation import Estimate, Estimates, Smoother, all_lags, fixed_point, smooth
from .graphs import Diagram, load
from .runtime import Simulation, Snapshot
from .support.errors import DataError, DiagramError, LagflowError, LagflowWarning, ModelError, SimulationError

__version__ = "0.1.0"

__all__ = [
    "ContinuousModel",
    "DataError",
    "Diagram",
    "DiagramError",
    "Estimate",
    "Estimates",
    "LagflowError",
    "LagflowWarning",
    "Model",
    "ModelError",
    "Simulation",
    "SimulationError",
    "Smoother",
    "Snapshot",
    "all_lags",
    "blocks",
    "fixed_point",
    "load",
    "load_model",
    "smooth",
]
