"""Giving a sketch its places: an orthogonal layout, built ear by ear with a beam search.

1. ``ear_decomposition`` orders the diagram as a main path and then *ears*, which are paths between parts already drawn.
2. ``ear_insertion`` adds an ear to an elastic ``grid`` in a few ways, with ``wire_routing`` for its wires.
3. ``placement`` keeps the best drafts, by their ``convention_costs`` and the ``crossing_bound`` on what is to come.
4. ``compaction`` turns the order of rows and columns into distances, and ``label_placement`` adds the text.

``sketch_to_picture`` runs these steps, first for any ``subdiagram_boxes``.
"""
