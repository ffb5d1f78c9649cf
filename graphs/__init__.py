"""Diagrams: their file format, their netlists and their drawing.

A ``diagram`` comes from ``diagram_files`` or ``from_system``, and is checked by the ``schema``. ``flatten`` expands its
``subdiagrams`` and ``repeats`` into a ``netlist``, resolving the names of its ``expressions`` in ``scopes``, and
``shape_inference`` runs the ``block_equations``. ``templates`` let one flattening serve new numbers, and
``user_equations`` tells when what was traced has gone out of date. ``rendering`` is the way into ``drawing/``.
"""

from .diagram import Diagram, load

__all__ = ["Diagram", "load"]
