"""Choosing what to draw.

``netlist_to_sketch`` walks back from the outputs, through ``repeat_stages`` and past ``zero_signals``, and gives each
block one of the ``block_symbols``. The ``hierarchy`` says which parts are folded, behind ``folded_ports``.
``simplification`` tidies the sketch, and ``unstable_loops`` marks what a stability report has found.
"""
