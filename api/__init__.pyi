# Editors see a name in a stub only if it is imported as itself.
from . import blocks as blocks
from . import models as models
from .analysis import change_coordinates as change_coordinates
from .analysis import lag_performance as lag_performance
from .analysis import minimal as minimal
from .analysis import order as order
from .analysis import stability as stability
from .analysis import state_space as state_space
from .analysis.exports import export_c as export_c
from .estimation import Estimate as Estimate
from .estimation import Estimates as Estimates
from .estimation import Smoother as Smoother
from .estimation import all_lags as all_lags
from .estimation import fixed_point as fixed_point
from .estimation import smooth as smooth
from .estimation.fitting.maximum_likelihood import fit as fit
from .estimation.forecasts import forecast as forecast
from .estimation.monte_carlo import simulate as simulate
from .estimation.parallel.dask import smooth_parquet as smooth_parquet
from .graphs import Diagram as Diagram
from .graphs import load as load
from .graphs.rendering import render as render
from .models.continuous import ContinuousModel as ContinuousModel
from .models.files import load_model as load_model
from .models.linear import Model as Model
from .models.nonlinear import NonlinearModel as NonlinearModel
from .runtime import Simulation as Simulation
from .runtime import Snapshot as Snapshot
from .support.errors import DataError as DataError
from .support.errors import DiagramError as DiagramError
from .support.errors import LagflowError as LagflowError
from .support.errors import LagflowWarning as LagflowWarning
from .support.errors import ModelError as ModelError
from .support.errors import SimulationError as SimulationError

__version__: str
