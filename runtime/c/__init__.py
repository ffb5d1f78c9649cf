"""The C back end: a program as one C99 header that needs only the standard library.

``header`` writes the types and public functions, ``bodies`` their statements, and ``operations`` each operation, with
helpers from ``library`` and variables from ``storage``. ``fixed_point`` writes the header that uses only integers.
``text`` makes names and comments safe. ``generation`` picks one of the two headers, which tells its ``cost``, and puts
``macro_guards`` around it.
"""

from .cost import Code, Cost
from .generation import cost_of, generate
from .text import identifier

__all__ = ["Code", "Cost", "cost_of", "generate", "identifier"]
