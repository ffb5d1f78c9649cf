"""Whether a diagram is the optimal smoother, and whether two diagrams are the same.

Both ask how large the difference of two linear systems is. ``settled_equations`` gives a diagram's matrices over one
period, ``joined_systems`` subtracts two systems, and ``impulse_responses`` sums the squares of what is left. For that,
``slow_modes`` takes out what would never die away, and ``two_sided`` parts a backward pass from a forward one.

``equivalence`` subtracts one diagram from another. ``verify`` reads a ``smoothing_problem`` from its arguments, and
``excess_error`` subtracts the diagram from the ``optimal_smoother``, with ``fixed_points`` for gains that never
repeat. The result is a ``report``, which has ``plots``.
"""
