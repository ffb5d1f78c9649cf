"""The page of ``lagflow edit``, and the server behind it.

The browser holds the text and every choice, and sends them with each request. The server keeps nothing that a lost
connection could lose. It reads, changes and saves text, and hands all other work to a process that can be stopped.
"""
