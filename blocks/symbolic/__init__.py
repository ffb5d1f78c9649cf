"""Symbolic matrices, and the operations on them that every back end has.

Operators on ``values`` record ``operations``. ``functions``, ``elementary``, ``linear_algebra``, ``sequential_update``
and ``integration`` are built from those and from ``loops``. ``rewriting`` and ``derivatives`` make one graph of values
from another, and ``tunables`` binds new numbers to one.
"""
