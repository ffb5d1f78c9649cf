"""The C back end: a program as one C99 header that needs only the standard library.

``header`` writes the types and public functions, ``bodies`` their statements, and ``operations`` each operation, with
helpers from ``library`` and variables from ``storage``. ``fixed_point`` writes the header that uses only integers.
``text`` makes names and comments safe.
"""

from .fixed_point import fixed_header
from .header import header
from .text import identifier

__all__ = ["fixed_header", "header", "identifier"]
