"""Writing tables.

``writer`` takes chunks, and hands a track to ``gpx_writer``. A run that may be cut short writes ``partial_output``
under a ``file_lock``, and ``seen_rows`` tells which rows it has had.
"""
