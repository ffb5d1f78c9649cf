"""Gains and matrices that are worked out from a model's own, for the expressions in diagrams.

``steady_riccati`` gives a converged filter, ``van_loan_sampling`` a continuous model over one interval,
``controllability`` a companion form, and ``pade`` a network in place of a delay, on which ``switched_errors`` builds.
Most take only ``constant_arguments``. ``continuous_functions`` names those for continuous time.
"""
