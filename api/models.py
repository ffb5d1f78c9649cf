"""Ready-made models, for data that come with no matrices."""

from .estimation.ready_made import acceleration, level, seasonal, velocity

__all__ = ["acceleration", "level", "seasonal", "velocity"]
