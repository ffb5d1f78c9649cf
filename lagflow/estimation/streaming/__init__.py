"""Smoothing rows as they arrive.

``smoother`` takes a row at a time from Python, and ``table_smoother`` takes chunks from a long file or a pipe, for a
large model as a ``divided_pass``. Both save and resume through ``checkpoints``.
"""
