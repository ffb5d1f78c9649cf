"""From a diagram to linear equations.

``wire_taps`` and ``sources_as_inputs`` give a diagram the ports to be studied. ``signal_flow`` sorts its values into
signals and gains, with ``roundings`` passing their signal. ``converged_gains`` runs the gains until they settle, and
``periodic_gains`` gives those that are sines of time at any instant. ``step_matrices`` then reads off the matrices of
one step, which ``transition_matrices`` and ``differential_equations`` extend to all the states. ``poles`` finds their
eigenvalues, if need be as ``slow_poles`` or from exact ``characteristic_polynomials``, and ``transfer_matrices`` their
response at any frequency. ``signal_model`` and ``detectability`` look at the model that a smoother holds.
"""
