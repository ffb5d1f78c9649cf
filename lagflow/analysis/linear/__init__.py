"""From a diagram to linear equations.

``wire_taps`` and ``sources_as_inputs`` give a diagram the ports to be studied. ``signal_flow`` sorts its values into
signals and gains. ``converged_gains`` runs the gains until they settle. ``step_matrices`` then reads off the matrices
of one step, which ``transition_matrices`` and ``differential_equations`` extend to all the states. In continuous time,
``hybrid_systems`` keeps what is held apart from what moves, and discretises the two exactly, by a
``matrix_exponential`` and with ``piecewise_polynomials`` for delayed signals. That gives one of the
``periodic_systems``, as a discrete diagram does, and ``lifting`` makes one step of its period. ``poles`` finds their
eigenvalues, if need be from exact ``characteristic_polynomials``, and ``transfer_matrices`` their response at any
frequency. ``signal_model`` and ``detectability`` look at the model that a smoother holds.

``operating_points`` linearises what is not linear, at one of the ``equilibria``. These solve the ``rest_equations``,
and are found by ``free_runs`` and by ``newton``. ``roundings`` and ``limits`` recognise the quantisers and the
saturations, whose slopes of zero would hide a loop.
"""
