"""Estimating a model's parameters by maximum likelihood.

``fit`` is the entry point, and ``noise_levels`` the one for ready-made models. Both call ``maximum_likelihood``, where
the ``optimiser`` varies ``parameters`` or ``formula_parameters`` to raise the ``objective``. That sums the
``likelihood`` of each series, whose gradient is the ``score``. ``robust_fit`` and ``rounded_data`` allow for wild and
for coarse measurements.
"""
