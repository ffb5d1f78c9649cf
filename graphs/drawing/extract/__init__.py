"""Choosing what to draw.

1. ``hierarchy`` finds the sub-diagrams and repeats again that the netlist has expanded, with their hints.
2. ``netlist_to_sketch`` walks back from the outputs and the file's own blocks. Each block that it meets gets one of the
   ``block_symbols``, and each folded part one box, with its ``folded_ports``.
3. To link a port, ``repeat_stages`` finds the wires that it reads, in the stages that are shown. Those that are
   ``zero_signals`` are left out.
4. ``simplification`` drops what leads nowhere and tidies the rest, once all links are known.
5. ``unstable_loops`` marks what a stability report has found.
"""
