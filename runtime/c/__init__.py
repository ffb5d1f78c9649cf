"""The C back end: a program as one C99 header that needs only the standard library."""

from .fixed import fixed_header
from .header import header
from .text import identifier

__all__ = ["fixed_header", "header", "identifier"]
