"""A diagram's size, and other diagrams with the same response.

``order`` counts states and operations. ``state_space`` goes from a diagram to four matrices, and
``state_space_diagram`` back. ``repairs`` tries ``order_reduction`` and ``second_order_sections`` on those, and gives
the new diagram an ``initial_state`` that follows the old one.
"""
