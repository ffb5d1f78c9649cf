"""The exact discretisation of continuous, sampled and delayed parts together.

``hybrid_systems`` keeps what is held apart from what moves, and solves the latter by a ``matrix_exponential``, with
``piecewise_polynomials`` for delayed signals. That gives one of the ``periodic_systems``, as a discrete diagram does,
and ``lifting`` makes one step of its period.
"""
