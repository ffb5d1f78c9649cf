"""From a diagram to the C that is shipped. ``runtime/c`` writes the text.

``c_export`` is the entry point. If asked for a gate, angles or a diffuse start, it has ``estimator`` put the structure
inside the diagram that ``smooth`` runs, with scales from the ``recovered_model``, and ``differences`` says in the
header what still sets the two apart. ``stability_refusals`` stops what would not work in the precision.
"""
