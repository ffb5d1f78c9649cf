"""From what a caller gives to one record of ``observations`` and one of ``options``.

``data_frames`` and ``table_columns`` take the columns out of a frame or a table, and ``row_checks``, ``time_stamps``
and ``angle_ranges`` check them. ``forecast_rows`` adds empty rows at the end. ``many_series`` holds several records.
"""
