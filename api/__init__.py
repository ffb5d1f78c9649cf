"""Kalman smoothers as block diagrams: compose, draw, analyse, compile and run them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Each name is imported when it is first used, so that a command pays only for what it needs.
_HOMES = {
    ".support.errors": "DataError DiagramError LagflowError LagflowWarning ModelError SimulationError",
    ".blocks.models": "Model",
    ".blocks.continuous_models": "ContinuousModel",
    ".blocks.nonlinear_models": "NonlinearModel",
    ".blocks.model_files": "load_model",
    ".graphs": "Diagram load",
    ".graphs.drawing": "render",
    ".runtime": "Simulation Snapshot",
    ".estimation.exports": "export_c",
    ".analysis": "change_coordinates lag_performance minimal order stability state_space",
    ".estimation": "Estimate Estimates Smoother all_lags fixed_point smooth",
    ".estimation.fitting": "fit",
    ".estimation.forecasts": "forecast",
    ".estimation.trials": "simulate",
    ".estimation.cluster": "smooth_parquet",
}
_MODULES = {"blocks": ".blocks", "models": ".estimation.ready_made"}
_NAMES = {name: home for home, names in _HOMES.items() for name in names.split()}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _NAMES and name not in _MODULES:
            raise AttributeError(f"module 'lagflow' has no attribute {name!r}")
        module = import_module(_MODULES.get(name) or _NAMES[name], __name__)
        globals()[name] = module if name in _MODULES else getattr(module, name)
        return globals()[name]
