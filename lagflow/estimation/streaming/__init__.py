"""Smoothing rows as they arrive.

``smoother`` takes a row at a time from Python, with a ``cutoff_check`` of the first ones. ``table_smoother`` takes
chunks, for a large model as a ``divided_pass``, and ``resumable_run`` feeds it from a long file or a pipe. Both save
and resume through ``checkpoints``.
"""
