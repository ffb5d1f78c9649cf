"""Wild values: the gate, and robust smoothing.

``screening`` turns the options into params. The gate is in the estimator diagram, and ``gate_review`` gives it a second
look. ``robust_weights`` reweighs the noises, for ``robust_interval`` over a whole record and for ``robust_window`` with
a lag. Both smooth short stretches by ``window_runs``.
"""
