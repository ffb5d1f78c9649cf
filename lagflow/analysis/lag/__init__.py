"""What a lag is worth: the smoother's error against its lag.

``lag_performance`` chooses among ``discrete``, ``continuous`` and ``time_varying`` by the kind of model, and ``plots``
draws the result. ``given_rows`` judges a lag on the rows of one record instead, for ``lag="auto"``.
"""
