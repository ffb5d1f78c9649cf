"""The stability of a diagram, loop by loop."""
