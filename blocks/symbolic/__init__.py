"""Symbolic matrices, and the operations on them that every back end has.

Operators on ``values`` record ``operations``, unless a rule of ``simplification`` spares them. They check operands'
``shapes`` and raise the ``errors``. ``functions``, ``elementary``, ``linear_algebra``, ``sequential_update`` and
``integration`` are built from those and from ``loops``. ``traversal`` walks a graph of values, ``rewriting`` and
``derivatives`` make one graph from another, and ``tunables`` binds new numbers to one.
"""
