"""Trials of structures on random data.

``simulate`` runs the ``entries`` on ``records`` of the signal model, in the arithmetic and with the gain errors of
their ``hardware``. ``trial_results`` holds and plots the errors.
"""
