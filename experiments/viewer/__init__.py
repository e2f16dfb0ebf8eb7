"""One episode as a page that needs no network or server, and as a table of its rounds.

May import: output.
"""
