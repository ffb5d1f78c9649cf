"""Sizes beyond which input is refused at once, instead of exhausting time or memory."""

DOCUMENT_BYTES = 64 * 2**20
DOCUMENT_DEPTH = 64
DOCUMENT_VALUES = 5_000_000
"""Values in a YAML or JSON file, with its aliases expanded."""
EXPRESSION_LENGTH = 2_000
DIAGRAM_DEPTH = 32
BLOCKS = 100_000
"""Blocks in a diagram, with its sub-diagrams expanded."""
MATRIX_ENTRIES = 2**24
LAG = 10_000_000
"""Also the longest delay and the most stages of a repeat."""
STATE_BYTES = 4 * 2**30
