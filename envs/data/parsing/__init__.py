"""Step 2: text cells become amounts, names and times.

May import: io.
"""
