"""What evaluating an equation on symbolic matrices may raise."""

from lagflow.support.errors import DiagramError


class EquationError(DiagramError):
    """An equation that does not fit its operands. Whoever evaluates it adds the block's place."""


class Undetermined(Exception):
    """Shape inference asked for a shape that it has not found yet."""
