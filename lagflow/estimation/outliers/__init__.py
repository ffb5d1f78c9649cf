"""Wild values: the gate, and robust smoothing.

``screening`` turns the options into params. The gate is in the estimator diagram, and ``gate_review`` gives it a second
look.

A robust run is the plain one on the likeliest *reading* of the data. ``reading_search`` finds that with a
``search_trail`` for each independent part of the model, which runs a ``search_job``. With a lag, a ``robust_pass``
keeps recent rows in a ``row_log`` so as to follow each revision of the reading, and ``saved_search`` puts all that in a
checkpoint.
"""
