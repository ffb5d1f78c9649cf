"""How dates and times of day are written, apart from any table.

``date_fields`` splits a text into integers, with ``month_names`` and ``time_zones``. ``compact_times`` does so for a
time that is one number, and ``stamp_units`` tells what a plain number counts. ``time_order_advice`` says why
a clock may have run backwards.
"""
