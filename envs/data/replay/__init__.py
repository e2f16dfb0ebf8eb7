"""Step 4 for a trace: its rows become the arrays of a replay, in time order.

May import: io, parsing, columns.
"""
