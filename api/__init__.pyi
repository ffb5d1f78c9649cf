from . import blocks, models
from .analysis import change_coordinates, lag_performance, minimal, order, stability, state_space
from .blocks.continuous_models import ContinuousModel
from .blocks.model_files import load_model
from .blocks.models import Model
from .blocks.nonlinear_models import NonlinearModel
from .estimation import Estimate, Estimates, Smoother, all_lags, fixed_point, smooth
from .estimation.cluster import smooth_parquet
from .estimation.exports import export_c
from .estimation.fitting import fit
from .estimation.forecasts import forecast
from .estimation.trials import simulate
from .graphs import Diagram, load
from .graphs.drawing import render
from .runtime import Simulation, Snapshot
from .support.errors import DataError, DiagramError, LagflowError, LagflowWarning, ModelError, SimulationError

__version__: str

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
    "NonlinearModel",
    "Simulation",
    "SimulationError",
    "Smoother",
    "Snapshot",
    "all_lags",
    "blocks",
    "change_coordinates",
    "export_c",
    "fit",
    "fixed_point",
    "forecast",
    "lag_performance",
    "load",
    "load_model",
    "minimal",
    "models",
    "order",
    "render",
    "simulate",
    "smooth",
    "smooth_parquet",
    "stability",
    "state_space",
]
