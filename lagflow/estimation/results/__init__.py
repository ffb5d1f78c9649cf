"""What the smoothers return.

``estimates`` holds the means and covariances, and works out the rest on request: ``diagnostics``, ``disturbances``,
the ``output_columns`` of a table, ``time_plots`` and a ``track_map``. ``nonlinear_sensor`` says what a model of
formulas would read at an estimate.
"""
