"""The scheduler, the back ends and ``Simulation``."""

from .simulation import Simulation, Snapshot

__all__ = ["Simulation", "Snapshot"]
