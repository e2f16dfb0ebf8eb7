"""Playing policies and measuring them.

May import: output, viewer.
"""
