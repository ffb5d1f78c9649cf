"""Estimating a model's parameters, by maximum likelihood and, for a ready-made model, from a spectrum.

``fit`` is the entry point, and ``noise_levels`` the one for ``smooth``. Both come to ``maximum_likelihood``, where the
``optimiser`` varies ``parameters`` or ``formula_parameters`` to raise the ``objective``. That sums the ``likelihood``
of each series, whose gradient is the ``score``, and whose curvature gives the ``standard_errors``. ``robust_fit``
allows for wild values.

The likelihood takes correlated noise for signal, and knows no cutoff. So ``ready_made_fit`` also measures the
``spectrum`` of each column's ``screened_series``, finds the ``whittle_separation`` in it, and may take
``correlated_noise_levels``.
"""
