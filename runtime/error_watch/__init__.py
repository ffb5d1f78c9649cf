"""Watching the error of a run in continuous time.

Every step adds its ``roughness``, a cheap sign of error, to the ``tallies``, and a few add a sign of ``aliasing``. Once
these are not negligible, an ``audit`` takes a ``record`` of the run again in ``substeps``, on an uneven ``grid`` and
with its ``events`` on time, and measures the ``difference``. If that matters, ``step_advice`` looks for a step that
would do. ``step_warning`` leads a run through all this, and changes none of its results.
"""

from .step_warning import ErrorWatch

__all__ = ["ErrorWatch"]
