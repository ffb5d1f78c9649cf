"""Linearising a diagram that is not linear.

``operating_points`` does so at one of the ``equilibria``. These solve the ``rest_equations``, and are found by
``free_runs`` and by ``newton``. ``saturations`` recognises the limits whose slope of zero would hide a loop.
"""
