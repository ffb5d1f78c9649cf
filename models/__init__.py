"""Models and their files. It exports the ready-made ones, for data that come with no matrices."""

from .ready_made import acceleration, level, seasonal, velocity

__all__ = ["acceleration", "level", "seasonal", "velocity"]
