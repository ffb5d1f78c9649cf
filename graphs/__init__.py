"""Diagrams: their file format, their netlists and their drawing."""

from .diagram import Diagram, load

__all__ = ["Diagram", "load"]
