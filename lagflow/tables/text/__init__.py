"""Text tables, such as CSV.

``csv_source`` reads ``lines``. From the first few, ``layout`` tries the ``delimiters`` and has ``header_search`` find
the ``column_headings``. ``block_splitter`` then cuts the rest into cells, without comments and ``footers``.
"""
