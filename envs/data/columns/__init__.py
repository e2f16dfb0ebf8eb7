"""Step 3: which row is the header, which column is which, and which bidders are members.

May import: io, parsing.
"""
