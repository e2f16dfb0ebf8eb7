"""What a market is.

May import: data.
"""
