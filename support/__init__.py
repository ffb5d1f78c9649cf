"""Errors, limits and file handling that every other part uses."""
