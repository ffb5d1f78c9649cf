"""A table's time, as seconds since an origin.

``time_column`` reads numbers itself, and has ``date_column`` read dates, in their ``day_month_order``.
``split_time_columns`` first joins a time that is spread over several columns. ``forecast_times`` says when the rows
after the last one come, for arrays and frames too, and ``future_rows`` makes a table of them.
"""
