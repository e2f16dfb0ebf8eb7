"""Step 4 for a log: its rows become frequencies, and those become distributions.

May import: io, parsing, columns.
"""
