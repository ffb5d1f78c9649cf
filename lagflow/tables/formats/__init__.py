"""The formats other than plain text, which ``detection`` tells apart by their ``signatures``.

``workbooks`` are read as text tables are. ``gpx`` and ``nmea`` both give ``position_fixes``.
"""
