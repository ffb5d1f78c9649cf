"""From measurements to estimates, by running the diagrams.

``smoothing``, ``forecasts`` and ``posterior_draws`` are the entry points for a whole record. Each has ``inputs/`` check
the arguments, ``preparation`` make a job, ``running`` take it through ``passes/`` and ``outliers/``, and ``results/``
hold what comes out. ``lag_choice`` finds the lag for "auto", ``output_times`` adds rows at chosen times, and
``rewindable_pass`` takes rows in pieces.
``streaming/``, ``fitting/``, ``parallel/`` and ``monte_carlo/`` each build one more kind of work on these.
"""

from .results.estimates import Estimate, Estimates
from .smoothing import all_lags, fixed_point, smooth
from .streaming.smoother import Smoother

__all__ = ["Estimate", "Estimates", "Smoother", "all_lags", "fixed_point", "smooth"]
