"""What a market is: its description, its distributions, and loading it from names and files.

May import: data.
"""
