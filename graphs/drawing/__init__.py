"""Drawing a diagram as a textbook would.

``tracing`` chooses the symbols and links, ``placement`` and ``geometry`` position them, ``routing`` lays the wires,
``picture`` adds the lettering, and ``dot`` and ``formats`` have Graphviz paint the result.
"""

from .rendering import notebook_svg, render

__all__ = ["notebook_svg", "render"]
