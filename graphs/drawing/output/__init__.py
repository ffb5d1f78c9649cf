"""Writing a picture.

``dot`` gives it in Graphviz's language, with every position fixed, so Graphviz lays nothing out. ``image_formats`` has
that painted as SVG, PNG or PDF. ``tikz`` writes for LaTeX without Graphviz, and ``latex_labels`` sets its text.
"""
