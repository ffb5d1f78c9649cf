"""C source for a program."""
