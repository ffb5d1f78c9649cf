"""Which structure to build, for a model, a lag and a precision.

``compare`` checks the arguments and finds the structures. ``builds`` sets each one up as a diagram, with the command
that exports that same diagram. ``assessment`` asks ``verify``, ``stability`` and ``export`` about it. ``results``
holds their answers, and recommends one.
"""
