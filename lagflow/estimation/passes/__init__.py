"""Running a structure over rows.

``structures`` chooses and reads one. ``jobs`` builds and compiles the diagrams around it, with ``continuous_jobs`` for
a continuous sensor. ``forward_pass`` runs one, ``whole_interval`` adds the backward pass, and ``iterated_smoothing``
repeats both. A huge prior is set aside by ``diffuse_prior``, and taken back in by ``prior_absorption``. A large model
runs as its ``independent_parts``, whose covariance is ``block_diagonal``. ``lost_digits``, ``innovation_sums``,
``option_warnings`` and ``undefined_estimates`` watch a run.
"""
