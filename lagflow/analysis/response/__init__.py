"""How one wire answers another.

``transfer`` holds the linear equations between two sets of ports. ``frequency_response``, ``step_response`` and
``margins`` evaluate them, and ``plots`` draws the results. Margins are those of an ``open_loop``, whose ``crossovers``
are read from its Nyquist curve or, if it has none, from its ``root_locus``.
"""
