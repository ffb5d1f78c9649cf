"""Running a diagram.

The ``scheduler`` traces a netlist, and the ``planner`` orders the result as a ``program``. A back end makes ``kernels``
of it: the ``interpreter`` or ``llvm/``. An ``engine`` runs those over arrays, and ``simulation`` is its public face,
with ``snapshots``, ``checkpoints`` and their ``migrations``. It goes from one of the ``diagram_programs`` to an engine
by ``engine_choice``. ``engine_cache`` and ``program_cache`` spare the work the next time.
In continuous time the scheduler uses the ``integrator``, and ``error_watch/`` tells whether its step was short enough.
``precision/`` rewrites a program in float or fixed point, scaled by its ``time_response``, and ``c/`` writes it
as C.
"""

from .simulation import Simulation
from .snapshots import Snapshot

__all__ = ["Simulation", "Snapshot"]
