"""The ``lagflow`` command.

``app`` picks a module from ``commands/``, which parses its flags, calls the library and prints. Flags that several
commands share are ``flag_groups``: ``model_flags``, ``table_flags`` and ``precision_flags``. ``terminal`` shows
progress.
"""

from .app import main

__all__ = ["main"]
