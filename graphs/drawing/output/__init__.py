"""Writing a picture.

``image_formats`` has Graphviz paint the text from ``dot``. ``tikz`` writes for LaTeX, with ``latex_labels``.
"""
