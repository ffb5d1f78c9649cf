"""Whether a diagram is the optimal smoother, and whether two diagrams are the same.

Both ask how large the difference of two linear systems is. ``settled_equations`` gives a diagram's matrices over one
period, ``joined_systems`` subtracts two systems, and ``mean_squares`` sums the ``impulse_responses`` of what is left.
For that, ``slow_modes`` takes out what would never die away, ``two_sided`` parts a backward pass from a forward one,
and ``collocation`` turns continuous time into ticks. ``free_response`` is what constants and initial values leave.

``equivalence`` matches the ports of two diagrams, and puts their ``response_difference`` into words.

``verify`` reads a ``smoothing_problem`` from its arguments, and hands it to a ``verifier``. There ``excess_error``
subtracts the diagram from the ``optimal_smoother``, with ``fixed_points`` for gains that never repeat. ``findings``
draws the verdict for the ``report``, which has its ``report_text`` and ``plots``.
"""
