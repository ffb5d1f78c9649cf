"""The ``page/`` of ``lagflow edit``, and the ``server`` behind it.

The ``access_guard`` sees the page's ``requests`` first. A ``worker`` process answers them by ``evaluation``, with
``playback`` of ``simulation_inputs``. The ``palette`` and ``sliders`` change the diagram by ``text_edits``, and the
``workspace`` reads and saves the files.
"""
