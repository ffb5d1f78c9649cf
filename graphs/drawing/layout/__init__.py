"""Giving a sketch its places: an orthogonal drawing, built ear by ear with a beam search.

The shape comes first and the distances last. Until ``compaction``, only the order of rows and columns counts.

1. ``subdiagram_boxes`` lays out each framed sub-diagram by steps 2 to 5, and then its parent with a box in its place.
2. ``hinted_symbols`` puts the symbols that have hints on an elastic ``grid``.
3. ``ear_decomposition`` orders the links as a main path and then *ears*: paths from or to what is already drawn. It
   offers many such orders.
4. ``ear_insertion`` adds the next ear to a partial drawing, a *draft*, in a few ways. ``wire_routing`` finds those with
   fewest bends and crossings, and ``convention_costs`` adds what else a reader would object to.
5. ``placement`` is the search. After each ear it keeps the drafts that cost least, counting the ``crossing_bound`` on
   the ears to come. It tries many orders with a narrow beam, and then the best of them with a wide one.
6. ``compaction`` turns the order of rows and columns into distances, by a linear program for each axis.
7. ``label_placement`` adds the text. If some does not fit, step 6 is repeated with more room.

``sketch_to_picture`` runs the whole.
"""
