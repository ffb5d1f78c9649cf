"""Linearising a diagram that is not linear.

``operating_points`` does so at a point from the ``equilibrium_search``. That solves the ``rest_equations``, by
``free_runs`` and by ``newton``. ``saturations`` recognises the limits whose slope of zero would hide a loop.
"""
