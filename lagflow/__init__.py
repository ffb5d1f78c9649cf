"""Kalman smoothers as block diagrams: compose, draw, analyse, compile and run them."""

import lazy_loader

from .support.version import __version__ as __version__

# The public names are those in __init__.pyi. Each is imported when first used, so a command pays only for its own.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
