"""How one wire answers another.

``transfer`` holds the linear equations between two sets of ports. ``frequency_response``, ``step_response`` and
``margins`` evaluate them, and ``plots`` draws the results.
"""
