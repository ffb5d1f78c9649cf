"""The stability of a diagram, loop by loop.

``diagram_verdict`` hands each loop to ``loop_verdict``, ``continuous_loops``, ``dead_time``, ``sampled_loops`` or
``floquet``, and gets a ``feedback_loop`` back. ``coupled_loops`` and ``hidden_modes`` add what only the whole diagram
shows. The ``report`` holds the findings, for ``report_text`` and ``pole_plot``. A smoother for formulas is judged on
its ``linearised_model``. ``nonlinear_loops`` judges the rest at an equilibrium, and ``linearisation_notes`` say what
that leaves out.
"""
