"""Symbolic matrices, and the operations on them that every back end has."""
