"""Models and their files. It exports the ready-made ones, for data that come with no matrices.

``linear``, ``continuous`` and ``nonlinear`` are the three kinds, made in Python, from ``model_files`` or
``from_system``. ``matrices`` checks their numbers. ``ready_made`` describes a model in words, and
``ready_made_matrices`` builds it, with ``cutoff`` for a cutoff. A nonlinear model has ``callbacks`` or
``formulas``, which come from ``formula_arguments`` or ``function_tracing`` and reach the filter as
``formula_diagrams``.
"""

from .ready_made import acceleration, level, seasonal, velocity

__all__ = ["acceleration", "level", "seasonal", "velocity"]
